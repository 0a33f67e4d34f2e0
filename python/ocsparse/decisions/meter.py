"""The modulation error ratio, before and after cleaning."""

import math
from collections import deque

import numpy as np

from ..signals.fourier import mean_of, powers_of
from .symbol import Symbol

IN_BAND = 0.03  # of the mean carrier's power, from which a carrier counts
SHOWN = 8  # symbols that are kept for a constellation
MEMORY = 2**21  # samples of a live stream that a reading stands for


class Meter:
    """It sums over the carriers as they are received, so that one in a fade does not outweigh the others."""

    def __init__(self) -> None:
        self.is_live = True
        self.latest = deque[tuple](maxlen=SHOWN)  # (the spectrum before, that after, the channel)
        self.samples = 0  # that have been measured
        self._energies = np.zeros(3)  # of the signal; of the error before; of that after

    def add(self, symbol: Symbol, spectra: list[np.ndarray], samples: int) -> None:
        """From a symbol of so many samples, and its spectra before and after cleaning."""
        before, after = spectra
        (mean, variance, _), strength = symbol.decided, powers_of(symbol.gain)
        inside = (strength > IN_BAND * mean_of(strength)).astype(np.float32)
        powers = [powers_of(values) @ inside for values in (mean, before - mean, after - mean)]
        self._energies *= 1 - self.is_live * samples / MEMORY
        self._energies += np.array(powers) + variance @ inside + 1e-12
        self.samples += samples
        if not symbol.is_empty:
            self.latest.append((before, after, symbol.gain))

    def reading(self) -> tuple[float, float]:
        """(the MER after, its rise), in dB."""
        signal, before, after = self._energies
        return round(10 * math.log10(signal / after), 1), round(10 * math.log10(before / after), 1)
