"""Keeping the envelope up where a long burst has been taken out."""

import cmath
import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step
from ..gate.features import HOP
from ..gate.gate import MARGIN, ROW

SPAN = 48  # samples over which a receiver measures the envelope. welle.io takes 50
HOLE = 0.5  # of the level, under which the envelope is raised
HOLLOWED = 0.5  # of the level, that was taken out of such a span. Where less was, the signal itself has paused
HOLLOW = 24.0  # samples of the signal that a row has lost, from which it may have a hole
NO_FILLER = 1.0  # a frequency outside the band


@step
def fill_holes(samples: np.ndarray, estimate: np.ndarray, frequency: float, time: int, space: np.ndarray) -> None:
    """Put a tone in the guard band wherever cleaning has left a row hollow. `time` is that of its first sample.

    A DAB receiver would take the hole for a null symbol. The tone's envelope is smooth, so that it stays narrow.
    """
    kept, taken, lacking = space[0], space[1], space[2]  # running sums
    kept[0] = taken[0] = lacking[0] = 0.0
    for t in range(ROW - 1):
        kept[t + 1] = kept[t] + power(samples[t] - estimate[t])
        taken[t + 1] = taken[t] + min(power(estimate[t]), 2 * HOLLOWED)
    for t in range(ROW - 1):
        first, stop = max(t - SPAN // 2, 0), min(t + SPAN // 2, ROW - 1)
        left = (kept[stop] - kept[first]) / SPAN
        is_hole = left < HOLE and taken[stop] - taken[first] > HOLLOWED * SPAN
        lacking[t + 1] = lacking[t] + math.sqrt(1 - left if is_hole else 0.0)
    for t in range(MARGIN, MARGIN + HOP if lacking[ROW - 1] else 0):
        amplitude = (lacking[t + SPAN // 2] - lacking[t - SPAN // 2]) / SPAN
        if amplitude:
            smoothed = amplitude * amplitude * (3 - 2 * amplitude)
            estimate[t] -= smoothed * cmath.exp(2j * math.pi * (frequency * (time + t) % 1))
