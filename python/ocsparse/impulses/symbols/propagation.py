"""Decoding through a burst: expectation propagation between the envelope's chain in time, and the carriers.

Each side sees the other's belief about the interference as a mean plus white Gaussian error. Spectra are unitary, and
over their symbol's level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...recovery.arithmetic import power
from ...recovery.jit import kernel
from ..envelope import STATES, Chain, make_chain, smooth

DAMPING = 0.9  # the share of a new message that is taken
# Decisions that harden too soon feed on their own errors. So the variance is overstated, and falls only so fast: the
# slower for long symbols, whose many carriers let decoding creep past a threshold.
CAUTION = 1.5
SHORT_FALL, LONG_FALL, LONG = 0.7, 0.9, 256
LOCAL = 128  # carriers that share a variance, since decisions are harder in a fade
NOISE_FACTORS = 1 / 16, 4  # over a symbol's mean noise, between which the filters of its parts are interpolated
MOST_KEPT = 0.9  # of a variance, so that a side that has learnt nothing does not send a wild mean
SETTLED = 0.02  # a symbol is done once its variance moves by less than this share in a round

# From (symbols' numbers, the spectra less the interference's mean, its variance): the signal's mean and variance, in
# which the thermal noise counts as signal.
SignalModel = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Belief(NamedTuple):
    mean: np.ndarray  # (symbols, fft_len)
    variance: np.ndarray  # (symbols, 1), or by carrier


@kernel
def _envelopes(samples: np.ndarray, noise: np.ndarray, space: tuple, transitions: tuple, out: tuple) -> None:
    """Each row's (variance by sample, mean posterior variance, counts of transitions)."""
    chain, length, (variances, errors, counts) = Chain(*space), samples.shape[1], out
    for row in range(len(samples)):
        for t in range(length):
            chain.observed[t], chain.noise[t], chain.variance[t] = power(samples[row, t]), noise[row], 0.0
        counts[row] = 0
        smooth(chain, np.int64(0), length, transitions, counts[row])
        for t in range(length):
            variances[row, t] = chain.variance[t]
        errors[row] = chain.error[:length].sum() / length


def extrinsic(posterior: Belief, given: Belief) -> Belief:
    """What a posterior knows beyond the belief that it was given."""
    kept = np.clip(posterior.variance / given.variance, 1e-6, MOST_KEPT)
    return Belief((posterior.mean - kept * given.mean) / (1 - kept), given.variance * kept / (1 - kept))


def _damped(new: Belief, old: Belief) -> Belief:
    spread = DAMPING * np.sqrt(new.variance) + (1 - DAMPING) * np.sqrt(old.variance)
    return Belief(DAMPING * new.mean + (1 - DAMPING) * old.mean, spread**2)


def _local(values: np.ndarray) -> np.ndarray:
    """The mean over the carriers that share a variance."""
    if values.shape[1] <= LOCAL:
        return values.mean(axis=1, keepdims=True)
    return uniform_filter1d(values, LOCAL, axis=1, mode="wrap")


def _in_time(seen: Belief, space: tuple, transitions: tuple) -> tuple[Belief, np.ndarray]:
    """(what the envelope's chain adds to the carriers' belief, its transition counts).

    A burst ties together only carriers that are near, so each part of the band gets the Wiener filter of its own noise.
    """
    samples, noise = scipy.fft.ifft(seen.mean, norm="ortho"), seen.variance.mean(axis=1, keepdims=True)
    envelope, errors = np.empty(samples.shape), np.empty(len(samples))
    counts = np.empty((len(samples), STATES, STATES), np.float32)
    _envelopes(samples, noise[:, 0].copy(), space, transitions, (envelope, errors, counts))
    gains = envelope / (envelope + noise)
    mean, kept = scipy.fft.fft(gains * samples, norm="ortho"), errors[:, None] / noise
    if seen.variance.shape[1] > 1:
        usual, ratios = mean.copy(), np.log(seen.variance / noise)
        for factor in NOISE_FACTORS:
            other, weight = envelope / (envelope + factor * noise), np.clip(ratios / np.log(factor), 0, 1)
            mean += weight * (scipy.fft.fft(other * samples, norm="ortho") - usual)
            kept = kept + weight * np.mean(other - gains, axis=1, keepdims=True)
    return extrinsic(Belief(mean, kept * seen.variance), seen), counts


def _on_carriers(spectra: np.ndarray, given: Belief, posterior: tuple[np.ndarray, np.ndarray]) -> Belief:
    """What the signal's posterior adds to the chain's belief."""
    mean, variance = posterior
    fresh = extrinsic(Belief(spectra - mean, _local(variance / given.variance) * given.variance), given)
    # The two beliefs' errors are independent, so their distance shows a variance that is too hopeful.
    distance = _local(np.abs(fresh.mean - given.mean) ** 2)
    return Belief(fresh.mean, _local(np.maximum(fresh.variance, distance - given.variance)))


def propagate(
    spectra: np.ndarray, start: Belief, nulls: np.ndarray, signal: SignalModel, transitions: tuple, rounds: int
) -> tuple[Belief, np.ndarray]:
    """(the interference on each carrier as all the others tell it, each symbol's transition counts).

    A symbol whose `start` has an infinite variance starts as a soft blanker would.
    """
    count, length = spectra.shape
    space, counts = tuple(make_chain(length)), np.zeros((count, STATES, STATES), np.float32)
    belief = Belief(start.mean.astype(complex), start.variance * np.ones(length if length > LOCAL else 1))
    seen = Belief(np.empty(spectra.shape, complex), np.empty(belief.variance.shape))

    cold, rows = np.flatnonzero(np.isinf(start.variance)), np.arange(count)
    blanked, _ = _in_time(Belief(spectra[cold].astype(complex), np.ones((len(cold), 1))), space, transitions)
    unexplained = np.mean(np.abs((spectra[cold] - blanked.mean)[:, nulls]) ** 2, axis=1, keepdims=True)
    belief.mean[cold] = blanked.mean
    belief.variance[cold] = np.maximum(blanked.variance, unexplained)  # a weak burst shows only there
    fall = 0 if rounds < 10 else LONG_FALL if length >= LONG else SHORT_FALL
    for turn in range(rounds):
        given = Belief(belief.mean[rows], belief.variance[rows])
        doubt = np.broadcast_to(given.variance, given.mean.shape)
        fresh = _on_carriers(spectra[rows], given, signal(rows, spectra[rows] - given.mean, doubt))
        fresh = _damped(fresh, Belief(seen.mean[rows], seen.variance[rows])) if turn else fresh
        seen.mean[rows], seen.variance[rows] = fresh
        new, counts[rows] = _in_time(fresh, space, transitions)
        new = Belief(new.mean, np.maximum(CAUTION * new.variance, fall * given.variance))
        belief.mean[rows], belief.variance[rows] = _damped(new, given)
        moving = np.abs(belief.variance[rows] / given.variance - 1).mean(axis=1) > SETTLED
        rows = rows[moving | (turn < 2)]
        if not len(rows):
            break
    return Belief(belief.mean, belief.variance.mean(axis=1, keepdims=True)), counts
