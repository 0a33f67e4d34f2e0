"""The short-time FFT, and the way back from it."""

from functools import cache

import numpy as np

from ..recovery.jit import kernel, step
from .fft import level_gains, plan, transform
from .fourier import taper

LENGTH = 256  # of a frame, in samples: a Bluetooth packet fills a few


@kernel
def _transform_frames(planned: tuple, rows: np.ndarray, stride: int, window: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for frame in range(out.shape[1]):
            transform(planned, rows[row, frame * stride :], window, np.bool_(False), out[row, frame])


def spectrogram(rows: np.ndarray, stride: int) -> np.ndarray:
    """By row, frame and bin. White noise keeps its power."""
    spectra = np.empty((len(rows), (rows.shape[1] - LENGTH) // stride + 1, LENGTH), np.complex64)
    _transform_frames(plan(LENGTH), rows, stride, taper(LENGTH), spectra)
    return spectra


@cache
def _dual(stride: int) -> np.ndarray:
    """The window that undoes the taper, for the real and the imaginary part."""
    overlaps = np.tile(np.sum(taper(LENGTH).reshape(-1, stride) ** 2, axis=0), LENGTH // stride)
    return (taper(LENGTH) / (LENGTH * overlaps)).repeat(2)


def way_back(stride: int) -> tuple:
    """What `add_frame` needs, on this thread."""
    return plan(LENGTH), _dual(stride), np.empty(LENGTH, np.complex64)


@step
def add_frame(way: tuple, spectrum: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """Add what `gains` leave of one frame of a `spectrogram` to the samples that start with it."""
    planned, window, frame = way
    transform(planned, spectrum, gains, np.bool_(True), frame)
    source, target = frame.view(np.float32), out.view(np.float32)
    for i in range(2 * LENGTH):
        target[i] += source[i] * window[i]


@kernel
def _add_frames(way: tuple, spectra: np.ndarray, gains: np.ndarray, stride: int, out: np.ndarray) -> None:
    for frame in range(len(spectra)):
        add_frame(way, spectra[frame], gains, out[frame * stride :])


def spanned(frames: int, stride: int) -> int:
    return (frames - 1) * stride + LENGTH


def overlap_add(spectra: np.ndarray, stride: int) -> np.ndarray:
    """The samples of one row of a `spectrogram`."""
    out = np.zeros(spanned(len(spectra), stride), np.complex64)
    _add_frames(way_back(stride), spectra, level_gains(LENGTH), stride, out)
    return out
