"""A recording that is open for reading, whatever its container."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from .formats import RecordingError, SampleFormat

READ_SIZE = 2**21


@dataclass
class Recording:
    name: str
    format: SampleFormat
    data: Callable[[], Iterator[bytes]]  # the samples' bytes, in pieces of any size
    byte_count: int | None  # None for a pipe
    files: list[Path]
    sample_rate: float | None = None
    frequency: float | None = None  # of the centre, in hertz
    metadata: dict = field(default_factory=dict)  # SigMF's
    wav_chunks: bytes = b""  # a WAV file's own metadata
    warnings: list[str] = field(default_factory=list)
    captures: list[dict] = field(default_factory=list)  # as SigMF's, from any container that tells of retunes
    note: Path | None = None  # a file beside it that gives its rate and frequency
    is_piped_wav: bool = False  # it then goes out on a pipe as a WAV too

    @property
    def length(self) -> int | None:
        return None if self.byte_count is None else self.byte_count // self.format.size

    @property
    def is_live(self) -> bool:
        """Whether it comes through a pipe, and so perhaps from a radio."""
        return self.byte_count is None

    def tunings(self) -> list[tuple[int, float]]:
        """(the first sample, the centre frequency) of each stretch between retunes."""
        tunings = {0: self.frequency or 0.0}
        for capture in self.captures:
            if isinstance(frequency := capture.get("core:frequency"), int | float):
                tunings[max(capture["core:sample_start"], 0)] = frequency
        return sorted(tunings.items())

    def chunks(self, length: int, tells_pauses: bool = False) -> Iterator[np.ndarray]:
        """The samples, `length` at a time. From a pipe they come as soon as they are there, or none in a pause."""
        size, pending, any_yet = self.format.size, b"", False
        for piece in self.data():
            if tells_pauses and not piece:
                yield np.zeros(0, np.complex64)
            pending = pending + piece if pending else piece
            unit = size if self.is_live else length * size
            whole = len(pending) // unit * unit
            for first in range(0, whole, length * size):
                yield self.format.decode(memoryview(pending)[first : min(first + length * size, whole)])
            pending, any_yet = pending[whole:], any_yet or whole > 0
        spare = len(pending) % size
        if len(pending) > spare:
            yield self.format.decode(pending[: len(pending) - spare])
        elif not any_yet:
            raise RecordingError(f"{self.name} is empty: it holds no whole sample.")
        if spare:
            self.warnings.append(f"The last sample is cut off, after {spare} of its {size} bytes, and was left out.")


def read_spans(stream: IO[bytes], spans: Iterable[tuple[int, int]]) -> Iterator[bytes]:
    """The bytes of these (offset, length) spans of a stream, which is then closed."""
    with stream:
        for offset, length in spans:
            stream.seek(offset)
            while length > 0 and (piece := stream.read(min(length, READ_SIZE))):
                length -= len(piece)
                yield piece
