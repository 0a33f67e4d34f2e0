"""Keeping compiled kernels on disk.

Numba notices a change in a kernel's own file only, but the steps and constants of others are compiled into it. So each
kernel is kept in a folder that is named after a digest of all those sources.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_setting_folder = threading.Lock()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """(a source file, the files of this package that it imports names from)."""
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imports = re.findall(r"(?m)^from (\.+)([\w.]+) import", source)
    files = [path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py") for dots, name in imports]
    return source.encode(), files


@cache
def source_digest(path: Path) -> str:
    """That of a file and of all that it imports, directly or not, under this Python and this Numba."""
    files = [path]
    for file in files:
        files += [other for other in _read(file)[1] if other not in files]
    versions = f"{sys.version_info[:2]} {numba.__version__}".encode()
    return hashlib.sha256(versions + b"".join(_read(file)[0] for file in files)).hexdigest()[:12]


def _places() -> list[str]:
    """Where caches may go, the best first."""
    beside_package = str(Path(__file__).parents[1] / "__pycache__")
    of_user = os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ocsparse")
    return [place for place in (numba.config.CACHE_DIR, beside_package, of_user) if place]


def _folder_for(function: Callable[..., Any]) -> Path | None:
    """None if no place can be written to."""
    name = f"{function.__name__}-{source_digest(Path(function.__code__.co_filename))}"
    for place in _places():
        with suppress(OSError):
            Path(place, name).mkdir(parents=True, exist_ok=True)
            if os.access(Path(place, name), os.W_OK):
                return Path(place, name)
    return None


@cache
def _announce_compiling() -> None:
    print("ocsparse: compiling kernels. This takes a minute or two, once.", file=sys.stderr, flush=True)


def _enable_caching(dispatcher: Any, folder: Path) -> None:
    """Numba reads its setting only here, so other code keeps its own."""
    with _setting_folder:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError):  # the disk is full
                dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual


def kept_on_disk(make: Callable[[], Any]) -> Any:
    """The Numba function that `make` gives, cached. A cache that is damaged, or cannot be written, costs only time."""
    dispatcher = make()
    folder, load_or_compile = _folder_for(dispatcher.py_func), dispatcher.compile

    def compile_anyway(signature: Any) -> Any:
        if folder is None or not any(folder.rglob("*.nbc")):
            _announce_compiling()
        if folder is None:
            return load_or_compile(signature)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return load_or_compile(signature)
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return load_or_compile(signature)
        uncached = make()
        uncached.compile(signature)
        dispatcher.add_overload(*uncached.overloads.values())
        return dispatcher.get_overload(signature)

    if folder:
        _enable_caching(dispatcher, folder)
    dispatcher.compile = compile_anyway
    return dispatcher
