"""Blanking at rates that are too high for the gate. It then sees few hops, and the level that it has found is held."""

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import kernel
from .features import BLOCK
from .gate import Marks

STRIDE = 16  # hops, of which the gate sees one
KEPT = 0.998  # of the level at each hop that is seen. It falls slowly, since the loudest station may send again
CUT = 0.9  # of a sample, that the gate's blanker takes of an impulse. Of a click between two symbols it takes less
RECENT = 64  # hops that are seen after such a cut, before the source counts as gone
PEAK, BURST = np.float32(8), np.float32(3)  # times the level: a sample of which half goes; a block that is weighed down


@kernel
def _blank(samples: np.ndarray, offset: complex, level: float, powers: np.ndarray, out: np.ndarray) -> float:
    """Returns the samples' worth that it takes. `powers` is work space, and ends as each sample's share."""
    centre, unit, taken = np.complex64(offset), np.float32(1 / level), 0.0
    values, target = samples.view(np.float32), out.view(np.float32)
    for t in range(len(out)):
        powers[t] = min(power(samples[t] - centre) * unit, np.float32(1e8)) * np.float32(samples[t] != 0)
    for first in range(0, len(out), BLOCK):
        block, mean, limited, total = powers[first:], np.float32(0), np.float32(0), np.float32(0)
        for t in range(BLOCK):
            mean, limited = mean + block[t] / BLOCK, limited + min(block[t], PEAK) / BLOCK
        least = 1 - 1 / mean if limited > BURST else np.float32(0)
        for t in range(BLOCK):
            excess = (block[t] / PEAK) ** 4 * np.float32(block[t] > np.float32(0.7) * PEAK)
            block[t] = max(excess / (np.float32(1) + excess), np.float32(least))
            total += block[t]
        taken += total
    for t in range(len(out)):
        target[2 * t] = (values[2 * t] - centre.real) * powers[t]
        target[2 * t + 1] = (values[2 * t + 1] - centre.imag) * powers[t]
    return taken


class HeldBlanker:
    def __init__(self) -> None:
        self._level, self._offset, self._uncut = 0.0, 0j, RECENT

    def note(self, marks: Marks) -> None:
        """Of every hop that the gate sees."""
        hops = len(marks.level)
        self._level, self._offset = max(self._level * KEPT**hops, marks.level.max()), marks.offset[-1]
        self._uncut = 0 if marks.blanked.max() > CUT else self._uncut + hops

    def blank(self, samples: np.ndarray, out: np.ndarray) -> float:
        """Fill `out` with what goes of the samples. Returns the energy of the signal in that."""
        if self._uncut >= RECENT:
            return 0.0
        return self._level * _blank(samples, self._offset, self._level, np.empty(len(out), np.float32), out)
