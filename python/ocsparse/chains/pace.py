"""Keeping up with a radio: how much work the next samples may get, by the clock."""

import time
from collections.abc import Callable

from ..signals.stream import Effort, log

SHARE = 0.8  # of the samples' own time that cleaning may take. The scheduler needs the rest
SHED, RESUMED = 0.008, 0.002  # seconds behind the radio, from which only the floor is applied, and up to which all is
OVERFLOWING = 0.035  # the same, from which samples pass untouched unless the floor catches up. A radio holds 0.05
STEP = 0.005  # seconds of work between two decisions
FEWEST, MOST = 2**12, 2**15  # samples between them. More would not stay in the cache
HICCUP = 0.25  # seconds. A longer stall has cost samples already, and is not made up for


class Pace:
    """A leaky bucket: work fills it, and the time that its samples stand for drains it.

    So a source that pauses, or a sink that holds the stream up, sheds nothing.
    """

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.rate = 0.0  # samples a second. Zero is no deadline
        self.effort = Effort.FULL
        self._clock = clock
        self._behind = self._began = 0.0
        self._floor_load = 0.0  # the share of their own time that samples have lately taken at the floor
        self._counts = dict.fromkeys(Effort, 0)
        self._steps = dict.fromkeys(Effort, FEWEST)
        self._has_warned = False

    def begin(self, waiting: int) -> tuple[Effort, int]:
        """(the effort for the next step, how many of the waiting samples it takes)."""
        self._began = self._clock()
        if not self.rate:
            self.effort, self._behind = Effort.FULL, 0.0
            return self.effort, waiting
        return self.effort, min(waiting, self._steps[self.effort])

    def end(self, samples: int) -> None:
        self._counts[self.effort] += samples
        rate = self.rate  # which another thread may set
        if not rate:
            return
        spent = self._clock() - self._began
        self._steps[self.effort] = int(
            min(max(samples * STEP / (spent + 1e-9), FEWEST), 2 * self._steps[self.effort], MOST)
        )
        self._behind = min(max(self._behind + spent - SHARE * samples / rate, 0.0), HICCUP)
        if self.effort == Effort.FLOOR:  # one hiccup of the machine must not count for much
            self._floor_load += (min(spent * rate / samples, 2.0) - self._floor_load) / 8
        if self._behind < (SHED if self.effort == Effort.FULL else RESUMED):
            self.effort = Effort.FULL
        else:
            self.effort = Effort.NONE if self._behind > OVERFLOWING and self._floor_load > SHARE else Effort.FLOOR
        if self.effort != Effort.FULL and not self._has_warned:
            self._has_warned = True
            log.warning("%.4g samples a second is too fast for full effort here, so some get a simpler cure.", rate)

    def shares(self) -> dict[str, float]:
        total = sum(self._counts.values())
        names = {Effort.FULL: "full_share", Effort.FLOOR: "floor_share", Effort.NONE: "untouched_share"}
        return {
            name: self._counts[effort] / total if total else float(effort == Effort.FULL)
            for effort, name in names.items()
        }
