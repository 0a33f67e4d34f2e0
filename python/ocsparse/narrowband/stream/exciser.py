"""The floor under the tracks and the bands: soft excision in time and frequency, which needs no model of the source."""

from collections.abc import Iterable

import numpy as np

from ...recovery.arithmetic import GEOMETRIC_TO_MEAN, power, ranked_in_columns, under_log
from ...recovery.jit import kernel, step
from ...signals.fourier import powers_of
from ...signals.short_time import LENGTH, overlap_add

STRIDE, HURRIED_STRIDE = 64, 128  # between frames. The second costs half the time, and leaves about 1 dB more
CONTEXT = LENGTH + HURRIED_STRIDE  # samples on each side of those that are cleaned
GROUPS = 32  # across the band, in which the signal is measured
HEIGHTS = 10.0, 40.0, 160.0  # of nine cells over the signal's, from which they may go. Noise is under the first
REACH = 3  # bins around such cells that go with them, as far as they stand out
WIDEST = 20  # bins. What stands out over more is a signal that has come on
LOWEST_LEVEL = 0.5  # of the usual one. A frame that is mostly gap may still hold some signal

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
    for k in range(LENGTH):
        sums[k + 1] = heights[frame - 1, k] + heights[frame, k] + heights[frame + 1, k]
    sums[0], sums[LENGTH + 1] = sums[LENGTH], sums[1]
    total = squares = np.float32(0)
    for k in range(LENGTH):
        out[k] = (sums[k] + sums[k + 1] + sums[k + 2]) * np.float32(1 / 9)
        over = out[k] if out[k] > np.float32(HEIGHTS[0] / 2) else np.float32(0)
        total, squares = total + over, squares + over * over
    return 0 < total * total < np.float32(WIDEST) * squares


@step
def _find_peaks(spectra: np.ndarray, signal: tuple, least: np.ndarray, space: tuple) -> None:
    """Fill a row's heights, and mark in `peaks` the cells that are over the `least`."""
    heights, smoothed, sums, peaks = space
    for frame in range(len(spectra)):
        _measure(spectra[frame], signal[1], signal[2], heights[frame])
    smoothed[0, :] = smoothed[-1, :] = peaks[0, :] = peaks[-1, :] = 0
    for frame in range(1, len(spectra) - 1):
        is_narrow = _smooth(heights, frame, smoothed[frame], sums)
        for k in range(LENGTH):
            peaks[frame, k] = is_narrow & (smoothed[frame, k] > least[k])


@step
def _mark(peaks: np.ndarray, frame: int, marks: np.ndarray) -> bool:
    """The peaks of a frame and its neighbours, with REACH bins wrapped around each end. Returns whether any."""
    before, here, after = peaks[max(frame - 1, 0)], peaks[frame], peaks[min(frame + 1, len(peaks) - 1)]
    inner, total = marks[REACH:], np.float32(0)
    for k in range(LENGTH):
        inner[k] = before[k] + here[k] + after[k]
        total += inner[k]
    for k in range(REACH):
        marks[k], inner[LENGTH + k] = inner[LENGTH - REACH + k], inner[k]
    return total > 0


@kernel
def _weigh(spectra: np.ndarray, signal: tuple, least: np.ndarray, space: tuple, out: tuple) -> tuple:
    """List the frames that have cells near a peak, with Wiener's estimate of the interference in those.

    Returns (how many frames, the sum of the signal's densities that go with them).
    """
    (heights, smoothed, marks, peaks), (taken, places), count, lost = space, out, 0, 0.0
    for row in range(len(spectra)):
        _find_peaks(spectra[row], signal, least, space)
        for frame in range(spectra.shape[1]):
            if not _mark(peaks, frame, marks):
                continue
            source, target, part = spectra[row, frame].view(np.float32), taken[count].view(np.float32), np.float32(0)
            for k in range(LENGTH):
                near = np.float32(0)
                for distance in range(2 * REACH + 1):
                    near += marks[k + distance]
                height = max(np.float32(0.5) * (heights[frame, k] + smoothed[frame, k]), np.float32(1))
                gain = min(near, np.float32(1)) * (np.float32(1) - np.float32(1) / height)
                target[2 * k], target[2 * k + 1] = gain * source[2 * k], gain * source[2 * k + 1]
                part += gain * signal[0][k]
            places[count, 0], places[count, 1] = row, frame
            count, lost = count + 1, lost + part
    return count, lost


def least_heights(height: float, tracked: Iterable[float] = ()) -> np.ndarray:
    """By bin. A track takes the top off its line, so what it leaves at these frequencies goes from the first height."""
    least = np.full(LENGTH, height, np.float32)
    for frequency in tracked:
        least.put(round(frequency * LENGTH) + np.arange(-REACH, REACH + 1), HEIGHTS[0], mode="wrap")
    return least


def excise(
    spectra: np.ndarray, density: np.ndarray, least: np.ndarray, stride: int = STRIDE
) -> tuple[np.ndarray, float]:
    """(what stands out of each row of a `spectrogram`, about what energy of the signal goes with it).

    The first and last CONTEXT samples of each row are rough.
    """
    rows, frames, _ = spectra.shape
    density = density.repeat(LENGTH // GROUPS)
    says = (density > 0.3 * density.max()).astype(np.float32)
    heights, smoothed, peaks = np.empty((3, frames, LENGTH), np.float32)
    space = heights, smoothed, np.empty(LENGTH + 2 * REACH, np.float32), peaks
    taken, places = np.empty((rows * frames, LENGTH), np.complex64), np.empty((rows * frames, 2), int)
    count, lost = _weigh(spectra, (density, 1 / density, says / says.sum()), least, space, (taken, places))
    length = (frames - 1) * stride + LENGTH
    waves = overlap_add(taken[:count], places[:count] @ (length, stride), stride, rows * length)
    return waves.reshape(rows, length), lost * stride / LENGTH
