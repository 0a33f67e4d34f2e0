"""Sparks that strike a resonance. However long one rings, it is one unknown.

The interference is x[t] = pole · x[t−1] + spark[t], and the signal is noise of power 1. A Kalman smoother gives x, with
clipped samples as erasures. It also shows where a further spark would help, and which way the pole should move.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step

HOT = 9.0  # a sample's power, or an innovation's over its variance, that the signal seldom reaches
FEWEST_HOT = 5  # pairs of such samples in a row of samples, from which a pole is sought
SHORTEST, LONGEST = 0.85, 0.996  # poles: decays of 6 and 250 samples. A pulse covers the one, and a track the other
WORTH = 11.0  # nats for which a weak spark is added
IMPERFECT = 2e-6  # of a ring's power, by which each sample may depart from the pole's
ROUNDS = 4
AUDIBLE = 0.01  # power from which a ring is subtracted
SAMPLES_A_SPARK = 4.0  # that a ring must give back over a blanker, for each unknown that it costs


class Smoother(NamedTuple):
    """Work space, with one value a sample."""

    sparks: np.ndarray  # their variances
    wave: np.ndarray  # predicted, and then smoothed
    variance: np.ndarray  # of the prediction
    scores: np.ndarray  # nats that one more spark would gain
    amplitudes: np.ndarray  # its power


def make_smoother(length: int) -> Smoother:
    return Smoother(np.zeros(length), np.zeros(length, complex), *np.zeros((3, length)))


@step
def first_pole(samples: np.ndarray, clipped: np.ndarray, learnt: complex) -> complex:
    """From the turn between loud samples, or the `learnt` one if that is near. Zero if they do not ring."""
    turn, energy, pairs, hot = 0j, 1e-30, 0, np.int32(0)
    for t in range(len(samples)):  # this loop vectorises, and most rows end with it
        hot = np.int32(hot + (power(samples[t]) > np.float32(HOT)))
    if hot < FEWEST_HOT:
        return learnt
    for t in range(1, len(samples)):
        if power(samples[t - 1]) > HOT and not (clipped[t] or clipped[t - 1]):
            size = power(samples[t - 1])
            turn += samples[t] * samples[t - 1].conjugate() / math.sqrt(size)
            energy, pairs = energy + math.sqrt(size), pairs + 1
    pole = turn / energy
    if pairs < FEWEST_HOT or abs(pole) < SHORTEST - 0.1 or abs(pole - learnt) < 0.25:
        return learnt
    return pole * min(1.0, 0.98 / abs(pole))


@step
def _filter(samples: np.ndarray, clipped: np.ndarray, pole: complex, space: Smoother) -> None:
    """Predict each sample, with a spark wherever the prediction fails."""
    mean, variance, decay = 0j, 0.0, power(pole)
    for t in range(len(samples)):
        mean *= pole
        variance = decay * variance + IMPERFECT * power(mean) + space.sparks[t]
        error = samples[t] - mean
        if clipped[t]:
            if power(mean) + variance < 0.5 * power(samples[t]):
                space.sparks[t] += 100 * power(samples[t])
                variance += 100 * power(samples[t])
        elif power(error) > HOT * (1 + variance):
            space.sparks[t] += power(error)
            variance += power(error)
        space.wave[t], space.variance[t] = mean, variance
        if not clipped[t]:
            variance /= 1 + variance
            mean += variance * error
        if variance < 1e-9:  # which keeps denormal numbers out
            mean, variance = 0j, 0.0


@step
def _smooth(samples: np.ndarray, clipped: np.ndarray, pole: complex, space: Smoother) -> None:
    """Correct the predictions by what follows them (Bryson and Frazier)."""
    pull, precision, decay = 0j, 0.0, power(pole)
    for t in range(len(samples) - 1, -1, -1):
        pull, precision = pull * pole.conjugate(), precision * decay
        if not clipped[t]:
            kept = 1 / (1 + space.variance[t])
            pull = kept * (pull + samples[t] - space.wave[t])
            precision = kept * (1 + kept * precision)
        space.wave[t] += space.variance[t] * pull
        space.scores[t] = power(pull) / (precision + 1e-12)
        space.amplitudes[t] = space.scores[t] / (precision + 1e-12)


@step
def _add_sparks(space: Smoother, density: float) -> None:
    """One at the top of each run of high scores."""
    best = -1
    for t in range(len(space.scores)):
        if space.scores[t] > WORTH * density:
            best = t if best < 0 or space.scores[t] > space.scores[best] else best
        elif best >= 0 and space.scores[t] < 0.5 * WORTH * density:
            space.sparks[best] += space.amplitudes[best]
            best = -1


@step
def _pole_error(samples: np.ndarray, clipped: np.ndarray, space: Smoother) -> tuple:
    """(the logarithm of the best pole over this one, its precision): a Gauss-Newton step on the tails."""
    slope, curvature, since = 0j, 1e-9, 0.0
    energy = first = second = 0.0
    misfit = late_misfit = 0j
    for t in range(len(samples) + 1):
        if t == len(samples) or space.sparks[t] > 0:
            slope += late_misfit - misfit * first / (energy + 1e-30)
            curvature += second - first * first / (energy + 1e-30)
            energy = first = second = since = 0.0
            misfit = late_misfit = 0j
        if t < len(samples) and not clipped[t]:
            size, product = power(space.wave[t]), space.wave[t].conjugate() * (samples[t] - space.wave[t])
            energy, first, second = energy + size, first + size * since, second + size * since * since
            misfit, late_misfit = misfit + product, late_misfit + product * since
        since += 1
    return slope / max(curvature, 1.0), max(curvature, 1.0)


@step
def fit_rings(
    samples: np.ndarray, clipped: np.ndarray, pole: complex, is_learnt: bool, density: float, space: Smoother
) -> tuple:
    """Leave the rings in `space.wave`. Returns (the best pole, its precision), or zeros if it is no resonance's.

    `density` is the signal's at the pole's frequency.
    """
    precision = 0.0
    for turn in range(ROUNDS - 2 if is_learnt else ROUNDS):
        space.sparks[:] = 0
        _filter(samples, clipped, pole, space)
        _smooth(samples, clipped, pole, space)
        error, precision = _pole_error(samples, clipped, space)
        if turn == 0 and is_learnt and power(error) * precision < WORTH:
            break
        reach = 0.5 * (1 - abs(pole)) + 0.005  # within which the step's straight line holds
        pole *= cmath.exp(error * min(1.0, reach / (abs(error) + 1e-30)))
        if not SHORTEST < abs(pole) < LONGEST:
            return 0j, 0.0
    for _ in range(2):
        _add_sparks(space, density)
        _filter(samples, clipped, pole, space)
        _smooth(samples, clipped, pole, space)
    error, precision = _pole_error(samples, clipped, space)
    return pole * cmath.exp(error * (abs(error) < 0.01)), precision


@step
def next_ring(space: Smoother, at: int) -> tuple:
    """The next span of samples in which the wave is audible. It is empty at the end."""
    while at < len(space.wave) and power(space.wave[at]) < AUDIBLE:
        at += 1
    stop = at
    while stop < len(space.wave) and power(space.wave[stop]) >= AUDIBLE:
        stop += 1
    return at, stop


@step
def ring_error(clipped: np.ndarray, space: Smoother, first: int, stop: int, density: float) -> float:
    """About what a span takes of the signal, or −1 if it is too many sparks to be called a ring."""
    unknowns = lost = given_back = 0.0
    for t in range(first, stop):
        lost += clipped[t]
        unknowns += space.sparks[t] > 0 and not clipped[t]
        given_back += min(power(space.wave[t]), 1.0) * (not clipped[t])
    return density * unknowns + lost if given_back > SAMPLES_A_SPARK * density * max(unknowns, 1.0) else -1.0
