"""Keeping impulses out of what is searched for lines. They would hide weak ones, and a ring would pass for one."""

import numpy as np

from ...recovery.arithmetic import power, ranked
from ...recovery.jit import kernel

BLOCK = 32  # samples over which power is measured
AROUND = 9  # blocks on each side. What is loud for longer is no impulse, and may be a hopper's packet
LOUD = 10.0  # times their median power, which even a narrow signal seldom reaches
SPARK = 20.0  # the same, for one sample. Under a strong tone, sparks do not make a whole block loud
TAIL = 3  # blocks after a ring that still hold some of it


@kernel
def _silence(judged: np.ndarray, offset: complex, space: np.ndarray, out: np.ndarray) -> None:
    powers, peaks = space[0], space[1]
    for row, samples in enumerate(judged):
        least, centre = 1e300, np.complex64(offset)
        for block in range(len(powers)):
            part, total, top = samples[block * BLOCK :], np.float32(0), np.int32(0)
            for t in range(BLOCK):
                size = np.float32(power(part[t] - centre))
                total, top = total + size, max(top, np.float32(size).view(np.int32))
            powers[block], peaks[block] = total / BLOCK, np.int32(top).view(np.float32)
            least = min(least, powers[block])
        run = tail = 0
        for block in range(len(powers)):
            around, usual = powers[max(block - AROUND, 0) : block + AROUND + 1], least
            if powers[block] > LOUD * least or peaks[block] > SPARK * least:
                usual = ranked(around, len(around) // 2)
            run = run + 1 if powers[block] > LOUD * usual else 0
            tail = TAIL + 1 if run > 1 else max(tail - 1, 0)
            is_struck = run or tail or peaks[block] > SPARK * usual
            for t in range(block * BLOCK, (block + 1) * BLOCK if is_struck else 0):
                if tail or power(samples[t] - centre) > LOUD * usual:
                    out[row, t] = 0


def silence_impulses(judged: np.ndarray, offset: complex, rows: np.ndarray) -> None:
    """Zero the `rows` where those `judged`, less this DC offset, have impulses. They may be the same."""
    _silence(np.require(judged, requirements="CW"), offset, np.empty((2, judged.shape[1] // BLOCK)), rows)
