"""Soft excision in time and frequency. It takes what stands over the signal's spectrum, and needs no model of it."""

from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import GEOMETRIC_TO_MEAN, power, under_log
from ...recovery.jit import kernel, step
from ...signals.fourier import group_medians, powers_of
from ...signals.short_time import overlap_add, spectrogram

LENGTHS = 256, 1024, 4096  # of a frame, in samples: from a hopper's packets to slow narrow stations
HEIGHTS = 10.0, 40.0, 160.0  # of nine cells over the signal's, from which they may go. Noise is under the first
GROUPS = 32  # across the band, in which the signal is measured
REACH = 3  # bins around such cells that go with them, as far as they stand out
WIDEST = 0.08  # of the band. What stands out over more is a signal that has come on
# By length: the least that the signal is taken to have of its usual level, and what the HEIGHTS are scaled by.
# A short frame that is mostly gap may still hold some signal, and a long one a whole packet.
CAUTION = dict(zip(LENGTHS, [(0.5, 1.0), (1.0, 0.5), (1.0, 0.5)], strict=True))

_AROUND = (np.arange(GROUPS)[:, None] + np.arange(-1, 2)) % GROUPS
_WIDE = (np.arange(GROUPS)[:, None] + np.arange(-2, 3)) % GROUPS  # most of which no packet of a hopper fills


class Excised(NamedTuple):
    waves: np.ndarray  # by row. A frame's length at each end is rough
    lost: float  # the signal's mean power that has gone with them


def usual_density(samples: np.ndarray) -> np.ndarray:
    """The signal's, in each group, while it is on. Unlike that of a long spectrum, hopping packets do not raise it."""
    powers = powers_of(spectrogram(samples[None], LENGTHS[0], LENGTHS[0])[0])
    densities = group_medians(powers, len(powers) * GROUPS).reshape(-1, GROUPS)
    levels = np.sort(densities[:, _WIDE])[..., 2]  # each group has its own times, since two channels take no turns
    is_on = levels >= 0.3 * np.sort(levels, axis=0)[len(levels) * 4 // 5]
    densities = np.sort(np.where(is_on, densities, np.inf), axis=0)
    density = densities[is_on.sum(axis=0) * 2 // 5, np.arange(GROUPS)] / 0.85  # where noise has that quantile
    density = np.sort(density[_AROUND])[:, 1][_AROUND].max(axis=1)  # less lines, and wider lest its edges stand out
    return np.maximum(density, 0.02 * density.max()).astype(np.float32)


@step
def _measure(spectrum: np.ndarray, inverse: np.ndarray, says: np.ndarray, lowest: float, heights: np.ndarray) -> float:
    """Each bin's power over the signal's. Returns that one's level over the usual, as the bins with a say show it."""
    logs = np.float32(0)
    for k in range(len(heights)):
        heights[k] = min(power(spectrum[k]) * inverse[k], np.float32(1e15))
        logs += says[k] * under_log(heights[k] + np.float32(1e-6))
    level = GEOMETRIC_TO_MEAN * np.exp(logs)
    unit = np.float32(1 / max(level, lowest))
    for k in range(len(heights)):
        heights[k] *= unit
    return level


@step
def _sum_around(cells: np.ndarray, frame: int, sums: np.ndarray) -> float:
    """Those of a frame and its two neighbours, with REACH bins wrapped around each end. Returns their total."""
    before, here, after = cells[abs(frame - 1)], cells[frame], cells[len(cells) - 1 - abs(len(cells) - 2 - frame)]
    inner, length, total = sums[REACH:], len(here), np.float32(0)
    for k in range(length):
        inner[k] = before[k] + here[k] + after[k]
        total += inner[k]
    for k in range(REACH):
        sums[k], inner[length + k] = inner[length - REACH + k], inner[k]
    return total


@step
def _find_peaks(sums: np.ndarray, least: np.ndarray, means: np.ndarray, peaks: np.ndarray) -> None:
    """Take the mean of the nine cells around each, and mark those over the `least`, if what stands out is narrow."""
    total = squares = np.float32(0)
    for k in range(len(means)):
        means[k] = (sums[k + REACH - 1] + sums[k + REACH] + sums[k + REACH + 1]) * np.float32(1 / 9)
        over = means[k] if means[k] > np.float32(HEIGHTS[0] / 2) else np.float32(0)
        total, squares = total + over, squares + over * over
    is_narrow = total * total < WIDEST * len(means) * squares
    for k in range(len(means)):
        peaks[k] = is_narrow & (means[k] > least[k])


@step
def _weigh(heights: np.ndarray, means: np.ndarray, marks: np.ndarray, density: np.ndarray, gains: np.ndarray) -> float:
    """Wiener's share of interference in the cells near a peak. Returns the signal's density that goes with it."""
    lost = np.float32(0)
    for k in range(len(gains)):
        near = np.float32(0)
        for distance in range(2 * REACH + 1):
            near += marks[k + distance]
        height = max(np.float32(0.5) * (heights[k] + means[k]), np.float32(1))
        gains[k] = min(near, np.float32(1)) * (np.float32(1) - np.float32(1) / height)
        lost += gains[k] * density[k]
    return lost


@kernel
def _find_gains(spectra: np.ndarray, signal: tuple, least: np.ndarray, space: tuple, gains: np.ndarray) -> float:
    (density, inverse, says, lowest), (heights, means, peaks, levels, sums), lost = signal, space, 0.0
    for row in range(len(spectra)):
        for frame in range(len(heights)):
            levels[frame] = _measure(spectra[row, frame], inverse, says, lowest, heights[frame])
        for frame in range(len(heights)):
            _sum_around(heights, frame, sums)
            _find_peaks(sums, least[row], means[frame], peaks[frame])
        for frame in range(len(heights)):
            if _sum_around(peaks, frame, sums):
                lost += levels[frame] * _weigh(heights[frame], means[frame], sums, density, gains[row, frame])
    return lost


def excise(rows: np.ndarray, density: np.ndarray, least: np.ndarray, overlap: int) -> Excised:
    """`density` is the signal's by bin, and `least` the height from which a cell may go, by row and bin.

    Each sample lies in `overlap` frames.
    """
    length = len(density)
    spectra = spectrogram(rows, length, length // overlap)
    inner = density[:: length // GROUPS][_AROUND].min(axis=1)  # the band's edges were widened, and are partly empty
    says = (inner > 0.3 * inner.max()).repeat(length // GROUPS).astype(np.float32)
    lowest_level, scale = CAUTION[length]
    signal = density, 1 / density, says / says.sum(), lowest_level
    frames, gains = spectra.shape[1], np.zeros(spectra.shape, np.float32)
    space = *np.empty((3, frames, length), np.float32), np.empty(frames), np.empty(length + 2 * REACH, np.float32)
    lost = _find_gains(spectra, signal, least * np.float32(scale), space, gains)
    return Excised(overlap_add(spectra, gains, length // overlap), lost / gains.size)
