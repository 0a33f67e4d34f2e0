"""The worker for anything that needs whole frames of spectra."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..narrowband.symbols.canceller import LONGEST_FRAME
from ..signals.symbols import Sync
from .frame_tags import FrameTags
from .shell import Worker

PATIENCE = 0.3  # seconds without input after which an unfinished frame is given out


class FrameWorker(Worker):
    """Holds each frame until it is whole. Items and tags keep their numbers, and a finite stream comes out entire.

    Args:
        unwanted: What is to be taken away from a frame, or from a piece of a long one. Bins are in NumPy's order.
        frame_len: Symbols taken together where no tag gives a frame's length.
    """

    def __init__(
        self,
        name: str,
        unwanted: Callable[[np.ndarray, Sync], np.ndarray],
        fft_len: int,
        shifted: bool,
        frame_len: int,
        length_tag_key: str,
    ) -> None:
        super().__init__(name, fft_len)
        self._unwanted, self._frame_len = unwanted, frame_len
        self._frames = FrameTags(self, fft_len, shifted, (length_tag_key, "frame_len"))
        self._held, self._first_held = np.zeros((0, fft_len), np.complex64), 0
        self._last_input = 0.0

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        self._first_held = self.nitems_read(0) - len(self._held)
        for part, marks in self._frames.cut(tags, len(items)):
            if marks:
                self.finish()
                self._frames.begin(self._first_held, marks)
            self._held = np.concatenate([self._held, items[part]])
            while len(self._held) >= self._due():
                self._release(self._due())
        self._last_input = time.monotonic()

    def finish(self) -> None:
        self._release(len(self._held))

    def forget(self) -> None:
        self._held = self._held[:0]
        self._frames.begin(0, {})

    def resume(self) -> None:
        self.finish()
        self.forget()

    def has_paused(self) -> bool:
        return time.monotonic() - self._last_input > PATIENCE

    def _release(self, count: int) -> None:
        if count:
            spectra, self._held, frames = self._held[:count], self._held[count:], self._frames
            unwanted = frames.from_numpy_order(
                self._unwanted(frames.to_numpy_order(spectra), frames.sync(self._first_held))
            )
            self.give(spectra - unwanted, unwanted)
            self._first_held += count

    def _due(self) -> int:
        """Symbols in the next piece of the frame. A long frame is cut into equal pieces."""
        left = self._frames.frame_stop - self._first_held
        return -(-left // -(-left // LONGEST_FRAME)) if left > 0 else self._frame_len
