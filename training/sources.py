"""Impulsive noise, as it leaves a receiver's filter."""

import numpy as np
import scipy.fft
from scipy import signal

from .draws import LENGTH, chance, gaussian, one_of, spread

FINE = 3  # timings a sample, ahead of the filter
COUNT = FINE * LENGTH


def _at_random(rng, per_sample):
    return rng.integers(COUNT, size=max(rng.poisson(per_sample * LENGTH), 1))


def _shaped(rng, starts, shape):
    """The variance of events of one shape, whose strengths differ by anything from nothing to 25 dB."""
    strengths = 10 ** (rng.choice([0, 0.2, 0.3, 0.5]) * rng.standard_normal(len(starts)))
    spikes = np.bincount(starts % COUNT, strengths, COUNT).astype(np.float32)
    if len(shape) == 1:
        return spikes
    variance = np.zeros(COUNT + len(shape), np.float32)
    for start in np.flatnonzero(spikes):
        variance[start : start + len(shape)] += spikes[start] * shape
    return variance[:COUNT]


def sparks(rng):
    return _shaped(rng, _at_random(rng, spread(rng, 5e-5, 0.1)), [1])


def buzz(rng):
    """Sparks in a part of each cycle of the mains."""
    starts, period = _at_random(rng, spread(rng, 3e-3, 0.3)), FINE * spread(rng, 80, 30_000)
    is_on = starts / period % 1 < spread(rng, 0.02, 0.3)
    return _shaped(rng, np.r_[starts[:1], starts[is_on]], [1])


def trains(rng):
    """Groups of brief pulses, as from an ignition or a switch that bounces."""
    pulses = np.cumsum(FINE * spread(rng, 5, 250) * rng.uniform(0.5, 1.5, int(spread(rng, 2, 50)))).astype(int)
    shape = np.zeros(pulses[-1] + 4 * FINE, np.float32)
    shape[np.add.outer(pulses, np.arange(rng.integers(1, 4 * FINE)))] = 1
    return _shaped(rng, _at_random(rng, spread(rng, 3e-4, 8e-3) / len(pulses)), shape)


def _burst_shape(rng, length):
    times = np.arange(int(FINE * length * 10), dtype=np.float32) / (FINE * length)
    if chance(rng, 0.25):
        return np.ones(int(FINE * min(length, 200)), np.float32)
    return np.exp(-times) * np.minimum((times + 1e-3) / rng.choice([1e-3, 1e-3, 1e-3, 0.1, 0.4]), 1)


def crashes(rng):
    length = spread(rng, 1.5, 300) if chance(rng, 0.8) else spread(rng, 100, 1500)
    return _shaped(rng, _at_random(rng, max(spread(rng, 5e-4, 0.2) / length, 2e-5)), _burst_shape(rng, length))


def arcs(rng):
    """Noise that stays at one level for long. Only the guard band tells it from a frame."""
    length = spread(rng, 150, 25_000)
    return _shaped(rng, _at_random(rng, spread(rng, 0.03, 0.25) / length), np.ones(int(FINE * length), np.float32))


def ticks(rng, periods=(30, 10_000)):
    """At a steady rate: a fence, a motor, a dimmer."""
    period = spread(rng, *periods)
    starts = (FINE * period * np.arange(rng.random(), LENGTH / period)).astype(int)
    starts += rng.integers(rng.choice([1, 2 * FINE]), size=len(starts))
    return _shaped(
        rng, starts, [1] if chance(rng, 0.5) else _burst_shape(rng, max(period * spread(rng, 2e-3, 0.08), 1))
    )


def mains(rng):
    """Twice in each cycle, at a sound card's rates."""
    return ticks(rng, (50, 250) if chance(rng, 0.75) else (250, 1000))


def static(rng):
    """Lightning, at a sound card's rates."""
    length = spread(rng, 80, 800)
    return _shaped(rng, _at_random(rng, spread(rng, 0.01, 0.15) / length), _burst_shape(rng, length))


def two_sources(rng):
    first, second = (one_of(rng, {sparks: 2, crashes: 2, trains: 1, ticks: 1})(rng) for _ in range(2))
    return first / first.mean() + spread(rng, 0.2, 5) * second / second.mean()


ANYWHERE = {sparks: 30, buzz: 7, trains: 9, crashes: 33, arcs: 7, ticks: 10, two_sources: 8}  # with their odds
SHORT_WAVE = {mains: 65, static: 35}


def draw_noise(rng, sources=ANYWHERE):
    """(noise whose typical impulse has a peak of power 1, whether it needs a guard band to be known by)."""
    source = one_of(rng, sources)
    variance = source(rng)
    struck, fine = np.flatnonzero(variance), np.zeros(COUNT, np.complex64)
    values = gaussian(rng, len(struck))
    fine[struck] = np.sqrt(variance[struck]) * (
        values / np.abs(values) if chance(rng, 0.4 if source is mains else 0.15) else values
    )
    if chance(rng, 0.18):  # added behind the filter, as textbooks do
        noise = fine[::FINE] + fine[1::FINE] + fine[2::FINE]
    else:
        cutoff = rng.uniform(0.8, 1.0) / FINE
        if chance(rng, 0.55):
            response = signal.firwin(2 * FINE * rng.integers(5, 17) + 1, cutoff, window=("kaiser", rng.uniform(3, 8)))
        else:
            response = signal.sosfilt(signal.butter(rng.integers(2, 9), cutoff, output="sos"), np.eye(1, 30 * FINE)[0])
        noise = signal.oaconvolve(fine, response.astype(np.float32))[:COUNT:FINE]
    return with_unit_peak(noise), source is arcs


def with_unit_peak(noise):
    powers = noise.real**2 + noise.imag**2
    powers /= powers.max() + np.float32(1e-30)
    typical = float(np.abs(noise).max()) * (powers @ powers / (powers.sum() + 1e-30)) ** 0.5
    return (noise / np.float32(typical + 1e-30)).astype(np.complex64)


def ringing(rng, noise, frequency):
    pole = np.exp(2j * np.pi * frequency - 1 / spread(rng, 2, 120))
    response = scipy.fft.fft((pole ** np.arange(1500)).astype(np.complex64), len(noise))
    return scipy.fft.ifft(scipy.fft.fft(noise) * response)


def coloured(rng, noise, centre, half_width):
    """Through a filter of a few lobes, which leaves gaps between dense pulses."""
    reach = min(int(spread(rng, 0.8, 5) / half_width), 1000)
    times = np.arange(-reach, reach + 1)
    response = np.sinc(2 * half_width * times) * np.hamming(len(times)) * np.exp(2j * np.pi * centre * times)
    response /= np.linalg.norm(response)
    return signal.oaconvolve(noise, response.astype(np.complex64), "same")
