"""Small arithmetic, in forms that let a kernel's loop vectorise."""

import math

import numpy as np

from .jit import step

GEOMETRIC_TO_MEAN = 1.85  # of Gaussian noise's power: exp(Euler's constant), and the bias of `under_log`


@step
def power(value: complex) -> float:
    """|value|², without the square root."""
    return value.real * value.real + value.imag * value.imag


@step
def under_log(value: float) -> float:
    """log(value), or up to 0.06 less, read off the bits of a float."""
    bits = np.float32(np.int32(np.float32(value).view(np.int32) - np.int32(127 << 23)))
    return bits * np.float32(math.log(2) / 2**23) - np.float32(3e-5)  # a margin for the rounding


@step
def greatest(values: np.ndarray) -> float:
    """The largest of non-negative floats. They order as their bits do, and a loop over those vectorises."""
    bits, top = values.view(np.int64), 0
    for j in range(len(bits)):
        top = max(top, bits[j])
    return np.int64(top).view(np.float64)


@step
def ranked(values: np.ndarray, rank: int) -> float:
    """The value that has `rank` smaller ones, among a few dozen at most."""
    result = values[0]
    for value in values:
        result = min(result, value)
    for i in range(len(values)):
        smaller = np.int32(0)
        for j in range(len(values)):
            smaller = np.int32(smaller + (values[j] < values[i]))
        result = max(result, values[i]) if smaller <= rank else result
    return result


@step
def ranked_in_columns(rows: np.ndarray, rank: int, smaller: np.ndarray, out: np.ndarray) -> None:
    """Raise `out` to the value in each column that has `rank` smaller ones. `smaller` is work space."""
    for i in range(len(rows)):
        smaller[:] = 0
        for j in range(len(rows)):
            for k in range(len(out)):
                smaller[k] += np.float32(rows[j, k] < rows[i, k])
        for k in range(len(out)):
            out[k] = rows[i, k] if (smaller[k] <= np.float32(rank)) & (rows[i, k] > out[k]) else out[k]
