"""The spectrum of the wanted signal, learnt from cleaned samples, and the weights that follow from it."""

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz

from ..signals.layout import OfdmLayout, carrier_mask

BINS = 256
ORDER = 40  # of the autoregressive fit, whose inverse is a filter of finite length
LAGS = 64
DEEPEST = 1e-3  # no frequency is trusted to be quieter than this, over the signal's level: it bounds the weights
MEMORY = 32  # rows
WILDEST = 40  # a row with more power than this, over its level, holds the end of something else
_TAPER = (np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2 / np.sqrt(3 / 8 * BINS)).astype(np.float32)


def periodograms(rows: np.ndarray) -> np.ndarray:
    """The mean over each row of its frames' power spectra."""
    spectra = scipy.fft.fft(rows.reshape(len(rows), -1, BINS) * _TAPER, overwrite_x=True)
    return (spectra.real**2 + spectra.imag**2).mean(axis=1)


def expected_spectrum(layout: OfdmLayout) -> np.ndarray:
    """A first guess: the used carriers are level, and the guard band lies 20 dB under them."""
    used = carrier_mask(layout, np.arange(layout.used_carriers[0] - 1, layout.used_carriers[-1] + 2) % layout.fft_len)
    bins = np.round(np.arange(BINS) * layout.fft_len / BINS).astype(int) % layout.fft_len
    return np.where(used[bins], 1, 0.01) / used.mean()


class Spectrum:
    """A running mean of power spectra, over the signal's level."""

    def __init__(self, density: np.ndarray) -> None:
        self.density = density.astype(float)
        self._weight = 0.0
        self._fresh: list[np.ndarray] = []

    def observe(self, rows: np.ndarray, duties: np.ndarray) -> None:
        """Note rows of periodograms, and the share of each in which the signal was on."""
        self._fresh.append(np.column_stack([rows, duties])[rows.mean(axis=1) < WILDEST * duties])

    def update(self, replace: bool = False) -> float:
        """Learn from what was observed. Returns the number of rows' worth of signal in it."""
        if not self._fresh:
            return 0.0
        table, self._fresh = np.concatenate(self._fresh), []
        if len(table) > 3:  # a few rows with the end of something else in them must not pass for the signal
            ratio = table[:, :-1].mean(axis=1) / table[:, -1]
            table = table[ratio <= 3 * np.median(ratio)]
        total, weight = table[:, :-1].sum(axis=0), float(table[:, -1].sum())
        if weight > 0.1:
            kept = 0 if replace else min(self._weight, MEMORY, 2 * weight + 1)
            self.density, self._weight = (kept * self.density + total) / (kept + weight), kept + weight
        return weight

    def guard(self) -> dict:
        """How far the quietest sixteenth of the band lies under the signal, and the share that is 10 dB under it."""
        density = np.sort(self.density)[:-8] + 1e-12  # a carrier or DC is not the signal's level
        busy = density @ density / density.sum()
        return {
            "guard_db": float(10 * np.log10(density[BINS // 16] / busy)),
            "guard_share": float(np.mean(density < 0.1 * busy)),
        }

    def has_guard(self) -> bool:
        """Whether a sixteenth of the band lies far under most of it, which a spur on plain noise cannot feign."""
        density = np.sort(self.density)
        return bool(density[BINS // 16] < 0.1 * density[3 * BINS // 4])

    def autocorrelation(self) -> np.ndarray:
        return scipy.fft.ifft(self.density + DEEPEST)[:LAGS]

    def weights(self, length: int, floor: float) -> np.ndarray:
        """One over the spectrum plus `floor`, at `length` bins. Its inverse transform ends after ORDER samples."""
        lags = self.autocorrelation()[: ORDER + 1]
        lags[0] += floor
        predictor = solve_toeplitz(lags[:-1], lags[1:])
        innovation = (lags[0] - np.vdot(predictor, lags[1:])).real
        return np.abs(scipy.fft.fft(np.r_[1, -predictor], length)) ** 2 / innovation
