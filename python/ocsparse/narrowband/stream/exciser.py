"""The floor under the tracks and the bands: soft excision in time and frequency, which needs no model of the source."""

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, median_filter

from ...recovery.arithmetic import power, ranked
from ...recovery.jit import kernel, step
from ...signals.fourier import group_medians, powers_of

LENGTH, STRIDE = 256, 64  # of a frame, in samples: a Bluetooth packet fills a few
CONTEXT = LENGTH + 2 * STRIDE  # samples on each side of those that are cleaned
GROUPS = 32  # across the band, in which the signal is measured
HEIGHTS = 10.0, 40.0, 160.0  # of nine cells over the signal's, from which they may go. Noise is under the first
REACH = 3  # bins around such cells that go with them, as far as they stand out
WIDEST = 20  # bins. What stands out over more is a signal that has come on
LOWEST_LEVEL = 0.5  # of the usual one. A frame that is mostly gap may still hold some signal

_TAPER = np.sin(np.pi * (np.arange(LENGTH) + 0.5) / LENGTH) ** 2
_TAPER = (_TAPER / np.linalg.norm(_TAPER)).astype(np.float32)


def spectrogram(rows: np.ndarray) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(rows, LENGTH, axis=1)[:, ::STRIDE]
    return scipy.fft.fft(frames * _TAPER, overwrite_x=True)


def usual_density(spectra: np.ndarray) -> np.ndarray:
    """The signal's, in each group, while it is on. Unlike that of a long spectrum, hopping packets do not raise it."""
    frames = spectra[0, :: LENGTH // STRIDE]
    densities = group_medians(powers_of(frames), GROUPS * len(frames)).reshape(-1, GROUPS)
    levels = np.exp(np.log(densities).mean(axis=1))
    is_on = levels >= 0.3 * np.quantile(levels, 0.8)
    density = median_filter(np.quantile(densities[is_on], 0.4, axis=0) / 0.85, 3, mode="wrap")  # noise's quantile
    density = maximum_filter1d(density, 3, mode="wrap")  # or the band's edges would stand out
    return np.maximum(density, 0.02 * density.max()).astype(np.float32)


@step
def _measure(spectrum: np.ndarray, density: np.ndarray, heights: np.ndarray) -> None:
    """Each bin's power over the signal's. The signal may be louder than usual, as most of the band then shows."""
    top, logs, count = ranked(density, GROUPS - 1), 0.0, 0
    for group in range(GROUPS):
        unit, total = np.float32(1) / density[group], np.float32(1e-9)
        for k in range(group * LENGTH // GROUPS, (group + 1) * LENGTH // GROUPS):
            heights[k] = min(power(spectrum[k]) * unit, np.float32(1e15))
            total += np.sqrt(np.sqrt(heights[k]))
        if density[group] > 0.3 * top:
            logs, count = logs + np.log(total * (GROUPS / LENGTH) / 0.906), count + 1  # noise's mean fourth root
    unit = np.float32(1 / max(np.exp(4 * logs / count), LOWEST_LEVEL))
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


@kernel
def _weigh(spectra: np.ndarray, density: np.ndarray, least: float, space: tuple, gains: np.ndarray) -> None:
    """Wiener's gain for the interference, in the cells near one of the `least` height. `gains` comes as zeros."""
    heights, smoothed, sums = space
    for row, frames in enumerate(spectra):
        for frame in range(len(frames)):
            _measure(frames[frame], density, heights[frame])
        smoothed[0, :] = smoothed[-1, :] = 0
        for frame in range(1, len(frames) - 1):
            for k in range(LENGTH if _smooth(heights, frame, smoothed[frame], sums) else 0):
                for near in range(k - REACH, k + REACH + 1 if smoothed[frame, k] > least else k - REACH):
                    for other in range(frame - 1, frame + 2):
                        gains[row, other, near & (LENGTH - 1)] = 1
        for frame in range(len(frames)):
            for k in range(LENGTH):
                height = np.float32(0.5) * (heights[frame, k] + smoothed[frame, k])
                gains[row, frame, k] *= np.float32(1) - np.float32(1) / max(height, np.float32(1))


@kernel
def _overlap(frames: np.ndarray, rows: np.ndarray, places: np.ndarray, window: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(frames)):
        target = out[rows[number], places[number] * STRIDE :]
        for t in range(LENGTH):
            target[t] += frames[number, t] * window[t]


def excise(spectra: np.ndarray, density: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """(what stands out of each row of a `spectrogram`, about what energy of the signal goes with it).

    The first and last CONTEXT samples of each row are rough.
    """
    count, frames, _ = spectra.shape
    gains, out = np.zeros(spectra.shape, np.float32), np.zeros((count, (frames - 1) * STRIDE + LENGTH), np.complex64)
    space = *np.empty((2, frames, LENGTH), np.float32), np.empty(LENGTH + 2, np.float32)
    _weigh(spectra, density, least, space, gains)
    rows, places = (np.ascontiguousarray(part) for part in np.nonzero(gains.any(axis=2)))
    gains = gains[rows, places]
    waves = scipy.fft.ifft(spectra[rows, places] * gains, overwrite_x=True)
    _overlap(waves, rows, places, STRIDE * _TAPER, out)
    return out, float(gains.sum(axis=0).reshape(GROUPS, -1).sum(axis=1, dtype=float) @ density) * STRIDE / LENGTH
