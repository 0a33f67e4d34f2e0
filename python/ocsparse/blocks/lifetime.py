"""Keeping a block alive as long as its flowgraph, and no longer.

GNU Radio's C++ side holds no reference to a Python block, and crashes or hangs if one is collected. A block that is
kept for good keeps its buffers, and the whole machine has only a few thousand of those.
"""

import atexit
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


def _connecting() -> tuple[Any, str]:
    """(the graph that is asking for a block, its method that does), which GNU Radio does not pass on."""
    frame = inspect.currentframe()
    for _ in range(8):
        frame = frame.f_back if frame else None
        if frame and frame.f_code.co_name == "wrapped":
            graph = frame.f_locals.get("self")
            if isinstance(graph, gr.hier_block2 | gr.top_block):
                return graph, getattr(frame.f_locals.get("func"), "__name__", "")
    return None, ""


@atexit.register
def _end_flowgraphs() -> None:
    """A flowgraph's thread that calls into Python while that is ending aborts the process."""
    for graph in gc.get_objects() if _kept else []:
        if issubclass(type(graph), gr.top_block) and "_impl" in vars(graph):
            gr.top_block_stop_unlocked(graph._impl)
            gr.top_block_wait_unlocked(graph._impl)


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
        """Give a hierarchical block the `stats` port of one of its parts.

        Connecting the two would make the block a part of itself. GNU Radio then recurses without end in `set_log_level`
        and `set_processor_affinity`, and never frees its buffers. So message connections go straight to the part.
        """
        self.message_port_register_hier_out("stats")
        self._stats_source = part

    def to_basic_block(self) -> Any:
        graph, method = _connecting()
        if method.startswith("msg_") and "_stats_source" in self.__dict__:
            return self.__dict__["_stats_source"].to_basic_block()
        if isinstance(graph, KeptAlive):
            graph.__dict__.setdefault("_parts", {})[id(self)] = self
        else:
            # Someone else's hierarchical block may be collected while it is in use, so its end proves nothing.
            with _lock:
                _kept.setdefault(id(self), (self, []))[1].append(
                    weakref.ref(graph) if isinstance(graph, gr.top_block) else None
                )
        return (self._impl if isinstance(self, gr.hier_block2) else self.gateway).to_basic_block()  # type: ignore[attr-defined]
