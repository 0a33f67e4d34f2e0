"""Interference with no one frequency, such as FM: weighed down in each window by how far it stands over the signal."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...signals.fft import fft, ifft
from ...signals.fourier import powers_of
from .humps import Band
from .window import HOP, KEPT, WINDOW

RAMP = 1792  # samples at each end of a window that are tapered
CAUTION = 1.3  # times the signal's density that a bin needs before any of it goes
LOWEST_LEVEL = 0.6  # of the survey's. A window that is mostly gap may still hold a frame in its hop
_FROM_END = np.minimum(np.arange(WINDOW), np.arange(WINDOW)[::-1])
_TAPER = (np.sin(np.pi / 2 * np.minimum(_FROM_END / RAMP, 1)) ** 2).astype(np.float32)
_ENERGY = float(_TAPER @ _TAPER)


def _steadied(wave: np.ndarray, noise: float) -> np.ndarray:
    """Flatten an envelope as far as signal of power `noise` explains its ripple. FM gives back half of what it took."""
    envelope = np.abs(wave).astype(float) + 1e-30
    mean = envelope.mean()
    share = min(noise / (envelope.var() + 1e-60), 1) * max(1 - 2 * noise / mean**2, 0)
    return wave * (1 + share * (mean / envelope - 1))


def _level(spectrum: np.ndarray, floor: np.ndarray) -> float:
    """The signal's power in this window over that in the survey. The median keeps the bands themselves out of it."""
    occupied = floor >= floor.mean()
    densities = powers_of(spectrum.reshape(len(floor), -1)[occupied].astype(complex)).mean(axis=1)
    return max(float(np.median(densities / floor[occupied])) / _ENERGY, LOWEST_LEVEL)


def cancel_bands(window: np.ndarray, bands: list[Band], floor: np.ndarray, out: np.ndarray) -> float:
    """Move the bands' part of a window to its hop's `out`. Returns about what energy of the signal goes with it."""
    spectrum, error = fft(window, _TAPER), 0.0
    level = _level(spectrum, floor)
    for band in bands:
        under = level * band.floor
        reach = int(0.75 * band.width * WINDOW) + 8
        bins = band.bins(WINDOW, reach)
        heights = powers_of(spectrum[bins].astype(complex)) / (under * _ENERGY)
        gains = np.maximum(1 - CAUTION / (uniform_filter1d(heights, 2 * max(reach // 12, 2) + 1) + 1e-30), 0)
        taken = np.zeros_like(spectrum)
        taken[bins] = spectrum[bins] * gains
        spectrum[bins] -= taken[bins]
        wave = ifft(taken)
        wave[RAMP:-RAMP] = _steadied(wave[RAMP:-RAMP], under * float(gains @ gains) / WINDOW)
        out += wave[KEPT : KEPT + HOP]
        window -= wave
        error += HOP * under * float(gains.sum()) / WINDOW
    return error
