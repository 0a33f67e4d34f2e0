"""The variance envelope of crowded noise, as a Markov chain over levels 6 dB apart.

Each sample brings a message: it reads as `observed` power, through Gaussian noise of variance `noise`. Whoever knows
the wanted signal supplies those, and gets an envelope back. A few such rounds are expectation propagation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..recovery.jit import step

STATES = 16
VARIANCES = np.r_[0, 4.0 ** np.arange(-4, STATES - 5)]  # over the signal's level; state 0 is quiet
ONSET = 0.01  # the chance that a quiet sample near an event is followed by a noisy one
MEMORY = 3000  # transitions


class Chain(NamedTuple):
    """Work space, with one row a sample."""

    observed: np.ndarray
    noise: np.ndarray
    variance: np.ndarray  # the result: the Gaussian prior that gives the chain's posterior mean
    error: np.ndarray  # the chain's posterior variance
    likelihood: np.ndarray
    forward: np.ndarray
    backward: np.ndarray  # two rows only


def make_chain(length: int) -> Chain:
    tables = *np.zeros((2, length, STATES), np.float32), np.zeros((2, STATES), np.float32)
    return Chain._make([*np.zeros((4, length)), *tables])


def _first_guess() -> np.ndarray:
    """Noise tends to keep its level, but may start, stop or jump at any sample."""
    distance = np.abs(np.subtract.outer(np.arange(STATES), np.arange(STATES)))
    odds = 0.8 * (distance == 0) + 0.04 * (distance == 1) + 0.003
    odds[1:, 0] += 0.08
    odds[0] = np.r_[1 - ONSET, np.full(STATES - 1, ONSET / (STATES - 1))]
    return odds / odds.sum(axis=1, keepdims=True)


class Transitions:
    """The chain's transition matrix, learnt from expected counts (Baum and Welch)."""

    GUESS = _first_guess()
    GUESS_WEIGHT = 10  # transitions from each state that the first guess is worth

    def __init__(self) -> None:
        self._counts = np.zeros((STATES, STATES))
        self.update(self._counts)

    def update(self, counts: np.ndarray) -> None:
        self._counts = self._counts * math.exp(-counts[1:].sum() / MEMORY) + counts
        odds = self._counts + self.GUESS_WEIGHT * self.GUESS
        self.matrix = (odds / odds.sum(axis=1, keepdims=True)).astype(np.float32)
        self.both_ways = self.matrix, np.ascontiguousarray(self.matrix.T)


@step
def _density(observed: float, variance: float) -> float:
    """Student's density of 32 degrees of freedom: nearly Gaussian, and with no exponential it vectorises."""
    base = 1 / (1 + observed / (16 * variance))
    base = max(base, 0.03)
    square = base * base
    square *= square
    square *= square
    return square * square * base / variance


@step
def _advance(weights: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for i in range(0, STATES, 4):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]


@step
def _weigh(weights: np.ndarray, likelihood: np.ndarray) -> float:
    """Multiply and normalise. Returns the sum before that. A floor keeps denormal numbers out."""
    total = np.float32(0)
    for j in range(len(weights)):
        weights[j] *= likelihood[j]
        total += weights[j]
    for j in range(len(weights)):
        weights[j] = weights[j] / total + np.float32(1e-12)
    return total


@step
def _run_forward(chain: Chain, first: int, stop: int, matrix: np.ndarray) -> float:
    """Returns the log likelihood of the messages."""
    evidence, ratio = 0.0, 1.0
    for t in range(first, stop):
        noise = chain.noise[t]
        observed = min(chain.observed[t], 4 * (VARIANCES[-1] + noise))
        top = 1 / max(observed, noise)  # about the greatest likelihood, which keeps all in single precision's range
        for j in range(STATES):
            chain.likelihood[t, j] = _density(observed, VARIANCES[j] + noise) / top + 1e-12
        if t == first:
            for j in range(STATES):
                chain.forward[t, j] = matrix[0, j] + 0.01
        else:
            _advance(chain.forward[t - 1], matrix, chain.forward[t])
        ratio *= _weigh(chain.forward[t], chain.likelihood[t]) * top
        if not 1e-100 < ratio < 1e100:
            evidence, ratio = evidence + math.log(ratio), 1.0
    return evidence + math.log(ratio)


@step
def _moments(forward: np.ndarray, backward: np.ndarray, observed: float, noise: float) -> tuple:
    """(the Gaussian prior's variance that gives the same posterior mean, the posterior variance)."""
    total = taken = left = taken_squared = 0.0
    for j in range(STATES):
        weight, inverse = forward[j] * backward[j], 1 / (VARIANCES[j] + noise)
        share = VARIANCES[j] * inverse
        total += weight
        taken += weight * share
        left += weight * inverse
        taken_squared += weight * share * share
    error = noise * taken / total + observed * max(taken_squared / total - (taken / total) ** 2, 0.0)
    return max(taken / left, observed * (observed > VARIANCES[-1])), error


@step
def smooth(chain: Chain, first: int, stop: int, transitions: tuple, counts: np.ndarray) -> float:
    """Renew the variances of samples [first, stop) from their messages, and add to any `counts` of transitions.

    Returns what the chain adds to the log evidence of the old variances (Bethe's approximation).
    """
    matrix, transposed = transitions
    evidence = _run_forward(chain, first, stop, matrix)
    backward, later = chain.backward[0], chain.backward[1]
    backward[:], fitted = 1, 1.0
    for t in range(stop - 1, first - 1, -1):
        forward = chain.forward[t]
        if t < stop - 1:
            _advance(later, transposed, backward)
            if len(counts):
                _count(forward, backward, later, counts)
        observed, noise, before = chain.observed[t], chain.noise[t], chain.variance[t]
        chain.variance[t], chain.error[t] = _moments(forward, backward, observed, noise)
        # What the new variance gains is not counted: neighbours would each claim the same gain.
        fitted *= max(_density(observed, before + noise), _density(observed, chain.variance[t] + noise))
        if not 1e-100 < fitted < 1e100:
            evidence, fitted = evidence - math.log(fitted), 1.0
        for j in range(STATES):
            later[j] = backward[j]
        _weigh(later, chain.likelihood[t])
    return evidence - math.log(fitted)


@step
def _count(forward: np.ndarray, backward: np.ndarray, later: np.ndarray, counts: np.ndarray) -> None:
    """Add one step's expected transitions, still to be multiplied by the transition matrix."""
    total = np.float32(1e-30)
    for i in range(STATES):
        total += forward[i] * backward[i]
    for i in range(STATES):
        weight = forward[i] / total
        if weight > 1e-3:
            for j in range(len(later)):
                counts[i, j] += weight * later[j]
