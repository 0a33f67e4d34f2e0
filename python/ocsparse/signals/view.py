"""A stretch of samples, prepared so that only the wanted signal's repetition shows in it."""

from functools import cached_property

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from .fourier import group_medians, long_fft, long_ifft, powers_of

GROUPS = 256  # across the band, in which the spectrum is measured
PROBES = 1024  # samples that show the typical power
LIMIT = 3.0  # times that, to which samples are limited so that impulses have little say
LINE = 6.0  # times its neighbours' power, from which a bin is taken for a line, which repeats at every lag
WHITENED = 0.25  # of the density at the signal's top. What lies lower may be noise, and is not raised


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
def _whiten(spectrum: np.ndarray, density: np.ndarray, least: float) -> None:
    """The gain goes smoothly from group to group, since steps in it would repeat too."""
    width = len(spectrum) // len(density)
    for group in range(len(density)):
        here, rise = density[group], (density[(group + 1) % len(density)] - density[group]) / np.float32(width)
        for i in range(width):
            k = (group * width + width // 2 + i) & (len(spectrum) - 1)
            around = here + rise * np.float32(i)
            is_line = power(spectrum[k]) > np.float32(LINE) * max(around, np.float32(0.1 * least))
            spectrum[k] *= np.float32(not is_line) / np.sqrt(max(around, np.float32(least)))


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
            offset = complex(*np.sort([probes.real, probes.imag])[:, len(probes) // 2])
            typical = float(np.sort(np.abs(probes - offset))[len(probes) * 3 // 5]) or 1.0
            _limit(self._samples, offset, min(1 / typical, 1e19), out)
        return out

    @cached_property
    def spectrum(self) -> np.ndarray:
        """That of the limited samples, with its lines taken out and its top made flat at a power of 1."""
        spectrum = long_fft(self.limited)
        density = group_medians(powers_of(spectrum), min(len(self) // 64, GROUPS))
        density = np.sort(density.take(np.arange(len(density))[:, None] + np.arange(-2, 3), mode="wrap"))[:, 2].copy()
        _whiten(spectrum, density, WHITENED * float(np.sort(density)[-len(density) // 25 - 1]))
        if self._real:  # the mirror image turns the other way
            spectrum[len(self) // 2 :] = 0
        return spectrum

    @cached_property
    def whitened(self) -> np.ndarray:
        return long_ifft(self.spectrum, norm="ortho")

    @cached_property
    def bandwidth(self) -> float:
        """The share of the band that it fills, and so of its samples that are independent."""
        density = powers_of(self.spectrum).reshape(64, -1).sum(axis=1).astype(float) + 1e-30
        return float(density.sum() ** 2 / (64 * density @ density))
