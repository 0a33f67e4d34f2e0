"""The gate's soft blanker. For each block the network weighs three powers of a sample, and that sets how much goes."""

import math

import numpy as np

from ...recovery.arithmetic import under_log
from ...recovery.jit import step

STRUCK, LEVEL, BLANKER = 0, 1, 2  # the network's outputs. The blanker has four, from there on
_THIRD = np.float32(1 / 3)


@step
def cues(powers: np.ndarray, weighted: np.ndarray, t: int) -> tuple:
    """The logarithms of the power of sample t + 1: alone, with its neighbours, and in the guard band."""
    around = (powers[t] + powers[t + 1] + powers[t + 2]) * _THIRD
    return under_log(powers[t + 1]) * _THIRD, under_log(around) * _THIRD, under_log(weighted[t + 1]) * _THIRD


@step
def drive(outputs: np.ndarray, cue: tuple) -> float:
    return (
        outputs[BLANKER] + outputs[BLANKER + 1] * cue[0] + outputs[BLANKER + 2] * cue[1] + outputs[BLANKER + 3] * cue[2]
    )


@step
def share(drive: float) -> float:
    """A sigmoid from 0 to 1 that needs no exponential."""
    return np.float32(0.5) + np.float32(0.5) * drive / math.sqrt(np.float32(1) + drive * drive)
