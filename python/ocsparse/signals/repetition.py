"""The lags at which the wanted signal repeats. An OFDM signal does so one FFT length apart, in its cyclic prefix."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import gammainccinv

from .fourier import group_medians, powers_of
from .twins import CONTROL

LOOK = 2**15  # samples that are looked at together, at most
LONGEST_LAG = LOOK // 2 - 1
SHORTEST_LAG = 30  # what repeats sooner is an echo, or the receiver's filter
SHORTEST_KEPT, CLEAREST_KEPT = 6, 3  # lags. An idle LTE cell repeats at each sixth of its FFT length, a frame far later
GROUPS = 256  # across the band, in which the spectrum is measured
LIMIT = 3.0  # times the typical power, to which samples are limited so that impulses have little say
LINE = 6.0  # times its neighbours' power, from which a bin is taken for a line, which repeats at every lag
WHITENED = 0.25  # of the density at the signal's top. What lies lower may be noise, and is not raised
KEPT = 0.85  # of earlier looks, at each new one. A weak prefix shows in a few, and a retune is forgotten in twenty
CHANCE = 3e-7  # that noise passes at one lag, so about one look in 200 shows a false one
NEIGHBOURS = 64  # lags, among which a peak must stand out. Ringing and lines repeat over many more


class Lag(NamedTuple):
    samples: int
    correlation: float  # of the signal with itself so much later: about prefix / symbol


def limited(samples: np.ndarray) -> np.ndarray:
    """Samples less DC, limited and scaled to about power 1. That changes nothing about how they repeat."""
    heard = samples != 0
    some = samples[::7][heard[::7]]
    if not len(some):
        return np.zeros(len(samples), np.complex64)
    offset = np.complex64(complex(np.median(some.real), np.median(some.imag)))
    typical = float(np.quantile(np.abs(some - offset), 0.6)) or 1.0
    scaled = (samples - offset) * (heard * np.float32(min(1 / typical, 1e19)))
    scaled *= np.float32(LIMIT**0.5) / np.maximum(np.abs(scaled), np.float32(LIMIT**0.5))
    return scaled - heard * np.complex64(scaled.sum() / np.count_nonzero(heard))


def whitened(samples: np.ndarray, real: bool) -> np.ndarray:
    """The spectrum of limited samples, with its lines taken out and its top made flat."""
    spectrum = scipy.fft.fft(samples)
    powers = powers_of(spectrum)
    groups = min(len(powers) // 64, GROUPS)
    density = median_filter(group_medians(powers, groups), 5, mode="wrap")
    least = WHITENED * np.sort(density)[-groups // 25 - 1]
    density = uniform_filter1d(density.repeat(len(powers) // groups), len(powers) // groups, mode="wrap")
    gains = np.maximum(density, least) ** np.float32(-0.5) * (powers < LINE * np.maximum(density, 0.1 * least))
    if real:  # the mirror image turns the other way
        gains[len(gains) // 2 :] = 0
    return spectrum * gains


def _heights(samples: np.ndarray, real: bool) -> np.ndarray:
    """The power of the whitened samples' autocorrelation, over that of its noise."""
    padded = np.pad(samples, (0, len(samples))) if len(samples) < LOOK else samples  # or a long lag would wrap around
    powers = powers_of(scipy.fft.rfft(powers_of(whitened(padded, real)))[: len(samples) // 2])
    around = maximum_filter1d(group_medians(powers, len(powers) // NEIGHBOURS), 3)
    return powers / np.maximum(around / 1.3, group_medians(powers, 1)[0]).repeat(
        NEIGHBOURS
    )  # a greatest of three is high


class Repetition:
    """`lags` holds those that have shown lately, the clearest first.

    Args:
        hint: A layout's FFT length, which then needs less evidence. It does no harm if the rate is another.
    """

    def __init__(self, real: bool = False, hint: int = 0) -> None:
        self.lags: list[Lag] = []
        self._real, self._hint = real, hint
        self._scores = np.zeros(LONGEST_LAG + 1, np.float32)  # power over the noise's, summed over the looks
        self._looks = np.zeros(LONGEST_LAG + 1, np.float32)

    def observe(self, *views: np.ndarray) -> None:
        """Learn from the latest samples, of which a power of two is used. Of several views, each lag takes the best."""
        length = min(1 << len(views[0]).bit_length() >> 1, LOOK)
        if length < 1024:
            return
        views = tuple(limited(samples[-length:]) for samples in views)
        heights = np.max([_heights(samples, self._real) for samples in views], axis=0) - np.log(len(views))
        if not heights.max() > 0:
            return
        self._scores *= KEPT
        self._looks *= KEPT
        self._scores[: length // 2] += np.maximum(heights, 0)
        self._looks[: length // 2] += 1
        earlier = {lag.samples: lag for lag in self.lags}
        self.lags = []
        for peak in self._peaks().tolist():
            is_seen = peak < length // 2 and heights[peak] > 6
            known = earlier.get(peak) or earlier.get(peak - 1) or earlier.get(peak + 1)
            if known and not is_seen:  # a look may fall between frames
                self.lags.append(known)
            elif peak < length // 2:
                self.lags.append(Lag(peak, self._correlation(views[0], peak)))

    def _peaks(self) -> np.ndarray:
        means = self._scores / np.maximum(self._looks, 1)
        peaks = np.flatnonzero(means > 2)
        peaks = peaks[(peaks >= SHORTEST_LAG) & (means[peaks] >= maximum_filter1d(means, 25)[peaks])]
        chance = np.where(peaks == self._hint, 1e-3, CHANCE)
        peaks = peaks[self._scores[peaks] > gammainccinv(np.maximum(self._looks[peaks], 1), chance)]
        others = peaks[SHORTEST_KEPT:]
        peaks = np.r_[peaks[:SHORTEST_KEPT], others[np.argsort(-means[others], kind="stable")][:CLEAREST_KEPT]]
        return peaks[np.argsort(-means[peaks], kind="stable")]

    @staticmethod
    def _correlation(samples: np.ndarray, lag: int) -> float:
        """Less that at a lag nearby, which is all that lines and a wandering DC leave."""
        late, near = samples[lag:], lag - round(CONTROL * lag)
        alike = np.vdot(samples[:-lag], late) - np.vdot(samples[near:][: len(late)], late)
        return float(abs(alike) / (np.vdot(late, late).real + 1e-30))
