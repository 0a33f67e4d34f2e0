"""The rivals must be written fairly, or the benchmarks mean nothing."""

import numpy as np
import pytest

from benchmarks import rivals
from benchmarks.signals import gaussian
from helpers import dft_matrix, exact_posterior, independent

LEVELS = rivals.Levels(0.1, 100.0, 1.0)


def test_fbmp_with_many_branches_gives_the_exact_mean(rng):
    matrix = dft_matrix(9, range(5))
    y = matrix[:, [2, 6]] @ [12, -9j] + gaussian(rng, 5)
    exact = exact_posterior(matrix, y, independent(0.1), 100, 1)[0]
    np.testing.assert_allclose(rivals.fbmp(matrix, matrix.conj().T @ matrix, y, LEVELS, 40), exact, atol=0.15)


@pytest.mark.parametrize("rough", [rivals.omp, rivals.l1])
def test_refined_rivals_solve_an_easy_problem(rough, rng):
    matrix, x = gaussian(rng, 40, 60), np.zeros(60, complex)
    x[[3, 30, 50]] = 10, 8j, -12
    y = matrix @ x + gaussian(rng, 40)
    np.testing.assert_allclose(rivals.refine(matrix, y, rough(matrix, y, LEVELS), LEVELS), x, atol=0.6)


def test_sparse_bayesian_learning_solves_an_easy_problem(rng):
    matrix, x = gaussian(rng, 20, 40), np.zeros((1, 40), complex)
    x[0, [3, 30]] = 10, 8j
    np.testing.assert_allclose(rivals.sparse_bayesian_learning(matrix, x @ matrix.T, 0.01), x, atol=0.1)
