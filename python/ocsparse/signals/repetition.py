"""The lags at which the wanted signal repeats. An OFDM signal does so one FFT length apart, in its cyclic prefix."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammainccinv

from .fft import fft
from .fourier import group_medians, powers_of
from .prefix import Prefix, find_prefixes
from .view import View

LOOK = 2**15  # samples that are looked at together, at most
SHORTEST_LOOK = 1024
LONGEST_LAG = LOOK // 2 - 1
SHORTEST_LAG = 30  # what repeats sooner is an echo, or the receiver's filter
SHORTEST_KEPT, CLEAREST_KEPT = 6, 3  # lags. An idle LTE cell repeats at each sixth of its FFT length, a frame far later
KEPT = 0.85  # of earlier looks, at each new one. A weak prefix shows in a few, and a retune is forgotten in twenty
CHANCE = 1e-7  # that noise passes at the longest lag, so about one look in 100 shows a false one
HINTED = 1e-3  # the same, at a layout's FFT length
GUESSED = 2e-5, 1e-2  # the same, from which a lag is worth the test for a prefix: any lag, and a round one
ROUND = np.outer([2, 3], 2 ** np.arange(4, 13)).ravel()  # FFT lengths, also at a sound card's rates
ASTRAY = 0.8  # over its bandwidth: the samples by which noise moves a narrow signal's peak off one of those
CONTROL = 0.81  # of a lag, at which the signal does not repeat. A ring or a tone is like itself there too
CLEAR = 0.25  # the leak of a prefix at the known lag, under which no other need be sought
SEEN = 6.0  # times the noise's power, which that reaches at a given lag in one look of 400
NEIGHBOURS = 64  # lags, among which a peak must stand out. Ringing and lines repeat over many more
PEAK_WIDTHS = 8  # that they must span, which is more for a narrow signal, such as a modem's on a sound card


class Lag(NamedTuple):
    samples: int
    correlation: float  # of the signal with itself so much later: about prefix / symbol


def _heights(view: View) -> np.ndarray:
    """The power of the whitened samples' autocorrelation, over that of its noise."""
    # A short look is padded, lest a lag wrap around.
    spectrum = fft(np.r_[view.whitened, np.zeros_like(view.whitened)]) if len(view) < LOOK else view.spectrum
    powers = powers_of(fft(powers_of(spectrum))[: len(view) // 2])
    neighbours = max(min(1 << int(PEAK_WIDTHS / view.bandwidth).bit_length(), len(powers) // 8), NEIGHBOURS)
    medians = group_medians(powers, len(powers) // neighbours)
    around = maximum_filter1d(medians, 3) / 1.3  # a greatest of three is high
    around[1] = max(np.sqrt(medians[0] * medians[1]), medians[1])  # the first group holds the skirt of lag zero
    return powers / np.maximum(around, group_medians(powers, 1)[0]).repeat(neighbours)


def _correlation(samples: np.ndarray, lag: int) -> float:
    """Less that at a lag nearby, which is all that lines and a wandering DC leave."""
    late, near = samples[lag:], lag - round(CONTROL * lag)
    alike = np.vdot(samples[:-lag], late) - np.vdot(samples[near:][: len(late)], late)
    return float(abs(alike) / (np.vdot(late, late).real + 1e-30))


class Repetition:
    """`lags` holds those that have shown lately, the clearest first.

    Args:
        hint: A layout's FFT length, which then needs less evidence. It does no harm if the rate is another.
    """

    def __init__(self, hint: int = 0) -> None:
        self.lags: list[Lag] = []
        self.symbol_len = 0.0  # the FFT length of the last prefix that has shown, in samples
        self._hint, self._latest = hint, np.zeros(0, np.float32)
        self._astray = 0.0
        self._scores = np.zeros(LONGEST_LAG + 1, np.float32)  # power over the noise's, summed over the looks
        self._looks = np.zeros(LONGEST_LAG + 1, np.float32)

    def prefixes_in(self, *views: View) -> list[Prefix]:
        """One for each lag that has any, in the clearest of some views of the latest samples."""
        known, found = [round(self.symbol_len)] if self.symbol_len else [], list[Prefix]()
        for view in views:
            found = find_prefixes(view, known) or found
            if found and found[0].leak < CLEAR:
                break
        else:
            self.observe(*views)
            found = sorted(self._find_prefixes(*views) or found, key=lambda prefix: -prefix.leak)
        self.symbol_len = min((prefix.lag for prefix in found), default=self.symbol_len)
        return list({round(prefix.lag / 4): prefix for prefix in found}.values())[::-1]

    def observe(self, *views: View) -> None:
        """Learn from some views of the latest samples. Each lag takes the view in which it is clearest."""
        length = len(views[0])
        if length < SHORTEST_LOOK:
            return
        heights = np.max([_heights(view) for view in views], axis=0) - np.float32(np.log(len(views)))
        self._latest, self._astray = heights, ASTRAY / views[0].bandwidth
        if not heights.max() > 0:
            return
        self._scores *= KEPT
        self._looks *= KEPT
        self._scores[: length // 2] += np.maximum(heights, 0)
        self._looks[: length // 2] += 1
        earlier = {lag.samples: lag for lag in self.lags}
        self.lags = []
        for peak in self._peaks(CHANCE, CHANCE).tolist():
            is_seen = self.has_just_shown(peak)
            known = earlier.get(peak) or earlier.get(peak - 1) or earlier.get(peak + 1)
            if known and not is_seen:  # a look may fall between frames
                self.lags.append(known)
            elif peak < length // 2:
                self.lags.append(Lag(peak, _correlation(views[0].limited, peak)))

    def has_just_shown(self, lag: float) -> bool:
        """Whether the last views repeated at a lag that was known before."""
        return bool(self._latest[int(lag) : int(lag) + 2].max(initial=0) > SEEN)

    def _find_prefixes(self, *views: View) -> list[Prefix]:
        """Those that the views have at the lags, or else at one that is not yet beyond doubt, which then joins them."""
        lags = [lag.samples for lag in self.lags]
        if prefixes := [prefix for view in views for prefix in find_prefixes(view, lags)]:
            return prefixes
        guesses = [peak for peak in self._peaks(*GUESSED).tolist() if peak not in lags][:2]
        for guess, view in product(guesses, views):
            if prefixes := find_prefixes(view, [guess], lags):
                self.lags.append(Lag(guess, _correlation(view.limited, guess)))
                self._hint = guess
                break
        return prefixes

    def _rounded(self, lags: np.ndarray) -> np.ndarray:
        nearest = ROUND[np.abs(np.subtract.outer(lags, ROUND)).argmin(axis=1)]
        return np.where(np.abs(lags - nearest) < self._astray, nearest, lags)

    def _peaks(self, chance: float, chance_if_round: float) -> np.ndarray:
        """The lags that noise would reach less often than this."""
        means = self._scores / np.maximum(self._looks, 1)
        peaks = SHORTEST_LAG + np.flatnonzero((self._scores > 2.5 + 2 * self._looks)[SHORTEST_LAG:])
        peaks = peaks[means[peaks] >= means.take(peaks[:, None] + np.arange(-12, 13), mode="clip").max(axis=1)]
        peaks = self._rounded(peaks)
        by_octave = chance * LONGEST_LAG / peaks  # each octave of lags is as likely as another
        chances = np.maximum(chance_if_round * np.isin(peaks, ROUND), HINTED * (peaks == self._hint))
        chances = np.maximum(chances, by_octave)
        means[peaks] /= -np.log(chances)  # so that a likely lag is not crowded out by those of a comb
        peaks = peaks[self._scores[peaks] > gammainccinv(np.maximum(self._looks[peaks], 1), chances)]
        others = peaks[SHORTEST_KEPT:]
        peaks = np.r_[peaks[:SHORTEST_KEPT], others[np.argsort(-means[others], kind="stable")][:CLEAREST_KEPT]]
        return peaks[np.argsort(-means[peaks], kind="stable")]
