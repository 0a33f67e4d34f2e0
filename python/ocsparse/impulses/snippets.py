"""Keeping the samples around the latest impulses, to learn from."""

import numpy as np

from ..recovery.jit import kernel, step
from .events import ring


@step
def _leads(found: np.ndarray, index: int, reach: int) -> bool:
    """Whether an event is stronger than its neighbours within `reach` samples."""
    own = found[index]
    for place in range(max(index - 3, 0), min(index + 4, len(found))):
        other = found[place]
        near = other["row"] == own["row"] and abs(other["at"] - own["at"]) <= reach
        if near and (other["energy"] > own["energy"] or (other["energy"] == own["energy"] and place < index)):
            return False
    return True


@kernel
def _cut(found: np.ndarray, samples: np.ndarray, rule: tuple, total: int, kept: np.ndarray, energy: np.ndarray) -> int:
    lead, reach, least = rule
    for index, event in enumerate(found):
        if event["energy"] > least and _leads(found, index, reach):
            row, slot, total = samples[event["row"]], total % len(kept), total + 1
            energy[slot] = event["energy"]
            for i in range(kept.shape[1]):
                kept[slot, i] = row[ring(event["at"] - lead + i, len(row))]
    return total


class SnippetStore:
    """The latest `size` snippets of `length` samples, with the event's peak `lead` samples in.

    Only an event with no stronger one within `reach` samples counts.
    """

    def __init__(self, size: int, length: int, lead: int, reach: int) -> None:
        self._samples, self._energy = np.zeros((size, length), complex), np.zeros(size)
        self._lead, self._reach = lead, reach
        self._total = self._first = 0

    def __len__(self) -> int:
        return min(self._total - self._first, len(self._energy))

    def add(self, found: np.ndarray, samples: np.ndarray, least: float) -> int:
        """Cut around the events of more than `least` energy in these cyclic rows. Returns how many that was."""
        before, rule = self._total, (self._lead, self._reach, float(least))
        self._total = _cut(found, samples, rule, before, self._samples, self._energy)
        return self._total - before

    def latest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """(samples, the events' energy) of up to `count` snippets, oldest first."""
        slots = np.arange(self._total - min(count, len(self)), self._total) % len(self._energy)
        return self._samples[slots], self._energy[slots]

    def keep(self, count: int) -> None:
        """Drop all but the latest `count`."""
        self._first = max(self._first, self._total - count)
