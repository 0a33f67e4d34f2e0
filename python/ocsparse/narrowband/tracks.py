"""Coherent tracks: a frequency, its rate of change and an amplitude. Subtracting one costs the signal little."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .amplitude import (
    BLOCKS,
    Fit,
    accumulate,
    constant,
    departure,
    make_fit,
    phase_error,
    smooth_back,
    split,
    stretch,
    walk,
    weigh_segments,
)
from .steady import LOOP, agrees, follow, is_settled, restart

HOP, BLOCK = 2048, 64
WINDOW = BLOCKS * BLOCK  # two hops of the past, the hop, and one of the future
KEPT = 2 * HOP  # where the hop starts in its window
CENTRE = KEPT + HOP // 2  # the sample that a track's frequency is given for
MOST_TRACKS = 192
QUIETEST = 3e-3  # of the mean power: quieter blocks count as this loud
STEADY = 7.0  # nats of departure from a constant amplitude that noise seldom reaches
ROUGHLY_STEADY = 100.0  # the same, where only the gaps between frames are to be uncovered
FAINT = 25.0  # a track's power over its noise in a window, under which it is taken to be steady
RAYLEIGH = 1.4  # an amplitude of more kurtosis than this fades like a sum of carriers, whose is 2
SWEEP = 1e-7  # cycles a sample², from which a track is a sweep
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
        ("loop", LOOP),
    ]
)
HEALTHY = 12.0  # nats


class Space(NamedTuple):
    fit: Fit
    real: np.ndarray  # the window less the tracks, over its greatest value, as (BLOCKS, BLOCK)
    imag: np.ndarray
    flat: np.ndarray  # the same two, end to end
    carrier: np.ndarray  # (real and imaginary, BLOCKS, BLOCK)
    chirp: np.ndarray  # (real and imaginary, BLOCK): what the rate adds to the turn from block to block
    profile: np.ndarray  # one over each block's power
    turns: np.ndarray  # by which the means have been turned back
    nodes: np.ndarray  # the amplitude at the blocks' ends
    edges: np.ndarray  # the segments' ends, in samples
    offset: np.ndarray  # the window's DC
    rough: np.ndarray  # first estimates of the strongest tracks, laid out as `flat`


def make_space() -> tuple:
    window = np.zeros((2, BLOCKS, BLOCK), np.float32)
    arrays = *window, window.ravel(), np.zeros((2, BLOCKS, BLOCK), np.float32)
    curves = np.zeros(BLOCKS), np.zeros(BLOCKS, complex), np.zeros(BLOCKS + 1, complex), np.zeros(BLOCKS + 1, int)
    return (
        tuple(make_fit()),
        *arrays,
        np.zeros((2, BLOCK), np.float32),
        *curves,
        np.zeros(1, np.complex64),
        np.zeros((32, 2 * WINDOW), np.float32),
    )


@step
def _load(window: np.ndarray, space: Space) -> float:
    """Take a window less its DC. Returns the scale that it was divided by."""
    values, real, imag, top = window.view(np.float32), space.flat[:WINDOW], space.flat[WINDOW:], np.int32(1)
    bits, real_sum, imag_sum = values.view(np.int32), np.float32(0), np.float32(0)
    for i in range(2 * WINDOW):
        top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
    scale = max(np.int32(top).view(np.float32), np.float32(1e-19))
    for t in range(WINDOW):
        real[t], imag[t] = values[2 * t] / scale, values[2 * t + 1] / scale
        real_sum, imag_sum = real_sum + real[t], imag_sum + imag[t]
    real_mean, imag_mean = real_sum / np.float32(WINDOW), imag_sum / np.float32(WINDOW)
    for t in range(WINDOW):
        heard = (real[t] != 0) | (imag[t] != 0)
        real[t], imag[t] = real[t] - real_mean * heard, imag[t] - imag_mean * heard
    space.offset[0] = complex(real_mean * scale, imag_mean * scale)
    return float(scale)


@step
def _measure_profile(space: Space) -> float:
    """Weigh the blocks, so that gaps between frames count most and impulses least. Returns the mean power."""
    powers, total = space.fit.variance, 1e-30
    for k in range(BLOCKS):
        energy = np.float32(0)
        for i in range(BLOCK):
            energy += space.real[k, i] ** 2 + space.imag[k, i] ** 2
        powers[k] = energy / BLOCK
        total += powers[k] / BLOCKS
    for k in range(BLOCKS):
        around = (powers[max(k - 1, 0)] + powers[k] + powers[min(k + 1, BLOCKS - 1)]) / 3
        space.profile[k] = 1 / (max(around, 0.7 * powers[k]) + QUIETEST * total)
    return total


@step
def _make_carrier(track: np.ndarray, space: Space) -> None:
    rate, carrier, chirp = 2 * math.pi * track["rate"], space.carrier, space.chirp
    start = 2 * math.pi * track["frequency"] - rate * CENTRE
    value, turn, bend = 1 + 0j, cmath.exp(1j * (start + rate / 2)), cmath.exp(1j * rate)
    extra, extra_turn = 1 + 0j, cmath.exp(1j * rate * BLOCK)
    for i in range(BLOCK):
        carrier[0, 0, i], carrier[1, 0, i], chirp[0, i], chirp[1, i] = value.real, value.imag, extra.real, extra.imag
        value, turn, extra = value * turn, turn * bend, extra * extra_turn
    for k in range(1, BLOCKS):
        a, b = np.float32(value.real), np.float32(value.imag)
        for i in range(carrier.shape[2]):
            c, d = a * chirp[0, i] - b * chirp[1, i], a * chirp[1, i] + b * chirp[0, i]
            e, f = carrier[0, k - 1, i], carrier[1, k - 1, i]
            carrier[0, k, i], carrier[1, k, i] = c * e - d * f, c * f + d * e
        value *= extra


@step
def _demodulate(space: Space) -> None:
    """Set the block means, and their weights: the profile, scaled to the noise that the means themselves show."""
    fit, carrier = space.fit, space.carrier
    for k in range(BLOCKS):
        a = b = np.float32(0)
        for i in range(carrier.shape[2]):
            a += space.real[k, i] * carrier[0, k, i] + space.imag[k, i] * carrier[1, k, i]
            b += space.imag[k, i] * carrier[0, k, i] - space.real[k, i] * carrier[1, k, i]
        fit.means[k], space.turns[k] = complex(a / BLOCK, b / BLOCK), 1.0
    for k in range(1, BLOCKS):
        fit.variance[k] = power(fit.means[k] - fit.means[k - 1]) * 0.5 * min(space.profile[k], space.profile[k - 1])
    noise = 1e30
    for _ in range(3):  # a mean that the jumps do not enter
        limit, noise = 4 * noise, 1e-12
        for k in range(1, BLOCKS):
            noise += min(fit.variance[k], limit) / (BLOCKS - 1)
    for k in range(BLOCKS):
        fit.weights[k] = space.profile[k] / (1.15 * noise)
    accumulate(fit)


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
def _unit(space: Space, scale: float) -> complex:
    """The phasor, in the input's units, of a track whose amplitude is 1."""
    return scale * complex(space.carrier[0, CENTRE // BLOCK, 0], space.carrier[1, CENTRE // BLOCK, 0])


@step
def _fit(track: np.ndarray, space: Space, scale: float, roughly: bool, review: bool) -> int:
    """Take the amplitude from the track's loop if the window agrees with it. Returns the number of segments."""
    fit, loop, prior = space.fit, track["loop"], track["power"] / scale**2
    _make_carrier(track, space)
    _demodulate(space)
    unit, (mean, weight) = _unit(space, scale), stretch(fit, 0, BLOCKS)
    holds = is_settled(loop) and departure(fit) < 2 * STEADY and agrees(loop, mean * unit, weight / scale**2)
    if holds:
        fit.curve[:] = 1
        count, fit.bounds[0], fit.bounds[1], fit.gains[0] = 1, 0, BLOCKS, loop["phasor"] / unit
    else:
        count = _describe(track, space, prior, roughly)
        mean = stretch(fit, 0, BLOCKS)[0]
        holds = (
            count == 1 and loop["memory"] > 0 and not is_settled(loop) and agrees(loop, mean * unit, weight / scale**2)
        )
    if review:
        _review(track, fit, count, scale)
        if holds:
            follow(loop, mean * unit, weight / scale**2)
        else:
            restart(loop, mean * unit, 2 * math.pi * HOP * track["frequency"])
    return count


@step
def _time_jump(space: Space, segment: int) -> int:
    """The sample at which a segment most likely starts."""
    block, before, after = space.fit.bounds[segment], space.fit.gains[segment - 1], space.fit.gains[segment]
    first = max((block - 2) * BLOCK, space.edges[segment - 1])
    best, top, score = first, 0.0, 0.0
    for t in range(first, min((block + 2) * BLOCK, WINDOW)):
        k, i = t // BLOCK, t % BLOCK
        carrier = complex(space.carrier[0, k, i], space.carrier[1, k, i]) * space.turns[k]
        seen = complex(space.real[k, i], space.imag[k, i]) * carrier.conjugate()
        score += power(seen - after) - power(seen - before)
        if score > top:
            best, top = t + 1, score
    return best


@step
def _subtract(space: Space, count: int) -> None:
    fit, nodes, carrier = space.fit, space.nodes, space.carrier
    for k in range(1, BLOCKS):
        nodes[k] = 0.5 * (fit.curve[k - 1] * space.turns[k - 1] + fit.curve[k] * space.turns[k])
    nodes[0], nodes[BLOCKS] = 2 * nodes[1] - nodes[2], 2 * nodes[BLOCKS - 1] - nodes[BLOCKS - 2]
    space.edges[0], space.edges[count] = 0, WINDOW
    for segment in range(1, count):
        space.edges[segment] = _time_jump(space, segment)
    for segment in range(count):
        first, stop = space.edges[segment], space.edges[segment + 1]
        for k in range(first // BLOCK, (stop + BLOCK - 1) // BLOCK):
            rise = np.complex64(fit.gains[segment] * (nodes[k + 1] - nodes[k]) * (1 / BLOCK))
            start = np.complex64(fit.gains[segment] * nodes[k] + 0.5 * rise)
            for i in range(np.uint64(max(first - k * BLOCK, 0)), np.uint64(min(stop - k * BLOCK, BLOCK))):
                ramp = np.float32(np.int32(i))
                a, b, c, d = (
                    start.real + ramp * rise.real,
                    start.imag + ramp * rise.imag,
                    carrier[0, k, i],
                    carrier[1, k, i],
                )
                space.real[k, i] -= a * c - b * d
                space.imag[k, i] -= a * d + b * c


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
    if count == 1 and energy * BLOCKS > RAYLEIGH * heard**2:
        track["health"] -= HEALTHY / 2
    elif evidence > 3:
        track["health"] = HEALTHY
    else:  # a keyed carrier may come back, but a sweep starts again elsewhere
        track["health"] -= HEALTHY / 2 if abs(track["rate"]) > SWEEP else 1.0
    if energy > 0.05 * prior * heard or evidence > 3 * HEALTHY:
        track["power"] = min(0.5 * (energy / heard + prior), 4 * energy / heard) * scale**2 + 1e-300


@step
def _cancel(window: np.ndarray, tracks: np.ndarray, space: Space, review: bool) -> float:
    """Leave the window less its tracks in the work space, over the scale that is returned."""
    scale = _load(window, space)
    total, strong = _measure_profile(space), 0.0
    for track in tracks:
        strong += track["power"] / scale**2
    # Strong tracks hide the gaps and each other, so take them out roughly first, and put each back in its turn.
    rough, left = min(len(tracks), len(space.rough)) * (strong > 0.1 * total), space.flat
    for number in range(rough):
        track, part = tracks[number], space.rough[number]
        for i in range(len(left)):
            part[i] = left[i]
        _subtract(space, _fit(track, space, scale, True, False))
        for i in range(len(left)):
            part[i] -= left[i]
    if rough:
        _measure_profile(space)
    for number, track in enumerate(tracks):
        if number < rough:
            for i in range(len(left)):
                left[i] += space.rough[number, i]
        _subtract(space, _fit(track, space, scale, False, review))
    return scale


@step
def named(space: tuple) -> Space:
    return Space(Fit(*space[0]), *space[1:])


@kernel
def cancel_window(
    window: np.ndarray, tracks: np.ndarray, work_space: tuple, review: bool, residual: np.ndarray, estimate: np.ndarray
) -> None:
    """Set `residual` to a window less its DC and its tracks, which are strongest first, and `estimate` to
    their part of the hop."""
    space = named(work_space)
    scale = np.float32(_cancel(window, tracks, space, review))
    real, imag, values = space.flat[:WINDOW], space.flat[WINDOW:], residual.view(np.float32)
    for t in range(WINDOW):
        values[2 * t], values[2 * t + 1] = real[t] * scale, imag[t] * scale
    for t in range(HOP):
        heard = window[KEPT + t] != 0
        estimate[t] = window[KEPT + t] - space.offset[0] * heard - residual[KEPT + t] if len(tracks) else 0
