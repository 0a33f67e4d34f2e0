"""The two estimates of an event: as sparks, and as a burst. Each leaves its waveform in the work space."""

import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step
from ..columns import PHASES, PLAIN, REACH, Columns, place
from ..envelope import STATES, smooth
from .budget import CHAIN_WORK
from .rows import CERTAIN, HOT, RAW_HOT, Beliefs, Rows, Space, is_cut_off, is_faint, surroundings
from .solver import UNKNOWN, enter, find_errors, plan, render, solve
from .sparks import RADIUS, Sparks, lay_out, pair_up, place_on_grid, time_lone

ROUNDS = 3  # of expectation propagation
SPARK_COST = 6.0  # nats for each further spark of an event: its place among a hundred samples, and its size
TAIL_REFUND = 1.5  # nats for each sample that a burst hides: plain columns pay for tails that the pulse has for free
IN_BAND = 1.3  # nats for each unit of energy, under which the guard band knows nothing of an event
SKIRT = 0.25  # the same, over what a white event has. Less is only the skirt of a filter
CLIPPED = 40.0  # the variance of a sample at the rails, over the power that it shows


@step
def _begin_sparks(rows: Rows, event: np.ndarray, sparks: Sparks) -> None:
    """Start the white noise with the erasures, which may be off by any amount."""
    first, stop = surroundings(event)
    for t in range(first, stop):
        sparks.white[t] = UNKNOWN * is_cut_off(event, t)
    for t in range(event["first"], event["stop"]):
        if rows.clipped[event["row"], t]:
            event["clipped"] = True
            sparks.white[t] = CLIPPED * power(rows.samples[event["row"], t])


@step
def _solve_sparks(rows: Rows, event: np.ndarray, columns: Columns, space: Space, pairs: int) -> tuple:
    """Fill the first wave. Returns (the columns, the log evidence, the squared error)."""
    first, stop = surroundings(event)
    space.waves[0, first:stop] = 0
    count = lay_out(space.sparks, columns, pairs, first, stop, space.system)
    work = plan(space.system, count)
    if work < 0:
        return 0, -1e30, 0.0
    rows.work[event["row"]] += work
    evidence = solve(space.system, count, columns, rows.weighted[event["row"]])
    error = find_errors(space.system, count, columns)
    render(space.system, count, columns, space.waves[0])
    return count, evidence, error


@step
def fit_lone(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space) -> tuple:
    _begin_sparks(rows, event, space.sparks)
    if beliefs.on_grid > CERTAIN and is_faint(event, columns):  # most are noise, and none could show another timing
        place_on_grid(space.sparks, columns, rows.weighted[event["row"]], event["peak"], event["energy"])
        event["sparks"], event["on_grid"] = 1.0, 1.0
        return _solve_sparks(rows, event, columns, space, np.int64(0))
    time_lone(space.sparks, columns, rows.weighted[event["row"]], event["peak"], event["energy"], beliefs.on_grid)
    pairs, between = pair_up(space.sparks, columns, event["peak"] - RADIUS, (2 * RADIUS + 1) * PHASES, 1)
    event["sparks"], event["on_grid"] = 1.0, 1 - between
    return _solve_sparks(rows, event, columns, space, pairs)


@step
def explains_all(rows: Rows, event: np.ndarray, columns: Columns, space: Space, count: int) -> bool:
    """Whether solved columns leave nothing hot, with amplitudes that their variances allow."""
    entries, strain, weighted = space.system.entries, 0.0, rows.weighted[event["row"]]
    samples = rows.samples[event["row"]]
    for i in range(count):
        strain += (power(entries[i]["mean"]) + entries[i]["error"]) / entries[i]["variance"] - 1
    if strain > 4 + 2 * math.sqrt(count) or event["stop"] - event["first"] > 2 * REACH:
        return False
    for t in range(event["first"], event["stop"]):
        left = complex(weighted[t])
        for i in range(count):
            lag = t - entries[i]["time"]
            if abs(lag) <= REACH:
                left -= columns.gram[entries[i]["kind"], place(lag, PLAIN)] * entries[i]["mean"]
        if power(left) > (HOT + 2) * columns.sharpness or power(samples[t] - space.waves[0, t]) > RAW_HOT:
            return False
    return True


@step
def fit_searched(rows: Rows, event: np.ndarray, columns: Columns, space: Space, search: tuple) -> tuple:
    """The sparks that the engine found."""
    (probability, energy, phases), sparks = search, space.sparks
    timings, pairs, event["sparks"] = (event["stop"] - event["first"]) * phases, 0, 0.0
    _begin_sparks(rows, event, sparks)
    for j in range(timings):
        sparks.probability[j], sparks.energy[j] = probability[event["searched"] + j], energy[event["searched"] + j]
        if phases == 1 and sparks.probability[j] > 0.03:
            sparks.white[event["first"] + j] += sparks.energy[j]
            event["sparks"] += sparks.probability[j]
    if phases > 1:
        pairs, event["sparks"] = pair_up(sparks, columns, event["first"], timings, PHASES // phases)
    count, evidence, error = _solve_sparks(rows, event, columns, space, pairs)
    return count, evidence - (SPARK_COST if phases > 1 else SPARK_COST / 2) * max(event["sparks"] - 1, 0.0), error


@step
def is_in_band(rows: Rows, event: np.ndarray, columns: Columns, tail: float) -> bool:
    """Whether the guard band shows nothing of an event. A white burst's fit would then take it for signal."""
    shown = energy = 0.0
    for t in range(event["first"], event["stop"]):
        shown += (rows.samples[event["row"], t].conjugate() * rows.weighted[event["row"], t]).real
        energy += power(rows.samples[event["row"], t])
    as_white = columns.sharpness * (energy - 2 * (event["stop"] - event["first"]))  # the signal's own does not count
    return shown < max(IN_BAND * energy / tail, SKIRT * as_white)


@step
def blank_softly(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space) -> tuple:
    """The burst's estimate with no solve: each sample is weighed down by the envelope's chain."""
    chain, samples, first, stop = space.chain, rows.samples[event["row"]], event["first"], event["stop"]
    around = surroundings(event)
    space.waves[1, around[0] : around[1]] = 0
    rows.work[event["row"]] += CHAIN_WORK * (stop - first)
    space.counts[:] = 0
    for t in range(first, stop):
        chain.observed[t], chain.noise[t], chain.variance[t] = power(samples[t]), 1.0, power(samples[t])
    evidence, error = smooth(chain, first, stop, beliefs.transitions, space.counts), 0.0
    for t in range(first, stop):
        share = chain.variance[t] / (1 + chain.variance[t])
        space.waves[1, t] = share * samples[t]
        shown = (samples[t].conjugate() * rows.weighted[event["row"], t]).real  # the guard band's word counts too
        evidence += shown * chain.observed[t] / (1 + chain.observed[t]) - math.log1p(chain.observed[t])
        error += share
    return evidence, error


@step
def fit_burst(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space) -> tuple:
    """Fill the second wave, under an envelope that is learnt with it. Returns (the log evidence, the squared error)."""
    chain, system, row, first, stop = space.chain, space.system, event["row"], event["first"], event["stop"]
    weighted, around = rows.weighted[row], surroundings(event)
    space.waves[1, around[0] : around[1]] = 0
    space.counts[:] = 0
    for t in range(first, stop):
        shown = (power(weighted[t - 1]) + power(weighted[t]) + power(weighted[t + 1])) / (3 * columns.sharpness**2)
        raw = power(rows.samples[row, t])
        chain.variance[t] = max(min(shown, raw + 1), raw - 3, 1e-6)
        chain.observed[t], chain.noise[t] = shown, 1 / columns.sharpness
    count, evidence, error = 0, 0.0, 0.0
    for turn in range(ROUNDS):
        count = 0
        for t in range(around[0], around[1]):
            if is_cut_off(event, t):
                count = enter(system, count, t, PLAIN, UNKNOWN)
            elif first <= t < stop and rows.clipped[row, t]:
                count = enter(system, count, t, PLAIN, max(chain.variance[t], CLIPPED * power(rows.samples[row, t])))
            elif first <= t < stop and chain.variance[t] * columns.sharpness > 0.2:
                count = enter(system, count, t, PLAIN, chain.variance[t])
        rows.work[row] += plan(system, count) + CHAIN_WORK * (stop - first)
        evidence = solve(system, count, columns, weighted)
        error = find_errors(system, count, columns)
        for i in range(count):
            entry = system.entries[i]
            learnt = max(1 - entry["error"] / entry["variance"], 1e-9)
            chain.observed[entry["time"]] = power(entry["mean"]) / learnt**2
            chain.noise[entry["time"]] = max(entry["error"], 1e-9) / learnt
        evidence += smooth(chain, first, stop, beliefs.transitions, space.counts[: STATES * (turn == ROUNDS - 1)])
    render(system, count, columns, space.waves[1])
    return evidence + SPARK_COST + TAIL_REFUND * (1 - beliefs.on_grid) * error, error


@step
def evidence_of_cut(rows: Rows, event: np.ndarray, columns: Columns, space: Space) -> float:
    """The part of an event's evidence that belongs to the erasures at the row's ends."""
    (first, stop), count = surroundings(event), 0
    for t in range(first, stop):
        if is_cut_off(event, t):
            count = enter(space.system, count, t, PLAIN, UNKNOWN)
    plan(space.system, count)
    return solve(space.system, count, columns, rows.weighted[event["row"]])
