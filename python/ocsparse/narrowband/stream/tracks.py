"""Coherent tracks: a frequency, its rate of change and an amplitude. Subtracting one costs the signal little."""

import cmath
import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step
from .amplitude import (
    BLOCKS,
    Fit,
    accumulate,
    constant,
    departure,
    phase_error,
    smooth_back,
    split,
    stretch,
    walk,
    weigh_segments,
)
from .steady import LONGEST, LOOP, agrees, follow, is_settled, restart
from .window import (
    BLOCK,
    CENTRE,
    HOP,
    KEPT,
    WINDOW,
    Space,
    add_steady,
    demodulate,
    demodulate_steady,
    make_carrier,
    measure_profile,
    named,
    subtract,
    take_in,
)

MOST_TRACKS = 192
MAJOR = 8  # tracks of a large crowd that are fitted twice over, which bounds its work
HURRIED_CHECKS = 4  # hops between two looks at a settled track, when time is short
STEADY = 7.0  # nats of departure from a constant amplitude that noise seldom reaches
ROUGHLY_STEADY = 100.0  # the same, where only the gaps between frames are to be uncovered
FAINT = 25.0  # a track's power over its noise in a window, under which it is taken to be steady
RAYLEIGH = 1.4  # an amplitude of more kurtosis than this fades like a sum of carriers, whose is 2
SWEEP = 1e-7  # cycles a sample², from which a track is a sweep
BEAT = 20 / WINDOW  # cycles a sample, within which one track's amplitude could follow another line
SAME_LINE = 0.2 / WINDOW  # the same, within which two tracks have met on one line
SLOW_BEAT = 0.03  # a drift under which such fading is that of two lines too close to tell apart
BESIDE_DC = 8 / WINDOW  # cycles a sample, within which a line leaks over a twenty-fifth of itself into a window's mean
OFFSET_GAIN = 1 / 16  # a hop, with which DC is then followed. Such a line turns once in that many
FASTEST_WALK = 0.05  # over the track's power, or a block's noise variance. What moves faster is a band

# Frequencies are in cycles a sample. `drift` is over `power`. `health` runs down while nothing is heard.
TRACK = np.dtype(
    [
        ("frequency", float),
        ("rate", float),
        ("power", float),
        ("drift", float),
        ("health", float),
        ("hops", int),
        ("is_proven", bool),  # the signal has shown all through a survey in its lifetime
        ("loop", LOOP),
    ]
)
HEALTHY = 12.0  # nats


def new_tracks(frequencies: np.ndarray, powers: np.ndarray, rate: float) -> np.ndarray:
    tracks = np.zeros(len(frequencies), TRACK)
    tracks["frequency"], tracks["rate"], tracks["power"], tracks["health"] = frequencies, rate, powers, HEALTHY
    tracks["loop"]["longest"] = LONGEST
    return tracks


@step
def _retune(track: np.ndarray, space: Space, count: int, is_faint: bool) -> float:
    """Correct the frequency and the rate, and turn the means to match. Returns the most radians turned."""
    centre = CENTRE / BLOCK - 0.5
    slope, curvature = phase_error(space.fit, count, centre)
    if is_faint:  # so that noise does not lead it astray
        slope, curvature = 0.3 * (slope + curvature * (BLOCKS / 2 - centre)), 0.0
    if slope or curvature:
        value = cmath.exp(1j * (0.5 * curvature * centre**2 - slope * centre))
        turn, bend = cmath.exp(1j * (slope + curvature * (0.5 - centre))), cmath.exp(1j * curvature)
        for k in range(BLOCKS):
            space.fit.means[k] *= value.conjugate()
            space.turns[k] *= value
            value, turn = value * turn, turn * bend
        accumulate(space.fit)
        track["frequency"] += slope / (2 * math.pi * BLOCK)
        track["rate"] += curvature / (2 * math.pi * BLOCK**2)
    return abs(slope) * centre + 0.5 * abs(curvature) * centre**2


@step
def _best_walk(track: np.ndarray, fit: Fit, prior: float) -> tuple:
    """Climb from the last drift to the likeliest. Returns (it, its log evidence)."""
    noise = BLOCKS / fit.sums[2, BLOCKS]
    least, most = 1e-4 * noise, FASTEST_WALK * max(noise, prior)
    drift = min(max(track["drift"] * prior, least), most)
    evidence = walk(fit, prior, drift)
    for factor in (4.0, 0.25):
        while least <= drift * factor <= most:
            rival = walk(fit, prior, drift * factor)
            if rival <= evidence:
                break
            drift, evidence = drift * factor, rival
    track["drift"] = drift / prior
    return drift, evidence


@step
def _describe(track: np.ndarray, space: Space, prior: float, roughly: bool) -> int:
    """Fit the amplitude as gains[segment] · curve. Returns the number of segments."""
    fit, is_faint = space.fit, prior * space.fit.sums[2, BLOCKS] < FAINT
    for _ in range(4):
        evidence = constant(fit, prior)
        count = 1
        if departure(fit) > STEADY + 0.1 * evidence:
            count, evidence = split(fit, prior)
        if _retune(track, space, count, is_faint) < 0.15 or is_faint:
            break
    count, evidence = 1, constant(fit, prior)
    fit.curve[:] = 1
    most = departure(fit)
    if is_faint or most < (ROUGHLY_STEADY if roughly else STEADY):
        track["drift"] *= 0.7
        return count
    drift, as_walk = _best_walk(track, fit, prior)
    if most > 2 * STEADY:
        count, evidence = split(fit, prior)
    if evidence > as_walk:
        if _retune(track, space, count, False):
            weigh_segments(fit, count, prior)
        fit.curve[:], track["drift"] = 1, 0.0
        return count
    walk(fit, prior, drift)
    smooth_back(fit, drift)
    fit.bounds[0], fit.bounds[1], fit.gains[0] = 0, BLOCKS, 1.0
    return 1


@step
def _evidence(fit: Fit, first: int, stop: int, prior: float) -> float:
    """That some blocks hold the track rather than nothing."""
    mean, weight = stretch(fit, first, stop)
    return power(mean) * weight * prior * weight / (1 + prior * weight) - math.log1p(prior * weight)


@step
def _review(track: np.ndarray, fit: Fit, count: int, scale: float) -> None:
    """Renew a track's power and its health."""
    energy, heard, prior = 0.0, 1e-300, track["power"] / scale**2
    for segment in range(count):
        for k in range(fit.bounds[segment], fit.bounds[segment + 1]):
            size = power(fit.gains[segment] * fit.curve[k])
            energy, heard = energy + size * size, heard + size
    if prior * fit.sums[2, BLOCKS] < FAINT:
        track["health"] = min(track["health"] + 0.15 * _evidence(fit, 0, BLOCKS, prior), HEALTHY)
        track["power"] += (
            0.05 * (max(power(stretch(fit, 0, BLOCKS)[0]) - 1 / fit.sums[2, BLOCKS], 0.0) - prior) * scale**2
        )
        track["rate"] *= 0.5
        return
    evidence = -1e30
    for first in range(BLOCKS - HOP // BLOCK, BLOCKS - 7, 8):
        evidence = max(evidence, _evidence(fit, first, first + 8, prior), _evidence(fit, first, BLOCKS, prior))
    if count == 1 and energy * BLOCKS > RAYLEIGH * heard**2 and track["drift"] > SLOW_BEAT:
        track["health"] -= HEALTHY / 2
    elif evidence > 3:
        track["health"] = HEALTHY
    else:  # a keyed carrier may come back, but a sweep starts again elsewhere
        track["health"] -= HEALTHY / 2 if abs(track["rate"]) > SWEEP else 1.0
    if energy > 0.05 * prior * heard or evidence > 3 * HEALTHY:
        track["power"] = min(0.5 * (energy / heard + prior), 4 * energy / heard) * scale**2 + 1e-300


@step
def _stays_settled(track: np.ndarray, space: Space, scale: float, review: bool) -> bool:
    """Whether the window agrees with what a settled track's loop has taken out of it."""
    fit, loop = space.fit, track["loop"]
    demodulate_steady(track["frequency"], loop["phasor"] / scale, space)
    mean, weight = stretch(fit, 0, BLOCKS)
    if departure(fit) > 2 * STEADY or not agrees(loop, mean * scale, weight / scale**2):
        return False
    if review:
        fit.curve[:] = 1
        fit.bounds[0], fit.bounds[1], fit.gains[0] = 0, BLOCKS, loop["phasor"] / scale
        _review(track, fit, 1, scale)
        follow(loop, mean * scale, weight / scale**2)
    return True


@step
def _corrects_loop(track: np.ndarray, space: Space, scale: float, review: bool) -> bool:
    """Whether a constant describes what a loop that has not settled has left. That takes half as long as `_fit`."""
    fit, loop = space.fit, track["loop"]
    frequency, taken = loop["turn"] / (2 * math.pi * HOP), loop["phasor"] / scale
    demodulate_steady(frequency, taken, space)
    if departure(fit) > 2 * STEADY:
        return False
    constant(fit, track["power"] / scale**2)
    add_steady(frequency, taken - fit.gains[0], space)
    if review:
        fit.curve[:] = 1
        track["frequency"] = frequency + phase_error(fit, 1, CENTRE / BLOCK - 0.5)[0] / (2 * math.pi * BLOCK)
        _review(track, fit, 1, scale)
        _teach_loop(track, fit, np.int64(1), scale, 1 + 0j)
    return True


@step
def _fit(track: np.ndarray, space: Space, scale: float, roughly: bool) -> int:
    """Fit a track to the window alone. Returns the number of segments."""
    make_carrier(track, space)
    demodulate(space, track["loop"]["memory"] >= 2)
    return _describe(track, space, track["power"] / scale**2, roughly)


@step
def _teach_loop(track: np.ndarray, fit: Fit, count: int, scale: float, at_centre: complex) -> None:
    """Show the loop a fit that it had no part in, whose carrier has this value at the CENTRE."""
    loop, (mean, weight) = track["loop"], stretch(fit, 0, BLOCKS)
    seen = mean * scale * at_centre
    if count == 1 and loop["memory"] > 0 and not is_settled(loop) and agrees(loop, seen, weight / scale**2):
        follow(loop, seen, weight / scale**2)
    else:
        restart(loop, seen, 2 * math.pi * HOP * track["frequency"])


@step
def _is_predicted(track: np.ndarray, is_minor: bool) -> bool:
    """Whether the track's loop gives its first estimate."""
    return is_settled(track["loop"]) or (is_minor and track["loop"]["memory"] > 0)


@step
def _is_minor(number: int, tracks: np.ndarray, space: Space) -> bool:
    """Whether a track is one of a crowd that is too large for rough fits, and not among its strongest."""
    return len(tracks) > len(space.rough) and number >= MAJOR


@step
def _add_predicted(track: np.ndarray, space: Space, gain: float) -> None:
    add_steady(track["loop"]["turn"] / (2 * math.pi * HOP), gain * track["loop"]["phasor"], space)


@step
def _count_near(tracks: np.ndarray, track: np.ndarray, distance: float) -> int:
    near = 0
    for other in tracks:
        near += abs(other["frequency"] - track["frequency"]) < distance and abs(other["rate"] - track["rate"]) < SWEEP
    return near


@step
def _fit_constant(track: np.ndarray, space: Space) -> int:
    """As `_fit`, but a freer amplitude would follow the beat with a neighbour, and leave that nothing."""
    make_carrier(track, space)
    demodulate(space, track["loop"]["memory"] >= 2)
    for k in range(BLOCKS):  # a taper keeps the neighbour out, where the profile would favour the beat's nulls
        space.fit.weights[k] = ((k + 0.5) * (BLOCKS - k - 0.5)) ** 2
    accumulate(space.fit)
    constant(space.fit, 1.0)
    space.fit.curve[:] = 1
    return 1


@step
def _take_out_roughly(tracks: np.ndarray, space: Space, scale: float) -> int:
    """Strong tracks hide the gaps and each other. Returns how many were looked at for a `rough` estimate."""
    strong, left = 0.0, space.flat
    for number, track in enumerate(tracks):
        if _is_predicted(track, _is_minor(number, tracks, space)):
            _add_predicted(track, space, -1 / scale)
        else:
            strong += track["power"] / scale**2
    if strong <= 0.1 * measure_profile(space):
        return 0
    rough = min(len(tracks), len(space.rough))
    for number in range(rough):
        track, part = tracks[number], space.rough[number]
        if not _is_predicted(track, _is_minor(number, tracks, space)):
            for i in range(len(left)):
                part[i] = left[i]
            is_crowded = _count_near(tracks, track, BEAT) > 1
            subtract(space, _fit_constant(track, space) if is_crowded else _fit(track, space, scale, True))
            for i in range(len(left)):
                part[i] -= left[i]
    measure_profile(space)
    return rough


@step
def _any_beside_dc(tracks: np.ndarray) -> bool:
    found = False
    for track in tracks:
        found |= abs(track["frequency"]) < BESIDE_DC + abs(track["rate"]) * CENTRE
    return found


@step
def _cancel(window: np.ndarray, tracks: np.ndarray, space: Space, review: bool, is_hurried: bool) -> float:
    """Leave the window less its tracks in the work space, over the scale that is returned."""
    scale, left = take_in(window, space, _any_beside_dc(tracks)), space.flat
    rough = _take_out_roughly(tracks, space, scale)
    for number, track in enumerate(tracks):
        is_trusted = is_hurried and (track["hops"] + number) % HURRIED_CHECKS != 0
        if is_settled(track["loop"]) and (is_trusted or _stays_settled(track, space, scale, review)):
            continue
        is_minor = _is_minor(number, tracks, space)
        if _is_predicted(track, is_minor):
            if is_minor and abs(track["rate"]) < SWEEP and _corrects_loop(track, space, scale, review):
                continue
            _add_predicted(track, space, 1 / scale)
        elif number < rough:
            for i in range(len(left)):
                left[i] += space.rough[number, i]
        count = _fit(track, space, scale, False)
        if review:
            _review(track, space.fit, count, scale)
            real, imag = space.carrier[0, CENTRE // BLOCK, 0], space.carrier[1, CENTRE // BLOCK, 0]
            _teach_loop(track, space.fit, count, scale, complex(real, imag))
        subtract(space, count)
    return scale


@kernel
def cancel_window(
    window: np.ndarray, tracks: np.ndarray, work_space: tuple, ways: tuple, residual: np.ndarray, estimate: np.ndarray
) -> None:
    """Set `residual` to a window less its DC and its tracks, which are strongest first, and `estimate` to
    their part of the hop. `ways` is (whether the tracks learn from it, whether time is short)."""
    space, (review, is_hurried) = named(work_space), ways
    scale = np.float32(_cancel(window, tracks, space, review, is_hurried))
    real, imag, values = space.flat[:WINDOW], space.flat[WINDOW:], residual.view(np.float32)
    real_sum = imag_sum = np.float32(0)
    for t in range(WINDOW):
        values[2 * t], values[2 * t + 1] = real[t] * scale, imag[t] * scale
        real_sum, imag_sum = real_sum + real[t], imag_sum + imag[t]
    for t in range(HOP):
        heard = window[KEPT + t] != 0
        estimate[t] = window[KEPT + t] - space.offset[0] * heard - residual[KEPT + t] if len(tracks) else 0
    if review:
        space.offset[0] += complex(real_sum, imag_sum) * scale / WINDOW * (OFFSET_GAIN if _any_beside_dc(tracks) else 1)


@step
def advance(tracks: np.ndarray) -> bool:
    """Move the tracks on by a hop. Returns whether any has ended."""
    ended = False
    for number, track in enumerate(tracks):
        if _count_near(tracks[:number], track, SAME_LINE):
            track["health"] = 0.0
    for track in tracks:
        loop = track["loop"]
        loop["phasor"] *= cmath.exp(1j * loop["turn"])
        if is_settled(loop):
            track["frequency"], track["rate"] = loop["turn"] / (2 * math.pi * HOP), 0.0
        track["frequency"] = (track["frequency"] + HOP * track["rate"] + 0.5) % 1 - 0.5
        track["hops"] += 1
        ended |= track["health"] <= 0
    return ended


@step
def signal_taken(tracks: np.ndarray, floor: np.ndarray) -> float:
    """About what energy of a signal with this floor the tracks take from a hop: its density for each unknown."""
    total = 0.0
    for track in tracks:
        density = floor[math.floor(track["frequency"] * len(floor)) % len(floor)]
        unknowns = 2 * HOP / max(WINDOW, HOP * track["loop"]["memory"])
        if track["loop"]["memory"] < 3:  # a walk's bandwidth
            unknowns += min(HOP / BLOCK * math.sqrt(track["drift"] * track["power"] * BLOCK / density) / 2, 4.0)
        total += density * unknowns
    return total


def skip(tracks: np.ndarray, hops: int) -> None:
    """Move tracks on over hops that were not looked at."""
    tracks["loop"]["phasor"] *= np.exp(1j * hops * tracks["loop"]["turn"])
    tracks["frequency"] = (tracks["frequency"] + hops * HOP * tracks["rate"] + 0.5) % 1 - 0.5


def predicted(tracks: np.ndarray, hops: int) -> np.ndarray:
    """What the loops that have held expect of the hop so many after the next."""
    loops = tracks["loop"][tracks["loop"]["memory"] >= 2]
    times = hops + np.arange(HOP) / HOP - 0.5
    return loops["phasor"] @ np.exp(1j * np.outer(loops["turn"], times))
