"""What a plain blanker would have gained. The cleaned samples stand in for the signal, so it never comes out ahead."""

import math

import numpy as np

from ..chains.stage import Piece
from ..chains.verdict import BINS, band_of, spectra_of
from ..signals.fourier import powers_of

THRESHOLDS = 3, 5, 8, 13, 25, math.inf  # times the signal's power while it is on
LOOK = 2**15  # samples that share a level
EAGER = 16  # looks, after each of which the next are taken half as often


class BlankerTrial:
    def __init__(self) -> None:
        self._signal, self._errors = np.zeros(BINS), np.zeros((len(THRESHOLDS), BINS))  # spectra
        self._offered = self._looks = 0

    def add(self, piece: Piece) -> None:
        piece = piece.zoomed[0] if piece.zoomed else piece
        cleaned, removed = piece.samples, piece.interference
        for first in range(0, len(cleaned) - BINS, LOOK):
            weight, self._offered = 2 ** (self._looks // EAGER), self._offered + 1
            if self._offered % weight == 0:
                self._look(cleaned[first : first + LOOK], removed[first : first + LOOK], weight)

    def _look(self, cleaned: np.ndarray, removed: np.ndarray, weight: int) -> None:
        self._looks += 1
        cleaned = cleaned - cleaned.mean()
        spectra, own, powers = spectra_of(cleaned).astype(float), powers_of(cleaned), powers_of(cleaned + removed)
        level = np.quantile(spectra.mean(axis=1), 0.9)
        self._signal += weight * spectra.sum(axis=0)
        for errors, threshold in zip(self._errors, THRESHOLDS if level else (), strict=False):
            is_kept = powers <= threshold * level
            share = max(float(own @ is_kept / own.sum()), 1e-3)  # of the signal. A receiver turns the rest up again
            error = (cleaned + removed) * is_kept / share - cleaned
            errors += weight * spectra_of(error).sum(axis=0, dtype=float)

    def gain_db(self, our_gain_db: float | None) -> float | None:
        """At the best threshold, inside the signal's band. What we have left is taken to stay behind it too."""
        if not our_gain_db or our_gain_db < 0 or not self._errors[-1].any():
            return None
        errors = self._errors @ band_of(self._signal)
        left = errors[-1] / (10 ** (our_gain_db / 10) - 1)
        return round(10 * math.log10((errors[-1] + left) / (errors.min() + left)), 1)
