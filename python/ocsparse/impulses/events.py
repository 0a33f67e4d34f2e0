"""Finding the events in rows of samples, and estimating each as sparks, as a burst, or as a mixture of the two."""

import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from ..signals.spectrum import ORDER
from .columns import PHASES, PLAIN, REACH, Columns, correlate_phases, place
from .envelope import STATES, Chain, make_chain, smooth
from .lookalikes import (
    FILLED,
    LOUDEST_SYMBOL,
    Spectra,
    are_new_carriers,
    is_louder_symbol,
    is_own_peak,
    make_spectra,
    recurs,
)
from .solver import UNKNOWN, System, enter, find_errors, make_system, plan, render, solve
from .sparks import RADIUS, Sparks, lay_out, make_sparks, pair_up, time_lone
from .trust import probability_foreign, size_class

HOP, MARGIN = 1024, 128
ROW = HOP + 2 * MARGIN
EDGE = 48  # samples at each end of a row in which no event is sought
HOT = 7.0  # power over its mean, in the guard band, that starts an event; a thousandth of clean samples have it
WARM = 3.5  # the same, to belong to one
RAW_HOT = 9.0  # in the raw samples
GAP = 16  # quiet samples between two events
ROUNDS = 3  # of expectation propagation
SPARK_COST = 6.0  # nats for each further spark of an event: its place among a hundred samples, and its size
TAIL_REFUND = 1.5  # nats for each sample that a burst hides: plain columns pay for tails that the pulse has for free
OWN_SHARE = 0.4  # of its estimate that an own event, such as a symbol edge, really holds

EVENT = np.dtype(
    [
        ("row", int),
        ("first", int),
        ("stop", int),
        ("peak", int),
        ("energy", float),
        ("done", bool),
        ("hurried", bool),
        ("clipped", bool),
        ("compared", bool),
        ("flagged", bool),
        ("modest", bool),
        ("time", int),
        ("searched", int),
        ("size", int),
        ("evidence", float),
        ("gain", float),
        ("foreign", float),
        ("spark_share", float),
        ("sparks", float),
        ("on_grid", float),
        ("removed", float),
    ]
)


class Beliefs(NamedTuple):
    """What has been learnt of the source."""

    rates: np.ndarray
    transitions: tuple
    spark_share: float
    on_grid: float
    is_calm: bool  # weak events are then only counted
    budget: int  # multiplications that the solves of a row may take


class Rows(NamedTuple):
    """Rows of samples less DC, over the signal's level."""

    samples: np.ndarray
    weighted: np.ndarray  # Q · samples
    erased: np.ndarray  # by row: the offset that was taken off, and the size of I or Q from which a sample is clipped
    estimate: np.ndarray
    work: np.ndarray  # by row, so far
    counts: np.ndarray  # by row: the envelope's transitions


class Space(NamedTuple):
    system: System
    chain: Chain
    sparks: Sparks
    waves: np.ndarray  # the estimate as sparks, and as a burst
    spectra: Spectra
    counts: np.ndarray  # the transitions of one burst


def make_space() -> tuple:
    parts = tuple(make_system()), tuple(make_chain(ROW)), tuple(make_sparks(ROW))
    return *parts, np.zeros((2, ROW), complex), tuple(make_spectra(ROW)), np.zeros((STATES, STATES), np.float32)


@step
def _named(space: tuple) -> Space:
    return Space(System(*space[0]), Chain(*space[1]), Sparks(*space[2]), space[3], Spectra(*space[4]), space[5])


@step
def _next_hot(samples: np.ndarray, weighted: np.ndarray, sharpness: float, at: int) -> int:
    raw, hot = np.float32(RAW_HOT), np.float32(HOT * sharpness)
    while at + 32 <= ROW - EDGE:
        some, others, found = samples[at:], weighted[at:], False
        for i in range(32):
            found |= (power(some[i]) > raw) | (power(others[i]) > hot)
        if found:
            break
        at += 32
    while at < ROW - EDGE and power(samples[at]) <= raw and power(weighted[at]) <= hot:
        at += 1
    return at


@step
def _outline(
    samples: np.ndarray, weighted: np.ndarray, columns: Columns, at: int, earliest: int, event: np.ndarray
) -> None:
    """Set the span of the event that is hot at sample `at`, where it peaks, and about what energy it has there."""
    sharpness, last, t = columns.sharpness, at, at
    guard_peak = raw_peak = at
    while t < min(last + GAP, ROW - EDGE):
        if power(weighted[t]) > (HOT if t > last + 4 else WARM) * sharpness or power(samples[t]) > RAW_HOT:
            last = t
            guard_peak = t if power(weighted[t]) > power(weighted[guard_peak]) else guard_peak
            raw_peak = t if power(samples[t]) > power(samples[raw_peak]) else raw_peak
        t += 1
    event["first"], event["stop"] = max(at - 6, earliest, EDGE), min(last + 7, ROW - EDGE)
    shown = power(weighted[guard_peak]) / columns.echo**2
    stands_out = power(samples[raw_peak]) > max(RAW_HOT, 0.1 * shown)
    event["peak"] = raw_peak if stands_out else min(max(guard_peak - columns.lag, EDGE), ROW - EDGE - 1)
    event["energy"] = max(shown, power(samples[raw_peak]) * stands_out)


@step
def _is_erased(rows: Rows, row: int, t: int) -> bool:
    value, rail = rows.samples[row, t] + rows.erased[row, 0], rows.erased[row, 1].real
    return max(abs(value.real), abs(value.imag)) > rail


@step
def _surroundings(event: np.ndarray) -> tuple:
    """The samples that an event's estimate may touch."""
    return event["first"] - ORDER, event["stop"] + ORDER


@step
def _is_cut_off(event: np.ndarray, t: int) -> bool:
    """Whether the event runs on past the row's end to sample t. ORDER erasures there make the rest irrelevant."""
    return (t < EDGE and event["first"] == EDGE) or (t >= ROW - EDGE and event["stop"] == ROW - EDGE)


@step
def _begin_sparks(rows: Rows, event: np.ndarray, sparks: Sparks) -> None:
    """Start the white noise with the erasures, which may be off by any amount."""
    first, stop = _surroundings(event)
    for t in range(first, stop):
        sparks.white[t] = UNKNOWN * _is_cut_off(event, t)
    for t in range(event["first"], event["stop"]):
        if _is_erased(rows, event["row"], t):
            event["clipped"] = True
            sparks.white[t] = 10 * power(rows.samples[event["row"], t])


@step
def _solve_sparks(rows: Rows, event: np.ndarray, columns: Columns, space: Space, pairs: int) -> tuple:
    """Fill the first wave. Returns (the columns, the log evidence, the squared error)."""
    first, stop = _surroundings(event)
    space.waves[0, first:stop] = 0
    count = lay_out(space.sparks, columns, pairs, first, stop, space.system)
    work = plan(space.system, count)
    if work < 0:
        return 0, -1e30, 0.0
    rows.work[event["row"]] += work
    evidence = solve(space.system, count, columns, rows.weighted[event["row"]])
    error = find_errors(space.system, count, columns)
    render(space.system, count, columns, 1.0, space.waves[0])
    return count, evidence, error


@step
def _fit_lone(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space) -> tuple:
    _begin_sparks(rows, event, space.sparks)
    time_lone(space.sparks, columns, rows.weighted[event["row"]], event["peak"], event["energy"], beliefs.on_grid)
    pairs, between = pair_up(space.sparks, columns, event["peak"] - RADIUS, (2 * RADIUS + 1) * PHASES, 1)
    event["sparks"], event["on_grid"] = 1.0, 1 - between
    return _solve_sparks(rows, event, columns, space, pairs)


@step
def _explains_all(rows: Rows, event: np.ndarray, columns: Columns, space: Space, count: int) -> bool:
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
def _blank_softly(rows: Rows, event: np.ndarray, beliefs: Beliefs, space: Space) -> tuple:
    """The burst's estimate with the signal taken for white noise, which needs no solve."""
    chain, samples, first, stop = space.chain, rows.samples[event["row"]], event["first"], event["stop"]
    for t in range(first, stop):
        chain.observed[t], chain.noise[t], chain.variance[t] = power(samples[t]), 1.0, power(samples[t])
    evidence, error = smooth(chain, first, stop, beliefs.transitions, space.counts[:0]), 0.0
    for t in range(first, stop):
        share = chain.variance[t] / (1 + chain.variance[t])
        space.waves[1, t] = share * samples[t]
        evidence += chain.observed[t] ** 2 / (1 + chain.observed[t]) - math.log1p(chain.observed[t])
        error += share
    return evidence, error


@step
def _fit_burst(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space) -> tuple:
    """Fill the second wave, under an envelope that is learnt with it. Returns (the log evidence, the squared error)."""
    chain, system, row, first, stop = space.chain, space.system, event["row"], event["first"], event["stop"]
    weighted, around = rows.weighted[row], _surroundings(event)
    space.waves[1, around[0] : around[1]] = 0
    space.counts[:] = 0
    if rows.work[row] + ROUNDS * 40**2 * (stop - first) > beliefs.budget:
        event["hurried"] = True
        return _blank_softly(rows, event, beliefs, space)
    for t in range(first, stop):
        shown = (power(weighted[t - 1]) + power(weighted[t]) + power(weighted[t + 1])) / (3 * columns.sharpness**2)
        raw = power(rows.samples[row, t])
        chain.variance[t] = max(min(shown, raw + 1), raw - 3, 1e-6)
        chain.observed[t], chain.noise[t] = shown, 1 / columns.sharpness
    count, evidence, error = 0, 0.0, 0.0
    for turn in range(ROUNDS):
        count = 0
        for t in range(around[0], around[1]):
            if _is_cut_off(event, t):
                count = enter(system, count, t, PLAIN, UNKNOWN)
            elif first <= t < stop and _is_erased(rows, row, t):
                count = enter(system, count, t, PLAIN, max(chain.variance[t], 10 * power(rows.samples[row, t])))
            elif first <= t < stop and chain.variance[t] * columns.sharpness > 0.2:
                count = enter(system, count, t, PLAIN, chain.variance[t])
        rows.work[row] += plan(system, count)
        evidence = solve(system, count, columns, weighted)
        error = find_errors(system, count, columns)
        for i in range(count):
            entry = system.entries[i]
            learnt = max(1 - entry["error"] / entry["variance"], 1e-9)
            chain.observed[entry["time"]] = power(entry["mean"]) / learnt**2
            chain.noise[entry["time"]] = max(entry["error"], 1e-9) / learnt
        evidence += smooth(chain, first, stop, beliefs.transitions, space.counts[: STATES * (turn == ROUNDS - 1)])
    render(system, count, columns, 1.0, space.waves[1])
    return evidence + SPARK_COST + TAIL_REFUND * (1 - beliefs.on_grid) * error, error


@step
def _evidence_of_cut(rows: Rows, event: np.ndarray, columns: Columns, space: Space) -> float:
    """The part of an event's evidence that belongs to the erasures at the row's ends."""
    (first, stop), count = _surroundings(event), 0
    for t in range(first, stop):
        if _is_cut_off(event, t):
            count = enter(space.system, count, t, PLAIN, UNKNOWN)
    plan(space.system, count)
    return solve(space.system, count, columns, rows.weighted[event["row"]])


@step
def _is_plain_spark(event: np.ndarray, evidence: float, energy: float) -> bool:
    """Whether an event is a few sparks, which the guard band shows far better than the raw samples do."""
    return event["spark_share"] > 0.5 and event["sparks"] < 4 and evidence > 4 * energy


@step
def _is_lookalike(samples: np.ndarray, event: np.ndarray, columns: Columns, space: Space, sizes: tuple) -> bool:
    (evidence, energy, peak), (first, stop) = sizes, _surroundings(event)
    if is_own_peak(samples, event["peak"], columns, evidence, energy):
        return True
    if power(samples[event["peak"]]) > RAW_HOT and recurs(samples, event["peak"]):
        return True
    if _is_plain_spark(event, evidence, energy):
        return False
    is_in_band = energy > 10 and evidence < FILLED * columns.sharpness * energy
    if is_in_band and is_louder_symbol(samples[first + 8 : stop - 8], columns, space.spectra):
        return True
    return are_new_carriers(samples[first:stop], columns, space.spectra, energy, peak)


@step
def _conclude(
    rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space, evidence: float, error: float
) -> None:
    """Take out the first wave, as far as it is likely to be foreign."""
    (first, stop), wave, samples = _surroundings(event), space.waves[0], rows.samples[event["row"]]
    first, stop = max(first, EDGE), min(stop, ROW - EDGE)
    energy = shared = peak = 0.0
    for t in range(first, stop):
        energy += power(wave[t])
        shared += (wave[t].conjugate() * samples[t]).real
        peak = max(peak, power(wave[t]))
    event["gain"] = (1 - OWN_SHARE) * (2 * (shared - error) - (1 + OWN_SHARE) * energy)
    sizes = evidence, min(shared, energy), peak
    event["flagged"] = evidence > 0 and _is_lookalike(samples, event, columns, space, sizes)
    event["modest"] = peak < 4 * LOUDEST_SYMBOL and not _is_plain_spark(event, evidence, energy)
    event["size"], event["evidence"] = size_class(energy), evidence
    foreign = probability_foreign(beliefs.rates, event)
    event["foreign"], event["removed"], event["done"] = foreign, energy, True
    if foreign > 1e-2:
        for t in range(first, stop):
            rows.estimate[event["row"], t] += foreign * wave[t]


@kernel
def find_events(batch: tuple, model: tuple, work_space: tuple, events: np.ndarray) -> int:
    """List the events of each row, and deal with those that are one spark. Returns their number."""
    rows, columns, beliefs, space = Rows(*batch), Columns(*model[0]), Beliefs(*model[1]), _named(work_space)
    found = 0
    for row in range(len(rows.samples)):
        samples, weighted, earliest = rows.samples[row], rows.weighted[row], 0
        at = _next_hot(samples, weighted, columns.sharpness, np.int64(EDGE))
        while at < ROW - EDGE:
            event = events[found]
            _outline(samples, weighted, columns, at, earliest, event)
            earliest = event["stop"]
            at = _next_hot(samples, weighted, columns.sharpness, earliest)
            if event["stop"] + 8 < MARGIN or event["first"] - 8 > ROW - MARGIN:
                continue
            found += 1
            event["row"], event["searched"], event["done"], event["hurried"] = row, -1, False, False
            event["spark_share"], event["on_grid"], event["clipped"] = -1.0, -1.0, False
            is_faint = event["energy"] * columns.echo**2 < 2 * HOT * columns.sharpness
            is_counted = beliefs.is_calm and event["energy"] < RAW_HOT
            if beliefs.spark_share > 0.6 or is_faint or is_counted:
                count, evidence, error = _fit_lone(rows, event, columns, beliefs, space)
                if _explains_all(rows, event, columns, space, count):
                    event["spark_share"], event["compared"] = 1.0, True
                    _conclude(rows, event, columns, beliefs, space, evidence, error)
                elif is_counted:
                    event["spark_share"], event["compared"] = 1.0, False
                    _conclude(rows, event, columns, beliefs, space, evidence, error)
    return found


@kernel
def correlate_spans(
    weighted: np.ndarray, model: tuple, events: np.ndarray, phases: int, scratch: np.ndarray, out: np.ndarray
) -> None:
    """The engine's input for each event: its span's correlation with the columns of so many phases a sample."""
    columns = Columns(*model)
    for number, event in enumerate(events):
        for t in range(event["stop"] - event["first"]):
            if phases == 1:
                out[number, t] = weighted[event["row"], event["first"] + t]
                continue
            correlate_phases(columns, weighted[event["row"]], event["first"] + t, scratch[0], scratch[1])
            for k in range(phases):
                kind = k * PHASES // phases
                out[number, t * phases + k] = complex(scratch[0, kind], scratch[1, kind])


@step
def _fit_searched(rows: Rows, event: np.ndarray, columns: Columns, space: Space, search: tuple) -> tuple:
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


@kernel
def settle_events(batch: tuple, model: tuple, work_space: tuple, events: np.ndarray, search: tuple) -> None:
    """Deal with the other events: as sparks and as a burst, each weighed by its evidence."""
    rows, columns, beliefs, space = Rows(*batch), Columns(*model[0]), Beliefs(*model[1]), _named(work_space)
    for event in events:
        if event["done"]:
            continue
        if event["searched"] < 0:
            count, as_sparks, spark_error = _fit_lone(rows, event, columns, beliefs, space)
        else:
            count, as_sparks, spark_error = _fit_searched(rows, event, columns, space, search)
        as_burst, burst_error = _fit_burst(rows, event, columns, beliefs, space)
        if event["hurried"] and count:  # the two evidences are then not comparable
            as_burst = as_sparks + (
                -30 if beliefs.spark_share > 0.7 and 12 * event["sparks"] < event["stop"] - event["first"] else 30
            )
        as_sparks += math.log(beliefs.spark_share)
        as_burst += math.log(1 - beliefs.spark_share)
        share = event["spark_share"] = 1 / (1 + math.exp(min(max(as_burst - as_sparks, -30.0), 30.0)))
        first, stop = _surroundings(event)
        for t in range(first, stop):
            space.waves[0, t] = share * space.waves[0, t] + (1 - share) * space.waves[1, t]
        error, evidence = share * spark_error + (1 - share) * burst_error, max(as_sparks, as_burst)
        evidence -= _evidence_of_cut(rows, event, columns, space)
        _conclude(rows, event, columns, beliefs, space, evidence, error)
        event["compared"] = event["searched"] >= 0 and not event["hurried"]
        weight = np.float32((1 - share) * event["foreign"])
        for i in range(STATES):
            for j in range(STATES):
                rows.counts[event["row"], i, j] += weight * space.counts[i, j]
