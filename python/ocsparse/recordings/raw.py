"""Recordings whose name tells of no container: files and pipes of samples, unless they turn out to be WAV."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from .formats import RecordingError, SampleFormat, likely_format, looks_like_pairs, misread
from .piped_wav import open_piped_wav
from .pipes import read_pipe
from .recording import Recording, read_spans
from .wav import is_wav, open_wav

PROBE, LEAST_PROBE = 2**16, 2**10  # bytes. A pipe is judged by what has come of it


def _check(head: bytes, name: str, format: SampleFormat | None, told: bool) -> tuple[SampleFormat, list[str]]:
    """(the format, any warnings), from the first bytes."""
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
        return format, [f"{doubt}."]
    if format.name == "ru8" and looks_like_pairs(head):
        return format, ["u8 means real samples, but these look like an RTL-SDR's I and Q. --format cu8 is likely."]
    return format, []


def _redirected_wav(name: str, data: Callable[[], Iterator[bytes]]) -> Recording:
    """A file on standard input is no live stream, so it is read once for its length."""
    byte_count = sum(map(len, open_piped_wav(name, data()).data()))
    return replace(open_piped_wav(name, data()), byte_count=byte_count)


def open_raw(path: Path | None, format: SampleFormat | None, told: bool) -> Recording:
    """Open a file, a named pipe, or with None standard input. `told` says that the user named the format."""
    name, files = ("standard input", []) if path is None else (str(path), [path])
    stream = open(sys.stdin.fileno(), "rb", closefd=False) if path is None else path.open("rb")  # noqa: SIM115
    status = os.fstat(stream.fileno())
    if stat.S_ISREG(status.st_mode):
        first = stream.tell()
        span = first, status.st_size - first  # what is appended meanwhile is not read

        def data() -> Iterator[bytes]:
            return read_spans(
                open(sys.stdin.fileno(), "rb", closefd=False) if path is None else path.open("rb"), [span]
            )

        with stream:
            head = stream.read(PROBE)
        if is_wav(head):
            return open_wav(path) if path else _redirected_wav(name, data)
        format, warnings = _check(head, name, format, told)
        return Recording(name, format, data, span[1], files, warnings=warnings)
    parts, head = read_pipe(stream.fileno()), b""
    while len(head) < LEAST_PROBE and (part := next(filter(None, parts), b"")):
        head += part

    def piped() -> Iterator[bytes]:
        yield head
        yield from parts
        stream.close()

    if is_wav(head):
        return open_piped_wav(name, piped())
    format, warnings = _check(head[:PROBE], name, format, told)
    return Recording(name, format, piped, None, files, warnings=warnings)
