"""The envelope of sparks: events far shorter than a sample, each one pulse at some fine timing."""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import greatest, power
from ...recovery.jit import step
from ..columns import KINDS, LEAD, PHASES, PLAIN, TAPS, Columns, correlate_phases, place
from .solver import UNKNOWN, System, enter

RADIUS = 4  # samples on each side of a peak in which a lone spark is sought
CANDIDATES = (2 * RADIUS + 1) * KINDS
VISIBLE = 0.3  # white noise is modelled from this strength in the guard band, over the signal's there
UNLIKELY = 0.003  # a timing of less probability ends a spark
WIDEST = 10  # phases that one pair of columns can stand for


class Sparks(NamedTuple):
    """Work space."""

    probability: np.ndarray  # by fine timing, from the span's first sample
    energy: np.ndarray  # the expected energy there
    white: np.ndarray  # the variance on each plain sample of the row: scatter, erasures, impulses on the grid
    pairs: np.ndarray  # (fine timing, variance) of the pulses' columns
    real: np.ndarray
    imag: np.ndarray
    correlation: np.ndarray  # of each candidate, given the white noise
    norm: np.ndarray
    scores: np.ndarray
    factors: np.ndarray


def make_sparks(length: int) -> Sparks:
    fine, phases = np.zeros((2, length * PHASES)), np.zeros((2, PHASES), np.float32)
    candidates = (
        np.zeros(CANDIDATES, complex),
        *np.zeros((2, CANDIDATES)),
        np.zeros((2 * RADIUS + 1, CANDIDATES), complex),
    )
    return Sparks._make([*fine, np.zeros(length), np.zeros((length, 2)), *phases, *candidates])


@step
def _correlate_candidates(sparks: Sparks, columns: Columns, weighted: np.ndarray, first: int) -> None:
    for t in range(2 * RADIUS + 1):
        correlate_phases(columns, weighted, first + t, sparks.real, sparks.imag)
        for k in range(KINDS):
            value = complex(weighted[first + t]) if k == PLAIN else complex(sparks.real[k], sparks.imag[k])
            sparks.correlation[t * KINDS + k] = value
            sparks.norm[t * KINDS + k] = columns.gram[k, place(0, k)].real


@step
def _allow_for_white(sparks: Sparks, columns: Columns, t: int, variance: float, done: int) -> None:
    """Integrate white noise on sample t of the window out of every candidate: one step of Gram and Schmidt."""
    own, factor = t * KINDS + PLAIN, sparks.factors[done]
    products = columns.gram[PLAIN, place(-t, 0) :]
    scale = 1 / math.sqrt(max(sparks.norm[own], 0.0) + 1 / variance)
    for j in range(CANDIDATES):
        factor[j] = products[j] * scale
    for earlier in range(done):
        other = sparks.factors[earlier]
        weight = other[own].conjugate() * scale
        for j in range(CANDIDATES):
            factor[j] -= other[j] * weight
    amplitude = sparks.correlation[own] * scale
    for j in range(CANDIDATES):
        sparks.correlation[j] -= factor[j] * amplitude
        sparks.norm[j] -= power(factor[j])


@step
def _lift_peaks(scores: np.ndarray) -> None:
    """Share the top of each sharp peak between the two timings around it. Else the grid would decide between peaks."""
    timing = 1
    while timing < (2 * RADIUS + 1) * PHASES - 1:
        before, here, after = timing - 1, timing, timing + 1
        before, here, after = before + before // PHASES, here + here // PHASES, after + after // PHASES
        rise, fall = scores[here] - scores[before], scores[here] - scores[after]
        if rise > 0 and fall >= 0 and rise + fall > 2:
            offset = 0.5 * (rise - fall) / (rise + fall)
            top = scores[here] + 0.25 * (rise - fall) * offset
            scores[here] = max(top + math.log(1 - abs(offset)), 0.0)
            scores[after if offset > 0 else before] = max(top + math.log(abs(offset) + 1e-6), 0.0)
            timing += 1
        timing += 1


@step
def time_lone(sparks: Sparks, columns: Columns, weighted: np.ndarray, peak: int, energy: float, on_grid: float) -> None:
    """The posterior over the timing of one spark of about this energy, from RADIUS samples before `peak`."""
    first, done = peak - RADIUS, 0
    _correlate_candidates(sparks, columns, weighted, first)
    for t in range(2 * RADIUS + 1):
        variance = sparks.white[first + t] + (1 - on_grid) * energy * columns.scatter[LEAD - RADIUS + t]
        if variance * columns.sharpness > 10 * VISIBLE:
            _allow_for_white(sparks, columns, t, variance, done)
            done += 1
    scores, total = sparks.scores, 0.0
    for j in range(CANDIDATES):
        sparks.norm[j] = max(sparks.norm[j], 0.0) + 1 / energy
        scores[j] = power(sparks.correlation[j]) / sparks.norm[j]
    _lift_peaks(scores)
    best, weights = greatest(scores), scores
    for j in range(CANDIDATES):
        prior = on_grid if j % KINDS == PLAIN else (1 - on_grid) / PHASES
        weights[j] = prior * math.exp(scores[j] - best) / sparks.norm[j] if scores[j] > best - 14 else 0.0
        total += weights[j]
    for j in range(CANDIDATES):
        t, kind, probability = j // KINDS, j % KINDS, weights[j] / total
        expected = probability * (power(sparks.correlation[j]) / sparks.norm[j] + 1) / sparks.norm[j]
        if kind != PLAIN:
            sparks.probability[t * PHASES + kind], sparks.energy[t * PHASES + kind] = probability, expected
        elif probability > 0.03:
            sparks.white[first + t] += expected


@step
def place_on_grid(sparks: Sparks, columns: Columns, weighted: np.ndarray, peak: int, energy: float) -> None:
    """The same for a faint spark that is known to be a single sample."""
    first, norm, total = peak - RADIUS, columns.sharpness + 1 / energy, 0.0
    for t in range(2 * RADIUS + 1):
        sparks.scores[t] = math.exp(min(power(weighted[first + t]) / norm, 50.0))
        total += sparks.scores[t]
    for t in range(2 * RADIUS + 1):
        probability = sparks.scores[t] / total
        if probability > 0.03:
            sparks.white[first + t] += probability * (power(weighted[first + t]) / norm + 1) / norm


@step
def _add_spark(sparks: Sparks, columns: Columns, count: int, origin: int, moments: tuple, spacing: int) -> int:
    """Two columns with the mean and the spread of a spark's timing, and its scatter. Returns the new count."""
    energy, first_moment, second_moment = moments
    centre = first_moment / energy
    spread = math.sqrt(max(second_moment / energy - centre**2, 0.0) + spacing**2 / 12)
    early = math.floor(centre - spread + 0.25)
    late = max(math.ceil(centre + spread - 0.25), early + 1)
    share = min(max((centre - early) / (late - early), 0.05), 0.95)
    for timing, variance in ((early, (1 - share) * energy), (late, share * energy)):
        latest = sparks.pairs[count - 1, 0] if count else 0.0
        sparks.pairs[count, 0], sparks.pairs[count, 1] = max(origin * PHASES + timing, latest), variance
        count += 1
    around = sparks.white[origin + int(centre / PHASES + 0.5) - LEAD :]
    for i in range(TAPS):
        around[i] += energy * columns.scatter[i] * (around[i] != UNKNOWN)
    return count


@step
def pair_up(sparks: Sparks, columns: Columns, origin: int, timings: int, spacing: int) -> tuple:
    """Turn a posterior over `timings`, `spacing` phases apart from sample `origin`, into columns.

    Returns (the columns in `sparks.pairs`, the expected number of sparks).
    """
    count, total, begin = 0, 0.0, 0
    mass = energy = first_moment = second_moment = 0.0
    for j in range(timings + 1):
        likely, timing = j < timings and sparks.probability[j] > UNLIKELY, j * spacing
        if mass and (not likely or timing - begin > WIDEST):
            if mass > 0.03 and energy > 0 and count + 2 <= len(sparks.pairs):
                count = _add_spark(sparks, columns, count, origin, (energy, first_moment, second_moment), spacing)
                total += min(mass, 1.0)
            mass = energy = first_moment = second_moment = 0.0
        if likely:
            begin = begin if mass else timing
            mass += sparks.probability[j]
            energy += sparks.energy[j]
            first_moment += sparks.energy[j] * timing
            second_moment += sparks.energy[j] * timing**2
    return count, total


@step
def lay_out(sparks: Sparks, columns: Columns, pairs: int, first: int, stop: int, system: System) -> int:
    """Enter the pulses' columns, and the white noise on samples [first, stop), in order. Returns their count."""
    count, pair = 0, 0
    for t in range(first, stop):
        while pair < pairs and sparks.pairs[pair, 0] < (t + 1) * PHASES:
            timing = int(sparks.pairs[pair, 0])
            count = enter(system, count, timing // PHASES, timing % PHASES, sparks.pairs[pair, 1])
            pair += 1
        if sparks.white[t] * columns.sharpness > VISIBLE:
            count = enter(system, count, t, PLAIN, sparks.white[t])
    return count
