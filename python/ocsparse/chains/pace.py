"""Keeping up with a radio: how much work the next samples may get, by the clock."""

import math
import time
from collections.abc import Callable

from ..signals.stream import Effort, log

SHARE = 0.88  # of the samples' own time that cleaning may take. The scheduler needs the rest
PRESSED_SHARE = 0.95  # the same, while the scheduler's time is counted too
SHED, RESUMED = 0.008, 0.002  # seconds behind the radio, from which only the floor is applied, and up to which all is
GIVEN_UP = 0.03  # the same, from which samples pass untouched, unless the least effort catches up. A radio holds 0.05
LAGGING = 0.015  # the same, from which the floor gives way to the least effort
AFFORDABLE = 0.6  # of the time, that the floor may take. With more, full effort and the least do better by turns
RETRIED = 0.995  # of a floor's load that is kept at each step without it, so that it is measured again in time
SPARE = 0.02  # the same, up to which there is time for extras. Their time never makes the cancellers shed
LEARNING_SHARE = 0.05  # of the time, that full effort gets however short it is. Nothing else can find a source
LESSON = SHED - RESUMED  # seconds of that, which are saved up and spent at once
STEP = 0.005  # seconds of work between two decisions
FEWEST, MOST = 2**12, 2**16  # samples between them. More would save little time
PAUSE = 0.4  # seconds by which samples are late, from which the source has paused
WORTH_A_WARNING = 2**16  # samples shed. One survey sheds a few, even at a sound card's rate
HICCUP = 0.25  # seconds. A longer stall has cost samples already, and is not made up for


class Pace:
    """A leaky bucket: work fills it, and the time that its samples stand for drains it.

    So a source that pauses, or a sink that holds the stream up, sheds nothing. While `is_pressed` says that neither
    has, the time between two steps was spent on the stream's way, and counts as work.
    """

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.rate = 0.0  # samples a second. Zero is no deadline
        self.effort, self.is_pressed = Effort.FULL, False
        self.next_due = math.inf  # the time by which the source should give more
        self._clock = clock
        self._behind = self._began = 0.0
        self._needs = 0.0  # what `_behind` would be with no extras
        self._extras_began = math.inf
        self._paid_for = 0.0  # seconds that the present step's samples allow
        self._saved = 0.0  # seconds of full effort's share that it has not had
        self._loads = dict.fromkeys(Effort, 0.0)  # the share of their own time that samples have lately taken
        self._counts = dict.fromkeys(Effort, 0)
        self._steps = dict.fromkeys(Effort, FEWEST)
        self._has_warned = False

    def receive(self, samples: int, is_pressed: bool) -> None:
        """A source that gives many samples at once takes as long for the next."""
        rate, self.is_pressed = self.rate, is_pressed
        self.next_due = self._clock() + samples / rate if rate else math.inf

    def has_paused(self) -> bool:
        return max(self.next_due, self._began) + PAUSE < self._clock()

    def begin(self, waiting: int) -> tuple[Effort, int]:
        """(the effort for the next step, how many of the waiting samples it takes)."""
        if not self.is_pressed:
            self._began = self._clock()
        if not (rate := self.rate):
            self.effort, self._behind, self._needs = Effort.FULL, 0.0, 0.0
            return self.effort, waiting
        count = min(waiting, self._steps[self.effort])
        self._paid_for = SHARE * count / rate
        return self.effort, count

    def begin_extras(self) -> None:
        """The rest of the step is work that full effort can do without."""
        self._extras_began = self._clock()

    def has_spare_time(self) -> bool:
        """Whether the present step can afford more of that."""
        behind = self._behind + self._clock() - self._began - self._paid_for
        return not self.rate or (self.effort == Effort.FULL and behind < SPARE)

    def end(self, samples: int) -> None:
        self._counts[self.effort] += samples
        rate, now = self.rate, self._clock()  # another thread may set the rate
        spent, self._began = now - self._began, now
        extras, self._extras_began = max(now - self._extras_began, 0.0), math.inf
        if not rate:
            return
        share = PRESSED_SHARE if self.is_pressed else SHARE
        self._behind = min(max(self._behind + spent - share * samples / rate, 0.0), HICCUP)
        spent -= extras
        self._needs = min(max(self._needs + spent - share * samples / rate, 0.0), HICCUP)
        self._steps[self.effort] = int(
            min(max(samples * STEP / (spent + 1e-9), FEWEST), 2 * self._steps[self.effort], MOST)
        )
        earned = LEARNING_SHARE * samples / rate - spent * (self.effort == Effort.FULL)
        self._saved = min(max(self._saved + earned, -LESSON), LESSON)
        # Neither one hiccup of the machine nor the call's own cost in a short step must count for much.
        weight = min(max(spent / STEP, samples / MOST), 1.0) / 8
        self._loads[self.effort] += weight * (min(spent * rate / samples, 2.0) - self._loads[self.effort])
        self.effort = self._next_effort(share)
        shed = sum(self._counts.values()) - self._counts[Effort.FULL]
        if shed > WORTH_A_WARNING and not self._has_warned:
            self._has_warned = True
            log.warning("The stream is too fast for full effort here, so some samples get a simpler cure.")

    def _next_effort(self, share: float) -> Effort:
        if self._needs < (SHED if self.effort == Effort.FULL else RESUMED):
            return Effort.FULL
        is_lesson_due = self._saved > 0 if self.effort == Effort.FULL else self._saved == LESSON
        if is_lesson_due and self._behind <= GIVEN_UP:
            return Effort.FULL
        if self._loads[Effort.FLOOR] < AFFORDABLE and self._needs <= LAGGING:
            return Effort.FLOOR
        self._loads[Effort.FLOOR] *= RETRIED
        is_catching_up = self._loads[Effort.LEAST] <= share - LEARNING_SHARE
        return Effort.LEAST if is_catching_up or self._behind + max(self._saved, 0) <= GIVEN_UP else Effort.NONE

    def shares(self) -> dict[str, float]:
        counts, total = self._counts, sum(self._counts.values())
        floor = (counts[Effort.FLOOR] + counts[Effort.LEAST]) / max(total, 1)
        full = counts[Effort.FULL] / total if total else 1.0
        return {"full_share": full, "floor_share": floor, "untouched_share": counts[Effort.NONE] / max(total, 1)}
