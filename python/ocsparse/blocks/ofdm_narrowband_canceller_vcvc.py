"""Removes tones from synchronised OFDM symbols, a frame at a time."""

from typing import Any

import numpy as np

from ..chains.warmup import prepare_symbol_tones
from ..narrowband.symbols.canceller import LONGEST_FRAME, SymbolNarrowbandCanceller
from ..recovery import checks
from ..signals.layout import OfdmLayout
from ..signals.symbols import Carriers, Sync
from .base import StatsPort
from .frame_block import FrameWorker
from .shell import Shell


class ofdm_narrowband_canceller_vcvc(Shell):
    """Removes tones behind the FFT, a whole frame at a time. The optional second output is what was removed.

    Args:
        layout, evidence, constellation, shifted, bypass: As for `ofdm_impulse_canceller_vcvc`.
        frame_len: Symbols taken together, up to 64, where no tag gives a frame's length.
        length_tag_key: The tag that does.
    """

    def __init__(
        self,
        layout: OfdmLayout | str = "gnuradio",
        evidence: str = "all",
        constellation: Any = None,
        shifted: bool = True,
        bypass: bool = False,
        frame_len: int = 32,
        length_tag_key: str = "frame_length",
    ) -> None:
        canceller = SymbolNarrowbandCanceller(layout, evidence, constellation)
        frame_len = checks.whole_number("frame_len", frame_len, 1, LONGEST_FRAME)
        prepare_symbol_tones()
        fft_len = canceller.carriers.layout.fft_len
        worker = FrameWorker(type(self).__name__, self._unwanted, fft_len, shifted, frame_len, length_tag_key)
        self._stats = StatsPort(worker)
        super().__init__(worker)
        self._canceller, self._carriers, self._bypass = canceller, canceller.carriers, bool(bypass)

    def set_bypass(self, bypass: bool) -> None:
        self._bypass = bool(bypass)

    def set_evidence(self, evidence: str) -> None:
        self._carriers = Carriers(self._carriers.layout, evidence, self._carriers.points)

    def _unwanted(self, spectra: np.ndarray, sync: Sync) -> np.ndarray:
        estimate, self._canceller.carriers = np.zeros_like(spectra), self._carriers
        if not self._bypass:
            estimate[:] = self._canceller.process(spectra, sync)
        self._stats.note(estimate, self._canceller.stats)
        return estimate
