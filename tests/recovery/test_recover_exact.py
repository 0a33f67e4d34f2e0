"""`recover` against sums over all supports."""

import itertools

import numpy as np
import pytest
from gnuradio import ocsparse
from scipy.special import softmax

from benchmarks.signals import gaussian
from helpers import convolution_matrix, dft_matrix, exact_posterior, independent

N, SIGNAL_VAR = 10, 60.0
PULSE = np.array([1, 0.8, -0.3, 0.4])
MIXED = gaussian(np.random.default_rng(1), 6, N)
PROBLEMS = {
    "DFT": (ocsparse.PartialDFT(N, range(-2, 3)), dft_matrix(N, range(-2, 3))),
    "scattered DFT": (ocsparse.PartialDFT(N, [0, 1, 3, 7, 8]), dft_matrix(N, [0, 1, 3, 7, 8])),
    "Toeplitz": (ocsparse.Toeplitz(PULSE * 1j, N, 2), convolution_matrix(PULSE * 1j, N, 2)),
    "real Toeplitz": (ocsparse.Toeplitz(PULSE, N, 2), convolution_matrix(PULSE, N, 2)),
    "real Hankel": (ocsparse.Hankel(PULSE, N), convolution_matrix(PULSE, N)[:, ::-1]),
    "real DCT": (ocsparse.PartialDCT(N, range(6)), ocsparse.PartialDCT(N, range(6)).forward(np.eye(N)).T),
    "dense": (ocsparse.Dense(MIXED), MIXED),
}
WHOLE = {"cluster_len": 2 * N, "effort": 30}


def draw(rng, matrix, entries=2):
    x = np.zeros(N, complex)
    x[rng.choice(N, entries, replace=False)] = np.sqrt(SIGNAL_VAR) * gaussian(rng, entries)
    y = matrix @ x + gaussian(rng, len(matrix))
    return np.sqrt(2) * y.real if np.isrealobj(matrix) else y


def assert_matches(result, exact):
    for ours, truth, tolerance in zip(
        (result.x, result.probability, result.error_var), exact, (2e-2, 3e-3, 0.1), strict=False
    ):
        np.testing.assert_allclose(ours, truth, atol=tolerance, rtol=5e-3)


@pytest.mark.parametrize("name", PROBLEMS)
def test_mean_probability_error_and_map(name, rng):
    sensing, matrix = PROBLEMS[name]
    for entries in (0, 1, 2, 3):
        y = draw(rng, matrix, entries)
        exact = exact_posterior(matrix, y, independent(0.1), SIGNAL_VAR, 1.0)
        result = ocsparse.recover(sensing, y, 0.1, SIGNAL_VAR, 1.0, **WHOLE)
        assert_matches(result, exact)
        assert np.isrealobj(result.x) == name.startswith("real")
        best = ocsparse.recover(sensing, y, 0.1, SIGNAL_VAR, 1.0, estimate="map", **WHOLE)
        np.testing.assert_allclose(best.x, exact[3], atol=1e-8)
        np.testing.assert_allclose(best.error_var, exact[2] + np.abs(exact[3] - exact[0]) ** 2, atol=0.2, rtol=1e-2)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_default_search_is_near_the_exact_mean(dtype, rng):
    sensing, matrix = PROBLEMS["DFT"]
    batch = np.array([draw(rng, matrix) for _ in range(12)], dtype)
    exact = np.array([exact_posterior(matrix, y, independent(0.1), SIGNAL_VAR, 1.0)[0] for y in batch])
    result = ocsparse.recover(sensing, batch, 0.1, SIGNAL_VAR, 1.0)
    assert result.x.dtype == dtype
    assert np.linalg.norm(result.x - exact) < 0.08 * np.linalg.norm(exact)


@pytest.mark.parametrize("name", ["DFT", "Toeplitz", "real Hankel", "dense"])
def test_sparsity_by_entry_and_noise_by_measurement(name, rng):
    sensing, matrix = PROBLEMS[name]
    sparsity, noise, y = rng.uniform(0.02, 0.2, N), rng.uniform(0.3, 3, len(matrix)), draw(rng, matrix)
    result = ocsparse.recover(sensing, y, sparsity, SIGNAL_VAR, noise, **WHOLE)
    assert_matches(result, exact_posterior(matrix, y, independent(sparsity), SIGNAL_VAR, noise))
    np.testing.assert_allclose(result.noise_var, noise)


@pytest.mark.parametrize("name", ["DFT", "real Hankel"])
def test_block_sparsity_is_a_markov_chain(name, rng):
    (sensing, matrix), stop, sparsity = PROBLEMS[name], 1 / 2.5, 0.08
    begin = stop * sparsity / (1 - sparsity)
    moves = np.log([[1 - begin, begin], [stop, 1 - stop]])

    def chain(active):
        states = np.r_[active, active[0]] if name == "DFT" else np.r_[0, active, 0]
        return moves[states[:-1], states[1:]].sum()

    y = matrix[:, 3:5] @ [9, -7] + draw(rng, matrix, 0)
    result = ocsparse.recover(sensing, y, sparsity, SIGNAL_VAR, 1.0, run_len=2.5, **WHOLE)
    assert_matches(result, exact_posterior(matrix, y, chain, SIGNAL_VAR, 1.0))


def test_unknown_prior_is_projection_and_least_squares(rng):
    matrix = gaussian(rng, 24, N)
    y, charge = draw(rng, matrix), np.log(0.9 / 0.1) + np.log1p(SIGNAL_VAR * np.sum(np.abs(matrix) ** 2, axis=0))
    fits = [
        active * (np.linalg.pinv(matrix * active) @ y) for active in map(np.array, itertools.product([0, 1], repeat=N))
    ]
    charges = [np.sum(charge * (x != 0) + 3 * np.log1p(np.abs(x) ** 2 / (2 * SIGNAL_VAR))) for x in fits]
    weights = softmax(-(np.linalg.norm(y - np.array(fits) @ matrix.T, axis=1) ** 2) - charges)
    for estimate, truth in (("mmse", weights @ np.array(fits)), ("map", fits[weights.argmax()])):
        result = ocsparse.recover(ocsparse.Dense(matrix), y, 0.1, SIGNAL_VAR, 1.0, "unknown", estimate, **WHOLE)
        np.testing.assert_allclose(result.x, truth, atol=1e-4)


@pytest.mark.parametrize("clusters", ["merged", "fixed"])
def test_the_papers_clusters_are_each_solved_alone(clusters, rng):
    """Far apart, a Toeplitz matrix's clusters are orthogonal, so each must equal its own small exact sum."""
    matrix, x = convolution_matrix(PULSE * 1j, 60), np.zeros(60, complex)
    x[[12, 40]] = 9, -8j
    y = matrix @ x + 0.3 * gaussian(rng, len(matrix))
    result = ocsparse.recover(
        ocsparse.Toeplitz(PULSE * 1j, 60), y, 0.02, SIGNAL_VAR, 1.0, clusters=clusters, cluster_len=7
    )
    expected = np.zeros(60, complex)
    for window in (slice(9, 16), slice(37, 44)):
        expected[window] = exact_posterior(matrix[:, window], y, independent(0.02), SIGNAL_VAR, 1.0)[0]
    np.testing.assert_allclose(result.x, expected, atol=2e-2)


@pytest.mark.parametrize("cluster_len", [1, 5, 24, 256])
def test_an_entry_is_found_at_every_column(cluster_len):
    for sensing in (ocsparse.Dense(np.eye(12)), ocsparse.PartialDFT(12, range(12))):
        result = ocsparse.recover(
            sensing, sensing.forward(30 * np.eye(12, dtype=complex)), 0.05, 900, 1, cluster_len=cluster_len
        )
        np.testing.assert_allclose(result.x, 30 * np.eye(12), atol=0.1)
