"""Removes impulses from synchronised OFDM symbols."""

from typing import Any

import numpy as np
import pmt

from ..chains.warmup import prepare_symbol_impulses
from ..impulses.symbols.canceller import SymbolImpulseCanceller
from ..recovery import checks
from ..signals.layout import OfdmLayout
from ..signals.symbols import Carriers
from .base import StatsPort
from .frame_tags import FrameTags
from .shell import Shell, Worker

ERROR_KEY = "ocsparse_error_var"
NEGLIGIBLE = 0.1  # of the noise: a smaller variance is not worth a tag


class _SymbolWorker(Worker):
    def __init__(self, canceller: SymbolImpulseCanceller, shifted: bool) -> None:
        fft_len = canceller.carriers.layout.fft_len
        super().__init__("ofdm_impulse_canceller_vcvc", fft_len)
        self.canceller, self.carriers, self.bypass = canceller, canceller.carriers, False
        self._frames, self._stats = FrameTags(self, fft_len, shifted), StatsPort(self)

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        estimate, variance, frames = np.zeros_like(items), np.zeros(len(items)), self._frames
        self.canceller.use(self.carriers)
        for part, marks in frames.cut(tags, len(items)):
            item = self.nitems_read(0) + part.start
            if marks:
                frames.begin(item, marks)
            if not self.bypass:
                found, variance[part] = self.canceller.process(
                    frames.to_numpy_order(items[part]), frames.sync(item), NEGLIGIBLE
                )
                estimate[part] = frames.from_numpy_order(found)
        self.give(items - estimate, estimate)
        key, first = pmt.intern(ERROR_KEY), self.nitems_written(0)
        for symbol in np.flatnonzero(variance).tolist():
            self.add_item_tag(0, first + symbol, key, pmt.from_double(variance[symbol]))
        self._stats.note(estimate, self.canceller.stats)

    def forget(self) -> None:
        self._frames.begin(0, {})

    resume = forget


class ofdm_impulse_canceller_vcvc(Shell):
    """Removes impulses behind the FFT, with no delay. The optional second output is what was removed.

    A symbol on which interference is left gets the tag `ocsparse_error_var`: its variance on each used carrier.

    Args:
        layout: An `OfdmLayout` or a preset's name.
        evidence: "nulls", "all" or "decisions". Until a frame brings `ofdm_sync_chan_taps`, "decisions" acts as "all".
        constellation: The data carriers' points, or a constellation object, for "decisions".
        shifted: DC is the middle bin, as behind the FFTs of the stock receiver and of gr-ieee802-11.
        bypass: Pass the input on.
        threads: Threads that share the work. The output does not depend on it.
    """

    def __init__(
        self,
        layout: OfdmLayout | str = "gnuradio",
        evidence: str = "all",
        constellation: Any = None,
        shifted: bool = True,
        bypass: bool = False,
        threads: int = 1,
    ) -> None:
        canceller = SymbolImpulseCanceller(layout, evidence, constellation, threads=threads)
        prepare_symbol_impulses()
        worker = _SymbolWorker(canceller, shifted)
        super().__init__(worker)
        self._symbols = worker
        self.set_bypass(bypass)

    def set_bypass(self, bypass: bool) -> None:
        self._symbols.bypass = bool(bypass)

    def set_evidence(self, evidence: str) -> None:
        self._symbols.carriers = Carriers(self._symbols.carriers.layout, evidence, self._symbols.carriers.points)

    def set_threads(self, threads: int) -> None:
        self._symbols.canceller.threads = checks.thread_count(threads)
