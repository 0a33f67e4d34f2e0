"""The bound on the work of surveys and searches. It is counted, so that no clock decides the output."""

# Costs are in hops of the stream that must pass, by their measured time. Spent in full, the allowance takes about seven
# times as long as a clean stream.
SURVEY, AUDIT = 20, 40  # the second comes on top where something stands out
THOROUGH_SEARCH, QUICK_SEARCH = 9, 3
SAVED = 1800  # which covers learning a new source
LOW = 200  # under which it is kept for quick searches
LONGEST_WAIT = 256  # of a survey, even so
SPACING = 2  # between searches while the exciser runs. It does better than a track on what is gone sooner


class Allowance:
    """A leaky bucket. Times are in hops."""

    def __init__(self) -> None:
        self._paid_until = self._last_survey = self._last_search = 0

    def _left(self, hop: int) -> int:
        return SAVED - max(self._paid_until - hop, 0)

    def _spend(self, hop: int, cost: int) -> None:
        self._paid_until = max(self._paid_until, hop) + cost

    def survey_from(self, hop: int) -> int:
        """The first hop from this one at which a survey may be made."""
        return max(min(hop + LOW - self._left(hop), self._last_survey + LONGEST_WAIT), hop)

    def pay_survey(self, hop: int, is_audited: bool) -> None:
        self._spend(hop, SURVEY + AUDIT * is_audited)
        self._last_survey = hop

    def covers_search(self, hop: int, is_excising: bool) -> bool:
        return self._left(hop) > 0 and hop >= self._last_search + SPACING * is_excising

    def pay_search(self, hop: int) -> bool:
        """Returns whether it may be a thorough one."""
        is_thorough = self._left(hop) > LOW
        self._spend(hop, THOROUGH_SEARCH if is_thorough else QUICK_SEARCH)
        self._last_search = hop
        return is_thorough
