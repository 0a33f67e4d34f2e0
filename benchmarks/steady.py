"""Unbroken OFDM as a radio receives it: with echoes, a carrier offset and a clock of its own."""

import numpy as np
from scipy import signal

from .signals import gaussian


def points(size):
    """PSK up to 8 points, and square QAM from 16."""
    if size <= 8:
        return np.exp(2j * np.pi * (np.arange(size) + 0.5 * (size == 4)) / size)
    axis = np.arange(1 - size**0.5, size**0.5, 2)
    grid = np.add.outer(axis, 1j * axis).ravel()
    return grid / grid.std()


def broadcast(rng, count, size=4, fft_len=1024, cp_len=128, rate=1.0, pilots=False, null_every=0, fill=0.75):
    """Of power 1. The receiver takes `rate` samples for each of the transmitter's.

    Pilots are boosted and scattered, as in DVB-T. A null symbol is a twentieth longer than the others, as in DAB.
    """
    period, half = fft_len + cp_len, int(fill * fft_len / 2)
    symbols, carriers = int(count / rate) // period + 3, np.r_[-half:0, 1 : half + 1]
    cells = rng.choice(points(size), (symbols, 2 * half))
    if pilots:
        is_pilot = np.add.outer(3 * np.arange(symbols), carriers) % 12 == 0
        cells[is_pilot] = rng.choice([-4 / 3, 4 / 3], is_pilot.sum())
    firsts = period * np.arange(symbols + 1.0)
    if null_every:
        cells[::null_every] = 0
        firsts += (np.arange(symbols + 1) + null_every - 1) // null_every * (period // 20)

    def sampled(times):
        """Each symbol's carriers are summed at the receiver's own times, by the chirp-z transform."""
        out, stride = np.zeros(count, complex), times[1] - times[0]
        edges = np.searchsorted(times, firsts)
        for row, first, start, stop in zip(cells, firsts, edges, edges[1:], strict=False):
            if stop > start:
                since = times[start:stop] - first - cp_len
                turn = np.exp(2j * np.pi / fft_len * np.array([stride, -since[0]]))
                sums = signal.czt(np.insert(row, half, 0), stop - start, *turn)
                out[start:stop] = sums * np.exp(-2j * np.pi * half / fft_len * since)
        return out

    times = cp_len + np.arange(count) * (1 + rng.uniform(-3e-5, 3e-5)) / rate
    wave = sampled(times) + 0.25j * sampled(times - rng.uniform(1, cp_len / 6))
    wave *= np.exp(2j * np.pi * rng.uniform(-2, 2) / fft_len * times)
    return wave / wave.std()


def crashes(rng, count, spacing, decay):
    """Noise that starts at power 1 and dies away."""
    return signal.lfilter([1], [1, -np.exp(-1 / decay)], rng.random(count) < 1 / spacing) * gaussian(rng, count)
