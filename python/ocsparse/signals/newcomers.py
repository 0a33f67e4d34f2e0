"""Noticing that a packet radio has taken a broadcast's place. Its frames would pass for bursts until the next look."""

import numpy as np

from .repetition import Repetition
from .view import View

GLANCE = 4096  # samples, which show the prefix of short symbols
USUAL = 0.25, 2.0  # times the broadcast's level. A hop outside that is worth a glance
LONGEST_WAIT = 2**18  # samples between glances, to which bursts lengthen the wait
SHORTER = 0.9  # a glance measures a lag only roughly, and must not take the broadcast itself for a newcomer


class Newcomers:
    """A glance follows each hop of an unusual level, and more rarely while they keep coming. Times count samples."""

    def __init__(self, hop: int, real: bool) -> None:
        self._hop, self._real = hop, real
        self._due: int | None = None
        self._last = self._wait = 0

    def hops_to_glance(self, samples: np.ndarray, now: int, level: float) -> int:
        """Of the hops in `samples`, those that may pass first. A `level` of zero says that there is no broadcast."""
        hops = samples.view(np.float32).reshape(-1, 2 * self._hop)
        resting = max(self._last + self._wait - now, 0) // self._hop
        if self._due is None and level:
            ratios = np.einsum("ij,ij->i", hops[resting:], hops[resting:]) / (level * self._hop)
            if len(unusual := np.flatnonzero((ratios < USUAL[0]) | (ratios > USUAL[1]))):
                self._due = now + (resting + int(unusual[0])) * self._hop + GLANCE
        return len(hops) if self._due is None else min(max(self._due - now, 0) // self._hop, len(hops))

    def has_come(self, ring: np.ndarray, now: int, longest: int) -> bool:
        """If a glance is due: whether the latest samples have symbols with an FFT shorter than this."""
        if self._due is None or now < self._due:
            return False
        is_recent = now - self._last < 2 * self._wait + 8 * GLANCE
        self._wait = min(2 * self._wait + self._hop, LONGEST_WAIT) if is_recent else 0
        self._due, self._last = None, now
        view, repetition = View(ring.take(np.arange(now - GLANCE, now), mode="wrap"), self._real), Repetition()
        repetition.observe(view)
        return any(prefix.lag < SHORTER * longest for prefix in repetition.find_prefixes(view))
