"""The power of a symbol's signal, which impulses hardly move."""

import numpy as np

from ...recovery.arithmetic import GEOMETRIC_TO_MEAN, power, under_log
from ...recovery.jit import kernel, step

LIMIT = 4 * GEOMETRIC_TO_MEAN  # times the geometric mean power, to which each sample's is limited


@step
def _robust_power(row: np.ndarray) -> tuple:
    logs, heard, total, top = np.float32(0), np.float32(1e-9), np.float32(0), np.int32(0)
    for t in range(len(row)):
        is_heard = np.float32(power(row[t]) > 0)
        logs, heard = logs + under_log(power(row[t]) + np.float32(1e-36)) * is_heard, heard + is_heard
    limit = np.float32(LIMIT * np.exp(logs / heard))
    for t in range(len(row)):
        size = power(row[t])
        total += size if size < limit else limit
        top = max(top, np.float32(size).view(np.int32))
    return total / len(row), float(np.int32(top).view(np.float32))


@kernel
def _row_levels(rows: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(rows)):
        out[0, number], out[1, number] = _robust_power(rows[number])


def row_levels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(each row's level, its greatest power)."""
    out = np.empty((2, len(rows)))
    _row_levels(rows, out)
    return out[0], out[1]
