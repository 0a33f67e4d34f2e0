"""Tapers, powers, robust spectra, and the DFT of a frame that is too short for the FFT."""

from functools import cache

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel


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
def mean_of(values: np.ndarray) -> float:
    """That of a row, in a tenth of the time that NumPy takes to begin."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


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
