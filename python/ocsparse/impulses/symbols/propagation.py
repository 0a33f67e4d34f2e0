"""Decoding through a burst: expectation propagation between the interference's envelope in time, and the carriers.

Each side sees the other's belief about the signal as a mean plus Gaussian error. Thermal noise counts as signal.
Spectra are unitary, in single precision, and of about power 1. A row is a symbol.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step
from ...signals import fft

DAMPING = 0.9  # the share of a new message that is taken
GROUP = 64  # neighbouring carriers that share a variance, since decisions are harder in a fade
FACTORS = 1.0, 1 / 16, 4.0  # over a symbol's mean variance, between which the filters of its groups are interpolated
KEPT = 1e-6, 0.9  # of a variance, so that a side which has learnt nothing does not send a wild mean
SETTLED = 0.02  # a symbol is done once its doubt moves by less than this share in a round

# From (symbols' numbers, their spectra, the variance of the interference left on each carrier): the signal's posterior
# mean and variance.
SignalModel = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# From (symbols' numbers, the power of their samples less a guess of the signal, the guess's variance): the
# interference's variance by sample, and the share of the guess's variance that the doubt about this leaves in addition.
Envelope = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Belief(NamedTuple):
    mean: np.ndarray  # (symbols, fft_len)
    variance: np.ndarray  # (symbols, groups)


class Plan(NamedTuple):
    """Decisions that harden too soon feed on their own errors. So they are told of more doubt than there is."""

    rounds: int  # at most
    caution: float  # the factor by which the doubt is overstated
    fall: float  # that by which it may fall in a round
    goal: float = 0.0  # the variance of the carriers' belief, at which a symbol is done


def groups_of(length: int) -> int:
    return next(count for count in range(max(length // GROUP, 1), 0, -1) if length % count == 0)


@cache
def _transforms(length: int) -> tuple[Callable, Callable]:
    if length % fft.SHORTEST:
        return partial(scipy.fft.fft, norm="ortho"), partial(scipy.fft.ifft, norm="ortho")
    gains = fft.level_gains(length, -0.5)
    return partial(fft.fft, gains=gains), partial(fft.ifft, gains=gains)


@kernel
def _subtract_cyclic(samples: np.ndarray, guess: np.ndarray, residual: np.ndarray, powers: np.ndarray) -> None:
    length, prefix = guess.shape[1], samples.shape[1] - guess.shape[1]
    for row in range(len(samples)):
        for first, source in ((0, guess[row, length - prefix :]), (prefix, guess[row, 0:])):
            given, left, sizes = samples[row, first:], residual[row, first:], powers[row, first:]
            for t in range(len(source)):
                left[t] = given[t] - source[t]
                sizes[t] = power(left[t])


@step
def _fold(residual: np.ndarray, burst: np.ndarray, length: int) -> None:
    """Combine the symbol's end with its prefix, each by its precision."""
    end, end_burst = residual[length:], burst[length:]
    for t in range(len(end)):
        share = (end_burst[t] + np.float32(1e-9)) / (end_burst[t] + burst[t] + np.float32(2e-9))
        end[t] += (residual[t] - end[t]) * share
        end_burst[t] = burst[t] * share


@step
def _wiener(residual: np.ndarray, burst: np.ndarray, variance: float, excess: float, out: np.ndarray) -> float:
    """What the samples add to a guess of this variance. Returns the variance of the sum."""
    kept = np.float32(0)
    for t in range(len(out)):
        share = variance / (variance + burst[t])
        out[t] = complex(share * residual[t].real, share * residual[t].imag)
        kept += share * burst[t]
    left = min(max(kept / (variance * len(out)) + excess, KEPT[0]), KEPT[1])
    values = out.view(np.float32)
    for t in range(len(values)):
        values[t] *= np.float32(1 / (1 - left))
    return variance * left / (1 - left)


@kernel
def _filter(residual: np.ndarray, envelope: tuple, variance: np.ndarray, steps: np.ndarray, doubts: np.ndarray) -> None:
    (burst, excess), length = envelope, steps.shape[2]
    prefix = residual.shape[1] - length
    for row in range(len(residual)):
        _fold(residual[row], burst[row], length)
        for n in range(steps.shape[1]):
            assumed = np.float32(FACTORS[n] * variance[row])
            doubts[row, n] = _wiener(residual[row, prefix:], burst[row, prefix:], assumed, excess[row], steps[row, n])


@kernel
def _interpolate(guess: tuple, usual: np.ndarray, steps: np.ndarray, doubts: np.ndarray, out: tuple) -> None:
    """A burst ties together only carriers that are near, so each group gets the filter for its own variance."""
    (means, variances), size = guess, 2 * steps.shape[2] // guess[1].shape[1]
    for row, group in np.ndindex(variances.shape):
        ratio, at = math.log(variances[row, group] / usual[row]), size * group
        n = min(1 if ratio < 0 else 2, steps.shape[1] - 1)
        weight = np.float32(min(ratio / math.log(FACTORS[n]), 1) if n else 0)
        out[1][row, group] = doubts[row, 0] + weight * (doubts[row, n] - doubts[row, 0])
        mean, result = means[row].view(np.float32)[at:], out[0][row].view(np.float32)[at:]
        near, far = steps[row, 0].view(np.float32)[at:], steps[row, n].view(np.float32)[at:]
        for k in range(size):
            result[k] = mean[k] + near[k] + weight * (far[k] - near[k])


def in_time(rows: np.ndarray, samples: np.ndarray, guess: Belief, envelope: Envelope) -> Belief:
    """What the samples tell of the signal beyond the guess. Those before the last `fft_len` are a cyclic prefix."""
    (count, length), usual = guess.mean.shape, guess.variance.sum(axis=1) / guess.variance.shape[1]
    forward, inverse = _transforms(length)
    residual, powers = np.empty_like(samples), np.empty(samples.shape, np.float32)
    _subtract_cyclic(samples, inverse(guess.mean), residual, powers)
    filters = len(FACTORS) if guess.variance.shape[1] > 1 else 1
    steps, doubts = np.empty((count, filters, length), np.complex64), np.empty((count, filters))
    _filter(residual, envelope(rows, powers, usual), usual, steps, doubts)
    heard = np.empty_like(guess.mean), np.empty_like(guess.variance)
    _interpolate(tuple(guess), usual, forward(steps), doubts, heard)
    return Belief(*heard)


@kernel
def _on_carriers(posterior: tuple, heard: np.ndarray, doubts: np.ndarray, out: tuple) -> None:
    """What the signal's posterior knows beyond what it has heard."""
    size = heard.shape[1] // doubts.shape[1]
    for row, group in np.ndindex(doubts.shape):
        at, doubt, spread, moved = size * group, doubts[row, group], np.float32(0), np.float32(0)
        variance, mean = posterior[1][row, at:], posterior[0][row, at:].view(np.float32)
        given, result = heard[row, at:].view(np.float32), out[0][row, at:].view(np.float32)
        for k in range(size):
            spread += variance[k]
        kept = min(max(spread / (size * doubt), KEPT[0]), KEPT[1])
        for k in range(2 * size):
            move = (mean[k] - given[k]) * np.float32(1 / (1 - kept))
            result[k] = given[k] + move
            moved += move * move
        # The two beliefs' errors are independent, so their distance shows a variance that is too hopeful.
        out[1][row, group] = max(doubt * kept / (1 - kept), moved / size - doubt)


@kernel
def _damp(new: tuple, old: tuple) -> None:
    mean, earlier = new[0].view(np.float32), old[0].view(np.float32)
    for row in range(len(mean)):
        for k in range(mean.shape[1]):
            mean[row, k] = earlier[row, k] + np.float32(DAMPING) * (mean[row, k] - earlier[row, k])
    for place in np.ndindex(new[1].shape):
        new[1][place] = (DAMPING * math.sqrt(new[1][place]) + (1 - DAMPING) * math.sqrt(old[1][place])) ** 2


@kernel
def _find_open(guessed: np.ndarray, goal: float, doubt: np.ndarray, earlier: np.ndarray, is_open: np.ndarray) -> int:
    """Mark and count the symbols whose variance is over the goal, and whose doubt has not settled."""
    for row in range(len(is_open)):
        has_moved = abs(doubt[row].sum() - earlier[row].sum()) > SETTLED * earlier[row].sum()
        is_open[row] = has_moved and guessed[row].mean() > goal
    return is_open.sum()


def propagate(samples: np.ndarray, start: Belief, envelope: Envelope, signal: SignalModel, plan: Plan) -> Belief:
    """The signal on each carrier, as that carrier and the decisions on all the others tell it."""
    length, groups = start.mean.shape[1], start.variance.shape[1]
    rows, result = np.arange(len(samples)), Belief(start.mean.copy(), start.variance.copy())
    heard, doubt, before, last_doubt = start, start.variance, start, 0 * start.variance
    for turn in range(plan.rounds):
        guess, is_open = Belief(np.empty_like(heard.mean), np.empty_like(doubt)), np.empty(len(rows), bool)
        _on_carriers(signal(rows, heard.mean, doubt.repeat(length // groups, axis=1)), heard.mean, doubt, tuple(guess))
        if turn:
            _damp(tuple(guess), tuple(before))
        count = _find_open(guess.variance, plan.goal, doubt, last_doubt, is_open)
        if not count:
            break
        if count < len(rows):
            rows, samples, doubt = rows[is_open], samples[is_open], doubt[is_open]
            guess, heard = (Belief(*(part[is_open] for part in belief)) for belief in (guess, heard))
        before, earlier, heard = guess, heard, in_time(rows, samples, guess, envelope)
        _damp(tuple(heard), tuple(earlier))
        result.mean[rows], result.variance[rows] = heard
        last_doubt = doubt * (turn > 0)  # the first guess may be right by chance
        doubt = np.maximum(plan.caution * heard.variance, plan.fall * doubt)
    return result
