"""When the two learning jobs run: surveys, and searches for new lines. Work is counted, so no clock decides the output.

Times and costs are in hops of the stream.
"""

import sys

from .survey import LONGEST
from .window import HOP

NEVER = sys.maxsize
SPAN = LONGEST // HOP  # of a survey
LONGEST_PAUSE, WATCHFUL_PAUSE = 1024, 48  # between two surveys; the same, while the exciser runs or no signal shows
# The jobs' costs, by their measured time. Spent in full, the allowance takes seven times as long as a clean stream.
SURVEY, AUDIT, THOROUGH_SEARCH, QUICK_SEARCH = 20, 40, 9, 3
SAVED = 1800  # the allowance, which covers learning a new source
LOW = 200  # under which it is kept for quick searches
LONGEST_WAIT = 256  # of a survey, even so
FAILURES = 3  # searches that may fail in a row
SHORTEST_REST, LONGEST_REST = 8, 128  # that each then holds the next one back. Impulses raise alarms without end


class Schedule:
    def __init__(self) -> None:
        self.now = 0
        self._paid_until = 0  # the allowance is a leaky bucket
        self._survey_at = self._surveyed_at = 0
        self._asked_for = NEVER  # the time of a further survey
        self._pause = SPAN
        self._rest = self._rested_at = SHORTEST_REST
        self._searched_at = -SPAN

    @property
    def _allowance(self) -> int:
        return SAVED - max(self._paid_until - self.now, 0)

    def _pay(self, cost: int) -> None:
        self._paid_until = max(self._paid_until, self.now) + cost

    @property
    def to_survey(self) -> int:
        """The hops until one is due."""
        affordable_at = min(self._paid_until - SAVED + LOW, self._surveyed_at + LONGEST_WAIT)
        return max(min(self._survey_at, self._asked_for), affordable_at, self.now) - self.now

    def ask_for_survey(self, hops: int) -> None:
        """After so many hops, whatever others come before, unless one has been asked for already."""
        self._asked_for = min(self._asked_for, self.now + hops)

    def surveyed(self, was_audited: bool, longest_pause: int, to_longer_look: int) -> None:
        """After a short look, the next survey comes as soon as one of twice the length is there."""
        self._pay(SURVEY + AUDIT * was_audited)
        self._asked_for = self._asked_for if self._asked_for > self.now else NEVER
        self._surveyed_at, self._pause = self.now, min(self._pause, longest_pause)
        if to_longer_look:
            self._survey_at = self.now + to_longer_look
        else:
            self._survey_at, self._pause = self.now + self._pause, 4 * self._pause

    def put_off_survey(self, hops: int) -> None:
        self._survey_at = self.now + hops

    def may_search(self, is_urgent: bool, spacing: int) -> bool:
        is_rested = self._rested_at <= self.now + (FAILURES - 1) * SHORTEST_REST
        return (is_urgent or is_rested) and self._allowance > 0 and self.now >= self._searched_at + spacing

    def begin_search(self) -> bool:
        """Returns whether it may be a thorough one."""
        is_thorough, self._searched_at = self._allowance > LOW, self.now
        self._pay(THOROUGH_SEARCH if is_thorough else QUICK_SEARCH)
        return is_thorough

    def search_succeeded(self) -> None:
        """A survey of nothing but later samples must show that the signal is still under the new line."""
        self._rest, self._rested_at = SHORTEST_REST, 0
        self.ask_for_survey(SPAN)

    def search_failed(self) -> None:
        """A survey may tell what the alarm was."""
        self._rested_at = max(self._rested_at, self.now) + self._rest
        self._rest = min(self._rest * 3 // 2, LONGEST_REST)
        self._survey_at = min(self._survey_at, self.now + 2 * self._rest)
