"""WAV that can be read only from start to end, as `arecord` and `sox` write it into a pipe."""

import math
import re
import struct
from collections.abc import Iterator

from . import wav
from .formats import RecordingError
from .recording import Recording

ENDLESS = 2**31 - 2**16  # bytes. Writers that cannot know the size list about 2 GB, or 4 GB, or zero


class _Reader:
    """Takes bytes by count from pieces of any size."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._left = pieces, b""

    def pieces(self, count: float) -> Iterator[bytes]:
        """The next bytes, as soon as they are there. The empty pieces of a pause pass too."""
        while count and (piece := self._left or next(self._pieces, None)) is not None:
            taken = int(min(count, len(piece)))
            self._left, count = piece[taken:], count - taken
            yield piece[:taken]

    def read(self, count: int) -> bytes:
        return b"".join(self.pieces(count))

    def skip(self, count: int) -> None:
        for _ in self.pieces(count):
            pass


def _samples(reader: _Reader, size: int) -> Iterator[bytes]:
    """From the body of the first data chunk on. Where no chunk follows the listed size, the samples go on."""
    while 0 < size < ENDLESS:
        yield from reader.pieces(size)
        padding, head = reader.read(size % 2), reader.read(8)
        while len(head) == 8 and re.fullmatch(wav.TRAILING, head[:4]):
            reader.skip((struct.unpack("<I", head[4:])[0] + 1) // 2 * 2)
            padding, head = b"", reader.read(8)
        if len(head) < 8:
            return
        if not head.startswith(b"data"):
            yield padding + head
            break
        size = struct.unpack("<I", head[4:])[0]
    yield from reader.pieces(math.inf)


def open_piped_wav(name: str, pieces: Iterator[bytes]) -> Recording:
    reader, chunks = _Reader(pieces), dict[bytes, bytes]()
    reader.skip(12)
    while len(head := reader.read(8)) == 8 and not head.startswith(b"data"):
        kind, size = struct.unpack("<4sI", head)
        if kind in (b"fmt ", *wav.KEPT_CHUNKS) and size <= wav.LARGEST_KEPT:
            chunks[kind] = reader.read(size + size % 2)[:size]
        else:
            reader.skip(size + size % 2)
    if len(head) < 8:
        raise RecordingError(f"{name} is a WAV that ends before its samples begin.")
    format, rate = wav.parse_format_chunk(chunks.pop(b"fmt ", b""), name)
    samples, centre = _samples(reader, struct.unpack("<I", head[4:])[0]), wav.centre_of(chunks.get(b"auxi", b""))
    kept = b"".join(wav.chunk_of(kind, body) for kind, body in chunks.items())
    return Recording(name, format, lambda: samples, None, [], rate or None, centre, wav_chunks=kept, is_piped_wav=True)
