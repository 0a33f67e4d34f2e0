"""Solving a small Hermitian system inside a kernel, where LAPACK is out of reach.

The matrix is given as the real and imaginary parts of its upper triangle. Loops over a row start at a multiple of 8,
so that they vectorise with no remainder, and so spoil some of the lower triangle.
"""

import numpy as np

from ..recovery.jit import step


@step
def _inverse_pivot(real: np.ndarray, row: int) -> float:
    return 1 / max(real[row, row], 1e-9)


@step
def _eliminate(real: np.ndarray, imag: np.ndarray, vector: np.ndarray, pivots: tuple, first: int, stop: int) -> None:
    """Subtract two pivot rows at once from rows [first, stop), which halves the loads and stores.

    Each pivot is (its row, one over its diagonal entry).
    """
    (p, inverse_p), (q, inverse_q) = pivots
    for i in range(first, stop):
        a, b = complex(real[p, i], -imag[p, i]) * inverse_p, complex(real[q, i], -imag[q, i]) * inverse_q
        vector[i] -= a * vector[p] + b * vector[q]
        for k in range(np.uint64(i & -8), np.uint64(len(vector))):
            c, d, e, f = real[p, k], imag[p, k], real[q, k], imag[q, k]
            real[i, k] = real[i, k] - a.real * c + a.imag * d - b.real * e + b.imag * f
            imag[i, k] = imag[i, k] - a.real * d - a.imag * c - b.real * f - b.imag * e


@step
def solve_hermitian(real: np.ndarray, imag: np.ndarray, vector: np.ndarray) -> None:
    """vector = matrix⁻¹ vector, by Gaussian elimination."""
    size = len(vector)
    for row in range(0, size - 1, 2):
        pivot = row, _inverse_pivot(real, row)
        _eliminate(real, imag, vector, (pivot, (row, 0.0)), row + 1, row + 2)
        _eliminate(real, imag, vector, (pivot, (row + 1, _inverse_pivot(real, row + 1))), row + 2, size)
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for k in range(np.uint64(row + 1), np.uint64(size)):
            value -= complex(real[row, k], imag[row, k]) * vector[k]
        vector[row] = value * _inverse_pivot(real, row)
