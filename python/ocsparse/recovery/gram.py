"""The Gram matrix G = Ψᴴ W Ψ, which is all that the engine knows of a sensing structure."""

from typing import NamedTuple

import numpy as np

from .jit import kernel, step


class Gram(NamedTuple):
    """G[i, j] is entry start[j] + i of a flat table if |i − j| ≤ reach, and zero otherwise.

    Columns that are shifts of one another share their part of the table: the paper's similarity of clusters.
    Real and imaginary parts lie apart so that loops over a column vectorise.
    """

    real: np.ndarray
    imag: np.ndarray
    start: np.ndarray
    diagonal: np.ndarray
    reach: int
    cyclic: bool  # whether the last column is a neighbour of the first


def _from_table(flat: np.ndarray, start: np.ndarray, reach: int, cyclic: bool) -> Gram:
    real, imag = np.require(flat.real, float, "CW"), np.require(flat.imag, float, "CW")
    diagonal = np.maximum(real.take(start + np.arange(len(start)), axis=-1), 0)
    return Gram(real, imag, start, diagonal, int(reach), cyclic)


def banded(bands: np.ndarray, n: int, cyclic: bool = False) -> Gram:
    """G[j + d, j] = bands[j % period, reach + d], for `bands` of shape (period, 2 reach + 1).

    A further leading axis makes a stack: one matrix for each problem of a batch.
    """
    period, width = bands.shape[-2:]
    columns, flat = np.arange(n), bands.reshape(*bands.shape[:-2], -1)
    return _from_table(flat, columns % period * width + width // 2 - columns, width // 2, cyclic)


def circulant(first_column: np.ndarray) -> Gram:
    """G[i, j] = first_column[(i − j) mod n]."""
    return banded(np.concatenate([first_column[1:], first_column])[None], len(first_column), cyclic=True)


def dense(matrix: np.ndarray) -> Gram:
    """G as it stands."""
    n = len(matrix)
    return _from_table(matrix.T.ravel(), n * np.arange(n), n - 1, cyclic=False)


@kernel
def _profile(table: tuple, columns: int, out: np.ndarray) -> None:
    gram = Gram(*table)
    for distance in range(len(out)):
        total, count = 0.0, 0
        for column in range(min(columns, len(gram.start) - distance)):
            at, norms = gram.start[column] + column + distance, gram.diagonal[column] * gram.diagonal[column + distance]
            if norms > 0:
                total, count = total + (gram.real[at] ** 2 + gram.imag[at] ** 2) / norms, count + 1
        out[distance] = total / max(count, 1)


def correlation_profile(gram: Gram) -> np.ndarray:
    """Mean squared correlation of two columns, by their distance, over a sample of columns."""
    n = len(gram.start)
    profile = np.empty(min(gram.reach, n // 2 if gram.cyclic else n - 1) + 1)
    _profile(tuple(gram), 1 if gram.cyclic else 32, profile)
    return profile


def overlaps(gram: Gram, radius: int) -> tuple[float, float]:
    """The summed squared correlation of a typical column with the others: (within `radius`, beyond it)."""
    n, near, far = len(gram.start), 0.0, 0.0
    sampled = np.linspace(0, n - 1, 1 if gram.cyclic else min(n, 64)).astype(int)
    for column in sampled:
        rows = np.arange(max(column - gram.reach, 0), min(column + gram.reach + 1, n))
        at, norms = gram.start[column] + rows, gram.diagonal[column] * gram.diagonal[rows]
        squares = (gram.real[at] ** 2 + gram.imag[at] ** 2) / np.where(norms > 0, norms, np.inf)
        distance = np.minimum(rows, n - rows) if gram.cyclic else np.abs(rows - column)
        near += squares[(distance > 0) & (distance <= radius)].sum()
        far += squares[distance > radius].sum()
    return near / len(sampled), far / len(sampled)


@step
def gather(gram: Gram, column: int, rows: np.ndarray, out: np.ndarray) -> None:
    """out = G[rows, column]."""
    start = gram.start[column]
    for i in range(len(rows)):
        at = np.uint64(start + rows[i])
        out[i] = complex(gram.real[at], gram.imag[at]) if abs(rows[i] - column) <= gram.reach else 0j


@step
def subtract_column(gram: Gram, column: int, amount: complex, real: np.ndarray, imag: np.ndarray) -> None:
    """(real + j imag) −= amount · G[:, column]."""
    first, stop = max(column - gram.reach, 0), min(column + gram.reach + 1, len(real))
    start = gram.start[column]
    g_real, g_imag = gram.real[start + first : start + stop], gram.imag[start + first : start + stop]
    real, imag = real[first:stop], imag[first:stop]
    for i in range(stop - first):
        a, b = g_real[i], g_imag[i]
        real[i] -= amount.real * a - amount.imag * b
        imag[i] -= amount.real * b + amount.imag * a
