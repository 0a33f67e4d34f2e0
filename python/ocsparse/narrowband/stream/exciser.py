"""The floor under the tracks and the bands: soft excision in time and frequency, which needs no model of the source."""

import numpy as np

from ...recovery.arithmetic import GEOMETRIC_TO_MEAN, power, ranked_in_columns, under_log
from ...recovery.jit import kernel, step
from ...signals.fourier import powers_of
from ...signals.short_time import LENGTH, add_frame, spanned, way_back

STRIDE, HURRIED_STRIDE = 64, 128  # between frames. The second costs half the time, and leaves about 1 dB more
CONTEXT = LENGTH + HURRIED_STRIDE  # samples on each side of those that are cleaned
GROUPS = 32  # across the band, in which the signal is measured
HEIGHTS = 10.0, 40.0, 160.0  # of nine cells over the signal's, from which they may go. Noise is under the first
REACH = 3  # bins around such cells that go with them, as far as they stand out
WIDEST = 20  # bins. What stands out over more is a signal that has come on
LOWEST_LEVEL = 0.5  # of the usual one. A frame that is mostly gap may still hold some signal
KEPT = 4  # frames in each ring of work space

_AROUND = (np.arange(GROUPS)[:, None] + np.arange(-1, 2)) % GROUPS
_WIDE = (np.arange(GROUPS)[:, None] + np.arange(-2, 3)) % GROUPS  # most of which no packet of a hopper fills


@kernel
def _middles(rows: np.ndarray, space: np.ndarray, out: np.ndarray) -> None:
    ranked_in_columns(rows, len(rows) // 2, space, out)


def _row_medians(powers: np.ndarray) -> np.ndarray:
    """Along a short last axis, which NumPy would sort one row at a time."""
    rows = np.ascontiguousarray(powers.reshape(-1, powers.shape[-1]).T)
    space, out = np.zeros((2, rows.shape[1]), np.float32)
    _middles(rows, space, out)
    return out.reshape(powers.shape[:-1])


def usual_density(spectra: np.ndarray) -> np.ndarray:
    """The signal's, in each group, while it is on. Unlike that of a long spectrum, hopping packets do not raise it."""
    frames = spectra[0, :: LENGTH // STRIDE]
    middle = _row_medians(powers_of(frames).reshape(len(frames), GROUPS, -1))
    densities = middle / np.float32(np.log(2)) + np.float32(1e-20)
    # Each group has its own times, since two channels take no turns with each other.
    levels = _row_medians(densities[:, _WIDE])
    is_on = levels >= 0.3 * np.sort(levels, axis=0)[len(levels) * 4 // 5]
    densities = np.sort(np.where(is_on, densities, np.inf), axis=0)
    density = densities[is_on.sum(axis=0) * 2 // 5, np.arange(GROUPS)] / 0.85  # where noise has that quantile
    density = np.sort(density[_AROUND])[:, 1][_AROUND].max(axis=1)  # less lines, and wider lest its edges stand out
    return np.maximum(density, 0.02 * density.max()).astype(np.float32)


@step
def _measure(spectrum: np.ndarray, inverse: np.ndarray, says: np.ndarray, heights: np.ndarray) -> None:
    """Each bin's power over the signal's. The signal may be louder than usual, as the bins with a say then show."""
    logs = np.float32(0)
    for k in range(LENGTH):
        heights[k] = min(power(spectrum[k]) * inverse[k], np.float32(1e15))
        logs += says[k] * under_log(heights[k] + np.float32(1e-6))
    unit = np.float32(1 / max(GEOMETRIC_TO_MEAN * np.exp(logs), LOWEST_LEVEL))
    for k in range(LENGTH):
        heights[k] *= unit


@step
def _smooth(heights: np.ndarray, frame: int, out: np.ndarray, sums: np.ndarray) -> bool:
    """The mean of the nine cells around each of a frame's. Returns whether something narrow stands out."""
    before, here, after = heights[(frame - 1) % KEPT], heights[frame % KEPT], heights[(frame + 1) % KEPT]
    for k in range(LENGTH):
        sums[k + 1] = before[k] + here[k] + after[k]
    sums[0], sums[LENGTH + 1] = sums[LENGTH], sums[1]
    total = squares = np.float32(0)
    for k in range(LENGTH):
        out[k] = (sums[k] + sums[k + 1] + sums[k + 2]) * np.float32(1 / 9)
        over = out[k] if out[k] > np.float32(HEIGHTS[0] / 2) else np.float32(0)
        total, squares = total + over, squares + over * over
    return 0 < total * total < np.float32(WIDEST) * squares


@step
def _find_peaks(frame: int, frames: int, least: np.ndarray, space: tuple) -> None:
    """Mark a frame's cells that are over the `least`. The frames at a row's ends, and past them, have none."""
    (heights, smoothed, peaks, sums, _), is_narrow = space, False
    means, marks = smoothed[frame % KEPT], peaks[frame % KEPT]
    if 0 < frame < frames - 1:
        is_narrow = _smooth(heights, frame, means, sums)
    else:
        means[:] = 0
    for k in range(LENGTH):
        marks[k] = is_narrow & (means[k] > least[k])


@step
def _mark(peaks: np.ndarray, frame: int, marks: np.ndarray) -> bool:
    """The peaks of a frame and its neighbours, with REACH bins wrapped around each end. Returns whether any."""
    before, here, after = peaks[(frame - 1) % KEPT], peaks[frame % KEPT], peaks[(frame + 1) % KEPT]
    inner, total = marks[REACH:], np.float32(0)
    for k in range(LENGTH):
        inner[k] = before[k] + here[k] + after[k]
        total += inner[k]
    for k in range(REACH):
        marks[k], inner[LENGTH + k] = inner[LENGTH - REACH + k], inner[k]
    return total > 0


@step
def _weigh(heights: np.ndarray, means: np.ndarray, marks: np.ndarray, density: np.ndarray, gains: np.ndarray) -> float:
    """Wiener's share of interference in the cells near a peak. Returns the signal's density that goes with it."""
    lost = np.float32(0)
    for k in range(LENGTH):
        near = np.float32(0)
        for distance in range(2 * REACH + 1):
            near += marks[k + distance]
        height = max(np.float32(0.5) * (heights[k] + means[k]), np.float32(1))
        gains[k] = min(near, np.float32(1)) * (np.float32(1) - np.float32(1) / height)
        lost += gains[k] * density[k]
    return lost


@kernel
def _excise(spectra: np.ndarray, signal: tuple, least: np.ndarray, work: tuple, stride: int, out: np.ndarray) -> float:
    """A frame's peaks wait for the next frame's heights, and its gains for that one's peaks."""
    (space, way), frames, lost = work, spectra.shape[1], 0.0
    heights, smoothed, peaks, marks, gains = space
    for row in range(len(spectra)):
        for frame in range(-2, frames):
            if frame + 2 < frames:
                _measure(spectra[row, frame + 2], signal[1], signal[2], heights[(frame + 2) % KEPT])
            _find_peaks(frame + 1, frames, least[row], space)
            if frame >= 0 and _mark(peaks, frame, marks):
                lost += _weigh(heights[frame % KEPT], smoothed[frame % KEPT], marks, signal[0], gains)
                add_frame(way, spectra[row, frame], gains, out[row, frame * stride :])
    return lost


def excise(
    spectra: np.ndarray, density: np.ndarray, least: np.ndarray, stride: int = STRIDE
) -> tuple[np.ndarray, float]:
    """(what stands out of each row of a `spectrogram`, about what energy of the signal goes with it).

    `least` is the height from which a cell may go, by row and bin.
    The first and last CONTEXT samples of each row are rough.
    """
    rows, frames, _ = spectra.shape
    density = density.repeat(LENGTH // GROUPS)
    says = (density > 0.3 * density.max()).astype(np.float32)
    rings = np.zeros((3, KEPT, LENGTH), np.float32)
    space = *rings, np.empty(LENGTH + 2 * REACH, np.float32), np.empty(LENGTH, np.float32)
    waves, signal = np.zeros((rows, spanned(frames, stride)), np.complex64), (density, 1 / density, says / says.sum())
    lost = _excise(spectra, signal, least, (space, way_back(stride)), stride, waves)
    return waves, lost * stride / LENGTH
