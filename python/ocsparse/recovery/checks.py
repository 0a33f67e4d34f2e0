"""Checks of arguments, with errors that name the cause."""

import math
import numbers
from collections.abc import Collection, Sized
from typing import Any

import numpy as np

LONGEST_RANGE = 2**24  # that is spelled out as an array


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int within [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high or value % 1:
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(float(value))


def number(name: str, value: Any, low: float, high: float) -> float:
    """`value` as a float within [low, high]."""
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above zero, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def thread_count(threads: Any) -> int:
    return whole_number("threads", threads, 1, 256)


def at_most(name: str, count: int, limit: float) -> None:
    if count > limit:
        raise ValueError(f"{name} has {count:,} values, and the limit is {limit:,}.")


def finite_array(name: str, values: Any, dimensions: Collection[int], most: float = math.inf) -> np.ndarray:
    """`values` as an array of at `most` so many finite numbers, with one of these numbers of dimensions."""
    if isinstance(values, Sized) and not isinstance(values, np.ndarray):  # before it takes any memory
        at_most(name, len(values), min(most, LONGEST_RANGE) if isinstance(values, range) else most)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}.")
    if array.ndim not in dimensions:
        raise ValueError(f"{name} must have {' or '.join(map(str, dimensions))} dimensions, not shape {array.shape}.")
    at_most(name, array.size, most)
    finite = np.isfinite(array)
    if not finite.all():
        where = ", ".join(map(str, np.argwhere(~finite)[0]))
        raise ValueError(f"{name} holds NaN or infinity, first at [{where}]. Remove or replace those values.")
    return array


def indices(name: str, values: Any, n: int) -> np.ndarray:
    """Distinct indices into `n` things, negative ones counted from the end, as values in [0, n)."""
    array = finite_array(name, values, [1], 2 * n)  # with fewer, the wrong one is named below
    if not len(array):
        raise ValueError(f"{name} is empty.")
    if array.dtype.kind in "bc" or np.any(array % 1):
        raise ValueError(f"{name} must hold whole numbers.")
    if array.min() < -n or array.max() >= n:
        worst = array[np.argmax(np.abs(array + 0.5))]
        raise ValueError(f"{name} holds {worst}, which is out of range: it must lie from {-n} to {n - 1}.")
    wrapped = array.astype(np.int64) % n
    distinct, counts = np.unique(wrapped, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"{name} names index {distinct[counts.argmax()]} more than once.")
    return wrapped
