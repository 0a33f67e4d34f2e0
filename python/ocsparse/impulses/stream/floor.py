"""What is done to a hop when time is short: lone sparks are subtracted, and the rest is blanked softly."""

import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step
from ..columns import KINDS, LEAD, PLAIN, TAPS, Columns, add_column, place
from .rows import HOP, RAW_HOT

REACH = 28  # samples on each side of a spark that say something of it
MOST_HOT = 16  # samples of a hop, up to which sparks are sought. Each costs about an FFT of the hop
# A sample is half gone at a power of this plus the log of the samples for each hot one, where a rival's odds are even.
HALF_GONE, RAMP = 5.0, 7.0
NEIGHBOURS, LOUDEST_NEIGHBOUR = 0.25, 20.0  # the share of their power that counts too, since an impulse has flanks


def make_space() -> tuple:
    return *np.zeros((2, HOP + 2 * REACH), np.complex64), np.zeros(HOP + 2, np.float32), np.zeros(KINDS, complex)


@step
def _measure(left: np.ndarray, powers: np.ndarray) -> int:
    """Those of a hop and one sample on each side. Returns how many are hot."""
    part, hot = left[REACH - 1 :], np.int32(0)
    for t in range(HOP + 2):
        powers[t] = power(part[t])
        hot = np.int32(hot + (powers[t] > np.float32(RAW_HOT)))
    return hot


@step
def _best_column(left: np.ndarray, first: int, columns: Columns, products: np.ndarray) -> tuple:
    """(time, kind, amplitude) of the column on this sample or the next that explains most."""
    best, most = (first, PLAIN, 0j), 0.0
    for time in range(first, first + 2):
        products[:] = 0
        for t in range(max(time - REACH, 0), time + REACH):
            row, value = columns.gram[PLAIN, place(time - t, 0) :], left[t]
            for kind in range(KINDS):
                products[kind] += row[kind] * value
        for kind in range(KINDS):
            norm = columns.gram[kind, place(0, kind)].real
            if power(products[kind]) > most * norm:
                best, most = (time, kind, products[kind] / norm), power(products[kind]) / norm
    return best


@step
def _subtract_spark(left: np.ndarray, peak: int, columns: Columns, space: tuple) -> None:
    """Unless it leaves the samples around no cooler than blanking would."""
    time, kind, amplitude = _best_column(left, peak - 1, columns, space[3])
    wave, gained = space[1], 0.0
    wave[time - LEAD : time - LEAD + TAPS] = 0
    add_column(columns, time, kind, amplitude, wave)
    for t in range(time - LEAD, time - LEAD + TAPS):
        gained += min(power(left[t]), 2 * RAW_HOT) - min(power(left[t] - wave[t]), 2 * RAW_HOT)
    if gained > 0:
        add_column(columns, time, kind, -amplitude, left)


@step
def _blank(left: np.ndarray, powers: np.ndarray, hot: int) -> None:
    values, loudest = left[REACH:].view(np.float32), np.float32(LOUDEST_NEIGHBOUR)
    gone = np.float32(HALF_GONE + RAMP / 2 + math.log(HOP / hot))
    for t in range(HOP):
        size = powers[t + 1] + np.float32(NEIGHBOURS) * (min(powers[t], loudest) + min(powers[t + 2], loudest))
        kept = min(max((gone - size) * np.float32(1 / RAMP), np.float32(0)), np.float32(1))
        values[2 * t] *= kept
        values[2 * t + 1] *= kept


@kernel
def cancel_quickly(samples: np.ndarray, levels: tuple, model: tuple, space: tuple, out: np.ndarray) -> None:
    """The estimate for the hops of `out`. `samples` starts REACH before them, and `model` holds the columns."""
    (level, offset, _, peak), columns, (left, _, powers, _) = levels, Columns(*model), space
    for hop in range(len(out)):
        if not peak[hop] > RAW_HOT * level[hop] > 1e-35:
            continue
        part, centre, scale = samples[hop * HOP :], np.complex64(offset[hop]), np.float32(math.sqrt(level[hop]))
        for t in range(len(left)):
            left[t] = (part[t] - centre) * (np.float32(1) / scale)
        hot = _measure(left, powers)
        if not hot:
            continue
        if hot <= MOST_HOT:
            for t in range(HOP):
                if powers[t + 1] > RAW_HOT and powers[t] <= powers[t + 1] > powers[t + 2]:
                    _subtract_spark(left, REACH + t, columns, space)
            _measure(left, powers)
        _blank(left, powers, hot)
        for t in range(HOP):
            out[hop, t] = part[REACH + t] - centre - left[REACH + t] * scale
