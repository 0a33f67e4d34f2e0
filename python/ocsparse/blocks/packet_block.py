"""The block inside `ofdm_rx` that turns samples into packets."""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..chains.receiver import Decoded, FrameReceiver
from ..recovery.jit import on_lasting_thread
from .base import ends_graph_on_error, input_tags, move_tag
from .frame_tags import OFFSET_KEY
from .lifetime import KeptAlive
from .runs import Runs

CHANNEL_LOG, POINT_LOG = Path("channel-estimate.dat"), Path("post-payload-serializer.dat")


class PacketBlock(KeptAlive, gr.basic_block):
    """Tags within a frame go to the first byte of their symbol. Those between frames are dropped."""

    def __init__(self, receiver: FrameReceiver, runs: Runs, length_key: str, number_key: str, debug_log: bool) -> None:
        gr.basic_block.__init__(self, "ofdm_rx_packets", [np.complex64], [np.uint8])
        self._receiver, self._runs = receiver, runs
        self._keys = [pmt.intern(key) for key in (length_key, number_key, OFFSET_KEY)]
        self._logs = [path.resolve() for path in (CHANNEL_LOG, POINT_LOG)] if debug_log else []
        for path in self._logs:
            path.write_bytes(b"")
        self._tags: deque[tuple[int, Any]] = deque()  # by the receiver's number of each sample that it holds
        self._ready = bytearray()
        self._taken = 0
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def start(self) -> bool:
        if not self._runs.goes_on() and self._taken:
            self._taken = 0
            self._receiver.rewind(self._taken)
            self._tags.clear()
            self._ready.clear()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._ready else 1]

    @ends_graph_on_error
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if len(inputs[0]) and not self._ready:
            self._take(inputs[0])
        made = min(len(self._ready), len(outputs[0]))
        outputs[0][:made] = np.frombuffer(self._ready[:made], np.uint8)
        del self._ready[:made]
        return made

    def _take(self, samples: np.ndarray) -> None:
        count = len(samples)
        self._tags.extend((tag.offset - self.nitems_read(0) + self._taken, tag) for tag in input_tags(self, count))
        for decoded in on_lasting_thread(self._receiver.process, samples):
            if self._logs:
                self._log(decoded)
            if decoded.payload:
                self._tag(decoded, len(decoded.payload))
                self._ready += decoded.payload
        while self._tags and self._tags[0][0] < self._receiver.first_held:
            self._tags.popleft()
        self._taken += count
        self.consume(0, count)

    def _tag(self, decoded: Decoded, length: int) -> None:
        frame, first = decoded.frame, self.nitems_written(0) + len(self._ready)
        for key, value in zip(self._keys, (length, frame.header.number, frame.offset), strict=True):
            self.add_item_tag(0, first, key, pmt.from_long(value))
        while self._tags and self._tags[0][0] < frame.stop:
            sample, tag = self._tags.popleft()
            if sample >= frame.start:
                move_tag(self, tag, first + min(self._receiver.byte_at(frame, sample), length - 1))

    def _log(self, decoded: Decoded) -> None:
        packets = self._receiver.packets
        points = packets.payload_coding.points[decoded.labels[packets.header_points :]]
        for path, values in zip(self._logs, (np.fft.fftshift(decoded.frame.channels[-1]), points), strict=True):
            with path.open("ab") as file:
                file.write(values.astype(np.complex64).tobytes())
