"""Recordings that are nothing but samples: files and pipes."""

import sys
from collections.abc import Iterator
from pathlib import Path

from .formats import RecordingError, SampleFormat, likely_format, misread
from .recording import READ_SIZE, Recording

PROBE = 2**16


def open_raw(path: Path | None, format: SampleFormat | None, told: bool) -> Recording:
    """Open a file, a named pipe, or with None standard input. `told` says that the user named the format."""
    name = "standard input" if path is None else str(path)
    stream = sys.stdin.buffer if path is None else path.open("rb")
    head, warnings = stream.read(PROBE), []
    if is_file := path is not None and path.is_file():
        stream.close()
    if not head:
        raise RecordingError(f"{name} is empty.")
    if format is None:
        raise RecordingError(
            f"The name of {name} does not say how its samples are stored. "
            f"It looks like {likely_format(head)}; if so, add --format {likely_format(head)}."
        )
    if likely := misread(head, format):
        doubt = f"Read as {format.name}, {name} gives absurd values. It looks like {likely}"
        if not told:
            raise RecordingError(f"{doubt}; if so, add --format {likely}.")
        warnings.append(f"{doubt}.")

    def data() -> Iterator[bytes]:
        if not is_file:
            yield head
        with path.open("rb") if path and is_file else stream as source:
            yield from iter(lambda: source.read(READ_SIZE), b"")

    size = path.stat().st_size if path and is_file else None
    return Recording(name, format, data, size, [path] if path else [], warnings=warnings)
