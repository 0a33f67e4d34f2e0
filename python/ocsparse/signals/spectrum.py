"""The spectrum of the wanted signal, learnt from cleaned samples, and the whitening filter that follows from it."""

from functools import cached_property

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import distance_transform_cdt, uniform_filter1d

from .fft import fft
from .fourier import powers_of, taper

BINS = 256
ORDER = 32  # of the autoregressive fit: enough for a guard band of a tenth of the band
DEEPEST = 1e-4  # no frequency is trusted to be quieter than this, over the signal's level
RESERVED = 0.4  # of a carrier's usual power, that it is taken to have while it is off
RECENT = 0.7  # kept at each update, so that the signal's loudest part is remembered through a pause
MEMORY = 256  # frames


def periodograms(samples: np.ndarray) -> np.ndarray:
    """The power spectrum of each frame of BINS samples."""
    return powers_of(fft(samples.reshape(-1, BINS), taper(BINS)))


class Spectrum:
    """A running mean of power spectra, scaled to a mean of 1."""

    def __init__(self, density: np.ndarray) -> None:
        self.density = (density + 1e-9) / np.mean(density + 1e-9, dtype=float)
        self.frames = 0  # behind the density
        self.recent = 0.0  # the same, with forgetting
        self._fresh: list[np.ndarray] = []

    def observe(self, frames: np.ndarray) -> None:
        """Note periodograms, over the signal's level. Gaps and leftovers, whose power is far from it, do not count."""
        powers = frames.mean(axis=1)
        self._fresh.append(frames[(powers > 0.3) & (powers < 3)])

    def update(self) -> None:
        """Learn from what was observed."""
        fresh = np.concatenate([np.zeros((0, BINS)), *self._fresh])
        self._fresh = []
        if len(fresh):
            kept = min(self.frames // 2, MEMORY)  # early frames were cleaned under a poor spectrum, so they fade fast
            total = kept * self.density + fresh.sum(axis=0) + 1e-9
            self.density, self.frames = total / total.mean(), self.frames + len(fresh)
            vars(self).pop("emptiest", None)
        self.recent = RECENT * self.recent + len(fresh)

    def guard(self) -> dict:
        """How far the quietest sixteenth of the band lies under the signal, and the share that is 10 dB under it."""
        density = np.sort(self.density)[:-8] + 1e-12  # a carrier or DC is not the signal's level
        busy = density @ density / density.sum()
        return {
            "guard_db": float(10 * np.log10(density[BINS // 16] / busy)),
            "guard_share": float(np.mean(density < 0.1 * busy)),
        }

    @cached_property
    def emptiest(self) -> float | None:
        """The frequency in the middle of the guard band, in cycles a sample, or None if there is no guard band."""
        around = uniform_filter1d(self.density, BINS // 10, mode="wrap")
        is_empty = around < 0.2 * (self.density @ self.density / self.density.sum())
        if not is_empty.any():
            return None
        distances = distance_transform_cdt(np.tile(is_empty, 3))[BINS : 2 * BINS]
        return float(scipy.fft.fftfreq(BINS)[distances.argmax()])

    def autocorrelation(self) -> np.ndarray:
        return scipy.fft.ifft(self.density + DEEPEST)[: 2 * ORDER]

    def whitener(self, floor: np.ndarray, usual: "Spectrum") -> np.ndarray:
        """The ORDER + 1 taps that turn the signal, plus noise of autocorrelation `floor`, white with power 1.

        Carriers that are on in the `usual` spectrum may come on at any time, so they never count as empty.
        """
        lags = scipy.fft.ifft(np.maximum(self.density, RESERVED * usual.density) + DEEPEST)[: ORDER + 1]
        lags[: len(floor)] += floor
        predictor = solve_toeplitz(lags[:-1], lags[1:])
        innovation = (lags[0] - np.vdot(predictor, lags[1:])).real
        return np.append(1, -predictor) / np.sqrt(innovation)
