"""The two halves of a canceller block: a hierarchical shell, and the Python block that works inside it.

A Python block cannot ask whether its input has ended, but it can ask the block before it. So the shell puts a copy
block in front. That also keeps the worker's large buffers apart from whoever else reads the same source.
"""

from collections import deque
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .base import ends_graph_on_error, input_tags, move_tag, ports
from .lifetime import KeptAlive, release_unused
from .runs import Runs

LARGEST_CALL = 2**17  # samples. A call into Python costs as much as thousands do, and its input is held until it ends
BACKLOG = 2**18  # samples, of which the worker's input holds twice: what a cold start falls behind an RTL-SDR
FORK_ROOM = 2**15  # samples, of which a buffer ahead holds twice. A branch that bypasses the block must wait in it


class Worker(KeptAlive, gr.basic_block):
    """Takes what input there is, and gives out items as they become ready. Tags stay with their items.

    Args:
        delay: Items by which the output is meant to lag.
    """

    def __init__(self, name: str, item_len: int, delay: int = 0, dtype: type = np.complex64) -> None:
        gr.basic_block.__init__(self, name, ports(item_len, dtype=dtype), ports(item_len, most=2, dtype=dtype))
        self.feeder = blocks.copy(np.dtype(dtype).itemsize * item_len)
        self._runs, self._room = Runs(self.feeder), max(FORK_ROOM // item_len, 1)
        self._batch, self._backlog = (max(samples // item_len, 1) for samples in (LARGEST_CALL, BACKLOG))
        self._delay = delay
        self._ready: deque[tuple[np.ndarray, np.ndarray]] = deque()  # (cleaned, removed)
        self._tags: deque[tuple[int, Any]] = deque()  # by the number of the item that they go out with
        self._taken = self._given = 0  # since the stream began, whatever has become of GNU Radio's counts
        self.is_pressed = False  # whether the last call left input waiting, and room for it
        self._has_ended = False  # whether the feeder had, by the last call
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._ask_for_room()

    def take(self, items: np.ndarray, tags: list[Any]) -> None:
        """Work on the next items, which must not be kept or changed. Results go to `give`."""
        raise NotImplementedError

    def finish(self) -> None:
        """Give all that is held back."""

    def forget(self) -> None:
        """Drop all that is held back, since a new stream begins."""

    def resume(self) -> None:
        """The stream goes on after `unlock()`, which has set the item counts to zero."""

    def holds_items(self) -> bool:
        """Whether `finish` would give anything."""
        return self._taken - self._given > sum(len(cleaned) for cleaned, _ in self._ready)

    def has_paused(self) -> bool:
        """Whether the next items are so late that those held should go. A waiting block is asked 4 times a second."""
        return False

    def _is_overdue(self) -> bool:
        return self.feeder.nitems_written(0) <= self.nitems_read(0) and self.has_paused()

    def give(self, cleaned: np.ndarray, removed: np.ndarray) -> None:
        if len(cleaned):
            self._ready.append((cleaned, removed))

    def shrink_calls(self, items: int) -> None:
        self._batch, self._backlog = (min(most, max(items, 1)) for most in (self._batch, self._backlog))
        self._ask_for_room()

    def _ask_for_room(self) -> None:
        """Buffers are sized for the output multiple. Unlike a minimum size, it logs nothing."""
        self.set_output_multiple(self._backlog)
        self.feeder.set_output_multiple(self._room)

    def start(self) -> bool:
        self.set_output_multiple(1)  # by now the buffers exist
        self.feeder.set_output_multiple(1)
        self._has_ended = self.is_pressed = False
        if self._runs.goes_on():
            self.resume()
        elif self._taken:
            self._ready.clear()
            self._tags.clear()
            self._taken = self._given = 0
            self.forget()
        return True

    def stop(self) -> bool:
        self._ask_for_room()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        may_finish = self.holds_items() and (self.feeder.detail().done() or self._is_overdue())
        return [0 if self._ready or may_finish else 1]

    @ends_graph_on_error
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        items = inputs[0][: min(self._batch, len(outputs[0]))]
        if not self._ready and len(items):
            tags, shift = input_tags(self, len(items)), self._taken - self.nitems_read(0) + self._delay
            self._tags.extend((tag.offset + shift, tag) for tag in tags)
            self.take(items, tags)
            self._taken += len(items)
            self.consume(0, len(items))
        elif not self._ready and (self._has_ended or self._is_overdue()):
            self.finish()
        elif not self._ready:
            self._has_ended = self.feeder.detail().done()  # its last items may have come since this call was planned
        written = self._write(outputs)
        self.is_pressed = len(inputs[0]) > len(items) and len(outputs[0]) - written >= self._batch // 2
        return written

    def _write(self, outputs: list[np.ndarray]) -> int:
        count = 0
        while self._ready and count < len(outputs[0]):
            parts, room = self._ready.popleft(), len(outputs[0]) - count
            if len(parts[0]) > room:
                self._ready.appendleft((parts[0][room:], parts[1][room:]))
            for output, part in zip(outputs, parts, strict=False):
                output[count : count + len(part)] = part[:room]
            count += min(len(parts[0]), room)
        shift = self.nitems_written(0) - self._given
        self._given += count
        while self._tags and self._tags[0][0] < self._given:
            number, tag = self._tags.popleft()
            move_tag(self, tag, number + shift, len(outputs))
        return count


class Shell(KeptAlive, gr.hier_block2):
    """A worker with its feeder. It has the worker's two outputs and its `stats` port."""

    def __init__(self, worker: Worker) -> None:
        release_unused()
        size = worker.feeder.output_signature().sizeof_stream_item(0)
        gr.hier_block2.__init__(self, type(self).__name__, gr.io_signature(1, 1, size), gr.io_signature(2, 2, size))
        self._worker = worker
        self.connect(self, worker.feeder, worker, self)
        self.connect((worker, 1), (self, 1))
        self.forward_stats(worker)

    def set_max_noutput_items(self, items: int) -> None:
        """The flowgraph's own limit does not reach the worker, which asks for large calls."""
        self._worker.shrink_calls(items)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        self._worker.shrink_calls(port_and_items[-1] // 2)
        self._worker.set_max_output_buffer(port_and_items[-1])

    def set_min_output_buffer(self, *port_and_items: int) -> None:
        self._worker.set_min_output_buffer(port_and_items[-1])

    def __getattr__(self, name: str) -> Any:
        """What only a plain block has, such as its item counts, is the worker's."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._impl if hasattr(self._impl, name) else self._worker, name)
