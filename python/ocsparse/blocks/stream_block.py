"""The block around a stream canceller."""

import numpy as np
from gnuradio import gr

from ..signals.stream import StreamCanceller
from .base import LARGEST_CALL, StatsPort, ends_graph_on_error, enlarge_buffers, input_tags, keep_alive, move_tag, ports


class StreamBlock(gr.sync_block):
    """As many samples come out as go in, `delay()` samples late, and tags move with their samples."""

    def __init__(self, canceller: StreamCanceller, bypass: bool) -> None:
        gr.sync_block.__init__(self, type(self).__name__, ports(1), ports(1, most=2))
        self._canceller, self._stats = canceller, StatsPort(self)
        self.set_bypass(bypass)
        self._skipped = enlarge_buffers(self, 1)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        keep_alive(self)

    def start(self) -> bool:
        """Behind a slow reader, wait for room to do much at once. By now the largest buffer is the one allocated."""
        self.set_min_noutput_items(min(LARGEST_CALL // 4, max(self.max_output_buffer(0), 0) // 4))
        return True

    def delay(self) -> int:
        """Samples by which the output lags. The last so many of a finite stream stay inside the block."""
        return self._canceller.delay

    def set_bypass(self, bypass: bool) -> None:
        """Pass the input on with the same delay."""
        self._canceller.bypass = bool(bypass)

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = len(outputs[0])
        result = self._canceller.process(inputs[0][self._skipped :], out=outputs[0])
        for output in outputs[1:]:
            output[:] = result.interference
        for tag in input_tags(self, count):
            move_tag(self, tag, tag.offset + self.delay(), len(outputs))
        self._stats.note(result.interference, self._canceller.stats)
        return count
