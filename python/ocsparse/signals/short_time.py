"""The short-time FFT, and the way back from it."""

from functools import cache

import numpy as np
import scipy.fft

from ..recovery.jit import kernel
from .fourier import taper

LENGTH = 256  # of a frame, in samples: a Bluetooth packet fills a few

_TAPER = taper(LENGTH)
_WINDOW = _TAPER.repeat(2)  # for the real and the imaginary part


@cache
def _dual(stride: int) -> np.ndarray:
    """The window that undoes the taper."""
    return (_TAPER / np.tile(np.sum(_TAPER.reshape(-1, stride) ** 2, axis=0), LENGTH // stride)).repeat(2)


@kernel
def _cut_frames(rows: np.ndarray, stride: int, window: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for frame in range(out.shape[1]):
            source, target = rows[row, frame * stride :].view(np.float32), out[row, frame].view(np.float32)
            for i in range(2 * LENGTH):
                target[i] = source[i] * window[i]


def spectrogram(rows: np.ndarray, stride: int) -> np.ndarray:
    """By row, frame and bin. White noise keeps its power."""
    frames = np.empty((len(rows), (rows.shape[1] - LENGTH) // stride + 1, LENGTH), np.complex64)
    _cut_frames(rows, stride, _WINDOW, frames)
    return scipy.fft.fft(frames, overwrite_x=True)


@kernel
def _overlap(frames: np.ndarray, starts: np.ndarray, window: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(frames)):
        source, target = frames[number].view(np.float32), out[starts[number] :].view(np.float32)
        for i in range(2 * LENGTH):
            target[i] += source[i] * window[i]


def overlap_add(spectra: np.ndarray, starts: np.ndarray, stride: int, count: int) -> np.ndarray:
    """So many samples, from those frames of a `spectrogram` that have these starts. It overwrites the spectra."""
    out = np.zeros(count, np.complex64)
    _overlap(scipy.fft.ifft(spectra, overwrite_x=True), starts, _dual(stride), out)
    return out
