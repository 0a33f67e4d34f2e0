"""Keeping impulses out of what is searched for lines. They would hide weak ones, and a ring would pass for one."""

import numpy as np

from ...recovery.arithmetic import power, ranked
from ...recovery.jit import kernel

BLOCK = 32  # samples over which power is measured
AROUND = 9  # blocks on each side. What is loud for longer is no impulse, and may be a hopper's packet
LOUD = 10.0  # times their median power, which even a narrow signal seldom reaches
TAIL = 3  # blocks after a ring that still hold some of it


@kernel
def _silence(judged: np.ndarray, offset: complex, powers: np.ndarray, out: np.ndarray) -> None:
    for row, samples in enumerate(judged):
        least, centre = 1e300, np.complex64(offset)
        for block in range(len(powers)):
            part, total = samples[block * BLOCK :], np.float32(0)
            for t in range(BLOCK):
                total += power(part[t] - centre)
            powers[block] = total / BLOCK
            least = min(least, powers[block])
        run = tail = 0
        for block in range(len(powers)):
            around, usual = powers[max(block - AROUND, 0) : block + AROUND + 1], least
            if powers[block] > LOUD * least:
                usual = ranked(around, len(around) // 2)
            run = run + 1 if powers[block] > LOUD * usual else 0
            tail = TAIL + 1 if run > 1 else max(tail - 1, 0)
            for t in range(block * BLOCK, (block + 1) * BLOCK if run or tail else 0):
                if tail or power(samples[t] - centre) > LOUD * usual:
                    out[row, t] = 0


def silence_impulses(judged: np.ndarray, offset: complex, rows: np.ndarray) -> None:
    """Zero the `rows` where those `judged`, less this DC offset, have impulses. They may be the same."""
    _silence(np.require(judged, requirements="CW"), offset, np.empty(judged.shape[1] // BLOCK), rows)
