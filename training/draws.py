"""Random numbers and curves that the scenes share."""

import numpy as np
import scipy.fft

LENGTH = 2**17  # samples of a signal, and of a source's noise


def spread(rng, low, high):
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def chance(rng, probability):
    return rng.random() < probability


def one_of(rng, weights):
    """A key, as often as its value says."""
    odds = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(odds), p=odds / odds.sum())]


def gaussian(rng, count):
    """Complex, of power 1."""
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def wander(rng, span, count=LENGTH):
    """A smooth curve of about unit variance, which changes over `span` samples."""
    knots = int(count / span) + 4
    fine = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal(knots)), 8 * knots) * 8
    return np.interp(np.arange(count) * (8 / span), np.arange(len(fine)), fine)


def oscillator(frequencies):
    """From cycles a sample, at each sample."""
    phases = (2 * np.pi * (np.cumsum(frequencies) % 1)).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def passband(rng, centre, half_width, count=LENGTH):
    """The gains by bin of a filter whose skirts are from gentle to steep, and end 35 to 80 dB down."""
    beyond = np.abs((scipy.fft.fftfreq(count) - centre + 0.5) % 1 - 0.5).astype(np.float32) / half_width - 1
    return np.exp(-np.clip(beyond * spread(rng, 8, 80), 0, rng.uniform(4, 9)))
