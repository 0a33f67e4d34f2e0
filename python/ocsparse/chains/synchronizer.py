"""Schmidl and Cox's synchroniser: a frame starts with a word whose two halves are alike."""

import cmath

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from ..signals.layout import OfdmLayout

# Of the sample's product with the one half a symbol before, and of the two's mean power.
_SUMS = np.dtype([("product", complex), ("energy", float)])
_STATE = np.dtype([("place", int), ("plateau", int), ("rest", int), ("product", complex), ("energy", float)])


@step
def _start_lap(ring: np.ndarray, state: np.ndarray) -> None:
    """Each term becomes the sum from it to the ring's end. Nothing is ever subtracted, so a spike leaves no trace."""
    for k in range(len(ring) - 2, -1, -1):
        ring[k]["product"] += ring[k + 1]["product"]
        ring[k]["energy"] += ring[k + 1]["energy"]
    state["place"], state["product"], state["energy"] = 0, 0j, 0.0


@kernel
def _scan(samples: np.ndarray, settings: tuple, ring: np.ndarray, states: np.ndarray, triggers: np.ndarray) -> int:
    """Fill `triggers` with the middle of each plateau over the threshold. Returns their count."""
    (first, threshold, period, cp_len), half, state, count = settings, len(ring) - 1, states[0], 0
    for t in range(first, len(samples)):
        if state["place"] == half:
            _start_lap(ring, state)
        now, before = complex(samples[t]), complex(samples[t - half])
        term, older = ring[state["place"]], ring[state["place"] + 1]
        term["product"], term["energy"] = now * before.conjugate(), 0.5 * (power(now) + power(before))
        state["product"] += term["product"]
        state["energy"] += term["energy"]
        state["place"] += 1
        if state["rest"]:
            state["rest"] -= 1
        elif power(state["product"] + older["product"]) > threshold * (state["energy"] + older["energy"]) ** 2:
            state["plateau"] = min(state["plateau"] + 1, period)  # a longer one began with a tone or DC
        elif state["plateau"]:
            if state["plateau"] > 1:
                triggers[count], state["rest"] = t - (state["plateau"] + 1) // 2, cp_len
                count += 1
            state["plateau"] = 0
    return count


class Synchronizer:
    """Unlike the stock one it survives `unlock()`, and its triggers do not depend on chunking."""

    def __init__(self, layout: OfdmLayout, even_carriers: bool, threshold: float) -> None:
        self._half, self._sign = layout.fft_len // 2, 1 if even_carriers else -1
        self._settings = float(threshold), layout.fft_len + layout.cp_len, layout.cp_len
        self.rewind()

    def rewind(self) -> None:
        self._ring, self._state = np.zeros(self._half + 1, _SUMS), np.zeros(1, _STATE)

    def find(self, samples: np.ndarray, first: int) -> list[tuple[int, float]]:
        """(the end of a first sync word, its frequency offset in carriers) for each frame that the new samples show.

        Those begin at `first`, which must be two symbols or more into `samples`. A word ends under a symbol before it.
        """
        triggers = np.empty((len(samples) - first) // 3 + 1, np.int64)  # a plateau and its end take three samples
        count = _scan(samples, (first, *self._settings), self._ring, self._state, triggers)
        return [(at, self._offset(samples[at + 1 - 2 * self._half : at + 1])) for at in triggers[:count].tolist()]

    def _offset(self, word: np.ndarray) -> float:
        early, late = word.astype(complex).reshape(2, -1)
        return cmath.phase(self._sign * np.vdot(early, late)) / np.pi
