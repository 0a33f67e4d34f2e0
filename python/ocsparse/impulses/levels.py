"""The power of the wanted signal, measured so that impulses and short bursts do not count."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import greatest, power
from ..recovery.jit import kernel, step

BLOCK = 64
SHORTEST_FRAME = 4  # in blocks. Anything loud for less is a burst.
LONGEST_BURST = 8  # windows for which a loud stretch with no guard band may be taken for a burst
VALLEY = 0.25  # of the mean density: a spectrum that falls this low may have a guard band
FORGETTING = 0.99  # of the recent frames' level, a window
_CLIP = 3.0
_CLIPPED_MEAN = 0.95  # of an exponential law cut at _CLIP times its mean


@step
def robust_mean(powers: np.ndarray) -> float:
    """A clipped mean, started from the geometric one, which is read off the floats' bits."""
    words, bits, count = powers.view(np.int32), 0, 0
    for i in range(len(words)):
        bits += words[i]
        count += words[i] != 0
    if 2 * count <= len(powers):
        return 0.0
    mean = 1.8 * np.int32(bits // count).view(np.float32)
    for _ in range(2):
        limit, total = np.float32(_CLIP * mean), np.float32(0)
        for i in range(len(powers)):
            total += powers[i] if powers[i] < limit else limit
        mean = total / (_CLIPPED_MEAN * len(powers))
    return mean


@kernel
def _row_levels(rows: np.ndarray, powers: np.ndarray, levels: np.ndarray, peaks: np.ndarray) -> None:
    for b in range(len(rows)):
        row, top = rows[b], np.int32(0)
        for i in range(len(powers)):
            powers[i] = row[2 * i] ** 2 + row[2 * i + 1] ** 2
        words = powers.view(np.int32)
        for i in range(len(words)):
            top = max(top, words[i])
        levels[b], peaks[b] = robust_mean(powers), np.int32(top).view(np.float32)


def row_levels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(robust mean power, peak power) of each row of complex64 samples."""
    levels, peaks = np.empty(len(rows)), np.empty(len(rows))
    _row_levels(np.ascontiguousarray(rows).view(np.float32), np.empty(rows.shape[1], np.float32), levels, peaks)
    return levels, peaks


@step
def _lasting_level(window: np.ndarray) -> tuple:
    """(the mean of the blocks about as loud as the loudest stretch of SHORTEST_FRAME stays, its first block)."""
    sustained, start, total, count = 0.0, 0, 0.0, 0
    for first in range(len(window) - SHORTEST_FRAME + 1):
        quietest = window[first]
        for value in window[first : first + SHORTEST_FRAME]:
            quietest = min(quietest, value)
        if quietest > sustained:
            sustained, start = quietest, first
    for value in window:
        if 0.5 * sustained <= value <= 8 * sustained:
            total, count = total + value, count + 1
    return total / count, start


@step
def _fills_band(stretch: np.ndarray, level: float, samples: np.ndarray, lags: np.ndarray) -> bool:
    """Whether a coarse spectrum of the stretch, its impulses blanked, has no valley that could be a guard band."""
    blanked = 0
    for i in range(len(samples)):
        loud = power(stretch[i]) > 6 * level
        samples[i], blanked = 0 if loud else stretch[i] / math.sqrt(level), blanked + loud
    for lag in range(len(lags)):
        late, total = samples[lag:], np.complex64(0)
        for i in range(len(late)):
            total += late[i] * samples[i].conjugate()
        lags[lag] = total * (0.5 + 0.5 * math.cos(math.pi * lag / len(lags)))
    for place in range(2 * len(lags)):
        turn, density = cmath.exp(-1j * math.pi * place / len(lags)), 0j
        for lag in range(len(lags) - 1, 0, -1):
            density = (density + lags[lag]) * turn
        if lags[0].real + 2 * density.real <= VALLEY * lags[0].real:
            return False
    return blanked <= len(samples) // 16


@kernel
def _follow_frames(samples: np.ndarray, blocks: np.ndarray, peaks: np.ndarray, state: tuple, out: tuple) -> None:
    (hop, memory, space), (levels, tops, beneath) = state, out
    width = len(blocks) - (len(levels) - 1) * hop
    for b in range(len(levels)):
        window, loudest, top = blocks[b * hop : b * hop + width], 0.0, 0.0
        for i in range(width):
            loudest, top = max(loudest, window[i]), max(top, peaks[b * hop + i])
        level, start = _lasting_level(window)
        level, before = level or loudest, max(memory[0], memory[2])  # in digital silence, anything is the signal
        stretch = samples[(b * hop + start) * BLOCK :][: SHORTEST_FRAME * BLOCK]
        suspect = level > 3 * before > 0 and memory[3] < LONGEST_BURST
        suspect = suspect and _fills_band(stretch, greatest(window[start : start + SHORTEST_FRAME]) + 1e-300, *space)
        beneath[b], memory[3] = (max(before, 1e-8 * top), memory[3] + 1) if suspect else (0.0, 0.0)
        if not suspect:
            recent = max(min(level, memory[0], memory[1]), FORGETTING * memory[2])
            memory[0], memory[1], memory[2] = level, memory[0], recent
        if min(loudest, memory[2]) > 4 * level:
            level = min(loudest, memory[2])
        levels[b], tops[b] = max(level, 1e-8 * top), top


class Loudness(NamedTuple):
    """Powers, one value a window."""

    level: np.ndarray  # of the loudest frame
    peak: np.ndarray
    beneath: np.ndarray  # the level before that frame, if it rose from there with no guard band; otherwise zero
    blocks: np.ndarray  # the level of each BLOCK of the samples


class FrameLevels:
    """Follows the level of the loudest frame through consecutive windows of a stream.

    A frame is a stretch that lasts, or in a gap a shorter one that is no louder than recent frames were. The recent
    level is one that has held for three windows.
    """

    def __init__(self, hop: int) -> None:
        memory = np.zeros(4)  # the last two levels, the recent one, and windows since a rise with no guard band
        self._state = hop // BLOCK, memory, (np.zeros(SHORTEST_FRAME * BLOCK, np.complex64), np.zeros(24, complex))

    def measure(self, samples: np.ndarray, count: int) -> Loudness:
        """The next `count` windows, which together cover the complex64 `samples`."""
        (blocks, peaks), out = row_levels(samples.reshape(-1, BLOCK)), tuple(np.empty((3, count)))
        _follow_frames(samples, blocks, peaks, self._state, out)
        return Loudness._make([*out, blocks])
