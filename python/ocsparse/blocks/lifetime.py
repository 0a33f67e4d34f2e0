"""Keeping a block alive as long as its flowgraph, and no longer.

GNU Radio's C++ side holds no reference to a Python block, and crashes or hangs if one is collected. A block that is
kept for good keeps its buffers, and the whole machine has only a few thousand of those.
"""

import gc
import inspect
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


def release_unused() -> None:
    """Let go of the blocks whose flowgraphs are all gone."""
    with _lock:
        unused = [key for key, (_, graphs) in _kept.items() if all(graph and graph() is None for graph in graphs)]
        for key in unused:
            del _kept[key]
    if unused:
        gc.collect()  # blocks refer to themselves


class KeptAlive:
    """Comes before a GNU Radio class among a block's bases."""

    def __del__(self) -> None:
        """A hierarchical block that is connected to its own ports would keep its C++ half, and all its buffers."""
        if "_impl" in self.__dict__:
            self.__dict__["_impl"].disconnect_all()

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
