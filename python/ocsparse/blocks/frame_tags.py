"""The tags with which OFDM receivers mark their frames."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from ..signals.symbols import Sync
from .base import log

OFFSET_KEY, TAPS_KEY, WIFI_KEY = "ofdm_sync_carr_offset", "ofdm_sync_chan_taps", "wifi_start"


class FrameTags:
    """Follows the tags of a stream of spectra. A malformed one is logged and ignored."""

    def __init__(self, block: Any, fft_len: int, shifted: bool, length_keys: tuple[str, ...] = ()) -> None:
        self._block, self._fft_len, self._shifted, self._length_keys = block, fft_len, shifted, length_keys
        self._order, self._shift = np.fft.ifftshift(np.arange(fft_len)), np.fft.fftshift(np.arange(fft_len))
        self._sync, self._start = Sync(), 0
        self.frame_stop = 0  # the item after the last of the frame whose length was last given

    def cut(self, tags: list[Any], count: int) -> Iterator[tuple[slice, dict[str, Any]]]:
        """The next `count` input items, cut where frames start. A part that starts one has those tags' values."""
        first = self._block.nitems_read(0)
        marks: dict[int, dict[str, Any]] = {}
        for tag in tags:
            key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
            if key in (OFFSET_KEY, TAPS_KEY, WIFI_KEY, *self._length_keys):
                marks.setdefault(tag.offset - first, {})[key] = tag.value
        for begin, end in pairwise(sorted({0, *marks, count})):
            yield slice(begin, end), marks.get(begin, {})

    def begin(self, item: int, values: dict[str, Any]) -> None:
        """Start a frame at `item`, with these tags' values."""
        offset = self._whole(values, OFFSET_KEY, 1 - self._fft_len, self._fft_len - 1)
        self._sync, self._start = Sync(self._taps(values), offset, 0, WIFI_KEY in values), item
        self.frame_stop = item + max((self._whole(values, key, 1, 2**31) for key in self._length_keys), default=0)

    def sync(self, item: int) -> Sync:
        return self._sync._replace(symbol=item - self._start)

    def to_numpy_order(self, spectra: np.ndarray) -> np.ndarray:
        return spectra.take(self._order, axis=-1) if self._shifted else spectra

    def from_numpy_order(self, spectra: np.ndarray) -> np.ndarray:
        return spectra.take(self._shift, axis=-1) if self._shifted else spectra

    def _whole(self, values: dict[str, Any], key: str, low: int, high: int) -> int:
        if key not in values:
            return 0
        if pmt.is_integer(values[key]) and low <= pmt.to_long(values[key]) <= high:
            return pmt.to_long(values[key])
        log(self._block, f"Ignoring a {key} tag that is not a whole number from {low} to {high}.")
        return 0

    def _taps(self, values: dict[str, Any]) -> np.ndarray | None:
        if TAPS_KEY not in values:
            return None
        taps = np.array(pmt.c32vector_elements(values[TAPS_KEY]) if pmt.is_c32vector(values[TAPS_KEY]) else [])
        if len(taps) == self._fft_len and np.isfinite(taps).all():
            return self.to_numpy_order(taps)
        log(self._block, f"Ignoring an {TAPS_KEY} tag that is not {self._fft_len} finite complex values.")
        return None
