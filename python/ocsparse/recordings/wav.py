"""WAV recordings: two channels are I and Q, one is real. RF64 and files of many data chunks are read too."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .formats import RecordingError, SampleFormat
from .recording import Recording, read_spans

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
UNKNOWN = 0xFFFFFFFF  # a size that is given elsewhere, or that the writer never filled in
KEPT_CHUNKS = (b"auxi", b"LIST", b"bext")
AUXI_CENTRE, AUXI_LEN = 32, 164  # bytes
LARGEST_KEPT = 2**16
TRAILING = rb"LIST|auxi|bext|id3 |ID3 |JUNK|cue |PEAK|iXML|kiwi"  # chunks that may follow the samples


def is_wav(head: bytes) -> bool:
    """Whether these are the first bytes of one."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _is_chunk_at(file: IO[bytes], at: int, total: int) -> bool:
    """Whether a chunk starts here, or the file ends. Samples seldom spell a name and a size that fits."""
    file.seek(at)
    head = file.read(8)
    if len(head) < 8:
        return True
    name, size = struct.unpack("<4sI", head)
    return name == b"data" or (re.fullmatch(rb"[A-Za-z][ \w]{3}", name) is not None and at + 8 + size <= total + 1)


def _true_size(file: IO[bytes], first: int, listed: int, total: int) -> int:
    """That of a data chunk whose size may have wrapped at 4 GB, or been left stale by a crash."""
    for size in range(listed, total - first + 1, 2**32):
        if _is_chunk_at(file, first + size + size % 2, total):
            return size
    if listed > total - first:
        return listed
    tail = max(total - LARGEST_KEPT, first + listed)
    file.seek(tail)
    trailing = [tail + found.start() for found in re.finditer(TRAILING, file.read())]
    return next((at for at in trailing if _is_chunk_at(file, at, total)), total) - first


def _walk(path: Path) -> Iterator[tuple[bytes, int, int, int]]:
    """(id, offset, size, the size that is listed) of each chunk's body. The last may reach past the file's end."""
    total, at, long_size = path.stat().st_size, 12, None
    with path.open("rb") as file:
        head = file.read(12)
        if not is_wav(head):
            raise RecordingError(f"{path} is not a WAV file: it does not begin with RIFF or RF64, then WAVE.")
        unfinished = struct.unpack_from("<I", head, 4)[0] <= 44
        while at + 8 <= total:
            file.seek(at)
            kind, size = struct.unpack("<4sI", file.read(8))
            if kind == bytes(4):
                return
            if kind == b"ds64" and len(sizes := file.read(16)) == 16:
                long_size = struct.unpack("<QQ", sizes)[1]
            if kind == b"data" and (size == UNKNOWN or (size == 0 and unfinished)):
                size = long_size or total - at - 8
            listed = size
            if kind == b"data":
                size = _true_size(file, at + 8, listed, total)
            yield kind, at + 8, size, listed
            at += 8 + size + size % 2


def parse_format_chunk(body: bytes, path: Path | str) -> tuple[SampleFormat, int]:
    """(how the samples are stored, their rate)."""
    if len(body) < 16:
        raise RecordingError(f"{path} is damaged: its format chunk is missing or cut short.")
    code, channels, rate, _, size, bits = struct.unpack_from("<HHIIHH", body)
    if code == EXTENSIBLE and len(body) >= 26:
        code = struct.unpack_from("<H", body, 24)[0]
    if channels not in (1, 2):
        raise RecordingError(f"{path} has {channels} channels. It needs two, for I and Q, or one for real samples.")
    if bits not in {PCM: (8, 16, 24, 32), FLOAT: (32, 64)}.get(code, ()):
        raise RecordingError(f"{path} uses WAV coding {code} with {bits} bits. Convert it to plain PCM or float.")
    if (bits, size) == (24, 4 * channels):  # ALSA's S24_LE
        return SampleFormat(channels == 2, "i", 32, spare_bits=8), rate
    return SampleFormat(channels == 2, "f" if code == FLOAT else "u" if bits == 8 else "i", bits), rate


def centre_of(auxi: bytes) -> float | None:
    """The frequency in an `auxi` chunk, which follows two dates. SDR Console writes XML instead."""
    if found := re.search(rb'RadioCenterFreq="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return float(found[1])
    is_binary = len(auxi) >= AUXI_CENTRE + 4 and b"<" not in auxi[:4]
    return float(struct.unpack_from("<I", auxi, AUXI_CENTRE)[0]) or None if is_binary else None


def auxi_chunk(frequency: float, rate: float) -> bytes:
    """One that says no more than these, or none if they do not fit."""
    if not (0 < frequency < UNKNOWN and 0 <= rate < UNKNOWN):
        return b""
    return chunk_of(
        b"auxi", (bytes(AUXI_CENTRE) + struct.pack("<II", round(frequency), round(rate))).ljust(AUXI_LEN, b"\0")
    )


def open_wav(path: Path) -> Recording:
    total, promised, present, description, kept = path.stat().st_size, 0, 0, b"", b""
    frequency = None
    with path.open("rb") as file:
        for kind, offset, size, listed in _walk(path):
            if kind == b"data":
                promised, present = promised + listed, present + min(size, total - offset)
            elif kind in (b"fmt ", *KEPT_CHUNKS) and len(kept) + size <= LARGEST_KEPT:
                file.seek(offset)
                body = file.read(size)
                if kind == b"fmt ":
                    description = body
                else:
                    kept += chunk_of(kind, body)
                if kind == b"auxi":
                    frequency = centre_of(body)
    format, rate = parse_format_chunk(description, path)

    def data() -> Iterator[bytes]:
        return read_spans(path.open("rb"), (chunk[1:3] for chunk in _walk(path) if chunk[0] == b"data"))

    recording = Recording(str(path), format, data, present, [path], rate or None, frequency, wav_chunks=kept)
    if present < promised:
        recording.warnings.append(f"The file is cut off: it holds {present:,} of the {promised:,} bytes that it lists.")
    elif present > promised:
        recording.warnings.append(
            f"The header lists only {promised:,} of the {present:,} bytes of samples. All were read."
        )
    return recording


def chunk_of(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def storable(format: SampleFormat) -> SampleFormat:
    """The nearest format that WAV has."""
    return SampleFormat(format.is_complex, "f" if format.kind == "f" else "u" if format.bits == 8 else "i", format.bits)


def _sorted_chunks(chunks: bytes) -> tuple[bytes, bytes]:
    """(those that go before the samples, those after). SDRangel seeks `auxi` there, and SDR++ expects nothing else."""
    before, after = b"", b""
    while chunks:
        length = 8 + (struct.unpack_from("<I", chunks, 4)[0] + 1) // 2 * 2
        if chunks.startswith(b"auxi"):
            before += chunks[:length]
        else:
            after += chunks[:length]
        chunks = chunks[length:]
    return before, after


def _format_chunk(format: SampleFormat, rate: float) -> bytes:
    whole_rate = min(max(round(rate), 1), UNKNOWN)
    fields = 1 + format.is_complex, whole_rate, min(whole_rate * format.size, UNKNOWN), format.size, format.bits
    if format.kind != "f":
        return chunk_of(b"fmt ", struct.pack("<HHIIHH", PCM, *fields))
    # Floats need the size of an extension. With eight bytes in all, SDR++, which skips 44, still pairs I with its Q.
    return chunk_of(b"fmt ", struct.pack("<HHIIHHH6x", FLOAT, *fields, 6))


def endless_header(format: SampleFormat, rate: float, chunks: bytes) -> bytes:
    """All that precedes the samples in a pipe, where their number cannot be filled in later."""
    unknown = struct.pack("<I", UNKNOWN)
    return b"RIFF" + unknown + b"WAVE" + _format_chunk(format, rate) + chunks + b"data" + unknown


def frame(format: SampleFormat, rate: float, length: int, chunks: bytes) -> tuple[bytes, bytes]:
    """(all that precedes the samples, all that follows them). Only RF64, past 4 GB, has anything ahead of `fmt `."""
    size, (before, after) = length * format.size, _sorted_chunks(chunks)
    middle = _format_chunk(format, rate) + before
    after = bytes(size % 2) + after
    total = 4 + len(middle) + 8 + size + len(after)
    if total < UNKNOWN:
        return b"RIFF" + struct.pack("<I", total) + b"WAVE" + middle + b"data" + struct.pack("<I", size), after
    sizes, unknown = chunk_of(b"ds64", struct.pack("<QQQI", total + 36, size, length, 0)), struct.pack("<I", UNKNOWN)
    return b"RF64" + unknown + b"WAVE" + sizes + middle + b"data" + unknown, after
