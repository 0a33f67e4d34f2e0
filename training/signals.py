"""Wanted signals, among them all that is known to look like interference. None follows a standard exactly."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .draws import LENGTH, chance, gaussian, one_of, oscillator, passband, spread, wander


class Signal(NamedTuple):
    samples: np.ndarray  # of about power 1 while it is on
    centre: float  # of its band, in cycles a sample
    width: float
    is_pulsed: bool = False  # as only a simulation's frames of zeros are, and never a modem's audio
    is_cell: bool = False  # whose lone symbols are much like arcs


def _points(rng, shape):
    side = rng.choice([2, 2, 4, 8])
    levels = 2 * rng.integers(side, size=(*shape, 2), dtype=np.int8).astype(np.float32) + (1 - side)
    return levels.view(np.complex64)[..., 0] / np.float32((2 * (side**2 - 1) / 3) ** 0.5)


def _peaky(rng, carriers, headers=7):
    """A symbol that is no Gaussian noise. `headers` are the odds of one whose bits are mostly alike."""
    k = np.arange(carriers)
    kind = one_of(rng, {"preamble": 8, "sweep": 4, "header": headers, "repeated": 3, "narrow": 3})
    if kind == "preamble":
        step = rng.choice([2, 2, 4, 8])
        return _points(rng, (carriers,)) * (k % step == 0) * step**0.5
    if kind == "sweep":
        return np.exp(
            1j * np.pi * rng.choice([1, -1, rng.integers(2, 40), rng.integers(40, 400)]) * k * (k + 1) / carriers
        )
    if kind == "header":  # its peak is 5 to 15 dB over the signal, or takes nearly all the symbol's energy
        alike = np.sqrt(spread(rng, 3, 32) / carriers) if chance(rng, 0.8) else rng.uniform(0.75, 1.1)
        return np.where(rng.random(carriers) < alike, 1, rng.choice([-1, 1], carriers)) + 0j
    if kind == "repeated":
        return np.resize(_points(rng, (rng.integers(max(carriers // 24, 12), carriers + 13),)), carriers)
    return _points(rng, (carriers,)) * (np.abs(k - rng.integers(carriers)) < carriers * spread(rng, 0.05, 0.6))


def _waves(rng, cells, fft_len, cp_len):
    """(symbols, samples), with the carriers around an empty DC."""
    half, spectra = cells.shape[1] // 2, np.zeros((len(cells), fft_len), np.complex64)
    spectra[:, -half:], spectra[:, 1 : half + 1] = cells[:, :half], cells[:, half:]
    waves = scipy.fft.ifft(spectra, norm="ortho")
    waves = np.hstack([waves[:, fft_len - cp_len :], waves])
    if chance(rng, 0.25):  # rounded edges
        ramp = np.sin(np.linspace(0.2, 1.4, max(cp_len // 8, 1)))
        waves[:, : len(ramp)] *= ramp
        waves[:, -len(ramp) :] *= ramp[::-1]
    return waves


def broadcast(rng, count, fft_len, cp_len, carriers):
    cells = _points(rng, (count // (fft_len + cp_len) + 2, carriers))
    if chance(rng, 0.4):  # pilots that never change, or that keep their phase through the prefix
        places = rng.integers(carriers, size=rng.integers(2, carriers // 24 + 4))
        cycles = np.outer(np.arange(len(cells)), places - carriers // 2) * (cp_len / fft_len) * rng.integers(2)
        cells[:, places] = rng.uniform(1, 1.5) * rng.choice([-1, 1], len(places)) * np.exp(2j * np.pi * cycles)
    if chance(rng, 0.4):  # frames, with a null symbol or without
        period = rng.integers(10, 80)
        first = rng.integers(period)
        cells[first::period] *= chance(rng, 0.3)
        cells[first + 1 :: period] = _peaky(rng, carriers, headers=0)
    if chance(rng, 0.06):  # symbols that are mostly padding
        cells[:: rng.integers(3, 20), : int(carriers * rng.uniform(0.85, 1))] = cells[0, 0]
    return _waves(rng, cells, fft_len, cp_len).ravel()


def cell(rng, count, fft_len, cp_len, carriers):
    """Reference symbols, and blocks that are booked as the traffic comes."""
    symbols, slot = count // (fft_len + cp_len) + 2, rng.choice([6, 7, 7])
    shape = symbols // (2 * slot) + 1, carriers // 12 + 1
    load = spread(rng, 1e-3, 1) * (np.exp(rng.standard_normal((shape[0], 1)) * 2) if chance(rng, 0.4) else 1)
    booked = (rng.random(shape) < load).repeat(2 * slot, axis=0).repeat(12, axis=1)[:symbols, :carriers] * np.float32(1)
    if chance(rng, 0.25):
        booked[:, rng.integers(carriers) :][:, : 12 * rng.integers(1, 6)] = 1
    boost, step = spread(rng, 0.9, 2.4), rng.choice([3, 6, 6, 6])
    if chance(rng, 0.85) or not booked[:slot].any():  # an uplink has none across the band
        booked[::slot, ::step] = booked[slot - 3 :: slot, step // 2 :: step] = boost
    if chance(rng, 0.4):  # a control channel at the start of each subframe
        booked[:: 2 * slot] = np.maximum(booked[:: 2 * slot], rng.random(carriers) < spread(rng, 0.05, 1))
    for _ in range(rng.integers(3)):  # synchronisation and broadcasts, in the middle or across the band
        period, reach = slot * rng.choice([10, 20]), rng.choice([36, carriers])
        for first in rng.integers(period) + np.arange(rng.integers(1, 5)):
            booked[first::period, max(carriers // 2 - reach, 0) : carriers // 2 + reach] = spread(rng, 1, 2.2)
    if chance(rng, 0.4):  # the uplink's turn
        booked[np.arange(symbols) // (2 * slot) % 5 >= rng.integers(2, 5)] = 0
    return _waves(rng, booked * _points(rng, booked.shape), fft_len, cp_len).ravel()


def packets(rng, count, fft_len, cp_len, carriers, is_zeros=False):
    """From stations near and far, each frame behind the same preamble."""
    period, head = fft_len + cp_len, np.array([_peaky(rng, carriers) for _ in range(rng.integers(2, 6))])
    longest, gap = spread(rng, 3, 100), spread(rng, 100, 30_000) * chance(rng, 0.9)
    stations = 10 ** (rng.uniform(0, rng.choice([0, 0, 6, 15, 35]) * bool(gap), rng.choice([2, 3, 50])) / 20)
    payload, is_fixed = rng.choice([1, 1, 1, 0.7, 1.4, 2]), chance(rng, 0.3)
    pool = _points(rng, (count // period + 4, carriers)) * payload
    if chance(rng, 0.15):  # data that nobody has scrambled
        for row in rng.integers(len(pool), size=len(pool) // rng.integers(3, 30)):
            pool[row] = payload * _peaky(rng, carriers)
    if is_zeros:  # nor filled with more than zeros, beside a few pilots
        longest = spread(rng, 4, 32)
        pool[:] = payload * np.where(rng.random(carriers) < rng.uniform(0.85, 1), 1j ** (4 * rng.random()), pool)
        pool[:] = pool[0] if chance(rng, 0.6) else pool
    last = pool[0] * (np.arange(carriers) < carriers * spread(rng, 0.05, 2))
    waves = _waves(rng, np.vstack([head, last, pool]), fft_len, cp_len)
    head, last, pool = waves[: len(head)].ravel(), waves[len(head)], waves[len(head) + 1 :].ravel()
    out, at = np.zeros(count, np.complex64), int(min(gap, count / 4) * rng.random())
    while at < count:
        length = period * max(int(longest * (1 if is_fixed else spread(rng, 0.05, 1))), 1)
        frame = np.concatenate([head, pool[at // period * period :][:length], last])
        out[at : at + len(frame)] = rng.choice(stations) * frame[: count - at]
        at += len(frame) + int(gap * (1 if is_fixed else spread(rng, 0.1, 2.5)))
    return out


def zeros(*arguments):
    return packets(*arguments, is_zeros=True)


FFT_LENGTHS = {
    zeros: (64, 64, 64, 128, 256, 1024),
    broadcast: (128, 176, 256, 288, 512, 1024, 2048, 2048, 4096, 8192),
    cell: (128, 128, 128, 256, 512, 512, 1024, 1280, 2048),
    packets: (64, 64, 64, 64, 64, 128, 128, 256, 256, 512, 1024, 2048, 4096),
}


def ofdm(rng):
    kind = one_of(rng, {broadcast: 28, cell: 32, packets: 45, zeros: 3})
    over = one_of(rng, {1: 50, 1.2: 8, 1.6: 5, 2: 9, 3.2: 6, 4: 8, 8: 6, 16: 3, 32: 2})
    count = scipy.fft.next_fast_len(int(LENGTH / over))
    fft_len = min(int(rng.choice(FFT_LENGTHS[kind])), 2 ** int(np.log2(count / 12)))
    cp_len = fft_len * 9 // 128 if kind is cell else max(fft_len // int(rng.choice([3, 4, 4, 4, 8, 16, 32])), 4)
    fill = rng.uniform(0.55, 0.99 if kind is cell else 0.92) if chance(rng, 0.8) else spread(rng, 0.02, 0.3)
    fill = rng.choice([0.985, rng.uniform(0.85, 0.99)]) if kind is cell and chance(rng, 0.45) else fill
    carriers = 2 * max(int(fill * fft_len / 2), 5)
    native = scipy.fft.fft(kind(rng, count, fft_len, cp_len, carriers)[:count])
    spectrum = np.zeros(LENGTH, np.complex64)
    spectrum[: count // 2], spectrum[-(count // 2) :] = native[: count // 2], native[-(count // 2) :]
    width = (carriers + 1) / fft_len * count / LENGTH
    if chance(rng, 0.45):  # the transmitter's mask
        spectrum *= passband(rng, 0, width / 2)
    if chance(rng, 0.8):
        strength, reach = spread(rng, 0.05, 0.7), spread(rng, 2, max(cp_len / 2, 3)) * over
        taps = np.zeros(LENGTH, np.complex64)
        taps[rng.integers(1, int(reach) + 2, 3)], taps[0] = strength * gaussian(rng, 3) / 2**0.5, 1
        spectrum *= scipy.fft.fft(taps)
    centre = rng.uniform(-1, 1) * max(0.45 - width / 2, 0.002) * chance(rng, 0.75)
    samples = scipy.fft.ifft(np.roll(spectrum, round(centre * LENGTH)))
    if chance(rng, 0.2):  # fading, log-normal or Rayleigh's
        one, other = (wander(rng, span) for span in 2 * [spread(rng, 2000, 40_000)])
        samples *= 10 ** (rng.uniform(0.03, 0.3) * one) if chance(rng, 0.7) else one + 1j * other
    if width < 0.33 and chance(rng, 0.25):  # a neighbour
        beside = oscillator(np.full(LENGTH, -np.copysign(rng.uniform(1.1, 1.4) * width, centre)))
        samples += spread(rng, 0.4, 6) * np.roll(samples, rng.integers(LENGTH)) * beside
    return Signal(samples, centre, width, kind is zeros, kind is cell)


def _held(rng, values, span):
    return rng.choice(values, LENGTH // span + 1).repeat(span)[:LENGTH]


def station(rng):
    """A signal that is no OFDM: AM, FM, keyed, single-carrier or swept, all the time or in packets."""
    kind, span, place = rng.choice([0, 0, 1, 2, 3, 4, 5]), int(spread(rng, 3, 600)), rng.uniform(-0.4, 0.4)
    amplitude, frequency = 1.0, np.full(LENGTH, place)
    if kind == 0:
        amplitude = chance(rng, 0.7) + rng.uniform(0.1, 0.6) * wander(rng, 10 + span)
    elif kind == 1:
        frequency += spread(rng, 0.1, 1) / (10 + span) * wander(rng, 10 + span)
    elif kind == 2:
        amplitude = _held(rng, [0, 1], int(spread(rng, 24, 1500)))
    elif kind == 3:
        frequency += _held(rng, [-0.25, 0.25], span) / span * rng.choice([1, 2, 4])
    elif kind == 4:
        amplitude = np.convolve(_held(rng, [1, -1, 1j, -1j], min(span, 40)), np.hanning(min(span, 40) + 2), "same")
    else:
        frequency += spread(rng, 0.01, 0.4) * (np.arange(LENGTH) / spread(rng, 500, 60_000) % 1)
    samples = amplitude * oscillator(frequency)
    if chance(rng, 0.55):
        slot = int(spread(rng, 500, 40_000))
        samples *= _held(rng, [1, *np.zeros(rng.integers(1, 6))], slot)
        samples *= oscillator(_held(rng, rng.uniform(-0.3, 0.3, 30), slot)) if chance(rng, 0.3) else 1
    return (samples / (np.abs(samples).max() + 1e-9)).astype(np.complex64)


def normalised(samples):
    powers = np.mean(np.abs(samples.reshape(-1, 256)) ** 2, axis=1)
    return samples * np.float32(np.median(powers[powers >= 3e-4 * powers.max()]) + 1e-30) ** -0.5


def draw_signal(rng):
    """Some have a station on them, as the narrowband canceller may leave one."""
    if chance(rng, 0.16):
        stations = sum(spread(rng, 0.1, 1) * station(rng) for _ in range(rng.choice([1, 1, 1, 2, 5])))
        return Signal(normalised(stations) * np.float32(chance(rng, 0.9)), 0.0, 1.0)
    signal = ofdm(rng)
    samples = normalised(signal.samples)
    if chance(rng, 0.08):  # an amplifier that clips
        samples = normalised(samples / np.maximum(np.abs(samples) / np.float32(rng.uniform(1.3, 3)), 1))
    if chance(rng, 0.12):
        samples = samples + np.float32(spread(rng, 0.05, 4)) * station(rng)
    return signal._replace(samples=samples.astype(np.complex64))
