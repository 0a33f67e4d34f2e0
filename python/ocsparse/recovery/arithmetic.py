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
