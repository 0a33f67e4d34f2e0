"""The block around both stream cancellers, whose output is in place."""

from typing import Any

import numpy as np

from ..chains.audio import live_cleaner
from ..chains.cleaner import Cleaner
from ..chains.warmup import prepare_streams
from ..recovery import checks
from ..recovery.jit import on_lasting_thread
from ..signals.layout import OfdmLayout
from .base import StatsPort
from .retunes import Retunes
from .shell import Shell, Worker

HIGHEST_RATE = 1e12


def _checked_rate(samp_rate: float) -> float:
    return checks.number("samp_rate", samp_rate, 0, HIGHEST_RATE)


class CleanerWorker(Worker):
    def __init__(self, cleaner: Cleaner, name: str = "canceller_cc", real: bool = False) -> None:
        prepare_streams(*cleaner.names)
        super().__init__(name, 1, dtype=np.float32 if real else np.complex64)
        self._cleaner, self._real, self._stats = cleaner, real, StatsPort(self)
        self._retunes = Retunes()

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        self._cleaner.measures_gain = self._stats.is_connected
        for number, part in enumerate(self._retunes.split(items, tags, self.nitems_read(0))):
            if number:
                self.finish()
                self._cleaner.learn_afresh()
            for piece in on_lasting_thread(list, self._cleaner.pieces(part, self.is_pressed)):
                self._report(piece.samples, piece.interference)

    def finish(self) -> None:
        self._report(*on_lasting_thread(self._cleaner.flush))

    def has_paused(self) -> bool:
        return self._cleaner.has_paused()

    def forget(self) -> None:
        self._cleaner.rewind()

    def _report(self, cleaned: np.ndarray, removed: np.ndarray) -> None:
        self.give(*((cleaned.real, removed.real) if self._real else (cleaned, removed)))
        self._stats.note(removed, self._cleaner.stats)


class CleanerBlock(Shell):
    """Output sample n is input sample n, cleaned, and a finite stream comes out whole with its tags.

    Args:
        layout: An `OfdmLayout` or a preset's name, as a hint about the wanted signal. None finds it.
        impulses, narrowband: Which kinds to remove.
        bypass: Pass the input on.
        threads: Threads that share the work on impulses. The output does not depend on it.
        samp_rate: Keep up with a radio at this rate, by doing less where there is no time. With 0 there is no
            deadline, and the output depends on the samples alone.
        decisions: Decide the carriers of an unbroken OFDM signal, and so bring back what impulses have hidden.
    """

    _is_real = False

    def __init__(
        self,
        layout: OfdmLayout | str | None = None,
        impulses: bool = True,
        narrowband: bool = True,
        bypass: bool = False,
        threads: int = 1,
        samp_rate: float = 0.0,
        decisions: bool = True,
    ) -> None:
        real = self._is_real
        kinds = {"narrowband": bool(narrowband), "impulses": bool(impulses), "decisions": bool(decisions)}
        rate = _checked_rate(samp_rate)
        cleaner = live_cleaner(layout, rate=rate, has_deadline=True, threads=threads, real=real, **kinds)
        super().__init__(CleanerWorker(cleaner, type(self).__name__, real))
        self._cleaner = cleaner
        self.set_bypass(bypass)

    def set_bypass(self, bypass: bool) -> None:
        self._cleaner.set_bypass(bool(bypass))

    def set_threads(self, threads: int) -> None:
        self._cleaner.set_threads(threads)

    def set_samp_rate(self, samp_rate: float) -> None:
        self._cleaner.set_rate(_checked_rate(samp_rate))
