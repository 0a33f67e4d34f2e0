"""Keeping a synchroniser's triggers from falling inside the frame before.

The stock demultiplexer ignores a trigger until it has passed all of the last frame. Where frames follow each other with
no gap, one that comes two samples early is lost. So a trigger that is just short of a whole number of symbols after the
last is put off until then.
"""

import numpy as np


class TriggerAligner:
    def __init__(self, fft_len: int, cp_len: int) -> None:
        self._period, self._slack = fft_len + cp_len, cp_len // 3  # a trigger has half a prefix to spare
        self._last: int | None = None  # from the start of the next call

    def process(self, triggers: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        if self._last is not None and 0 <= self._last < len(out):
            out[self._last] = 1
        for at in np.flatnonzero(triggers).tolist():
            early = 0 if self._last is None else (self._last - at) % self._period
            self._last = at + early * (early <= self._slack)
            out[self._last : self._last + 1] = 1
        if self._last is not None:
            self._last -= len(out)
