"""A stretch of samples, prepared so that only the wanted signal's repetition shows in it."""

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from .fft import fft, ifft, level_gains
from .fourier import group_medians, powers_of
from .short_time import overlap_add, spectrogram

PROBES = 1024  # samples that show the typical power
LIMIT = 3.0  # times that, to which samples are limited so that impulses have little say
LENGTH, STRIDE = 256, 128  # of the frames that are whitened
SMOOTHED = 5  # bins of a frame, over which the density is measured
# Densities are whitened down to 15 dB over the noise, or to 5 dB under the signal's top if that is higher. Each is a
# quantile of the cells, and a factor.
OVER_NOISE, UNDER_TOP = (0.15, 30.0), (0.9, 0.3)
LINE = 8.0  # times its neighbours' power, from which a bin is taken for a line, which repeats at every lag
NEIGHBOURS = 16  # bins. The comb of a cell's reference symbols has wider teeth, and must stay


@kernel
def _limit(samples: np.ndarray, offset: complex, scale: float, out: np.ndarray) -> None:
    centre, unit, total, heard = np.complex64(offset), np.float32(scale), np.complex64(0), np.float32(1e-9)
    for t in range(len(samples)):
        is_heard = np.float32(power(samples[t]) > 0)
        value = samples[t] - centre
        out[t] = value * (is_heard * min(unit, np.sqrt(np.float32(LIMIT) / (power(value) + np.float32(1e-37)))))
        total, heard = total + out[t], heard + is_heard
    mean = total * (np.float32(1) / heard)
    for t in range(len(samples)):
        out[t] -= mean * np.float32(power(samples[t]) > 0)


@kernel
def _smooth(spectra: np.ndarray, powers: np.ndarray, out: np.ndarray) -> None:
    """`powers` is work space, with room for the bins that wrap around."""
    for frame in range(len(spectra)):
        for k in range(LENGTH):
            powers[k + SMOOTHED // 2] = power(spectra[frame, k]) / np.float32(SMOOTHED)
        for k in range(SMOOTHED // 2):
            powers[k], powers[LENGTH + SMOOTHED // 2 + k] = powers[LENGTH + k], powers[SMOOTHED // 2 + k]
        for k in range(LENGTH):
            total = np.float32(0)
            for distance in range(SMOOTHED):
                total += powers[k + distance]
            out[frame, k] = total


def _quantile(values: np.ndarray, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _whiten(samples: np.ndarray) -> np.ndarray:
    """In time and frequency together, so that a few booked carriers or a hopper do not drown a cell's wide symbols."""
    spectra = spectrogram(samples[None], LENGTH, STRIDE)
    densities = np.empty(spectra.shape[1:], np.float32)
    _smooth(spectra[0], np.empty(LENGTH + SMOOTHED, np.float32), densities)
    probes = densities.ravel()[:: densities.size // PROBES | 1]
    least = max(factor * _quantile(probes, share) for share, factor in (OVER_NOISE, UNDER_TOP)) + 1e-12
    # Each frequency counts as far as it is in use, or the noise all around a narrow signal would outweigh it.
    in_use = uniform_filter1d(np.minimum(densities, least).sum(axis=0) + 1e-20, 2 * SMOOTHED - 1, mode="wrap")
    gains = np.sqrt(np.minimum(in_use / _quantile(in_use, 11 / 12), 1) / np.maximum(densities, least))
    return overlap_add(spectra, gains[None], STRIDE)[0]


class View:
    """Of a power of two of samples. Neither limiting nor whitening changes how a signal repeats."""

    def __init__(self, samples: np.ndarray, real: bool) -> None:
        self._samples, self._real = samples, real

    def __len__(self) -> int:
        return len(self._samples)

    @cached_property
    def limited(self) -> np.ndarray:
        """Less DC, and of about power 1."""
        out, probes = np.zeros(len(self), np.complex64), self._samples[:: len(self) // PROBES | 1]
        if len(probes := probes[probes != 0]):
            offset = complex(_quantile(probes.real, 0.5), _quantile(probes.imag, 0.5))
            typical = _quantile(np.abs(probes - offset), 0.6) or 1.0
            _limit(self._samples, offset, min(1 / typical, 1e19), out)
        return out

    @cached_property
    def spectrum(self) -> np.ndarray:
        """That of the limited samples, with their top made flat at a power of 1 and their lines taken out."""
        spectrum = fft(_whiten(self.limited), level_gains(len(self), -0.5))
        powers = powers_of(spectrum).reshape(-1, NEIGHBOURS)
        around = maximum_filter1d(group_medians(powers, len(powers)), 3, mode="wrap")
        spectrum[(powers > LINE * around[:, None]).ravel()] = 0
        if self._real:  # the mirror image turns the other way
            spectrum[len(self) // 2 :] = 0
        return spectrum

    @cached_property
    def whitened(self) -> np.ndarray:
        return ifft(self.spectrum, level_gains(len(self), -0.5))

    @cached_property
    def bandwidth(self) -> float:
        """The share of the band that it fills, and so of its samples that are independent."""
        density = powers_of(self.spectrum).reshape(64, -1).sum(axis=1).astype(float) + 1e-30
        return float(density.sum() ** 2 / (64 * density @ density))
