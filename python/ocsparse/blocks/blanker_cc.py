"""The plain noise blanker and clipper."""

import numpy as np
from gnuradio import gr

from ..impulses.classical import CURES
from ..recovery import checks
from .base import ends_graph_on_error, ports
from .lifetime import KeptAlive, release_unused


class blanker_cc(KeptAlive, gr.sync_block):
    """Zeroes or limits each sample whose magnitude is over a threshold. It has no delay.

    Args:
        threshold: A magnitude, in the input's units. About three times the signal's RMS value is usual.
        mode: "blank" sets such a sample to zero, and "clip" cuts it down to the threshold.
    """

    _dtype: type = np.complex64

    def __init__(self, threshold: float = 3.0, mode: str = "blank") -> None:
        cure = CURES[checks.one_of("mode", mode, tuple(CURES))]
        gr.sync_block.__init__(self, type(self).__name__, ports(1, dtype=self._dtype), ports(1, dtype=self._dtype))
        self._cure = cure
        self.set_threshold(threshold)
        release_unused()

    def set_threshold(self, threshold: float) -> None:
        self._threshold = checks.number("threshold", threshold, 0, 1e30)

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        outputs[0][:] = self._cure(inputs[0], self._threshold)
        return len(outputs[0])
