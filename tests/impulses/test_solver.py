"""The banded solve and the envelope's chain, against dense matrices and a sum over all paths."""

import itertools

import numpy as np
import pytest
from gnuradio.ocsparse.impulses import columns, envelope
from gnuradio.ocsparse.impulses.pulse import PulseLearner
from gnuradio.ocsparse.impulses.stream import solver
from numba import njit
from scipy.linalg import convolution_matrix

from benchmarks.signals import gaussian

LENGTH = 400


@njit
def solved(system, count, tables, weighted):
    solver.plan(system, count)
    evidence = solver.solve(system, count, tables, weighted)
    return evidence, solver.find_errors(system, count, tables)


@pytest.mark.parametrize("unknown", [0, 12])
@pytest.mark.parametrize("kinds", [[columns.PLAIN], range(columns.KINDS)])
def test_the_banded_solve_is_the_dense_one(kinds, unknown, rng):
    pulse, whitener = PulseLearner().pulse, gaussian(rng, 33) * 0.9 ** np.arange(33)
    tables = columns.make_columns(columns.Pulse(pulse.atoms * np.exp(0.3j * np.arange(32)), pulse.scatter), whitener)
    times, chosen = np.sort(rng.integers(80, 320, 70)), rng.choice(list(kinds), 70)
    variances, samples, system = rng.uniform(0.1, 50, 70), gaussian(rng, LENGTH), solver.make_system()
    cut_off = slice(35, 35 + unknown)  # a run of samples that say nothing, among columns that overlap them
    times[cut_off], chosen[cut_off], variances[cut_off] = times[35] + np.arange(unknown), columns.PLAIN, solver.UNKNOWN
    times = np.maximum.accumulate(times)
    matrix, white = np.zeros((LENGTH, 70), complex), convolution_matrix(whitener, LENGTH)
    for number, (time, kind) in enumerate(zip(times, chosen, strict=True)):
        matrix[time - columns.LEAD :][: columns.TAPS, number] = tables.atoms[kind]
    entries, precision = system.entries[:70], white.conj().T @ white
    entries["time"], entries["kind"], entries["variance"] = times, chosen, variances
    evidence, error = solved(system, 70, tables, precision @ samples)

    covariance = np.linalg.inv(matrix.conj().T @ precision @ matrix + np.diag(1 / variances))
    z = matrix.conj().T @ precision @ samples
    np.testing.assert_allclose(entries["mean"], covariance @ z, atol=1e-7)
    np.testing.assert_allclose(entries["error"], covariance.diagonal().real, rtol=1e-6)
    estimated = matrix * (variances != solver.UNKNOWN)
    assert error == pytest.approx(np.trace(estimated @ covariance @ estimated.conj().T).real, rel=1e-6)
    assert evidence == pytest.approx(np.vdot(z, covariance @ z).real + np.linalg.slogdet(covariance / variances)[1])


def test_the_chain_gives_the_posterior_of_a_sum_over_its_paths():
    observed, noise, transitions = np.array([0.3, 40.0, 9.0]), 0.5, envelope.Transitions()
    chain = envelope.make_chain(3)
    chain.observed[:], chain.noise[:] = observed, noise
    counts = np.zeros((0, envelope.STATES), np.float32)
    njit(lambda *arguments: envelope.smooth(*arguments))(chain, 0, 3, transitions.both_ways, counts)

    paths = np.array(list(itertools.product(range(envelope.STATES), repeat=3)))
    totals, matrix = envelope.VARIANCES[paths] + noise, transitions.matrix
    prior = (matrix[0, paths[:, 0]] + 0.01) * matrix[paths[:, 0], paths[:, 1]] * matrix[paths[:, 1], paths[:, 2]]
    weights = prior * np.prod((1 + observed / (16 * totals)) ** -17 / totals, axis=1)
    shares = weights @ (1 - noise / totals) / weights.sum()
    np.testing.assert_allclose(chain.variance / (chain.variance + noise), shares, rtol=1e-3)
