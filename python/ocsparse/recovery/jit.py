"""How kernels are compiled, and how work is spread over threads."""

import hashlib
import math
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from threadpoolctl import ThreadpoolController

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


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """(a digest of a source file, the files of this package that it imports names from)."""
    source = path.read_bytes() if path.is_file() else b""
    imports = re.findall(r"(?m)^from (\.+)([\w.]+) import", source.decode())
    files = [path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py") for dots, name in imports]
    return hashlib.sha256(source).digest(), files


def _source_digest(path: Path) -> bytes:
    """That of a file and of all that it imports, directly or not."""
    files = [path]
    for file in files:
        files += [other for other in _read(file)[1] if other not in files]
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).digest()


def _forgiving(load: Callable[..., Any], nothing: Callable[[], Any]) -> Callable[..., Any]:
    """A full disk or a power cut leaves empty cache files. They count as absent, and are written again."""

    def forgiving(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except (EOFError, pickle.UnpicklingError):
            return nothing()

    return forgiving


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, cannot allocate, and must never see NaN.

    Hand it plain tuples, and name them again inside: Numba takes a long time to tell the type of a named one.
    """
    try:
        compiled = numba.njit(cache=True, nogil=True, **_options())(function)
    except RuntimeError:  # neither the install nor the home folder can hold a cache
        return cast(Function, numba.njit(nogil=True, **_options())(function))
    # Numba checks only the kernel's own file, but the steps and constants of others are compiled into it.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = getattr(index, "_source_stamp", None), _source_digest(Path(function.__code__.co_filename))
        for name, nothing in (("_load_index", dict), ("load", type(None))):
            if hasattr(index, name):
                setattr(index, name, _forgiving(getattr(index, name), nothing))
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """The same for a function that only kernels call. Having no entry from Python, it compiles much sooner."""
    return cast(Function, numba.njit(**_options("no_cpython_wrapper"))(function))


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Work space that starts on a cache line. NumPy's may not, and vectors across two lines take a fifth longer."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


class _CompileNotice(event.Listener):
    """Tells the user, once, why the first call takes so long."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and "ocsparse" in compilation.data["dispatcher"].py_func.__module__:
            self.told = True
            print("ocsparse: compiling kernels. This takes up to a minute, once.", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        """The end needs no notice."""


event.register("numba:compile", _CompileNotice())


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
