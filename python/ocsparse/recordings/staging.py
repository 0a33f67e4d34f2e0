"""Output that appears whole or not at all."""

import os
import secrets
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

from .formats import RecordingError


def resolved(path: Path) -> Path:
    """With its links followed. Unlike `Path.resolve`, it takes a loop of them calmly."""
    return Path(os.path.realpath(path))


def same_file(first: Path, second: Path) -> bool:
    """Whether two names are, or would become, one file."""
    return first.samefile(second) if first.exists() and second.exists() else resolved(first) == resolved(second)


class Staging:
    """A context whose files are written under other names, and take their own only if it ends without an error.

    Args:
        protected: Files that are never replaced.
        force: Whether any other file may be.
        reads_standard_input: Any file behind that is protected too.
    """

    def __init__(self, protected: list[Path], force: bool, reads_standard_input: bool = False) -> None:
        self._protected, self._force = protected, force
        self._inputs = [path.stat() for path in protected if path.is_file()]
        if reads_standard_input and stat.S_ISREG((status := os.fstat(sys.stdin.fileno())).st_mode):
            self._inputs.append(status)
        self._streams: list[IO[bytes]] = []
        self._moves: list[tuple[Path, Path]] = []

    def _is_input(self, status: os.stat_result) -> bool:
        return any(os.path.samestat(status, other) for other in self._inputs)

    def _check(self, path: Path) -> None:
        if any(same_file(path, other) for other in self._protected) or (path.is_file() and self._is_input(path.stat())):
            raise RecordingError(f"{path} is an input, which is never replaced. Choose another name.")
        if path.is_dir():
            raise RecordingError(f"{path} is a folder. Name a file, or use --out-dir.")
        if path.is_file() and not self._force:
            raise RecordingError(f"{path} exists. Add --force to replace it.")
        if not path.parent.is_dir():
            raise RecordingError(f"The folder {path.parent} does not exist.")

    def open(self, path: Path) -> IO[bytes]:
        """A named pipe or a device is written directly."""
        self._check(path)
        if path.exists() and not path.is_file():
            return self.close_later(path.open("wb"))
        if any(resolved(path) == final for _, final in self._moves):
            raise RecordingError(f"{path} is named for two outputs.")
        partial = resolved(path).with_name(f".ocsparse-{secrets.token_hex(6)}.part")
        self._moves.append((partial, resolved(path)))
        try:
            return self.close_later(partial.open("x+b"))
        except OSError as error:
            raise RecordingError(f"{path} cannot be written: {error.strerror}.") from None

    def standard_output(self) -> IO[bytes]:
        if sys.stdout.isatty():
            raise RecordingError("Standard output is a terminal. Send the samples to a file or a pipe.")
        if self._is_input(os.fstat(sys.stdout.fileno())):
            raise RecordingError("Standard output goes to an input, which is never changed.")
        return self.close_later(open(sys.stdout.fileno(), "wb", closefd=False))

    def close_later(self, stream: IO[bytes]) -> IO[bytes]:
        self._streams.append(stream)
        return stream

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, kind: object, *error: object) -> None:
        try:
            if kind is None:
                for stream in self._streams:
                    stream.close()  # a full disk may show only now
                for _, final in self._moves:
                    self._check(final)
                for partial, final in self._moves:
                    partial.replace(final)
        finally:
            for stream in self._streams:
                with suppress(OSError):
                    stream.close()
            for partial, _ in self._moves:
                with suppress(OSError):
                    partial.unlink()
