"""Modulated interferers a carrier or two wide, which no tone describes: a Wiener notch on their band."""

import numpy as np
import scipy.fft
from scipy.ndimage import label, median_filter

from ..signals.stream import windows

BINS = 512
WIDEST = BINS // 14
_TAPER = (np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2).astype(np.float32)
_MEDIAN_GAIN = np.log(2) * 3 / 8 * BINS**2  # from a power to the sum of its median periodogram


class BandFilter:
    """Finds steady narrow humps in the spectrum.

    A narrow wanted signal is such a hump too. So unless the signal is `known_wide`, a new hump counts only on top of
    a wide signal that shows a guard band, and that has a twelfth of its power or more.
    """

    def __init__(self, share: float, known_wide: bool) -> None:
        self._share, self._known_wide = share, known_wide
        self.gain = np.zeros(BINS)  # the interferers' share of each bin
        self.bands: list[tuple[float, ...]] = []  # (centre, width, power) of each, in cycles a sample

    def clear(self) -> None:
        if self.bands:
            self.gain, self.bands = np.zeros(BINS), []

    def update(self, samples: np.ndarray) -> None:
        spectra = scipy.fft.fft(windows(samples - samples.mean(), BINS, BINS // 2) * _TAPER)
        powers = np.abs(spectra).astype(float) ** 2
        steady = np.median(powers, axis=0)
        density = (np.roll(steady, 1) + steady + np.roll(steady, -1)) / 3 + 1e-6 * powers.mean() + 1e-200
        background = median_filter(density[::2], WIDEST + 9, mode="wrap").repeat(2)
        before, rest = self.gain, background.sum()
        self.clear()
        if np.max(density / background) < 4:
            return
        low, high = np.quantile(background, [0.03, 0.6])
        turn = int(np.argmin(density / background))  # so that no hump lies across the ends
        labels, count = label(np.roll(density > 1.6 * background, -turn))
        for number in range(1, count + 1):
            places = np.flatnonzero(labels == number) + turn
            bins = places % BINS
            excess = density[bins] - background[bins]
            width = excess.sum() / excess.max()
            foreign = self._known_wide or before[bins].any() or (high > 10 * low and excess.sum() < 12 * rest)
            centre = (places @ excess / excess.sum() / BINS + 0.5) % 1 - 0.5
            foreign &= abs(centre) > max(2, width / 2) / BINS  # DC stays, also where it comes and goes
            if foreign and excess.sum() > self._share * rest and width <= WIDEST:
                self.gain[bins] = excess / density[bins]
                self.bands.append((float(centre), float(width / BINS), float(excess.sum() / _MEDIAN_GAIN)))

    def estimate(self, samples: np.ndarray) -> np.ndarray:
        """The interferers in `samples`, right except within BINS samples of the ends."""
        gain = np.interp(np.arange(len(samples)) * BINS / len(samples), np.arange(BINS), self.gain, period=BINS)
        gain[0] = 0
        return scipy.fft.ifft(scipy.fft.fft(samples) * gain.astype(np.float32))
