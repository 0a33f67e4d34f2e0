"""Following the phase that a small frequency error adds from one OFDM symbol to the next.

An equaliser can keep a good channel estimate through a frame only if this turn is taken out before it.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from ..signals.symbols import Carriers, Sync, common_turn, nearest


@step
def _worst_miss(received: np.ndarray, gain: np.ndarray, points: np.ndarray, turn: complex, padded: bool) -> float:
    """The greatest squared distance of a carrier from its point. In a `padded` symbol the last may be empty."""
    worst = 0.0
    for k in range(len(received) - 1, -1, -1):
        miss = power(received[k] - nearest(received[k], turn * gain[k], points))
        padded = padded and power(received[k]) < miss
        worst = max(worst, (power(received[k]) if padded else miss) / (power(gain[k]) + 1e-300))
    return worst


@kernel
def _follow(spectra: np.ndarray, gain: np.ndarray, points: np.ndarray, line: tuple, turns: np.ndarray) -> tuple:
    """A straight line through the phases that decisions give, fitted recursively. Returns (it, the worst miss)."""
    (phase, slope, count), worst = line, 0.0
    for b in range(len(spectra)):
        count, phase = min(count + 1, 12), phase + slope
        error = cmath.phase(common_turn(spectra[b], gain, points, cmath.exp(1j * phase)))
        phase += error * 2 * (2 * count - 1) / (count * (count + 1))
        slope += error * 6 / (count * (count + 1))
        turns[b, 0] = cmath.exp(-1j * phase)
        worst = max(worst, _worst_miss(spectra[b], gain, points, cmath.exp(1j * phase), b == len(spectra) - 1))
    return (phase, slope, count), worst


class Track(NamedTuple):
    turns: np.ndarray  # (symbols, 1): factors that turn each back to where the frame's channel estimate has it
    line: tuple  # (phase, slope, symbols behind them) at the last
    miss: float  # the greatest distance of a carrier from its point, over the distance between points


class PhaseTracker:
    def __init__(self, carriers: Carriers) -> None:
        self._carriers, layout = carriers, carriers.layout
        self._data = np.setdiff1d(layout.used_carriers, layout.pilot_carriers) % layout.fft_len
        self._spacing = float(np.abs(carriers.points[1:] - carriers.points[0]).min())

    def follow(self, spectra: np.ndarray, sync: Sync, before: Track | None = None) -> Track:
        """The phase of finite spectra. Unless they start a frame, they come after those of the track `before`."""
        turns, line = np.ones((len(spectra), 1), np.complex64), before.line if before and sync.symbol else (0.0, 0.0, 1)
        if sync.channel is None:
            return Track(turns, line, np.inf)
        data = sync.align(spectra, self._carriers.layout).take(self._data, axis=1).astype(complex)
        line, worst = _follow(data, sync.channel.take(self._data), self._carriers.points, line, turns)
        return Track(turns, line, worst**0.5 / self._spacing)
