"""Interference with no one frequency, such as FM: weighed down in each window by how far it stands over the signal."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .survey import Band, powers_of
from .tracks import HOP, KEPT, WINDOW

_TAPER = (np.sin(np.pi / 2 * np.minimum(np.minimum(np.arange(WINDOW), np.arange(WINDOW)[::-1]) / 1792, 1)) ** 2).astype(
    np.float32
)
_ENERGY = float(_TAPER @ _TAPER)


def cancel_bands(windows: np.ndarray, bands: list[Band]) -> np.ndarray:
    """The bands' part of each window's hop."""
    spectra = scipy.fft.fft(windows * _TAPER, overwrite_x=True)
    estimate = np.zeros_like(spectra)
    for band in bands:
        reach = int(0.75 * band.width * WINDOW) + 8
        bins = (round(band.centre * WINDOW) + np.arange(-reach, reach + 1)) % WINDOW
        unit = np.sqrt(band.floor * _ENERGY)
        part = spectra[:, bins].astype(complex) / unit
        density = uniform_filter1d(powers_of(part), 2 * max(reach // 12, 2) + 1, axis=1)
        estimate[:, bins] = part * unit * np.maximum(1 - 1.3 / (density + 1e-30), 0)
    return scipy.fft.ifft(estimate, overwrite_x=True)[:, KEPT : KEPT + HOP]
