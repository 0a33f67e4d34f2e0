"""The size of I or Q at which the converter clips: an extreme value that is reached again and again."""

import numpy as np

from ..recovery.jit import kernel, step

BLOCK = 64  # samples
HITS = 3  # blocks that reach the same extreme before it counts as a rail
MEMORY = 4096  # blocks after which a rail that is never reached is forgotten
SAME = 1e-5  # of the extreme: the rounding in putting back what an earlier canceller took out
NONE = 1e300
HEADROOM = 4.0  # a rail's square over the level, under which the signal itself reaches it in 1 sample of 100

RAIL = np.dtype([("extreme", float), ("hits", int), ("since_hit", int)])


@step
def _follow_rail(block: np.ndarray, state: np.ndarray) -> float:
    """Take a block of samples as the converter gave them. Returns the rail, or NONE."""
    bits, top = block.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
    extreme = float(np.int32(top).view(np.float32))
    state["since_hit"] += 1
    if extreme > 1.01 * state["extreme"] or state["since_hit"] > MEMORY:  # −128 and +127 are one rail
        state["extreme"], state["hits"], state["since_hit"] = extreme, 1, 0
    elif abs(extreme - state["extreme"]) <= SAME * extreme:
        state["hits"] += 1
        state["since_hit"] = 0
    elif extreme > state["extreme"]:
        state["extreme"] = extreme
    return state["extreme"] if state["hits"] >= HITS else NONE


@kernel
def _follow_hops(hops: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    for hop in range(len(hops)):
        for first in range(0, hops.shape[1], BLOCK):
            out[hop] = _follow_rail(hops[hop, first : first + BLOCK], states[0])


class Rails:
    def __init__(self) -> None:
        self._state = np.zeros(1, RAIL)

    def follow(self, hops: np.ndarray) -> np.ndarray:
        """The rail as it is known after each row of samples."""
        out = np.empty(len(hops))
        _follow_hops(hops, self._state, out)
        return out


def count_overloaded(hops: np.ndarray, rails: np.ndarray, levels: np.ndarray) -> int:
    """The samples that are at the rails, in those rows whose signal is too strong for them."""
    low = np.flatnonzero(rails < np.sqrt(HEADROOM * levels))
    railed = np.abs(hops[low].view(np.float32)) >= 0.99 * rails[low, None]
    return int(np.count_nonzero(railed[:, ::2] | railed[:, 1::2]))
