"""The audit of peaks that belong to a frame's format, such as a header's, and so always miss the cyclic prefix.

Their twins lie in other frames, which need keep no time. An impulse knows nothing of the signal before it, so two
events that follow the same samples are the signal's own.
"""

import numpy as np

from .repetition import LONGEST_LAG

LEAD = np.arange(-72, -24)  # the samples before a peak that are compared. Nearer ones hold the flank of an impulse
JITTER = -1, 0, 1  # of a peak's place
CONTROLS = 5, 6, 8  # shifts at which a preamble is unlike itself, and a tone or a filter's ringing is not
ALIKE = 0.35  # squared correlation over that at the controls. Chance gives 1/48 where the signal fills the band
UNLIKELY = 8.0  # nats against chance, which a narrower signal's pairs need. An event is compared with dozens


def recurs(ring: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Whether each of these times in a ring of samples follows the same signal as another does."""
    leads = ring.take(np.add.outer(JITTER + CONTROLS, peaks)[:, :, None] + LEAD, mode="wrap")
    leads /= np.abs(leads) + np.float32(1e-30)  # phases alone, so that an impulse among them counts for little
    likeness = np.abs(leads @ leads[JITTER.index(0)].conj().T / len(LEAD)) ** 2
    controls = likeness[len(JITTER) :]
    excess = likeness[: len(JITTER)].max(axis=0) - controls.max(axis=0)
    least = max(ALIKE, 1 - np.exp(-UNLIKELY * controls.mean()))  # the tail of a squared correlation with that mean
    apart = np.abs(np.subtract.outer(peaks, peaks))
    # Further apart, it may be a recording that is played in a loop, impulses and all.
    return np.any((excess > least) & (apart > len(LEAD)) & (apart <= LONGEST_LAG), axis=1)
