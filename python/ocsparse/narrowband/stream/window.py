"""A window of samples, and the passes over it: from samples to a track's block means, and back."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import aligned_zeros, step
from ...recovery.lanes import LANES, load, load_at, store_at, times, total
from .amplitude import BLOCKS, Fit, accumulate, make_fit

HOP, BLOCK = 2048, 64
WINDOW = BLOCKS * BLOCK  # two hops of the past, the hop, and one of the future
KEPT = 2 * HOP  # where the hop starts in its window
CENTRE = KEPT + HOP // 2  # the sample that a track's frequency is given for
MOST_HIDDEN = 2.3  # times the noise that neighbouring means show, which a carrier of 64 + 16 samples really has
QUIETEST = 3e-3  # of the mean power: quieter blocks count as this loud
_WAY = (np.arange(BLOCK, dtype=np.float32) + 0.5) / BLOCK  # through a block, at each sample
_STEP = np.repeat(np.float32([0, 1]), LANES)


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
    window = aligned_zeros((2, BLOCKS, BLOCK), np.float32)
    arrays = *window, window.ravel(), aligned_zeros((2, BLOCKS, BLOCK), np.float32)
    curves = np.zeros(BLOCKS), np.zeros(BLOCKS, complex), np.zeros(BLOCKS + 1, complex), np.zeros(BLOCKS + 1, int)
    return (
        tuple(make_fit()),
        *arrays,
        aligned_zeros((2, BLOCK), np.float32),
        *curves,
        np.zeros(1, np.complex64),
        aligned_zeros((32, 2 * WINDOW), np.float32),
    )


def set_offset(space: tuple, offset: complex) -> None:
    Space._make(space).offset[0] = offset


@step
def named(space: tuple) -> Space:
    return Space(Fit(*space[0]), *space[1:])


@step
def _read(real: np.ndarray, imag: np.ndarray, first: int) -> tuple:
    """LANES samples of a block."""
    return load_at(real, first), load_at(imag, first)


@step
def _add(wave: tuple, space: Space, block: int, first: int) -> None:
    real, imag = space.real[block], space.imag[block]
    store_at(load_at(real, first) + wave[0], real, first)
    store_at(load_at(imag, first) + wave[1], imag, first)


@step
def _mean_under(carrier_real: np.ndarray, carrier_imag: np.ndarray, space: Space, block: int) -> complex:
    real = imag = 0 * load(carrier_real)
    for i in range(0, BLOCK, LANES):
        a, b = _read(space.real[block], space.imag[block], i)
        c, d = _read(carrier_real, carrier_imag, i)
        real += a * c + b * d
        imag += b * c - a * d
    return complex(total(real), total(imag)) * (1 / BLOCK)


@step
def take_in(window: np.ndarray, space: Space, knows_offset: bool) -> float:
    """Take a window less its DC, which is its mean unless it is known. Returns the scale that it was divided by."""
    values, real, imag, top = window.view(np.float32), space.flat[:WINDOW], space.flat[WINDOW:], np.int32(1)
    bits, real_sum, imag_sum = values.view(np.int32), np.float32(0), np.float32(0)
    count = np.float32(1e-9)  # of the samples that are not digital silence
    for i in range(2 * WINDOW):
        top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
    scale = max(np.int32(top).view(np.float32), np.float32(1e-19))
    for t in range(WINDOW):
        real[t], imag[t] = values[2 * t] / scale, values[2 * t + 1] / scale
        real_sum, imag_sum = real_sum + real[t], imag_sum + imag[t]
        count += np.float32((real[t] != 0) | (imag[t] != 0))
    if not (knows_offset and abs(space.offset[0]) < 2 * scale):  # no DC is greater than every sample
        space.offset[0] = complex(real_sum / count * scale, imag_sum / count * scale)
    real_mean, imag_mean = np.float32(space.offset[0].real / scale), np.float32(space.offset[0].imag / scale)
    for t in range(WINDOW):
        heard = (real[t] != 0) | (imag[t] != 0)
        real[t], imag[t] = real[t] - real_mean * heard, imag[t] - imag_mean * heard
    return float(scale)


@step
def measure_profile(space: Space) -> float:
    """Weigh the blocks, so that gaps between frames count most and impulses least. Returns the mean power."""
    powers, mean = space.fit.variance, 1e-30
    for k in range(BLOCKS):
        energy = np.float32(0)
        for i in range(BLOCK):
            energy += space.real[k, i] ** 2 + space.imag[k, i] ** 2
        powers[k] = energy / BLOCK
        mean += powers[k] / BLOCKS
    for k in range(BLOCKS):
        around = (powers[max(k - 1, 0)] + powers[k] + powers[min(k + 1, BLOCKS - 1)]) / 3
        space.profile[k] = 1 / (max(around, 0.7 * powers[k]) + QUIETEST * mean)
    return mean


@step
def make_carrier(track: np.ndarray, space: Space) -> None:
    rate, carrier, chirp = 2 * math.pi * track["rate"], space.carrier, space.chirp
    start = 2 * math.pi * track["frequency"] - rate * CENTRE
    value, turn, bend = 1 + 0j, cmath.exp(1j * (start + rate / 2)), cmath.exp(1j * rate)
    extra, extra_turn = 1 + 0j, cmath.exp(1j * rate * BLOCK)
    for i in range(BLOCK):
        carrier[0, 0, i], carrier[1, 0, i], chirp[0, i], chirp[1, i] = value.real, value.imag, extra.real, extra.imag
        value, turn, extra = value * turn, turn * bend, extra * extra_turn
    for k in range(1, BLOCKS):
        for i in range(0, BLOCK, LANES):
            turns = times((value.real, value.imag), _read(chirp[0], chirp[1], i))
            real, imag = times(turns, _read(carrier[0, k - 1], carrier[1, k - 1], i))
            store_at(real, carrier[0, k], i)
            store_at(imag, carrier[1, k], i)
        value *= extra


@step
def _mean_without_jumps(values: np.ndarray) -> float:
    mean = 1e30
    for _ in range(3):
        limit, summed = 4 * mean, 0.0
        for k in range(len(values)):
            summed += min(values[k], limit)
        mean = summed / len(values) + 1e-12
    return mean


@step
def _hidden_noise(fit: Fit) -> float:
    """An OFDM carrier under a track ties each mean to the next. Steps between pairs of means show by what factor."""
    means, steps = fit.means, fit.variance
    for k in range(3, BLOCKS):
        steps[k] = power(means[k] - means[k - 1]) / 2
    single = _mean_without_jumps(steps[3:])
    for k in range(3, BLOCKS):
        steps[k] = power(means[k] + means[k - 1] - means[k - 2] - means[k - 3]) / 4
    return min(max(_mean_without_jumps(steps[3:]) / single, 1.0), MOST_HIDDEN)


@step
def _weigh_means(space: Space, is_steady: bool) -> None:
    """Give the block means the profile as their weights, scaled to the noise that the means themselves show."""
    fit, means, profile = space.fit, space.fit.means, space.profile
    for k in range(1, BLOCKS):
        fit.variance[k] = power(means[k] - means[k - 1]) / 2 * min(profile[k], profile[k - 1])
    noise = _mean_without_jumps(fit.variance[1:])
    if is_steady:  # a wandering amplitude would pass for that noise
        noise *= _hidden_noise(fit)
    for k in range(BLOCKS):
        fit.weights[k] = space.profile[k] / (1.15 * noise)
    accumulate(fit)


@step
def demodulate(space: Space, is_steady: bool) -> None:
    """Set the block means under the carrier, and their weights."""
    fit, carrier = space.fit, space.carrier
    for k in range(BLOCKS):
        fit.means[k], space.turns[k] = _mean_under(carrier[0, k], carrier[1, k], space, k), 1.0
    _weigh_means(space, is_steady)


@step
def _first_block(frequency: float, space: Space) -> tuple:
    """Put one block of a steady carrier in `chirp`. Returns (its value at the window's start, its turn in a block).

    Every other block is a multiple of that one, so a steady carrier needs no table.
    """
    value, turn = 1 + 0j, cmath.exp(2j * math.pi * frequency)
    for i in range(BLOCK):
        space.chirp[0, i], space.chirp[1, i], value = value.real, value.imag, value * turn
    return cmath.exp(-2j * math.pi * frequency * CENTRE), value


@step
def add_steady(frequency: float, amplitude: complex, space: Space) -> None:
    """Add a carrier that has this amplitude at the CENTRE."""
    (value, turn), block = _first_block(frequency, space), space.chirp
    value *= amplitude
    for k in range(BLOCKS):
        for i in range(0, BLOCK, LANES):
            _add(times((value.real, value.imag), _read(block[0], block[1], i)), space, k, i)
        value *= turn


@step
def demodulate_steady(frequency: float, taken: complex, space: Space) -> None:
    """As `demodulate`, for a steady carrier of which the amplitude `taken` is already out of the window."""
    (value, turn), block = _first_block(frequency, space), space.chirp
    for k in range(BLOCKS):
        space.fit.means[k] = taken + _mean_under(block[0], block[1], space, k) * value.conjugate()
        value *= turn
    _weigh_means(space, np.bool_(True))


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
def _from_sample(first: int) -> Any:
    """Lanes that are 0 before this one, and 1 from there on."""
    return load_at(_STEP, LANES - min(max(first, 0), LANES))


@step
def _subtract_ramp(space: Space, block: int, start: complex, rise: complex, span: tuple) -> None:
    """Take the carrier from a `span` of one block's samples, under an amplitude that changes evenly."""
    for i in range(0, BLOCK, LANES):
        way = load_at(_WAY, i)
        amplitude = -start.real - way * rise.real, -start.imag - way * rise.imag
        real, imag = times(amplitude, _read(space.carrier[0, block], space.carrier[1, block], i))
        if span[0] > 0 or span[1] < BLOCK:
            is_inside = _from_sample(span[0] - i) - _from_sample(span[1] - i)
            real, imag = real * is_inside, imag * is_inside
        _add((real, imag), space, block, i)


@step
def subtract(space: Space, count: int) -> None:
    fit, nodes = space.fit, space.nodes
    for k in range(1, BLOCKS):
        nodes[k] = 0.5 * (fit.curve[k - 1] * space.turns[k - 1] + fit.curve[k] * space.turns[k])
    nodes[0], nodes[BLOCKS] = 2 * nodes[1] - nodes[2], 2 * nodes[BLOCKS - 1] - nodes[BLOCKS - 2]
    space.edges[0], space.edges[count] = 0, WINDOW
    for segment in range(1, count):
        space.edges[segment] = _time_jump(space, segment)
    for segment in range(count):
        first, stop = space.edges[segment], space.edges[segment + 1]
        for k in range(first // BLOCK, (stop + BLOCK - 1) // BLOCK):
            start, rise = fit.gains[segment] * nodes[k], fit.gains[segment] * (nodes[k + 1] - nodes[k])
            _subtract_ramp(space, k, start, rise, (first - k * BLOCK, stop - k * BLOCK))
