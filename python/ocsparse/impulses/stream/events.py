"""Finding the events in rows of samples, and choosing between their estimates."""

import cmath
import math

import numpy as np

from ...recovery.arithmetic import power, under_log
from ...recovery.jit import kernel, step
from ..columns import LAGS, PHASES, REACH, Columns, correlate_phases
from ..envelope import STATES
from ..gate.features import BLOCK
from ..gate.gate import MARGIN, ROW
from .apply import blank_what_is_left, leave_to_blanker, mark_of, take_out
from .budget import BURST_WORK, SAMPLED, SPARE
from .fits import blank_softly, evidence_of_cut, explains_all, fit_burst, fit_lone, fit_searched, is_in_band
from .rings import ROUNDS, first_pole, fit_rings, next_ring, ring_error
from .rows import CERTAIN, EDGE, HOT, ON_GRID, RAW_HOT, Beliefs, Rows, Space, is_faint, surroundings

WARM = 3.5  # power over its mean, in the guard band, from which a sample belongs to an event nearby
TAIL = 2.5  # the mean power over as many samples as a gap has, down to which a burst's tail is followed
GAP = 16  # quiet samples between two events
SOLID = 48  # samples of unbroken noise, from which neither the engine nor a solve repays its time
EVEN = 0.3  # the geometric mean of such noise's power over its mean. Gaussian noise has 0.56, or half if real
SPARSE = 8  # samples for each spark, from which the engine's answer is trusted unchecked
BLANKED, BLANKING_LOSS = 5.0, 2.0  # the power from which a good blanker cuts, and its error for each such sample
MOSTLY = 0.75  # the share of sparks among events, from which that answer is; the first guess is under it
LEFT_OVER = 12.0  # power over the level that even a real-valued signal hardly reaches
RING_WORK = 12  # a sample, for each round of the smoother


@step
def _next_hot(rows: Rows, row: int, sharpness: float, at: int) -> int:
    """The next sample that stands out in the guard band, or by itself in a block which the gate has marked."""
    while at < ROW - EDGE and power(rows.weighted[row, at]) <= HOT * sharpness:
        if rows.struck[row, at // BLOCK] and power(rows.samples[row, at]) > RAW_HOT:
            break
        at += 1
    return at


@step
def _solid_samples(samples: np.ndarray, first: int, stop: int, tail: float) -> int:
    count = 0
    for start in range(first, stop - GAP, GAP):
        total = logs = 0.0
        for t in range(start, start + GAP):
            total, logs = total + power(samples[t]), logs + under_log(power(samples[t]) + 1e-9)
        count += GAP * (RAW_HOT / 2 < total / GAP < math.exp(logs / GAP) * tail / EVEN)
    return count


@step
def _outline(
    samples: np.ndarray,
    weighted: np.ndarray,
    columns: Columns,
    at: int,
    earliest: int,
    event: np.ndarray,
) -> None:
    """Set the span of the event that is hot at sample `at`, where it peaks, and about what energy it has there."""
    sharpness, last, t = columns.sharpness, at, at
    guard_peak = raw_peak = at
    envelope = 1.0
    while t < min(last + GAP, ROW - EDGE):
        if power(weighted[t]) > (HOT if t > last + 4 else WARM) * sharpness or power(samples[t]) > RAW_HOT:
            last = t
            guard_peak = t if power(weighted[t]) > power(weighted[guard_peak]) else guard_peak
            raw_peak = t if power(samples[t]) > power(samples[raw_peak]) else raw_peak
        envelope += (min(power(samples[t]), RAW_HOT) - envelope) / GAP
        last = t if envelope > TAIL else last
        t += 1
    event["first"], event["stop"] = max(at - 6, earliest, EDGE), min(last + 7, ROW - EDGE)
    shown = power(weighted[guard_peak]) / columns.echo**2
    stands_out = power(samples[raw_peak]) > max(RAW_HOT, 0.1 * shown)
    event["peak"] = raw_peak if stands_out else min(max(guard_peak - columns.lag, EDGE), ROW - EDGE - 1)
    event["energy"] = max(shown, power(samples[raw_peak]) * stands_out)


@step
def _conclude(rows: Rows, event: np.ndarray, beliefs: Beliefs, space: Space, evidence: float, error: float) -> None:
    """The first wave is the event's estimate."""
    (first, stop), wave, samples = surroundings(event), space.waves[0], rows.samples[event["row"]]
    error += blank_what_is_left(samples, wave, event["first"], event["stop"], beliefs.tail)
    # However badly the models fit, Gaussian data seldom reach a tall sample. That allows for an error in their level.
    event["evidence"] = max(evidence, 0.8 * power(samples[event["peak"]]) / beliefs.tail - 3)
    take_out(rows, event, wave, (max(first, EDGE), min(stop, ROW - EDGE)), error)


@step
def _open(event: np.ndarray, row: int) -> None:
    event["row"], event["searched"] = row, -1
    event["spark_share"] = event["on_grid"] = -1.0
    event["done"] = event["hurried"] = event["clipped"] = event["lone"] = event["compared"] = event["rings"] = False
    event["is_solid"] = event["in_band"] = False


@step
def _take_ring(rows: Rows, event: np.ndarray, space: Space, error: float, density: float) -> None:
    """Deal with a ring, and leave the rest of the search what the ring does not explain."""
    wave, samples, clipped, energy = space.smoother.wave, rows.samples[event["row"]], rows.clipped[event["row"]], 0.0
    for t in range(event["first"], event["stop"]):
        wave[t] = samples[t] if clipped[t] else wave[t]
        samples[t] -= wave[t]
        clipped[t] = False
        energy += power(wave[t])
    event["in_band"] = True
    event["rings"], event["peak"], event["energy"], event["sparks"] = True, event["first"], energy, 1.0
    event["evidence"] = energy / density
    take_out(rows, event, wave, (event["first"], event["stop"]), error)


@step
def find_rings(
    rows: Rows, row: int, columns: Columns, beliefs: Beliefs, space: Space, poles: np.ndarray, events: np.ndarray
) -> int:
    """List a row's rings, and subtract them from its samples. Returns their number."""
    samples, clipped, found = rows.samples[row], rows.clipped[row], 0
    pole = first_pole(samples, clipped, beliefs.pole)
    if pole == 0:
        return 0
    rows.work[row] += RING_WORK * ROUNDS * ROW
    density = max(columns.density[round(cmath.phase(pole) / (2 * math.pi) * LAGS) % LAGS], 1.0)
    pole, precision = fit_rings(samples, clipped, pole, pole == beliefs.pole, density, space.smoother)
    first, stop = next_ring(space.smoother, np.int64(0))
    while pole != 0 and first < stop:
        error = ring_error(clipped, space.smoother, first, stop, density)
        if error >= 0:
            _open(events[found], row)
            events[found]["first"], events[found]["stop"] = first, stop
            _take_ring(rows, events[found], space, error, density)
            poles[0], poles[1] = pole, precision
            found += 1
        first, stop = next_ring(space.smoother, stop)
    return found


@step
def find_events(rows: Rows, row: int, columns: Columns, beliefs: Beliefs, space: Space, events: np.ndarray) -> int:
    """List a row's events, and deal with those that are one spark. Returns their number."""
    samples, weighted, earliest, found = rows.samples[row], rows.weighted[row], 0, 0
    at = _next_hot(rows, row, columns.sharpness, np.int64(EDGE))
    while at < ROW - EDGE:
        event = events[found]
        _open(event, row)
        _outline(samples, weighted, columns, at, earliest, event)
        event["in_band"] = is_in_band(rows, event, columns, beliefs.tail)
        event["is_solid"] = _solid_samples(samples, at, event["stop"], beliefs.tail) >= SOLID
        earliest = event["stop"]
        at = _next_hot(rows, row, columns.sharpness, earliest)
        is_beside_hop = event["stop"] + 8 < MARGIN or event["first"] - 8 > ROW - MARGIN
        if is_beside_hop or (event["in_band"] and not mark_of(rows, event)):
            continue
        found += 1
        if event["is_solid"] and event["in_band"]:
            leave_to_blanker(rows, event)
            continue
        may_be_lone = beliefs.spark_share > 0.6 or is_faint(event, columns)
        # Sparks pass for bursts while `on_grid` is wrong. Only the timing of lone events shows that.
        if may_be_lone or event["stop"] - event["first"] <= 2 * REACH:
            count, evidence, error = fit_lone(rows, event, columns, beliefs, space)
            # Where sparks are single samples, what looks like a pulse is two of them.
            is_typical = beliefs.on_grid < ON_GRID or event["on_grid"] > 0.5
            event["lone"] = explains_all(rows, event, columns, space, count)
            event["compared"] = may_be_lone and is_typical and event["lone"]
            if event["compared"]:
                event["spark_share"] = 1.0
                _conclude(rows, event, beliefs, space, evidence, error)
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
def _beats_blanking(rows: Rows, event: np.ndarray, space: Space, error: float) -> bool:
    """Whether the sparks are few, and leave less than blanking the samples that stand out would take."""
    samples, left, taken = rows.samples[event["row"]], error, 1.0
    for t in range(event["first"], event["stop"]):
        residual = power(samples[t] - space.waves[0, t])
        left += residual * (residual > LEFT_OVER)
        taken += BLANKING_LOSS * (power(samples[t]) > BLANKED)
    return 0 < SPARSE * event["sparks"] < event["stop"] - event["first"] and left < taken


@step
def _mix_waves(event: np.ndarray, space: Space, share: float) -> None:
    """Make the first wave the estimate, of which the sparks' has this share."""
    first, stop = surroundings(event)
    event["spark_share"] = share
    for t in range(first, stop):
        space.waves[0, t] = share * space.waves[0, t] + (1 - share) * space.waves[1, t]


@step
def _is_sampled(event: np.ndarray) -> bool:
    """Whether an event is one of the few that are always fitted as a burst too, so that a new source can show."""
    return event["searched"] >= 0 and event["peak"] % SAMPLED == 0 and event["stop"] - event["first"] <= 2 * REACH


@step
def _affords_burst(rows: Rows, event: np.ndarray, beliefs: Beliefs, is_explained: bool) -> bool:
    """Whether the budget covers a burst's fit. Events that sparks explain are the first to go without."""
    span = event["stop"] - event["first"]
    return rows.work[event["row"]] + BURST_WORK * span <= beliefs.budget // (SPARE if is_explained else 1)


@step
def _blank(rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space, as_sparks: float) -> None:
    as_burst, error = blank_softly(rows, event, columns, beliefs, space)
    _mix_waves(event, space, 0.0)
    _conclude(rows, event, beliefs, space, max(as_sparks, as_burst + math.log(1 - beliefs.spark_share)), error)


@step
def _compare(
    rows: Rows, event: np.ndarray, columns: Columns, beliefs: Beliefs, space: Space, sparks: tuple, cut: float
) -> None:
    """Fit a burst, and weigh it against the sparks' (evidence, error). `cut` is the evidence that neither may claim."""
    as_sparks, spark_error = sparks
    if event["is_solid"] or event["in_band"]:
        as_burst, burst_error = blank_softly(rows, event, columns, beliefs, space)
        as_burst += cut
    else:
        as_burst, burst_error = fit_burst(rows, event, columns, beliefs, space)
    as_burst += math.log(1 - beliefs.spark_share) - cut
    share = 1 / (1 + math.exp(min(as_burst - as_sparks, 30.0)))
    _mix_waves(event, space, share)
    error, evidence = share * spark_error + (1 - share) * burst_error, max(as_sparks, as_burst)
    _conclude(rows, event, beliefs, space, evidence, error)
    event["compared"] = event["searched"] >= 0 or event["is_solid"]
    weight = np.float32((1 - share) * event["foreign"])
    for i in range(STATES):
        for j in range(STATES):
            rows.counts[event["row"], i, j] += weight * space.counts[i, j]


@step
def settle_events(
    rows: Rows, columns: Columns, beliefs: Beliefs, space: Space, events: np.ndarray, search: tuple
) -> None:
    """Deal with the other events: as sparks and as a burst, each weighed by its evidence."""
    for event in events:
        if event["done"]:
            continue
        if event["searched"] < 0:
            _, as_sparks, spark_error = fit_lone(rows, event, columns, beliefs, space)
        else:
            _, as_sparks, spark_error = fit_searched(rows, event, columns, space, search)
        cut = evidence_of_cut(rows, event, columns, space)
        as_sparks += math.log(beliefs.spark_share) - cut
        is_explained = (
            as_sparks > 0 and beliefs.spark_share > MOSTLY and _beats_blanking(rows, event, space, spark_error)
        )
        is_settled = is_explained and beliefs.spark_share > CERTAIN
        if _is_sampled(event) or (not is_settled and _affords_burst(rows, event, beliefs, is_explained)):
            _compare(rows, event, columns, beliefs, space, (as_sparks, spark_error), cut)
            continue
        event["hurried"], event["compared"], event["spark_share"] = not is_settled, False, 1.0
        if is_explained:
            _conclude(rows, event, beliefs, space, as_sparks, spark_error)
        else:
            _blank(rows, event, columns, beliefs, space, as_sparks)
