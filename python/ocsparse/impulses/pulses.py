"""What an impulse looks like: a pulse at some sub-sample timing, plus scatter that no one shape explains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

TAPS = 40
LEAD = 12  # taps before the pulse's peak
BURST = "burst"
# Timings a sample that the engine searches. In the guard band an eighth of a sample looks much like a whole one, so a
# coarser grid puts many impulses on the wrong sample.
PHASES = 8


@dataclass(frozen=True)
class Pulse:
    """An impulse of amplitude a at phase φ is a · atoms[φ], plus Gaussian noise of variance |a|² · scatter."""

    atoms: np.ndarray  # (phases, TAPS), of mean energy 1, each 1 / phases of a sample later than the one before
    slopes: np.ndarray  # the RMS change of each atom over the timings that it stands for
    scatter: np.ndarray  # (TAPS,)
    kind: str

    @property
    def is_burst(self) -> bool:
        """Whether the impulses have no shape to speak of."""
        return self.kind == BURST

    @property
    def is_one_sample(self) -> bool:
        return self.span[1] - self.span[0] == 1

    @cached_property
    def span(self) -> tuple[int, int]:
        """[first, stop) of the taps that are not zero."""
        taps = np.flatnonzero(np.any(self.atoms, axis=0))
        return int(taps[0]), int(taps[-1]) + 1

    def shape(self) -> np.ndarray:
        """The pulse, sampled len(atoms) times a sample."""
        return self.atoms[::-1, slice(*self.span)].T.ravel()


def single_sample(scatter: np.ndarray | None = None, kind: str = "single sample") -> Pulse:
    """The textbook impulse."""
    atoms = (np.arange(TAPS) == LEAD).astype(complex)[None]
    return Pulse(atoms, 0 * atoms, np.zeros(TAPS) if scatter is None else scatter, kind)
