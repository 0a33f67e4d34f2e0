"""Samples behind a program's own header: GNU Radio's File Meta Sink, and SDRangel's .sdriq."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .formats import RecordingError, SampleFormat
from .recording import Recording, read_spans

_META_LEN = 149  # bytes of a header's fixed part
_META_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 5: ("f", 32), 6: ("f", 64)}
_SCALARS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # by their tag in a serialised PMT
_SDRIQ = struct.Struct("<IQQIII")  # rate, frequency, time, bits, unused, CRC-32


def _meta_value(header: bytes, key: str) -> Any:
    """The number or truth value that follows a key in a serialised PMT dictionary, or None."""
    _, found, rest = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    if not found or not rest:
        return None
    if rest[0] < 2:
        return rest[0] == 0
    layout = _SCALARS.get(rest[0])
    return struct.unpack_from(layout, rest, 1)[0] if layout and len(rest) > struct.calcsize(layout) else None


def _is_meta(header: bytes) -> bool:
    keys = ("rx_rate", "size", "type", "cplx", "strt", "bytes")
    return header[:1] in (b"\x07", b"\x09") and all(_meta_value(header, key) is not None for key in keys)


def meta_headers(path: Path) -> Path | None:
    """The file that holds a recording's File Meta headers: itself, or one beside it. None if it has none."""
    for candidate in filter(Path.is_file, (path, path.with_name(f"{path.name}.hdr"))):
        with candidate.open("rb") as file:
            if _is_meta(file.read(_META_LEN)):
                return candidate
    return None


def _inline_spans(file: IO[bytes], total: int, name: str) -> Iterator[tuple[int, int]]:
    at = 0
    while at + _META_LEN <= total:
        file.seek(at)
        header = file.read(_META_LEN)
        if not _is_meta(header) or _meta_value(header, "strt") < _META_LEN or _meta_value(header, "bytes") < 0:
            raise RecordingError(f"{name} is damaged: there is no File Meta header at byte {at:,}, where one is due.")
        first, length = at + _meta_value(header, "strt"), _meta_value(header, "bytes")
        if not length:  # a sink that was never closed leaves its last header unfinished
            file.seek(first)
            length = 0 if _is_meta(file.read(_META_LEN)) else total
        yield first, max(min(length, total - first), 0)
        at = first + length


def open_meta(path: Path, headers: Path) -> Recording:
    with headers.open("rb") as file:
        header = file.read(2**12)
    kind, size, is_complex = (_meta_value(header, key) for key in ("type", "size", "cplx"))
    if kind not in _META_TYPES:
        raise RecordingError(f"{path} holds File Meta type {kind}. It needs floats, or integers of up to 32 bits.")
    total, format = path.stat().st_size, SampleFormat(bool(is_complex), *_META_TYPES[kind])
    if not is_complex and size == 2 * format.size and format.kind == "i":
        format = SampleFormat(True, format.kind, format.bits)  # pairs of integers, which GNU Radio has no type for

    def spans() -> Iterator[tuple[int, int]]:
        with path.open("rb") as file:
            yield from _inline_spans(file, total, str(path)) if headers == path else [(0, total)]

    rate, length = _meta_value(header, "rx_rate"), sum(length for _, length in spans())
    return Recording(
        str(path),
        format,
        lambda: read_spans(path.open("rb"), spans()),
        length,
        list(dict.fromkeys([path, headers])),
        rate if 0 < rate < 1e300 else None,
        _meta_value(header[: _meta_value(header, "strt")], "rx_freq"),
    )


def open_sdriq(path: Path) -> Recording:
    with path.open("rb") as file:
        header = file.read(_SDRIQ.size)
    if len(header) < _SDRIQ.size or zlib.crc32(header[:-4]) != _SDRIQ.unpack(header)[-1]:
        raise RecordingError(f"{path} is damaged, or is not from SDRangel: its header fails its checksum.")
    rate, frequency, _, bits, _, _ = _SDRIQ.unpack(header)
    if bits not in (16, 24):
        raise RecordingError(f"{path} says that its samples have {bits} bits. SDRangel writes 16 or 24.")
    format = SampleFormat(True, "i", 16) if bits == 16 else SampleFormat(True, "i", 32, spare_bits=8)
    length = path.stat().st_size - _SDRIQ.size
    return Recording(
        str(path),
        format,
        lambda: read_spans(path.open("rb"), [(_SDRIQ.size, length)]),
        length,
        [path],
        rate or None,
        frequency,
    )
