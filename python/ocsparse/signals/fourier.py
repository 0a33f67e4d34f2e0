"""Tapers, powers, robust spectra, and the DFT of a frame that is too short for the FFT."""

from functools import cache

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step

FRAME = 32  # samples: enough to show a guard band, and few enough that most frames escape even dense sparks


@cache
def taper(length: int) -> np.ndarray:
    """Hann's, scaled so that white noise keeps its power."""
    return (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 / np.sqrt(3 / 8 * length)).astype(np.float32)


@kernel
def _square(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = power(values[i])


def powers_of(values: np.ndarray) -> np.ndarray:
    if values.dtype != np.complex64 or not values.flags.carray:
        return values.real**2 + values.imag**2
    out = np.empty(values.shape, np.float32)
    _square(values.reshape(-1), out.reshape(-1))
    return out


def floats(samples: np.ndarray) -> np.ndarray:
    """A view of complex64 samples, on which NumPy adds and subtracts three times as fast."""
    return samples.view(np.float32)


@kernel
def _sum_of_squares(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += np.float64(values[i]) ** 2
    return total


def energy_of(samples: np.ndarray) -> float:
    """That of complex64 samples of any size."""
    return _sum_of_squares(np.require(samples, requirements="CW").view(np.float32).ravel())


@kernel
def _medians(rows: np.ndarray, out: np.ndarray) -> None:
    """To 0.4%, by bisection on the bits of positive floats. Unlike a selection, counting vectorises."""
    for number in range(len(rows)):
        row, median = rows[number], np.int32(0)
        for bit in range(30, 14, -1):
            trial, under = np.int32(median | 1 << bit), np.int32(0)
            for i in range(len(row)):
                under = np.int32(under + (row[i] < trial))
            median = trial if under <= len(row) // 2 else median
        out[number] = median


def group_medians(densities: np.ndarray, groups: int) -> np.ndarray:
    """The mean density of each group, as far as its median tells it."""
    medians = np.empty(groups, np.float32)
    _medians(np.ascontiguousarray(densities, np.float32).view(np.int32).reshape(groups, -1), medians.view(np.int32))
    return medians / np.log(2) + 1e-20


def make_basis() -> tuple[np.ndarray, np.ndarray]:
    """Real and imaginary parts of the DFT matrix under a Hann taper, scaled so that white noise keeps its power."""
    times = np.arange(FRAME)
    matrix = taper(FRAME)[:, None] * np.exp(-2j * np.pi * np.outer(times, times) / FRAME)
    return matrix.real.astype(np.float32), matrix.imag.astype(np.float32)


@step
def _entry(basis: tuple, time: int, k: int) -> complex:
    return np.complex64(complex(basis[0][time, k], basis[1][time, k]))


@step
def periodogram(samples: np.ndarray, offset: complex, basis: tuple, real: np.ndarray, out: np.ndarray) -> None:
    """The power spectrum of one frame of samples less `offset`. `real` is work space."""
    real[:] = 0
    out[:] = 0
    for i in range(0, FRAME, 4):  # four samples at a time, since so short a loop costs most to enter
        a, b = np.complex64(samples[i] - offset), np.complex64(samples[i + 1] - offset)
        c, d = np.complex64(samples[i + 2] - offset), np.complex64(samples[i + 3] - offset)
        for k in range(len(out)):
            total = a * _entry(basis, i, k) + b * _entry(basis, i + 1, k)
            total += c * _entry(basis, i + 2, k) + d * _entry(basis, i + 3, k)
            real[k], out[k] = real[k] + total.real, out[k] + total.imag
    for k in range(len(out)):
        out[k] = real[k] * real[k] + out[k] * out[k]
