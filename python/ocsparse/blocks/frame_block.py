"""The block around anything that works on whole frames of spectra."""

import time
from collections import deque

import numpy as np
from gnuradio import gr

from ..narrowband.symbols import LONGEST_FRAME
from ..signals.symbols import Sync
from .base import ends_graph_on_error, input_tags, keep_alive, move_tag, ports
from .frame_tags import FrameTags

PATIENCE = 0.3  # seconds without input after which an unfinished frame is given out
GATHER = 0.01  # seconds for which input may pile up, since a call costs more than a small frame does
PLENTY = 2048  # samples that are worth a call at once


class FrameBlock(gr.basic_block):
    """Holds each frame until it is whole. Items and tags keep their numbers, and a finite stream comes out entire.

    Args:
        frame_len: Symbols taken together where no tag gives a frame's length.
    """

    def __init__(self, fft_len: int, shifted: bool, frame_len: int, length_tag_key: str) -> None:
        gr.basic_block.__init__(self, type(self).__name__, ports(fft_len), ports(fft_len, most=2))
        self._frames, self._frame_len = FrameTags(self, fft_len, shifted, (length_tag_key, "frame_len")), frame_len
        self._held, self._first_held = np.zeros((0, fft_len), np.complex64), 0
        self._ready: deque[tuple[np.ndarray, np.ndarray]] = deque()  # spectra, and what is to be taken from them
        self._last_input = self._gather = 0.0  # the wait shrinks while more than PLENTY piles up in it
        self.set_tag_propagation_policy(gr.TPP_DONT)
        keep_alive(self)

    def _unwanted(self, spectra: np.ndarray, sync: Sync) -> np.ndarray:
        """What is to be taken away from a frame, or from a piece of a long one. Bins are in NumPy's order."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A block cannot ask whether its input has ended, so while it holds anything it asks to be called anyway."""
        return [0 if len(self._held) or self._ready else 1]

    def _release(self, count: int) -> None:
        if count:
            spectra, self._held, frames = self._held[:count], self._held[count:], self._frames
            unwanted = self._unwanted(frames.to_numpy_order(spectra), frames.sync(self._first_held))
            self._ready.append((spectra, frames.from_numpy_order(unwanted)))
            self._first_held += count

    def _due(self) -> int:
        """Symbols in the next piece of the frame. A long frame is cut into equal pieces."""
        left = self._frames.frame_stop - self._first_held
        return -(-left // -(-left // LONGEST_FRAME)) if left > 0 else self._frame_len

    def _take(self, spectra: np.ndarray, outputs: int) -> None:
        tags = input_tags(self, len(spectra))
        for tag in tags:
            move_tag(self, tag, tag.offset, outputs)
        for part, marks in self._frames.cut(tags, len(spectra)):
            if marks:
                self._release(len(self._held))
                self._frames.begin(self._first_held, marks)
            self._held = np.concatenate([self._held, spectra[part]]) if len(self._held) else spectra[part].copy()
            while len(self._held) >= self._due():
                self._release(self._due())
        self.consume(0, len(spectra))

    def _give(self, outputs: list[np.ndarray]) -> int:
        count = 0
        while self._ready and count < len(outputs[0]):
            (spectra, unwanted), room = self._ready.popleft(), len(outputs[0]) - count
            if len(spectra) > room:
                self._ready.appendleft((spectra[room:], unwanted[room:]))
            place = slice(count, count + min(len(spectra), room))
            np.subtract(spectra[:room], unwanted[:room], out=outputs[0][place])
            for output in outputs[1:]:
                output[place] = unwanted[:room]
            count = place.stop
        return count

    @ends_graph_on_error
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        spectra, waited = inputs[0], time.monotonic() - self._last_input
        if self._ready:
            return self._give(outputs)
        if len(spectra) and (waited >= self._gather or spectra.size >= PLENTY):
            self._last_input = time.monotonic()
            self._gather = min((self._gather + 1e-5) * min(PLENTY / spectra.size, 2) ** 2, GATHER)
            self._take(spectra, len(outputs))
        elif waited > PATIENCE:
            self._release(len(self._held))
        else:
            time.sleep(self._gather - waited if len(spectra) else min(max(waited, 2e-4), GATHER))
        return self._give(outputs)
