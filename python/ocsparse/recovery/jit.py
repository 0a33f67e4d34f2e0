"""How kernels are compiled, and how work is spread over threads."""

import math
import os
import platform
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from .kernel_cache import kept_on_disk

if platform.machine() == "aarch64" and numba.version_info.short < (0, 59):
    raise ImportError(f"Numba {numba.__version__} can abort on 64-bit ARM. Install 0.59 or later, with pip or conda.")

LASTING_THREADS = 256  # at most; one is started only when all the others are busy
CACHE_LINE = 64  # bytes

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's runtime is off because counting references to the arrays of a work space costs more than most steps do.
# These options only save time, and Numba does not promise them, so each is given only where it is known.
_SHORTCUTS = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_KNOWN = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)


def _options(*shortcuts: str) -> dict[str, Any]:
    return {"fastmath": True, "error_model": "numpy"} | {
        name: _SHORTCUTS[name] for name in ("_nrt", "no_cfunc_wrapper", *shortcuts) if hasattr(_KNOWN, name)
    }


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, cannot allocate, and must never see NaN.

    Hand it plain tuples, and name them again inside: Numba takes a long time to tell the type of a named one.
    """
    return cast(Function, kept_on_disk(lambda: numba.njit(nogil=True, **_options())(function)))


def step(function: Function) -> Function:
    """The same for a function that only kernels call. Having no entry from Python, it compiles much sooner."""
    return cast(Function, numba.njit(**_options("no_cpython_wrapper"))(function))


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Work space that starts on a cache line. NumPy's may not, and vectors across two lines take a fifth longer."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


class _SerialBlas:
    """A context in which BLAS keeps to one thread. On small matrices its pools cost many times what they save."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: list[Any] | None = None
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if not self._users:
                counts = [(library, library.get_num_threads()) for library in self._libraries]
                self._before = [(library, count) for library, count in counts if count and count > 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            for library, count in [] if self._users else self._before:
                library.set_num_threads(count)


serial_blas = _SerialBlas()


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="ocsparse")


if hasattr(os, "register_at_fork"):  # Windows does not fork
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the threads


def on_lasting_thread(job: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job on a thread that outlives the caller's.

    The C library gives each new thread a heap, and keeps the freed top of it. A flowgraph's threads come and go, so a
    program that runs many would collect megabytes from each.
    """
    try:
        result = _pool(LASTING_THREADS).submit(job, *arguments)
    except RuntimeError:  # the interpreter is ending
        return job(*arguments)
    return result.result()


def share_rows(job: Callable[[slice], Any], rows: int, threads: int, most: int) -> list[Any]:
    """Run `job` on consecutive shares of `rows`, of at most `most` each, and return its results in order.

    Each thread takes the next share when it is free, so that one which is held up does not keep the others waiting.
    """
    shares = max(1, min(threads, rows), -(-rows // most))
    results: list[Any] = [None] * shares
    turns = iter(range(shares))

    def drain() -> None:
        for share in turns:
            results[share] = job(slice(rows * share // shares, rows * (share + 1) // shares))

    others = [_pool(threads - 1).submit(drain) for _ in range(min(threads, shares) - 1)]
    drain()
    for other in others:
        if not other.cancel():
            other.result()
    return results
