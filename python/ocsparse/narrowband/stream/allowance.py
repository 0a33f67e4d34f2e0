"""The bound on the work of surveys and searches. It is counted, so that no clock decides the output."""

# In hops that each must wait for, by their measured time. Together they then cost about seven times a clean stream.
SURVEY, THOROUGH_SEARCH, QUICK_SEARCH = 60, 9, 3
SAVED = 1800  # hops of allowance, which cover learning a new source in full
LOW = 200  # under which only quick searches and rare surveys are made
RARE = 256  # hops between two such surveys


class Allowance:
    """A leaky bucket. Times are in hops."""

    def __init__(self) -> None:
        self._paid_until = 0

    def left(self, hop: int) -> int:
        return SAVED - max(self._paid_until - hop, 0)

    def spend(self, hop: int, cost: int) -> None:
        self._paid_until = max(self._paid_until, hop) + cost
