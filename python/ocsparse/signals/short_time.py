"""The short-time FFT, and the way back from it."""

from functools import cache

import numpy as np

from ..recovery.jit import kernel
from .fft import plan, transform
from .fourier import floats, taper


@kernel
def _transform_frames(planned: tuple, rows: np.ndarray, stride: int, window: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for frame in range(out.shape[1]):
            transform(planned, rows[row, frame * stride :], window, np.bool_(False), out[row, frame])


def spectrogram(rows: np.ndarray, length: int, stride: int) -> np.ndarray:
    """By row, frame and bin. White noise keeps its power."""
    spectra = np.empty((len(rows), (rows.shape[1] - length) // stride + 1, length), np.complex64)
    _transform_frames(plan(length), rows, stride, taper(length), spectra)
    return spectra


@cache
def _dual_windows(frames: int, length: int, stride: int) -> np.ndarray:
    """By frame, the window that undoes the taper, for the real and the imaginary part. A row's ends fade out."""
    places = stride * np.arange(frames)[:, None] + np.arange(length)
    overlaps = np.bincount(places.ravel(), np.tile(taper(length) ** 2, frames))
    overlaps = np.maximum(overlaps, 0.4 * overlaps.max())
    return (taper(length) / (length * overlaps[places])).repeat(2, axis=1).astype(np.float32)


@kernel
def _add_frames(planned: tuple, weighted: tuple, windows: np.ndarray, stride: int, out: np.ndarray) -> None:
    """The spectra are lost."""
    spectra, gains = weighted
    for row in range(len(spectra)):
        for frame in range(len(windows)):
            spectrum, gain, window, total = spectra[row, frame], gains[row, frame], windows[frame], np.float32(0)
            for k in range(len(gain)):
                total += gain[k]
            if total > 0:
                transform(planned, spectrum, gain, np.bool_(True), spectrum)
                source, target = spectrum.view(np.float32), out[row, 2 * frame * stride :]
                for i in range(len(window)):
                    target[i] += source[i] * window[i]


def overlap_add(spectra: np.ndarray, gains: np.ndarray, stride: int) -> np.ndarray:
    """The rows of samples that `gains` leave of a `spectrogram`, which is used up."""
    rows, frames, length = spectra.shape
    out = np.zeros((rows, (frames - 1) * stride + length), np.complex64)
    _add_frames(plan(length), (spectra, gains), _dual_windows(frames, length, stride), stride, floats(out))
    return out
