"""How much cleaning has raised the SNR inside the signal's band, estimated with no knowledge of what was sent."""

import math

import numpy as np
from scipy.ndimage import grey_closing

BINS = 128
NOTCH = 11  # bins. A narrower dip is the channel's, and no guard band
FRAMES = 64  # of each piece, whose spectra are measured
KEPT = 32  # pieces, spread over the recording, which keeps memory constant
_TAPER = np.blackman(BINS) / np.linalg.norm(np.blackman(BINS))


def _spectra(samples: np.ndarray) -> np.ndarray:
    return np.abs(np.fft.fft(samples * _TAPER)) ** 2


def _frames(samples: np.ndarray) -> np.ndarray:
    return samples[: len(samples) // BINS * BINS].reshape(-1, BINS)


class Benefit:
    """The gain is (removed + left) over left. What is left is thermal noise, and the cancellers' own errors."""

    def __init__(self) -> None:
        self._cleaned: list[np.ndarray] = []
        self._removed = np.zeros(BINS)  # energy by frequency
        self._pieces, self._stride = 0, 1

    def add(self, cleaned: np.ndarray, removed: list[np.ndarray]) -> None:
        if self._pieces % self._stride == 0 and len(frames := _frames(cleaned)):
            sample = frames[:: 1 + len(frames) // FRAMES]
            self._cleaned.append(_spectra(sample - sample.mean()))
            if len(self._cleaned) > KEPT:
                self._cleaned, self._stride = self._cleaned[::2], 2 * self._stride
        self._pieces += 1
        for frames in map(_frames, removed):
            values = frames.view(np.float32)
            energies = np.einsum("ij,ij->i", values, values).astype(float).cumsum()
            if len(energies) and 0 < energies[-1] < np.inf:  # frames are drawn by their energy, as impulses are sparse
                shapes = _spectra(frames[np.searchsorted(energies, (np.arange(FRAMES) + 0.5) / FRAMES * energies[-1])])
                self._removed += energies[-1] * np.mean(shapes / (shapes.sum(axis=1, keepdims=True) + 1e-300), axis=0)

    def decibels(self, length: int, error_energy: float) -> float:
        """For a recording of this length, in which the cancellers expect to have left this error."""
        if not self._cleaned or not self._removed.any():
            return 0.0
        spectra = np.concatenate(self._cleaned)
        density = spectra.mean(axis=0) + 1e-300
        busy = density @ density / density.sum()
        # Over the guard band's level, if there is one, but far enough down to hold a signal beside a strong neighbour.
        least = np.clip(5 * np.quantile(density, 0.2), 0.01 * busy, 0.3 * busy)
        inside = grey_closing(density, NOTCH, mode="wrap") > least
        in_gaps = np.quantile(spectra[:, inside].mean(axis=1), 0.05)
        noise = min(in_gaps, np.median(density[~inside])) if not inside.all() else in_gaps
        left = length * noise * inside.mean() + error_energy + 1e-300
        return round(10 * math.log10(1 + self._removed[inside].sum() / left), 1)
