"""The variance envelope of crowded noise, as a Markov chain over levels 6 dB apart.

Each sample brings a message: it reads as `observed` power, through Gaussian noise of variance `noise`. Whoever knows
the wanted signal supplies those, and gets an envelope back. A few such rounds are expectation propagation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..recovery.jit import aligned_zeros, step
from ..recovery.lanes import LANES, at_least, load, store, total

STATES = LANES
VARIANCES = np.r_[0, 4.0 ** np.arange(-4, STATES - 5)]  # over the signal's level; state 0 is quiet
_VARIANCES = VARIANCES.astype(np.float32)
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
    later: np.ndarray  # one row only: the likelihood of the next sample and all after it


def make_chain(length: int) -> Chain:
    tables = *aligned_zeros((2, length, STATES), np.float32), aligned_zeros((STATES,), np.float32)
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
def _density(observed: float, variance: Any) -> Any:
    """Student's density of 32 degrees of freedom: nearly Gaussian, with no exponential. `variance` may be lanes."""
    base = at_least(variance / (variance + observed / 16), 0.03)
    square = base * base
    square *= square
    square *= square
    return square * square * base / variance


@step
def _advance(weights: np.ndarray, matrix: np.ndarray) -> Any:
    """In two sums, of which neither waits for the other."""
    even, odd = weights[0] * load(matrix[0]), weights[1] * load(matrix[1])
    for i in range(2, STATES, 2):
        even += weights[i] * load(matrix[i])
        odd += weights[i + 1] * load(matrix[i + 1])
    return even + odd


@step
def _normalise(weights: Any, out: np.ndarray) -> float:
    """Returns their sum. A floor keeps denormal numbers out."""
    mass = total(weights)
    store(weights / mass + 1e-12, out)
    return mass


@step
def _run_forward(chain: Chain, first: int, stop: int, matrix: np.ndarray) -> float:
    """Returns the log likelihood of the messages."""
    evidence, ratio = 0.0, 1.0
    for t in range(first, stop):
        noise = chain.noise[t]
        observed = min(chain.observed[t], 4 * (VARIANCES[-1] + noise))
        scale = max(observed, noise)  # about one over the greatest likelihood, which keeps all in single precision
        likelihood = _density(observed / scale, (load(_VARIANCES) + noise) / scale) + 1e-12
        store(likelihood, chain.likelihood[t])
        prior = load(matrix[0]) + 0.01 if t == first else _advance(chain.forward[t - 1], matrix)
        ratio *= _normalise(prior * likelihood, chain.forward[t]) / scale
        if not 1e-100 < ratio < 1e100:
            evidence, ratio = evidence + math.log(ratio), 1.0
    return evidence + math.log(ratio)


@step
def _moments(posterior: Any, observed: float, noise: float) -> tuple:
    """(the Gaussian prior's variance that gives the same posterior mean, the posterior variance)."""
    inverse = 1 / (load(_VARIANCES) + noise)
    taken, left = total(posterior * load(_VARIANCES) * inverse), total(posterior * inverse)
    scatter = (inverse - left) * noise  # of the share that is taken, about its mean
    error = noise * taken + observed * total(posterior * scatter * scatter)
    return max(taken / left, observed * (observed > VARIANCES[-1])), error


@step
def smooth(chain: Chain, first: int, stop: int, transitions: tuple, counts: np.ndarray) -> float:
    """Renew the variances of samples [first, stop) from their messages, and add to any `counts` of transitions.

    Returns what the chain adds to the log evidence of the old variances (Bethe's approximation).
    """
    matrix, transposed = transitions
    evidence, fitted, later = _run_forward(chain, first, stop, matrix), 1.0, chain.later
    later[:] = 1
    for t in range(stop - 1, first - 1, -1):
        backward = _advance(later, transposed)
        posterior = load(chain.forward[t]) * backward
        mass = total(posterior) + 1e-30
        for i in range(len(counts) if t < stop - 1 else 0):  # still to be multiplied by the transition matrix
            store(load(counts[i]) + chain.forward[t, i] * np.float32(1 / mass) * load(later), counts[i])
        observed, noise, before = chain.observed[t], chain.noise[t], chain.variance[t]
        chain.variance[t], chain.error[t] = _moments(posterior / mass, observed, noise)
        # What the new variance gains is not counted: neighbours would each claim the same gain.
        fitted *= max(_density(observed, before + noise), _density(observed, chain.variance[t] + noise))
        if not 1e-100 < fitted < 1e100:
            evidence, fitted = evidence - math.log(fitted), 1.0
        _normalise(backward * load(chain.likelihood[t]), later)
    return evidence - math.log(fitted)
