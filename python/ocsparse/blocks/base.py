"""What every block shares: failing safely, tags, and the `stats` port."""

import ctypes
import functools
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..signals.fourier import energy_of

WORK_DONE = -1
LARGEST_LONG = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 1) - 1  # of PMT's integers, which have 32 bits on Windows
FIRST_STATS, STATS_INTERVAL = 2048, 65_536  # samples; the interval doubles from the one to the other
STATS_PAUSE = 0.02  # seconds between messages from then on, at least


def log(block: Any, message: str, error: bool = False) -> None:
    logger = gr.logger(block.alias())
    (logger.error if error else logger.warn)(message)


def ends_graph_on_error(work: Callable[..., int]) -> Callable[..., int]:
    """An exception that escapes `work` would leave the flowgraph hanging."""

    @functools.wraps(work)
    def guarded(block: Any, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            return work(block, inputs, outputs)
        except Exception:
            log(block, f"Ending the flowgraph after an unexpected error.\n{traceback.format_exc()}", error=True)
            return WORK_DONE

    return guarded


def ports(length: int, least: int = 1, most: int = 1, dtype: type = np.complex64) -> Any:
    """Ports, of which the first `least` must be connected. Before 3.10.5, each needs its own type."""
    return gr.py_io_signature(least, most, [dtype if length == 1 else (dtype, length)] * most)


def input_tags(block: Any, count: int) -> list[Any]:
    """The tags on the next `count` input items, in order."""
    return sorted(block.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset)


def move_tag(block: Any, tag: Any, offset: int, outputs: int = 1) -> None:
    for port in range(outputs):
        block.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)


def _to_pmt(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and value > LARGEST_LONG:
        return pmt.from_uint64(value)
    if not isinstance(value, np.ndarray):
        return pmt.to_pmt(value)
    make = {"c": pmt.init_c32vector, "f": pmt.init_f64vector, "i": pmt.init_s32vector}[value.dtype.kind]
    return make(len(value), value.tolist())


def pmt_dict(values: dict) -> Any:
    message = pmt.make_dict()
    for key, value in values.items():
        message = pmt.dict_add(message, pmt.intern(key), _to_pmt(value))
    return message


class StatsPort:
    """Publishes a canceller's statistics, with the power that it took out since the last message."""

    def __init__(self, block: Any) -> None:
        self._block, self._port = block, pmt.intern("stats")
        block.message_port_register_out(self._port)
        self._interval, self._count, self._energy, self._due = FIRST_STATS, 0, 0.0, 0.0
        energy_of(np.zeros(1, np.complex64))  # so that its kernel is not loaded inside `work`

    @property
    def is_connected(self) -> bool:
        return not pmt.is_null(self._block.message_subscribers(self._port))

    def note(self, estimate: np.ndarray, stats: Callable[[], dict]) -> None:
        if not self.is_connected:
            return
        self._count += estimate.size
        self._energy += energy_of(estimate.reshape(-1))
        if self._count >= self._interval and time.monotonic() >= self._due:
            self._due = time.monotonic() + STATS_PAUSE * (self._interval == STATS_INTERVAL)
            message = pmt_dict({**stats(), "removed_power": self._energy / self._count})
            self._block.message_port_pub(self._port, message)
            self._interval, self._count, self._energy = min(2 * self._interval, STATS_INTERVAL), 0, 0.0
