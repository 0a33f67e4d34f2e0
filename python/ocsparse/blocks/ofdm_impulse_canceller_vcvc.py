"""Removes impulses from synchronised OFDM symbols."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..chains.warmup import prepare_symbols
from ..impulses.symbols import SymbolImpulseCanceller
from ..recovery import checks
from ..signals.layout import OfdmLayout
from ..signals.symbols import Carriers
from .base import StatsPort, ends_graph_on_error, enlarge_buffers, input_tags, keep_alive, ports
from .frame_tags import FrameTags


class ofdm_impulse_canceller_vcvc(gr.sync_block):
    """Removes impulses behind the FFT, with no delay. The optional second output is what was removed.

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
        prepare_symbols()
        fft_len = canceller.carriers.layout.fft_len
        gr.sync_block.__init__(self, "ofdm_impulse_canceller_vcvc", ports(fft_len), ports(fft_len, most=2))
        self._canceller, self._carriers, self._bypass = canceller, canceller.carriers, bool(bypass)
        self._frames, self._stats = FrameTags(self, fft_len, shifted), StatsPort(self)
        self._skipped = enlarge_buffers(self, fft_len)
        keep_alive(self)

    def set_bypass(self, bypass: bool) -> None:
        self._bypass = bool(bypass)

    def set_evidence(self, evidence: str) -> None:
        self._carriers = Carriers(self._carriers.layout, evidence, self._carriers.points)

    def set_threads(self, threads: int) -> None:
        self._canceller.threads = checks.thread_count(threads)

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        spectra, estimate, frames = inputs[0][self._skipped :], np.zeros_like(outputs[0]), self._frames
        self._canceller.use(self._carriers)
        for part, marks in frames.cut(input_tags(self, len(spectra)), len(spectra)):
            item = self.nitems_read(0) + part.start
            if marks:
                frames.begin(item, marks)
            if not self._bypass:
                found = self._canceller.process(frames.to_numpy_order(spectra[part]), frames.sync(item))
                estimate[part] = frames.from_numpy_order(found)
        np.subtract(spectra, estimate, out=outputs[0])
        if len(outputs) > 1:
            outputs[1][:] = estimate
        self._stats.note(estimate, self._canceller.stats)
        return len(spectra)
