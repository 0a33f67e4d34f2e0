"""What a receiver does ahead of its synchroniser: the stream cancellers, and the removal of DC."""

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from ..signals.layout import OfdmLayout
from ..signals.usable import copy_usable
from .cleaner import Cleaner
from .stage import Piece, Stage

BLOCK = 64  # samples that share a weight
KEPT = 1 - 1 / 512  # of the earlier blocks' weight
SIGNIFICANT = 12.0  # the offset's power over its estimate's variance, from which it is taken out
JUMP = 40.0  # the same for one block's mean, from which the past is dropped
_STATE = np.dtype(
    [("count", int), ("sum", complex), ("squares", float), ("total", complex), ("weight", float), ("offset", complex)]
)


@kernel
def _remove_offset(samples: np.ndarray, states: np.ndarray) -> None:
    """Subtract the mean of the blocks so far. Each is weighed by its quietness, so that gaps decide."""
    state = states[0]
    for t in range(len(samples)):
        value = complex(samples[t])
        samples[t] = value - state["offset"]
        state["count"] += 1
        state["sum"] += value
        state["squares"] += power(value)
        if state["count"] == BLOCK:
            mean = state["sum"] / BLOCK
            spread = state["squares"] / BLOCK - power(mean)
            weight = BLOCK / max(spread, 1e-3 * power(mean), 1e-60)
            if weight * power(mean - state["offset"]) > JUMP:
                state["total"], state["weight"] = 0j, 0.0
            state["total"] = KEPT * state["total"] + weight * mean
            state["weight"] = KEPT * state["weight"] + weight
            # Rounded as the samples are, or a constant would leave a flicker that passes for frames.
            offset = np.complex64(state["total"] / state["weight"])
            state["offset"] = offset * (power(offset) * state["weight"] > SIGNIFICANT)
            state["count"], state["sum"], state["squares"] = 0, 0j, 0.0


class FrontEnd(Cleaner):
    def __init__(self, layout: OfdmLayout, *, narrowband: bool, impulses: bool) -> None:
        super().__init__(layout, narrowband=narrowband, impulses=impulses, decisions=False)  # its signals are packets
        self._state = np.zeros(int(0 not in layout.used_carriers), _STATE)  # none where DC carries data

    def _run(self, piece: Piece, stages: list[Stage]) -> Piece:
        piece = super()._run(piece, stages)
        if len(self._state):
            copy_usable(piece.samples, piece.samples)
            _remove_offset(piece.samples, self._state)
        return piece
