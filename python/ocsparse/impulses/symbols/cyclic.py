"""The engine's search for sparks in OFDM symbols, each a cyclic row whose bins are the carriers."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...recovery import gram
from ...recovery.engine import Engine
from ...recovery.model import make_plan, make_prior
from ..columns import LEAD, TAPS

WORK_A_SAMPLE = 40  # supports scored; past it, the search turns greedy
SHORTEST_BUDGET = 1024  # samples; a short symbol may hold far more than its share of the sparks
SINGLE_SAMPLE = (np.arange(TAPS) == LEAD)[None].astype(complex)


class Found(NamedTuple):
    """One row a symbol."""

    estimate: np.ndarray  # a unitary spectrum
    error: np.ndarray  # the energy of its error
    count: np.ndarray  # of sparks
    crowd: np.ndarray  # the most of them that the null carriers have to tell apart
    cost: np.ndarray  # nats of misfit and of the sparks' prior
    hurried: np.ndarray


class CyclicSearch:
    """Args:
    atoms: The pulse at each phase that is searched.
    weights: One over the variance of each carrier.
    crowd_len: Samples within which sparks count as one crowd.
    """

    def __init__(self, atoms: np.ndarray, weights: np.ndarray, rate: float, crowd_len: int) -> None:
        (phases, _), length = atoms.shape, len(weights)
        wrapped = np.zeros((phases, length), complex)
        np.add.at(wrapped.T, (np.arange(TAPS) - LEAD) % length, atoms.T)
        spectra = scipy.fft.fft(wrapped)
        self._spectra, self._weights = spectra.astype(np.complex64), weights.astype(np.float32)
        self._crowd_len, self._spark_cost = min(crowd_len, length), 2 - np.log(rate)
        products = scipy.fft.ifft(weights * spectra[:, None] * spectra.conj())
        own = np.arange(phases)[:, None]
        other = own + np.arange(1 - length * phases, length * phases)
        matrix = gram.banded(products[own, other % phases, other // phases % length], length * phases, cyclic=True)
        plan = make_plan(matrix, rate / phases)._replace(budget=WORK_A_SAMPLE * max(length, SHORTEST_BUDGET))
        self._engine = Engine(matrix, make_prior(length * phases, rate / phases), plan=plan)

    def run(self, spectra: np.ndarray, energy: np.ndarray) -> Found:
        """`energy` is that of a typical spark in each symbol."""
        (count, length), phases = spectra.shape, len(self._spectra)
        z = scipy.fft.ifft((spectra * self._weights)[:, None] * self._spectra.conj(), norm="ortho", overwrite_x=True)
        posterior = self._engine.solve(z.transpose(0, 2, 1).reshape(count, length * phases), 1.0, energy)
        amplitudes = scipy.fft.fft(posterior.x.reshape(count, length, phases), axis=1, norm="ortho")
        estimate = np.einsum("btp,pt->bt", amplitudes, self._spectra)
        presence = np.minimum(posterior.probability.reshape(count, length, phases).sum(axis=2), 1)
        crowd = uniform_filter1d(presence, self._crowd_len, axis=1, mode="wrap").max(axis=1) * self._crowd_len
        sparks, left = presence.sum(axis=1), spectra - estimate
        cost = (left.real**2 + left.imag**2) @ self._weights + self._spark_cost * sparks
        # Neighbouring phases share one spark, so most of their errors cancel. What is left is a blank's at most.
        error = posterior.error_var.sum(axis=1)
        error = error if phases == 1 else np.minimum(error, 0.5 * sparks)
        return Found(estimate, error, sparks, crowd, cost, posterior.work > self._engine.plan.budget)
