"""A track's complex amplitude over a window, from its mean in each block. Two descriptions compete by evidence.

It drifts as a random walk, or it is keyed: constant between jumps. `weights` are one over the means' noise variances.
"""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import greatest, power
from ...recovery.jit import step

BLOCKS = 128
JUMP_COST = 9.0  # nats: a jump's place among the blocks, and enough more that noise seldom buys one
MOST_SEGMENTS = 24
WALK_COST = 3.0  # nats that a drifting amplitude must gain over a constant one


class Fit(NamedTuple):
    """Work space, with one value a block."""

    means: np.ndarray
    weights: np.ndarray
    curve: np.ndarray  # the amplitude
    variance: np.ndarray
    sums: np.ndarray  # running sums of weights · means (real, imaginary) and of weights; the best score up to a block
    origins: np.ndarray  # where the last segment starts, in the best split up to a block
    bounds: np.ndarray  # of the segments
    gains: np.ndarray  # their amplitudes


def make_fit() -> Fit:
    curves = np.zeros(BLOCKS, complex), np.zeros(BLOCKS), np.zeros(BLOCKS, complex), np.zeros(BLOCKS)
    return Fit._make([*curves, np.zeros((5, BLOCKS + 1)), *np.zeros((2, BLOCKS + 1), int), np.zeros(BLOCKS, complex)])


@step
def accumulate(fit: Fit) -> None:
    sums = fit.sums
    for k in range(BLOCKS):
        sums[0, k + 1] = sums[0, k] + fit.weights[k] * fit.means[k].real
        sums[1, k + 1] = sums[1, k] + fit.weights[k] * fit.means[k].imag
        sums[2, k + 1] = sums[2, k] + fit.weights[k]


@step
def stretch(fit: Fit, first: int, stop: int) -> tuple:
    """(the weighted mean, its weight) of some accumulated blocks."""
    weight = fit.sums[2, stop] - fit.sums[2, first] + 1e-300
    return complex(fit.sums[0, stop] - fit.sums[0, first], fit.sums[1, stop] - fit.sums[1, first]) * (
        1 / weight
    ), weight


@step
def constant(fit: Fit, prior: float) -> float:
    """Make the window one segment, of an amplitude with this prior power. Returns the log evidence over no track."""
    mean, weight = stretch(fit, 0, BLOCKS)
    share = prior * weight / (1 + prior * weight)
    fit.bounds[0], fit.bounds[1], fit.gains[0] = 0, BLOCKS, share * mean
    return share * power(mean) * weight - math.log1p(prior * weight)


@step
def departure(fit: Fit) -> float:
    """The most nats that any half, quarter, eighth or sixteenth of the window gains by an amplitude of its own."""
    (overall, total), most, length = stretch(fit, 0, BLOCKS), 0.0, BLOCKS // 2
    while length >= BLOCKS // 16:
        for first in range(0, BLOCKS - length + 1, length // 2):
            mean, weight = stretch(fit, first, first + length)
            most = max(most, power(mean - overall) * weight * total / max(total - weight, 1e-9 * total))
        length //= 2
    return most


@step
def split(fit: Fit, prior: float) -> tuple:
    """The best segments, by dynamic programming. Returns (their number, the log evidence)."""
    real, imag, weight, best, scores = fit.sums[0], fit.sums[1], fit.sums[2], fit.sums[3], fit.sums[4]
    cost = JUMP_COST + 0.5 * math.log1p(prior * weight[BLOCKS] / 8)
    best[0] = cost
    for stop in range(1, BLOCKS + 1):
        for first in range(stop):
            a, b = real[stop] - real[first], imag[stop] - imag[first]
            scores[first] = best[first] + (a * a + b * b) / (weight[stop] - weight[first] + 1 / prior)
        top, origin = greatest(scores[:stop]), BLOCKS  # in two loops, since those vectorise
        for first in range(stop):
            origin = min(origin, first if scores[first] >= top else BLOCKS)
        best[stop], fit.origins[stop] = max(top - cost, 0.0), min(origin, stop - 1)
    count, at = 0, BLOCKS
    while at:
        count, at = count + 1, fit.origins[at]
    fit.bounds[count] = BLOCKS
    for segment in range(count - 1, -1, -1):
        fit.bounds[segment] = fit.origins[fit.bounds[segment + 1]]
    weigh_segments(fit, count, prior)
    return count, best[BLOCKS] - math.log1p(prior * weight[BLOCKS]) - 1e30 * (count > MOST_SEGMENTS)


@step
def weigh_segments(fit: Fit, count: int, prior: float) -> None:
    """Set each segment's amplitude, allowing that the track may be off in it."""
    for segment in range(count):
        mean, weight = stretch(fit, fit.bounds[segment], fit.bounds[segment + 1])
        share = prior * weight / (1 + prior * weight)
        odds = math.exp(min(share * power(mean) * weight, 50.0)) / (1 + prior * weight)
        fit.gains[segment] = mean * (share * odds / (1 + odds))


@step
def walk(fit: Fit, prior: float, drift: float) -> float:
    """Filter forwards under a random walk of variance `drift` a block. Returns the log evidence."""
    mean, variance, evidence, spread = 0j, prior, 0.0, 1.0
    for k in range(BLOCKS):
        weight, error = fit.weights[k], fit.means[k] - mean
        kept = 1 / (1 + variance * weight)
        evidence += weight * (power(fit.means[k]) - power(error) * kept)
        spread *= kept
        if spread < 1e-200:
            evidence, spread = evidence + math.log(spread), 1.0
        mean += error * (1 - kept)
        fit.curve[k], fit.variance[k] = mean, variance * kept
        variance = variance * kept + drift
    return evidence + math.log(spread) - WALK_COST


@step
def smooth_back(fit: Fit, drift: float) -> None:
    """Finish the last walk (Rauch, Tung and Striebel)."""
    for k in range(BLOCKS - 2, -1, -1):
        fit.curve[k] += (fit.curve[k + 1] - fit.curve[k]) * (fit.variance[k] / (fit.variance[k] + drift))


@step
def _if_significant(estimate: float, variance: float) -> float:
    return estimate * max(1 - 2.5 * variance / (estimate * estimate + 1e-300), 0.0)


@step
def phase_error(fit: Fit, count: int, centre: float) -> tuple:
    """The slope and the curvature, in radians and blocks about `centre`, that the segments leave: a Newton step."""
    slope_slope = slope_curve = curve_curve = slope_error = curve_error = 0.0
    for segment in range(count):
        gain, total, first, second, common = fit.gains[segment], 1e-300, 0.0, 0.0, 0.0
        for k in range(fit.bounds[segment], fit.bounds[segment + 1]):
            t, weight = k - centre, 2 * fit.weights[k] * power(gain)
            error, half_square = 2 * fit.weights[k] * (fit.means[k] * gain.conjugate()).imag, 0.5 * t * t
            total, first, second, common = (
                total + weight,
                first + weight * t,
                second + weight * half_square,
                common + error,
            )
            slope_slope += weight * t * t
            slope_curve += weight * t * half_square
            curve_curve += weight * half_square * half_square
            slope_error += error * t
            curve_error += error * half_square
        slope_slope -= first * first / total
        slope_curve -= first * second / total
        curve_curve -= second * second / total
        slope_error -= first * common / total
        curve_error -= second * common / total
    slope_slope += (BLOCKS / 3) ** 2  # a step turns the window's end by a radian or two at most
    lean = slope_curve / slope_slope
    curve_curve += (BLOCKS**2 / 12) ** 2 - lean * slope_curve
    curvature = _if_significant((curve_error - lean * slope_error) / curve_curve, 1 / curve_curve)
    return _if_significant((slope_error - slope_curve * curvature) / slope_slope, 1 / slope_slope), curvature
