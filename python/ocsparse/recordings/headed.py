"""Samples behind a program's own header: GNU Radio's File Meta Sink, and SDRangel's .sdriq."""

import struct
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from .formats import RecordingError, SampleFormat
from .recording import Recording, read_spans

_META_LEN = 149  # bytes of a header's fixed part
_LONGEST_HEADER = 2**24
_DATES = 1e8, 1e11  # seconds. An earlier time counts from the radio's start, and is no date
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


def _is_sound(header: bytes) -> bool:
    if not _is_meta(header):
        return False
    start, length = _meta_value(header, "strt"), _meta_value(header, "bytes")
    return type(start) is type(length) is int and _META_LEN <= start <= _LONGEST_HEADER and length >= 0


def _meta_time(header: bytes) -> float:
    """`rx_time`, a pair of whole and fractional seconds, or zero."""
    rest = header.partition(b"\x02\x00\x07rx_time\x0c\x00\x00\x00\x02\x0b")[2]
    return sum(struct.unpack_from(">Qxd", rest)) if len(rest) >= 17 else 0.0


def meta_headers(path: Path) -> Path | None:
    """The file that holds a recording's File Meta headers: itself, or one beside it. None if it has none."""
    for candidate in filter(Path.is_file, (path, path.with_name(f"{path.name}.hdr"))):
        with candidate.open("rb") as file:
            header = file.read(_META_LEN)
        if _is_meta(header):
            return candidate
        if sum(key in header for key in (b"rx_rate", b"rx_time", b"strt", b"cplx")) > 1:
            raise RecordingError(f"{candidate} is damaged: its first File Meta header is cut short or lacks a field.")
    return None


def _segments(headers: Path, is_inline: bool) -> Iterator[tuple[bytes, int]]:
    """(each header, the byte after it)."""
    at, total = 0, headers.stat().st_size
    with headers.open("rb") as file:
        while at + _META_LEN <= total:
            file.seek(at)
            header = file.read(_META_LEN)
            if not _is_sound(header):
                raise RecordingError(f"{headers} is damaged: there is no sound File Meta header at byte {at:,}.")
            header += file.read(_meta_value(header, "strt") - _META_LEN)
            at, length = at + _meta_value(header, "strt"), _meta_value(header, "bytes")
            yield header, at
            if is_inline and not length and not _is_meta(file.read(_META_LEN)):
                return  # a sink that was never closed leaves its last header unfinished
            at += length * is_inline


def _inline_spans(path: Path) -> Iterator[tuple[int, int]]:
    total, first, length = path.stat().st_size, 0, -1
    for header, first in _segments(path, True):
        length = _meta_value(header, "bytes")
        yield first, max(min(length, total - first), 0)
    if not length:
        yield first, max(total - first, 0)


def _follow_headers(recording: Recording, headers: Iterator[bytes]) -> None:
    """Note each retune and each jump in time as a capture, and warn of what cannot be kept."""
    promised, rates, tuning, due = 0, set(), None, 0.0
    for header in headers:
        frequency, time, rate = _meta_value(header, "rx_freq"), _meta_time(header), _meta_value(header, "rx_rate")
        length = _meta_value(header, "bytes")
        if length and (not promised or frequency != tuning or abs(time - due) * rate > 1):
            capture: dict = {"core:sample_start": promised // recording.format.size}
            if type(frequency) in (int, float):
                capture["core:frequency"] = frequency
            if _DATES[0] < time < _DATES[1]:
                capture["core:datetime"] = f"{datetime(1970, 1, 1) + timedelta(seconds=time):%Y-%m-%dT%H:%M:%S.%fZ}"
            recording.captures.append(capture)
        promised, tuning = promised + length, frequency
        due = time + length / recording.format.size / rate if rate > 0 else time
        rates.add(rate)
    if len(rates) > 1:
        recording.warnings.append("The sample rate changes in the course of the recording. Only the first is kept.")
    if (recording.byte_count or 0) < promised:
        recording.warnings.append(
            f"The file is cut off: it holds {recording.byte_count:,} of the {promised:,} bytes that its headers list."
        )


def open_meta(path: Path, headers: Path) -> Recording:
    is_inline = headers == path
    header, _ = next(_segments(headers, is_inline))
    kind, size, is_complex = (_meta_value(header, key) for key in ("type", "size", "cplx"))
    if kind not in _META_TYPES:
        raise RecordingError(f"{path} holds File Meta type {kind}. It needs floats, or integers of up to 32 bits.")
    format = SampleFormat(bool(is_complex), *_META_TYPES[kind])
    if not is_complex and size == 2 * format.size and format.kind == "i":
        format = SampleFormat(True, format.kind, format.bits)  # pairs of integers, which GNU Radio has no type for

    def spans() -> Iterator[tuple[int, int]]:
        return _inline_spans(path) if is_inline else iter([(0, path.stat().st_size)])

    rate, frequency = _meta_value(header, "rx_rate"), _meta_value(header, "rx_freq")
    recording = Recording(
        str(path),
        format,
        lambda: read_spans(path.open("rb"), spans()),
        sum(length for _, length in spans()),
        list(dict.fromkeys([path, headers])),
        rate if 0 < rate < 1e300 else None,
        frequency if frequency is not None and abs(frequency) < 1e300 else None,
    )
    _follow_headers(recording, (header for header, _ in _segments(headers, is_inline)))
    return recording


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
