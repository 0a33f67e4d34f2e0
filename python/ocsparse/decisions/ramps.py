"""Measuring phase that rises along the carriers. A timing error makes such a ramp."""

import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from ..signals.fft import fft
from ..signals.fourier import energy_of
from ..signals.resampling import turned

FINE = 4  # slopes that are tried within the width of a peak


class Ramp(NamedTuple):
    phase: float  # at carrier 0
    slope: float
    clearness: float  # the power of the sum along it, over that of a sum with random phases


def strongest_ramp(values: np.ndarray, steepest: float) -> Ramp:
    sizes = np.abs(fft(np.pad(values, (0, (FINE - 1) * len(values)))))
    reach = int(steepest / math.tau * len(sizes))
    peak = int(sizes[np.arange(-reach, reach + 1)].argmax()) - reach
    before, top, after = sizes[[peak - 1, peak, peak + 1]].tolist()
    between = np.clip((after - before) / (4 * top - 2 * (before + after) + 1e-30), -0.5, 0.5)
    slope = float(peak + between) * math.tau / len(sizes)
    total = complex(turned(values, 0.0, -slope).sum())
    return Ramp(float(np.angle(total)), slope, abs(total) ** 2 / (energy_of(values) + 1e-30))


@kernel
def fit_ratio(values: np.ndarray, reference: np.ndarray) -> tuple[complex, complex]:
    """The straight line along the carriers that fits values / reference best: (its height at carrier 0, its slope)."""
    weight = first = second = np.float32(1e-30)
    level = tilt = np.complex64(0)
    for k in range(len(values)):
        place, size, product = np.float32(k), power(reference[k]), values[k] * reference[k].conjugate()
        weight, first, second = weight + size, first + place * size, second + place * place * size
        level, tilt = level + product, tilt + place * product
    centre = first / weight
    slope = (tilt - centre * level) / max(second - centre * first, weight)
    return level / weight - slope * centre, slope
