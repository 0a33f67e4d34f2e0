"""Reading a stream between its samples."""

import cmath

import numpy as np

from ..recovery.jit import kernel
from ..recovery.lanes import LANES, load_at, total, unzip

REACH = LANES  # samples on each side of a time that go into its value
PHASES = 1024  # times a sample to which one is rounded. That leaves an error of −62 dB
_DISTANCES = np.arange(1 - REACH, REACH + 1) - np.arange(PHASES)[:, None] / PHASES
# Under this Kaiser window the error stays under −50 dB for signals that fill up to 90% of the band.
_TAPS = (np.sinc(_DISTANCES) * np.i0(5 * np.sqrt(1 - (_DISTANCES / REACH) ** 2)) / np.i0(5)).astype(np.float32)


@kernel
def _resample(values: np.ndarray, first: float, stride: float, taps: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(out)):
        place = int((first + number * stride) * PHASES + 0.5)
        at, row = 2 * (place // PHASES + 1 - REACH), 2 * REACH * (place % PHASES)
        early = unzip(load_at(values, at), load_at(values, at + LANES))
        late = unzip(load_at(values, at + 2 * LANES), load_at(values, at + 3 * LANES))
        before, after = load_at(taps, row), load_at(taps, row + LANES)
        out[number] = complex(total(early[0] * before + late[0] * after), total(early[1] * before + late[1] * after))


def resample(samples: np.ndarray, first: float, stride: float, count: int) -> np.ndarray:
    """Complex64 samples at `count` times, `stride` apart from the `first`. They need REACH more on each side."""
    if not REACH - 1 <= first <= first + (count - 1) * stride <= len(samples) - REACH - 1:
        raise IndexError(f"{count} times from {first}, {stride} apart, do not lie inside {len(samples)} samples.")
    out = np.empty(count, np.complex64)
    _resample(samples.view(np.float32), first, stride, _TAPS, out)
    return out


@kernel
def _turn(values: np.ndarray, phase: float, slope: float, out: np.ndarray) -> None:
    run = 8 * LANES  # values whose phasors are one phasor times those of the first run
    last, each, phasor = (len(out) - 1) // run * run, cmath.rect(1.0, slope), 1 + 0j
    for k in range(min(run, len(out))):
        out[k] = phasor
        phasor *= each
    back, phasor = phasor.conjugate(), cmath.rect(1.0, phase + slope * last)
    for first in range(last, -1, -run):
        source, target, factor = values[first : first + run], out[first:], np.complex64(phasor)
        for k in range(len(source)):
            target[k] = out[k] * factor * source[k]
        phasor *= back


def turned(values: np.ndarray, phase: float, slope: float) -> np.ndarray:
    """Complex64 values times exp(j (phase + slope · index))."""
    out = np.empty_like(values)
    _turn(values, phase, slope, out)
    return out
