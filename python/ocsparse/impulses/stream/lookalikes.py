"""What a wanted signal does that looks like an event: carriers that come on, a louder symbol, carriers that line up.

Each leaves out part of the band that interference would fill. Samples are over the signal's level.
"""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import power, ranked, under_log
from ...recovery.jit import step
from ...signals.fourier import FRAME, make_basis, periodogram
from ...signals.spectrum import ORDER
from ..columns import Columns

GUARDED = 1.6  # the sharpness from which a signal has a guard band
SPREAD = 12.0  # energy over peak power from which an event has a spectrum to speak of; a third of it if it is weak
WEAK_PEAK = 18.0
LOUDEST_SYMBOL = 10.0  # over its frame's level
IN_BAND = 1.3  # nats for each unit of energy, under which the guard band knows nothing of an event
FILLED = 0.4  # white noise has a nat for each unit of energy and of sharpness; a louder symbol has under a quarter
HOLLOW = 0.2  # a geometric mean power, where the signal's is 0.55
EMPTY = 0.02  # the same, under which a gap is likelier than a symbol
SLIGHT = 1e-3  # of a peak's energy. Beside a weak peak, even an empty stretch is a symbol if it has more
TALLEST = 6000.0  # the energy from which the tails of carriers that line up are no longer hollow
LOUDEST_CLICK = 9.0  # over the level: a frame's edge is a step of one sample's size
GAP_DEPTH = 0.05  # of a frame's power. Over a shallower gap, noise hides the click
BESIDE = 16, 48  # distances from a peak at which the signal should be its usual self
CONTROLS = 4  # other places at which a test is tried, to see how often it is true by accident


class Spectra(NamedTuple):
    """Work space."""

    basis: tuple
    frames: np.ndarray  # the periodograms of an event
    real: np.ndarray


def make_spectra(length: int) -> Spectra:
    frames = 2 * length // FRAME
    return Spectra(make_basis(), np.zeros((frames, FRAME), np.float32), np.zeros(FRAME, np.float32))


@step
def _analyse(samples: np.ndarray, spectra: Spectra) -> int:
    count = len(samples) // (FRAME // 2) - 1
    for number in range(count):
        periodogram(samples[number * FRAME // 2 :], 0j, spectra.basis, spectra.real, spectra.frames[number])
    return count


@step
def _are_new_carriers(samples: np.ndarray, columns: Columns, spectra: Spectra, energy: float, peak: float) -> bool:
    """Whether over a quarter of the band lacks the noise that an estimate of this energy and peak power claims."""
    if energy < (SPREAD if peak > WEAK_PEAK else SPREAD / 3) * peak or energy > 2 * LOUDEST_SYMBOL * len(samples):
        return False
    count, missing = _analyse(samples, spectra), 0
    for k in range(FRAME):
        claimed, seen = columns.densities[1, k] * energy / len(samples), 0.0
        for number in range(count):
            seen += spectra.frames[number, k] / count
        missing += seen < min(0.4 * (columns.densities[0, k] + claimed), 0.6 * claimed)
    return missing > 0.27 * FRAME


@step
def _is_louder_symbol(samples: np.ndarray, columns: Columns, spectra: Spectra) -> bool:
    """Whether the samples are a little louder than the signal, mostly in frames with about as deep a guard band."""
    total, peak, signal = 0.0, 0.0, columns.densities[0]
    for value in samples:
        total, peak = total + power(value), max(peak, power(value))
    if columns.sharpness < GUARDED or not len(samples) + SPREAD / 2 * peak < total < LOUDEST_SYMBOL * len(samples):
        return False
    deep, usual = ranked(signal, 3), 0.0
    for k in range(FRAME):
        usual += signal[k] * (signal[k] <= deep)
    excess = alike = 0.0
    for number in range(_analyse(samples, spectra)):
        level, guard = spectra.frames[number].sum() / FRAME, 0.0
        for k in range(FRAME):
            guard += spectra.frames[number, k] * (signal[k] <= deep)
        excess += max(level - 1, 0.0)
        alike += max(level - 1, 0.0) * (guard < (3 * usual + 0.02) * level)
    return alike > 0.55 * excess


@step
def _mismatch(samples: np.ndarray, peak: int, other: int, side: int) -> tuple:
    """(the energy on one side of a peak, what a copy of the samples beside another peak leaves of it)."""
    turn, beside, left = samples[peak] / samples[other], 0.0, 0.0
    for distance in range(BESIDE[0] // 3 + 1, BESIDE[0] + 1):
        beside += power(samples[peak + side * distance])
        left += power(samples[peak + side * distance] - turn * samples[other + side * distance])
    return beside, left


@step
def _recurs(samples: np.ndarray, peak: int) -> bool:
    """Whether a peak comes again with the same signal around it, as in symbols that carry the same data."""
    height, reach = power(samples[peak]), BESIDE[0]
    for other in range(reach, len(samples) - reach):
        if 0.8 * height < power(samples[other]) < 1.25 * height and abs(other - peak) > reach:
            before, left_before = _mismatch(samples, peak, other, np.int64(-1))
            after, left_after = _mismatch(samples, peak, other, np.int64(1))
            # Impulses that ring are alike after their peaks too. Before them a stranger's copy doubles the energy.
            if left_before + left_after < 0.2 * (before + after) and left_before < 0.5 * before:
                return True
    return False


@step
def _surrounding_levels(samples: np.ndarray, at: int) -> tuple:
    """The mean log power on the quieter and on the louder side of a sample."""
    before = after = 0.0
    for distance in range(BESIDE[0], BESIDE[1]):
        before += under_log(power(samples[at - distance]) or 1.0)  # digital silence is the stream's end
        after += under_log(power(samples[at + distance]) or 1.0)
    return min(before, after) / (BESIDE[1] - BESIDE[0]), max(before, after) / (BESIDE[1] - BESIDE[0])


@step
def _ends_hollow_symbol(samples: np.ndarray, at: int) -> bool:
    lower, higher = _surrounding_levels(samples, at)
    return math.log(EMPTY) < lower < min(higher - math.log(3), math.log(HOLLOW)) and higher < 0


@step
def is_frame_edge(samples: np.ndarray, peak: int, energy: float) -> bool:
    """Whether an event is the click of a frame that is switched on or off: weak, with signal on one side only."""
    if energy > LOUDEST_CLICK:
        return False
    lower, higher = _surrounding_levels(samples, peak)
    return lower < higher + math.log(GAP_DEPTH) and higher > math.log(HOLLOW)


@step
def _is_own_peak(samples: np.ndarray, peak: int, columns: Columns, evidence: float, energy: float) -> bool:
    """Whether a peak has borrowed its energy from the samples beside it. The guard band knows nothing of such a one.

    Its tails, and the carriers that do not line up, keep those samples louder than a gap between frames.
    """
    is_in_band = columns.sharpness > GUARDED and evidence < min(IN_BAND, FILLED * columns.sharpness) * energy
    if not is_in_band or energy > TALLEST:
        return False
    return math.log(min(EMPTY, SLIGHT * energy)) < _surrounding_levels(samples, peak)[0] < math.log(HOLLOW)


@step
def _cut_off_peak(samples: np.ndarray, peak: int, columns: Columns, energy: float) -> tuple:
    """(whether it is such a peak that its symbol's edge cuts off, the chance that a spark would look so by accident).

    The guard band shows that as a spark. The chance is measured elsewhere in the row; in a part-loaded cell it is high.
    """
    if columns.sharpness < GUARDED or not WEAK_PEAK < energy < SPREAD / 2 * power(samples[peak]):
        return False, 0.0
    room, accidents = len(samples) - 2 * BESIDE[1], 0
    for trial in range(1, CONTROLS + 1):
        accidents += _ends_hollow_symbol(samples, BESIDE[1] + (peak + trial * room // (CONTROLS + 1)) % room)
    return _ends_hollow_symbol(samples, peak), accidents / CONTROLS


@step
def is_plain_spark(event: np.ndarray, evidence: float, energy: float) -> bool:
    """Whether an event is a few sparks, which the guard band shows far better than the raw samples do."""
    return event["spark_share"] > 0.5 and event["sparks"] < 4 and evidence > 4 * energy


@step
def is_lookalike(samples: np.ndarray, event: np.ndarray, columns: Columns, spectra: Spectra, sizes: tuple) -> bool:
    """All the tests, on an event whose estimate has these (evidence, energy, peak power). Sets its `accident`."""
    (evidence, energy, peak), first, stop = sizes, event["first"] - ORDER, event["stop"] + ORDER
    is_cut_off, event["accident"] = _cut_off_peak(samples, event["peak"], columns, energy)
    if is_cut_off or _is_own_peak(samples, event["peak"], columns, evidence, energy):
        return True
    if power(samples[event["peak"]]) > WEAK_PEAK / 2 and _recurs(samples, event["peak"]):
        return True
    if is_plain_spark(event, evidence, energy):
        return False
    is_in_band = energy > 10 and evidence < FILLED * columns.sharpness * energy
    if is_in_band and _is_louder_symbol(samples[first + 8 : stop - 8], columns, spectra):
        return True
    return _are_new_carriers(samples[first:stop], columns, spectra, energy, peak)
