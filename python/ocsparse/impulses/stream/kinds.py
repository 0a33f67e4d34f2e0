"""Sorting events into the classes that are audited apart. Samples are over the signal's level."""

import math

import numpy as np

from ...recovery.arithmetic import GEOMETRIC_TO_MEAN, power, under_log
from ...recovery.jit import step
from ...signals.flatness import FLAT, flatness
from ..columns import Columns, place

SIZES = 10  # classes of energy, 6 dB apart
SMALLEST = 4.0**-4  # over the signal's level
WEAK = 6  # the classes under 16 times the level, which the edge of a symbol can reach

KINDS = 6
SHOWN = 0  # it fills the guard band, or outweighs a whole symbol, as no part of the signal can
TALL = 1  # it towers over a signal that goes on around it
SHARP = 2  # it shows in the guard band, and is taller than most clicks between symbols
BRIEF = 3  # none of those, and far shorter than a symbol
LONG = 4  # none of those: it could be a louder symbol, or carriers that come on
CLICK = 5  # a weak one where the signal is switched on or off, which explains it

GUARDED = 1.6  # the sharpness from which a signal has a guard band
IN_BAND = 1.3  # nats for each unit of energy, under which the guard band knows nothing of an event
FILLED = 0.25  # of the nats that a spark has for each unit of energy. A louder symbol has less
SPREAD = 12.0  # energy over peak power, from which an event has a spectrum to speak of
TOWERING = 25.0  # times its level, that Gaussian data never reach
OVER_EDGES = 14.0  # the same, that they reach too seldom to meet the click between two symbols
USUAL_CLICK = 3.5  # the same, that such a click seldom reaches
SHORT_SYMBOL = 320  # samples, under which a symbol or two may be too short to raise the level
LOUDEST_SYMBOL = 5.0  # over that level. The stock payload has four times its preamble's
CRASH = 12.0  # times the level, as a mean over an event. A payload whose level was held down has up to 8
RUNNING = math.log(0.2)  # a mean log power, where the signal's is log(0.55)
STEP = math.log(2)  # between the two sides of an event
SIDE = 8, 40  # distances from an event at which the signal should be its usual self


@step
def size_class(energy: float) -> int:
    """It is clipped as an integer, so that no energy can make an index that is out of range."""
    return min(max(int(math.log(max(energy / SMALLEST, 1.0)) / math.log(4)), 0), SIZES - 1)


@step
def _sides(samples: np.ndarray, first: int, stop: int) -> tuple:
    """The mean log power on the quieter and on the louder side of a span."""
    before = after = 0.0
    for distance in range(SIDE[0], SIDE[1]):
        before += under_log(power(samples[first - distance]) or 1.0)  # digital silence is the stream's end
        after += under_log(power(samples[stop + distance]) or 1.0)
    return min(before, after) / (SIDE[1] - SIDE[0]), max(before, after) / (SIDE[1] - SIDE[0])


@step
def _symbol_level(samples: np.ndarray, peak: int) -> float:
    """That of a louder symbol around a peak, if there is one."""
    logs = 0.0
    for t in range(peak - SIDE[1], peak + SIDE[1]):
        logs += under_log(power(samples[t]) + 1e-3)
    return min(max(GEOMETRIC_TO_MEAN * math.exp(logs / (2 * SIDE[1])), 1.0), LOUDEST_SYMBOL)


@step
def kind_of(samples: np.ndarray, event: np.ndarray, peak: float, columns: Columns, signal: tuple, space: tuple) -> int:
    """That of an event whose estimate has this peak power. `signal` is (its FFT length, its flatness)."""
    symbol_len, usual_flatness = signal
    first, stop, energy = event["first"], event["stop"], event["removed"]
    lower, higher = _sides(samples, first, stop)
    is_step = lower < min(RUNNING, higher - STEP)
    if is_step and size_class(energy) < WEAK:
        return CLICK
    is_long, tallest = energy > SPREAD * peak, 0.0
    for t in range(first, stop):
        tallest = max(tallest, power(samples[t]))
    # A louder symbol would have raised the level, and carriers that line up only gather their symbol's energy.
    if is_long and symbol_len >= SHORT_SYMBOL and energy > max(symbol_len, CRASH * (stop - first)):
        return SHOWN
    height, around = min(peak, tallest), _symbol_level(samples, event["peak"])
    of_a_spark = columns.gram[0, place(0, 0)].real
    if of_a_spark <= GUARDED:  # the pulse may be an earlier source's, which the guard band did not show
        of_a_spark = columns.sharpness
    is_edge = is_step and height < TOWERING * GEOMETRIC_TO_MEAN * math.exp(higher)  # few clicks tower over both sides
    if not is_edge and of_a_spark > GUARDED and event["evidence"] > max(IN_BAND, FILLED * of_a_spark) * energy:
        if is_step:  # the guard band proves nothing here: a symbol that ends on a peak clicks as tall as that
            return SHARP
        if is_long:  # carriers that come on fill only a part of what was empty
            least = max(FLAT, 3 * usual_flatness)
            if (
                size_class(energy) >= WEAK
                and flatness(samples[first - SIDE[0] : stop + SIDE[0]], 0j, 0.0, space) > least
            ):
                return SHOWN
        elif height > OVER_EDGES * around and size_class(energy) >= WEAK:
            return SHOWN
        elif peak > USUAL_CLICK:
            return SHARP
    is_brief = 2 * (stop - first) < symbol_len
    is_tall = height > TOWERING * (around if symbol_len < SHORT_SYMBOL else 1.0)
    if is_tall and (lower > RUNNING or (is_long and is_brief)):  # carriers that line up leave a symbol hollow
        return TALL
    return LONG if is_long and not is_brief else BRIEF
