"""Moving means that take a few microseconds, where SciPy's take that long to start."""

import numpy as np

from ..recovery.jit import kernel


@kernel
def _sum_around(values: np.ndarray, reach: int, parts: int, out: np.ndarray) -> None:
    """Each number has so many `parts`."""
    for distance in range(parts, parts * reach + 1, parts):
        for source, target in ((values[distance:], out[: len(out) - distance]), (values[0:], out[distance:])):
            for k in range(len(target)):
                target[k] += source[k]
    for k in range(len(out)):
        out[k] *= np.float32(1 / (2 * reach + 1))
    for k in range(parts * reach):
        missed = np.float32((2 * reach + 1) / (reach + 1 + k // parts))
        out[k] *= missed
        out[len(out) - 1 - k] *= missed


def moving_mean(values: np.ndarray, span: int) -> np.ndarray:
    """Of single-precision values, over an odd `span` that is shorter than they are, or what the ends leave of it."""
    out = values.copy()
    _sum_around(values.view(np.float32), span // 2, values.itemsize // 4, out.view(np.float32))
    return out


class LeakySum:
    """Of a stream of numbers, each of which fades by 1 / e in `memory` steps."""

    def __init__(self, memory: float) -> None:
        self._kept, self._state = 1 - 1 / memory, np.zeros(1)

    def process(self, values: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter  # which takes half a second to load

        if len(values):
            values, self._state = lfilter([1], [1, -self._kept], values, zi=self._state)
        return values
