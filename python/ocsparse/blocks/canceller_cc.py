"""Removes impulses and narrowband interference from a stream of samples, in place."""

from typing import Any

import numpy as np

from ..chains.cleaner import Cleaner
from ..chains.warmup import prepare_impulses, prepare_narrowband
from ..recovery.jit import on_lasting_thread
from ..signals.layout import OfdmLayout
from .base import StatsPort
from .shell import Shell, Worker


class CleanerWorker(Worker):
    def __init__(self, cleaner: Cleaner) -> None:
        for name in cleaner.names:
            {"narrowband": prepare_narrowband, "impulses": prepare_impulses}[name]()
        super().__init__("canceller_cc", 1)
        self._cleaner, self._stats = cleaner, StatsPort(self)

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        self._report(*on_lasting_thread(self._cleaner.process, items))

    def finish(self) -> None:
        self._report(*on_lasting_thread(self._cleaner.flush))

    def forget(self) -> None:
        self._cleaner.rewind()

    def _report(self, cleaned: np.ndarray, removed: np.ndarray) -> None:
        self.give(cleaned, removed)
        self._stats.note(removed, self._cleaner.stats)


class canceller_cc(Shell):
    """Removes impulses and narrowband interference, ahead of any receiver. The second output is what was removed.

    Output sample n is input sample n, cleaned, and a finite stream comes out whole with its tags.

    Args:
        layout: An `OfdmLayout` or a preset's name, as a hint about the wanted signal. None finds it.
        impulses, narrowband: Which kinds to remove.
        bypass: Pass the input on.
        threads: Threads that share the work on impulses. The output does not depend on it.
    """

    def __init__(
        self,
        layout: OfdmLayout | str | None = None,
        impulses: bool = True,
        narrowband: bool = True,
        bypass: bool = False,
        threads: int = 1,
    ) -> None:
        cleaner = Cleaner(layout, narrowband=bool(narrowband), impulses=bool(impulses), threads=threads)
        super().__init__(CleanerWorker(cleaner))
        self._cleaner = cleaner
        self.set_bypass(bypass)

    def set_bypass(self, bypass: bool) -> None:
        self._cleaner.set_bypass(bool(bypass))

    def set_threads(self, threads: int) -> None:
        self._cleaner.set_threads(threads)
