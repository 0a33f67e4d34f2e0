"""Writing a recording in the container and the format that its name asks for."""

import hashlib
import io
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from . import npy, sigmf_files, wav
from .files import ARCHIVES, PIPE, WAV, container_of, files_of, named_format
from .formats import RecordingError, SampleFormat, ending_of
from .names import note_for, read_name
from .recording import READ_SIZE, Recording
from .staging import Staging, same_file

FALLBACK_RATE = 48_000
FEWEST_STEPS = 6.0  # of an integer format, that the tallest sample should reach. Rounding is then about 15 dB down


def output_name(source: str, format_name: str | None) -> str:
    """The source's own name, unless its ending would then be untrue."""
    path, format = Path(source), named_format(format_name, "--out-format")
    if path.suffix.lower() == ".sdriq":  # SDRangel opens WAV files too
        return path.with_suffix(".wav").name
    if format and not container_of(source) and read_name(path).format not in (None, format):
        return path.with_suffix(ending_of(format)).name
    return path.name


def _move_on(file: IO[bytes], first: int, distance: int) -> None:
    """Move all from byte `first` on, to make room for a longer header."""
    for start in reversed(range(first, file.seek(0, io.SEEK_END), READ_SIZE)):
        file.seek(start)
        piece = file.read(READ_SIZE)
        file.seek(start + distance)
        file.write(piece)


class Writer:
    """Writes samples into staged files. Where neither the name nor `format_name` says, it keeps the source's format."""

    def __init__(self, name: str, source: Recording, staging: Staging, format_name: str | None = None) -> None:
        self._source, self._container, self._stem = source, container_of(name), Path(name).name
        if name == PIPE and source.is_piped_wav:
            self._container = ".wav"
        self.format = self._choose_format(name, format_name)
        self.length = self.clipped = 0
        self._peak = 0.0
        self._digest = hashlib.sha512() if "sigmf" in self._container else None
        self._other: IO[bytes] | None = None  # the metadata, or the archive
        if name == PIPE:
            self._data = staging.standard_output()
        elif self._container in ARCHIVES:
            self._other = staging.open(Path(name))
            self._data = staging.close_later(tempfile.TemporaryFile(dir=Path(name).parent))  # noqa: SIM115
        else:
            *others, self._data = reversed([staging.open(path) for path in reversed(files_of(name))])
            self._other = others[0] if others else None
        if self._container in WAV and not source.sample_rate:
            source.warnings.append(
                f"The sample rate is unknown, so the WAV file says {FALLBACK_RATE}. Set it with --rate."
            )
        if len(source.captures) > 1 and not self._digest:
            source.warnings.append(
                f"The recording has {len(source.captures):,} captures, after retunes or jumps in time. "
                "Only a SigMF output keeps them."
            )
        if source.note and (note := note_for(Path(name))) and not same_file(note, source.note):
            staging.open(note).write(source.note.read_bytes())
        self._is_endless = self._container in WAV and (name == PIPE or not self._data.seekable())
        self._header_len = self._data.write(self._frame(source.length or 0)[0])

    def _choose_format(self, name: str, format_name: str | None) -> SampleFormat:
        told, by_name = named_format(format_name, "--out-format"), read_name(Path(name)).format
        named = told or by_name
        if told and by_name and told != by_name:
            self._source.warnings.append(f"The name of {name} says {by_name.name}, but it holds {told.name}.")
        if Path(name).suffix.lower() == ".sdriq":
            raise RecordingError(
                f"{name} would need SDRangel's header, which is not written. Name a .wav file instead."
            )
        format = named or replace(self._source.format, spare_bits=0)
        if self._source.format.is_complex and not format.is_complex:
            raise RecordingError(
                f"{format.name} is real, so it cannot hold the complex samples of {self._source.name}."
            )
        if self._container in WAV:
            return wav.storable(format)
        return replace(format, bits=32) if self._container and format.bits == 24 else format

    def _frame(self, length: int) -> tuple[bytes, bytes]:
        """(all that precedes so many samples, all that follows them)."""
        if self._container not in WAV:
            return npy.header(self.format, length) if self._container == ".npy" else b"", b""
        source, rate = self._source, self._source.sample_rate or FALLBACK_RATE
        is_for_sdrangel = source.name.lower().endswith(".sdriq")  # which has no other place for the frequency
        chunks = wav.auxi_chunk(source.frequency or 0, rate) if is_for_sdrangel else source.wav_chunks
        if self._is_endless:
            return wav.endless_header(self.format, rate, chunks), b""
        return wav.frame(self.format, rate, length, chunks)

    @property
    def _is_coarser(self) -> bool:
        source = self._source.format
        return self.format.kind != "f" and (source.kind == "f" or source.bits > self.format.bits)

    def write(self, samples: np.ndarray) -> None:
        data, clipped = self.format.encode(samples)
        self._data.write(data.data)
        if self._source.is_live:
            self._data.flush()
        if self._is_coarser and len(samples):
            self._peak = max(self._peak, float(np.abs(samples.view(np.float32)).max()))
        if self._digest:
            self._digest.update(data.data)
        self.length, self.clipped = self.length + len(samples), self.clipped + clipped

    def finish(self, annotations: list[dict]) -> None:
        """Complete the headers. Only SigMF keeps `annotations`."""
        if 0 < (steps := self._peak * 2 ** (self.format.bits - 1)) < FEWEST_STEPS:
            self._source.warnings.append(
                f"The samples reach only {steps:.2g} steps of {self.format.name}, whose full scale is 1, so rounding "
                "has left little or nothing of them. --out-format cf32 avoids that."
            )
        header, trailer = self._frame(self.length)
        if header and not self._is_endless:
            self._data.write(trailer)
            if len(header) > self._header_len:  # a pipe has brought over 4 GB
                _move_on(self._data, self._header_len, len(header) - self._header_len)
            self._data.seek(0)
            self._data.write(header)
        if self._digest and self._other:
            text = sigmf_files.metadata_text(self._source, self.format, self._digest.hexdigest(), annotations)
            if self._container in ARCHIVES:
                stem, compression = self._stem[: -len(self._container)], ARCHIVES[self._container]
                sigmf_files.write_archive(self._other, stem, io.BytesIO(text), self._data, compression)
            else:
                self._other.write(text)
