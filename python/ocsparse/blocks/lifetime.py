"""Keeping a block alive as long as its flowgraph, and no longer.

GNU Radio's C++ side holds no reference to a Python block, and crashes or hangs if one is collected. A block that is
kept for good keeps its buffers, and the whole machine has only a few thousand of those.
"""

import ctypes
import gc
import inspect
import sys
import threading
import weakref
from typing import Any

from gnuradio import gr

_lock = threading.RLock()
_kept: dict[int, tuple[Any, list[weakref.ref | None]]] = {}  # by id: (the block, its graphs; None is an unknown one)


def _connecting_graph() -> Any:
    """The graph whose `connect` is asking for a block, which GNU Radio does not pass on."""
    frame = inspect.currentframe()
    for _ in range(7):
        frame = frame.f_back if frame else None
        if (
            frame
            and frame.f_code.co_name == "wrapped"
            and isinstance(frame.f_locals.get("self"), gr.hier_block2 | gr.top_block)
        ):
            return frame.f_locals["self"]
    return None


def _trim_heap() -> None:
    """The C library gives each of a flowgraph's threads a heap of its own, and would hold on to all that they freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def release_unused() -> None:
    """Let go of the blocks whose flowgraphs are all gone."""
    with _lock:
        unused = [key for key, (_, graphs) in _kept.items() if all(graph and graph() is None for graph in graphs)]
        for key in unused:
            del _kept[key]
    if unused:
        gc.collect()  # blocks refer to themselves
        _trim_heap()


class KeptAlive:
    """Comes before a GNU Radio class among a block's bases."""

    def forward_stats(self: Any, part: Any) -> None:
        """Give a hierarchical block the `stats` port of one of its parts."""
        self.message_port_register_hier_out("stats")
        self.msg_connect(part, "stats", self, "stats")
        self._stats_source = part.gateway

    def __del__(self: Any) -> None:
        """That connection makes the C++ half own itself, and so all its buffers, until it is undone."""
        if source := self.__dict__.get("_stats_source"):
            self._impl.primitive_msg_disconnect(source.to_basic_block(), "stats", self._impl.to_basic_block(), "stats")
            self._impl.disconnect_all()

    def to_basic_block(self) -> Any:
        graph = _connecting_graph()
        if isinstance(graph, KeptAlive):
            graph.__dict__.setdefault("_parts", {})[id(self)] = self
        else:
            # Someone else's hierarchical block may be collected while it is in use, so its end proves nothing.
            with _lock:
                _kept.setdefault(id(self), (self, []))[1].append(
                    weakref.ref(graph) if isinstance(graph, gr.top_block) else None
                )
        return (self._impl if isinstance(self, gr.hier_block2) else self.gateway).to_basic_block()  # type: ignore[attr-defined]
