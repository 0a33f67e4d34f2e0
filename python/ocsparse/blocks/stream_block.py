"""The block around one stream canceller, with its fixed delay."""

from typing import Any

import numpy as np

from ..signals.stream import StreamCanceller
from .base import StatsPort
from .retunes import Retunes
from .shell import Shell, Worker


class _DelayedWorker(Worker):
    def __init__(self, name: str, canceller: StreamCanceller) -> None:
        super().__init__(name, 1, canceller.delay)
        self._canceller, self._stats = canceller, StatsPort(self)
        self._retunes = Retunes()

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        for number, part in enumerate(self._retunes.split(items, tags, self.nitems_read(0))):
            if number:
                self._canceller.learn_afresh()
            result = self._canceller.process(part)
            self.give(result.cleaned, result.interference)
            self._stats.note(result.interference, self._canceller.stats)

    def forget(self) -> None:
        self._canceller.rewind()


class StreamBlock(Shell):
    """As many samples come out as go in, `delay()` samples late, and tags move with their samples."""

    def __init__(self, canceller: StreamCanceller, bypass: bool) -> None:
        super().__init__(_DelayedWorker(type(self).__name__, canceller))
        self._canceller = canceller
        self.set_bypass(bypass)

    def delay(self) -> int:
        """Samples by which the output lags. The last so many of a finite stream stay inside the block."""
        return self._canceller.delay

    def set_bypass(self, bypass: bool) -> None:
        """Pass the input on with the same delay."""
        self._canceller.bypass = bool(bypass)
