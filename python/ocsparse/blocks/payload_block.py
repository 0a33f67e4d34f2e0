"""All that `ofdm_rx` does to a payload's spectra, in one block: every Python block slows the receiver."""

import numpy as np

from ..chains.payload import PayloadCleaner
from ..chains.warmup import prepare_symbols
from ..narrowband.symbols import LONGEST_FRAME
from ..signals.symbols import Sync
from .frame_block import FrameBlock


class PayloadBlock(FrameBlock):
    def __init__(self, cleaner: PayloadCleaner, fft_len: int, length_tag_key: str) -> None:
        prepare_symbols()
        super().__init__(fft_len, True, LONGEST_FRAME, length_tag_key)
        self._cleaner = cleaner

    def _unwanted(self, spectra: np.ndarray, sync: Sync) -> np.ndarray:
        return spectra - self._cleaner.process(spectra, sync)
