"""The floor under the tracks and the bands: soft excision in time and frequency, which needs no model of the source."""

import numpy as np
import scipy.fft

from ...recovery.arithmetic import power, under_log
from ...recovery.jit import kernel, step
from ...signals.fourier import powers_of

LENGTH, STRIDE = 256, 64  # of a frame, in samples: a Bluetooth packet fills a few
CONTEXT = LENGTH + 2 * STRIDE  # samples on each side of those that are cleaned
GROUPS = 32  # across the band, in which the signal is measured
HEIGHTS = 10.0, 40.0, 160.0  # of nine cells over the signal's, from which they may go. Noise is under the first
REACH = 3  # bins around such cells that go with them, as far as they stand out
WIDEST = 20  # bins. What stands out over more is a signal that has come on
LOWEST_LEVEL = 0.5  # of the usual one. A frame that is mostly gap may still hold some signal

_AROUND = (np.arange(GROUPS)[:, None] + np.arange(-1, 2)) % GROUPS
_TAPER = np.sin(np.pi * (np.arange(LENGTH) + 0.5) / LENGTH) ** 2
_TAPER = (_TAPER / np.linalg.norm(_TAPER)).astype(np.float32)
_DUAL = _TAPER / np.tile(np.sum(_TAPER.reshape(-1, STRIDE) ** 2, axis=0), LENGTH // STRIDE)  # which undoes it


def spectrogram(rows: np.ndarray) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(rows, LENGTH, axis=1)[:, ::STRIDE]
    return scipy.fft.fft(frames * _TAPER, overwrite_x=True)


def usual_density(spectra: np.ndarray) -> np.ndarray:
    """The signal's, in each group, while it is on. Unlike that of a long spectrum, hopping packets do not raise it."""
    frames = spectra[0, :: LENGTH // STRIDE]
    middle = np.sort(powers_of(frames).reshape(len(frames), GROUPS, -1))[:, :, LENGTH // GROUPS // 2]
    densities = middle / np.float32(np.log(2)) + np.float32(1e-20)
    levels = np.exp(np.log(densities).mean(axis=1))
    densities = np.sort(densities[levels >= 0.3 * np.sort(levels)[len(levels) * 4 // 5]], axis=0)  # while it is on
    density = densities[len(densities) * 2 // 5] / 0.85  # where noise has that quantile
    density = np.sort(density[_AROUND])[:, 1][_AROUND].max(axis=1)  # less lines, and wider lest its edges stand out
    return np.maximum(density, 0.02 * density.max()).astype(np.float32)


@step
def _measure(spectrum: np.ndarray, density: np.ndarray, top: float, heights: np.ndarray) -> None:
    """Each bin's power over the signal's. The signal may be louder than usual, as most of the band then shows."""
    logs, count = 0.0, 0
    for group in range(GROUPS):
        unit, total = np.float32(1) / density[group], np.float32(1e-9)
        bins, part = spectrum[group * (LENGTH // GROUPS) :], heights[group * (LENGTH // GROUPS) :]
        for k in range(LENGTH // GROUPS):
            part[k] = min(power(bins[k]) * unit, np.float32(1e15))
            total += np.sqrt(np.sqrt(part[k]))
        if density[group] > np.float32(0.3) * top:
            logs, count = logs + under_log(total * np.float32(GROUPS / LENGTH / 0.88)), count + 1  # so for noise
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
    heights, smoothed, sums, top = space
    for row, frames in enumerate(spectra):
        for frame in range(len(frames)):
            _measure(frames[frame], density, top, heights[frame])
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
    space = *np.empty((2, frames, LENGTH), np.float32), np.empty(LENGTH + 2, np.float32), density.max()
    _weigh(spectra, density, least, space, gains)
    rows, places = (np.ascontiguousarray(part) for part in np.nonzero(gains.any(axis=2)))
    gains = gains[rows, places]
    waves = scipy.fft.ifft(spectra[rows, places] * gains, overwrite_x=True)
    _overlap(waves, rows, places, _DUAL, out)
    return out, float(gains.sum(axis=0).reshape(GROUPS, -1).sum(axis=1, dtype=float) @ density) * STRIDE / LENGTH
