"""A transceiver's audio is muted while it transmits. That is no signal, and says nothing of the interference."""

import numpy as np

from .window import HOP, KEPT

MUTED = 1e-4  # of the stream's usual power
BLOCK, FINE = 256, 8  # samples that make a mute; those to which its edges are timed
PATIENCE = 128  # hops, after which a mute is taken for the stream's new level: 22 s of audio


class Mutes:
    def __init__(self) -> None:
        self.usual_power = 0.0
        self._hops = 0  # in a row, whose windows had any

    def _muted(self, samples: np.ndarray, block: int) -> np.ndarray:
        return samples.real.reshape(-1, block).var(axis=1, dtype=float) < MUTED * self.usual_power

    def touch(self, window: np.ndarray) -> bool:
        """Whether a mute lies in the next hop's window."""
        self._hops = self._hops + 1 if self._muted(window, BLOCK).any() else 0
        self.usual_power *= self._hops <= PATIENCE
        return self._hops > 0

    def heard(self, window: np.ndarray) -> np.ndarray:
        """Which samples of a window's hop are not muted."""
        return ~self._muted(window[KEPT : KEPT + HOP], FINE).repeat(FINE)

    def since_last(self, history: np.ndarray) -> int:
        """The samples at the end of a survey's."""
        return len(history) - BLOCK * (int(np.flatnonzero(self._muted(history, BLOCK)).max(initial=-1)) + 1)


def muted_hops(head: np.ndarray) -> int:
    """Those at a recording's start that are not wholly heard."""
    powers = head.real[: len(head) // BLOCK * BLOCK].reshape(-1, BLOCK).var(axis=1, dtype=float)
    return -(-int(np.argmax(powers > MUTED * powers.mean())) * BLOCK // HOP)
