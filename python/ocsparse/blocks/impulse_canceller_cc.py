"""Removes impulses from a stream of samples."""

from ..chains.warmup import prepare_impulses
from ..impulses.stream.canceller import ImpulseCanceller
from ..recovery import checks
from ..signals.layout import OfdmLayout
from .stream_block import StreamBlock


class impulse_canceller_cc(StreamBlock):
    """Removes impulses from a stream, ahead of any receiver. The optional second output is what was removed.

    Args:
        layout: An `OfdmLayout` or a preset's name, as a first guess at the guard band. None finds it.
        bypass: Pass the input on, with the same delay.
        threads: Threads that share the work. The output does not depend on it.
    """

    def __init__(self, layout: OfdmLayout | str | None = None, bypass: bool = False, threads: int = 1) -> None:
        self._impulses = ImpulseCanceller(layout, threads=threads)
        prepare_impulses()
        super().__init__(self._impulses, bypass)

    def set_threads(self, threads: int) -> None:
        self._impulses.threads = checks.thread_count(threads)
