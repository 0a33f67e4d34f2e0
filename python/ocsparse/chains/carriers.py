"""The carriers that the decisions have seen, as points for a constellation diagram."""

import numpy as np

from ..decisions.canceller import Reading
from ..signals.fourier import powers_of

FADED = 0.3  # of the mean carrier's power. Under it lie the guard band, and fades that would show only noise


def equalised(signal: Reading, most: int) -> np.ndarray:
    """(before cleaning, after it), spread evenly over the latest symbols."""
    if not signal.symbols:
        return np.zeros((2, 0), np.complex64)
    before, after, channel = (np.concatenate(parts) for parts in zip(*signal.symbols, strict=True))
    strength = powers_of(channel)
    used = np.flatnonzero(strength > FADED * strength.mean())
    used = used[:: len(used) // most + 1]
    turn = np.exp(0.25j * np.pi * (signal.points == 4))  # QPSK is decided on the axes, and drawn between them
    return (np.array([before[used], after[used]]) * turn / channel[used]).astype(np.complex64)
