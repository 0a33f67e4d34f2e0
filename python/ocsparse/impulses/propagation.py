"""Decoding through a burst: expectation propagation between the envelope's chain in time, and the carriers.

Each side sees the other's belief about the interference as a mean plus white Gaussian error. Spectra are unitary, and
over their symbol's level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from .envelope import STATES, Chain, make_chain, smooth

DAMPING = 0.9  # the share of a new message that is taken
# Decisions that harden too soon feed on their own errors. So the variance is overstated, and falls only so fast: the
# slower for long symbols, whose many carriers let decoding creep past a threshold.
CAUTION = 1.5
SHORT_FALL, LONG_FALL, LONG = 0.7, 0.9, 256
LOCAL = 128  # carriers that share a variance, since decisions are harder in a fade
SETTLED = 0.02  # a symbol is done once its variance moves by less than this share in a round

# From (symbols' numbers, the spectra less the interference's mean, its variance): the signal's mean and variance, in
# which the thermal noise counts as signal.
SignalModel = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Belief(NamedTuple):
    mean: np.ndarray  # (symbols, fft_len)
    variance: np.ndarray  # (symbols, 1)


@kernel
def _denoise(
    samples: np.ndarray, noise: np.ndarray, space: tuple, transitions: tuple, errors: np.ndarray, counts: np.ndarray
) -> None:
    """Replace each row by the posterior mean of the interference in it."""
    chain, length = Chain(*space), samples.shape[1]
    for row in range(len(samples)):
        for t in range(length):
            chain.observed[t], chain.noise[t], chain.variance[t] = power(samples[row, t]), noise[row], 0.0
        counts[row] = 0
        smooth(chain, np.int64(0), length, transitions, counts[row])
        for t in range(length):
            samples[row, t] *= chain.variance[t] / (chain.variance[t] + noise[row])
        errors[row] = chain.error[:length].sum() / length


def _extrinsic(posterior: Belief, given: Belief, most: float) -> Belief:
    """What a posterior knows beyond the belief that it was given."""
    kept = np.clip(posterior.variance / given.variance, 1e-6, most)
    return Belief((posterior.mean - kept * given.mean) / (1 - kept), given.variance * kept / (1 - kept))


def _damped(new: Belief, old: Belief) -> Belief:
    spread = DAMPING * np.sqrt(new.variance) + (1 - DAMPING) * np.sqrt(old.variance)
    return Belief(DAMPING * new.mean + (1 - DAMPING) * old.mean, spread**2)


def propagate(
    spectra: np.ndarray, start: Belief, nulls: np.ndarray, signal: SignalModel, transitions: tuple, rounds: int
) -> tuple[Belief, np.ndarray]:
    """(the interference on each carrier as all the others tell it, each symbol's transition counts).

    A symbol whose `start` has an infinite variance starts as a soft blanker would.
    """
    space, counts = tuple(make_chain(spectra.shape[1])), np.zeros((len(spectra), STATES, STATES), np.float32)
    belief = Belief(start.mean.astype(complex), start.variance.copy())
    seen = Belief(spectra.astype(complex), np.ones((len(spectra), 1)))

    def in_time(rows: np.ndarray) -> Belief:
        given, errors, fresh = Belief(seen.mean[rows], seen.variance[rows]), np.empty(len(rows)), counts[rows]
        samples = scipy.fft.ifft(given.mean, norm="ortho")
        _denoise(samples, given.variance[:, 0].copy(), space, transitions, errors, fresh)
        counts[rows] = fresh
        return _extrinsic(Belief(scipy.fft.fft(samples, norm="ortho"), errors[:, None]), given, 0.9)

    cold, rows = np.flatnonzero(np.isinf(start.variance)), np.arange(len(spectra))
    belief.mean[cold], belief.variance[cold] = in_time(cold)
    unexplained = np.mean(np.abs((spectra - belief.mean)[cold][:, nulls]) ** 2, axis=1, keepdims=True)
    belief.variance[cold] = np.maximum(belief.variance[cold], unexplained)  # a weak burst shows only there
    shape, length = np.ones(spectra.shape), spectra.shape[1]
    fall = 0 if rounds < 10 else LONG_FALL if length >= LONG else SHORT_FALL
    for turn in range(rounds):
        given = Belief(belief.mean[rows], belief.variance[rows])
        doubt = given.variance * shape[rows]
        mean, variance = signal(rows, spectra[rows] - given.mean, doubt)
        local = uniform_filter1d(variance / doubt, min(LOCAL, length), axis=1, mode="wrap") * doubt
        fresh = _extrinsic(Belief(spectra[rows] - mean, local), Belief(given.mean, doubt), 0.9)
        overall = fresh.variance.mean(axis=1, keepdims=True)
        shape[rows] = np.clip(fresh.variance / overall, 0.5, 2)
        fresh = Belief(fresh.mean, overall)
        # The two beliefs' errors are independent, so their distance shows a variance that is too hopeful.
        distance = np.mean(np.abs(fresh.mean - given.mean) ** 2, axis=1, keepdims=True)
        fresh = Belief(fresh.mean, np.maximum(fresh.variance, distance - given.variance))
        seen.mean[rows], seen.variance[rows] = (
            _damped(fresh, Belief(seen.mean[rows], seen.variance[rows])) if turn else fresh
        )
        new = in_time(rows)
        belief.mean[rows], belief.variance[rows] = _damped(
            Belief(new.mean, np.maximum(CAUTION * new.variance, fall * given.variance)), given
        )
        moving = np.abs(belief.variance[rows] - given.variance) > SETTLED * given.variance
        rows = rows[moving[:, 0] | (turn < 2)]
        if not len(rows):
            break
    return belief, counts
