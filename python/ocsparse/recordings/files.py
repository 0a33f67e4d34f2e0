"""Opening recordings by their names, for reading and for writing."""

import hashlib
import io
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from . import headed, npy, sigmf_files, wav
from .formats import RecordingError, SampleFormat, misread, parse_format
from .names import read_name
from .raw import PROBE, open_raw
from .recording import Recording
from .staging import Staging

PIPE = "-"
FALLBACK_RATE = 48_000
_ARCHIVES = {".sigmf": "", ".sigmf.gz": "gz", ".sigmf.xz": "xz"}


def _container(name: str) -> str:
    """The ending of a name that marks a container, or "" for raw samples."""
    endings = (".wav", ".rf64", ".npy", sigmf_files.META, sigmf_files.DATA, *_ARCHIVES)
    return next((ending for ending in endings if name.lower().endswith(ending)), "")


def _named_format(name: str | None, option: str) -> SampleFormat | None:
    if name is not None and parse_format(name) is None:
        raise RecordingError(
            f"{option} {name} is not a sample format. Usual ones are cf32, cf64, ci16, ci8, cu8 and rf32."
        )
    return parse_format(name or "")


def files_of(name: str) -> list[Path]:
    """The files that a name stands for."""
    if name == PIPE:
        return []
    return (
        list(sigmf_files.pair(Path(name))) if _container(name) in (sigmf_files.META, sigmf_files.DATA) else [Path(name)]
    )


def open_recording(name: str, format_name: str | None = None) -> Recording:
    """`format_name` overrides a raw file's extension. A container's own word on its format stands."""
    told, path, container = _named_format(format_name, "--format"), Path(name), _container(name)
    if name == PIPE:
        return open_raw(None, told, told is not None)
    if not path.exists() or path.is_dir():
        raise RecordingError(f"{name} is a folder, not a recording." if path.is_dir() else f"{name} does not exist.")
    clues = read_name(path)
    if not container or (told and container == sigmf_files.DATA and not files_of(name)[0].exists()):
        recording = _open_headed(path, told) or open_raw(path, told or clues.format, told is not None)
    else:
        recording = _checked(_open_container(path, container))
    recording.sample_rate = recording.sample_rate or clues.rate
    recording.frequency = recording.frequency or clues.frequency
    return recording


def _open_headed(path: Path, told: SampleFormat | None) -> Recording | None:
    if path.suffix.lower() == ".sdriq" and not told:
        return _checked(headed.open_sdriq(path))
    headers = headed.meta_headers(path)
    return _checked(headed.open_meta(path, headers)) if headers and (headers == path or not told) else None


def _open_container(path: Path, container: str) -> Recording:
    if not path.is_file() or not path.stat().st_size:
        raise RecordingError(
            f"{path} is empty." if path.is_file() else f"{path} is a pipe, which can only carry raw samples."
        )
    if container in _ARCHIVES:
        return sigmf_files.open_archive(path)
    openers = {".wav": wav.open_wav, ".rf64": wav.open_wav, ".npy": npy.open_npy}
    return openers.get(container, sigmf_files.open_pair)(path)


def _checked(recording: Recording) -> Recording:
    """A header can be wrong about its samples too."""
    head = next(iter(recording.data()), b"")[:PROBE]
    if likely := misread(head, recording.format):
        raise RecordingError(
            f"{recording.name} says that its samples are {recording.format.name}, but read so they are absurd. "
            f"They look like {likely}; if so, correct its header or metadata."
        )
    return recording


class Writer:
    """Writes samples into staged files. Where neither the name nor `format_name` says, it keeps the source's format."""

    def __init__(self, name: str, source: Recording, staging: Staging, format_name: str | None = None) -> None:
        self._source, self._container, self._stem = source, _container(name), Path(name).name
        self.format = self._choose_format(name, format_name)
        self.length = self.clipped = 0
        self._digest = hashlib.sha512() if "sigmf" in self._container else None
        self._other: IO[bytes] | None = None  # the metadata, or the archive
        if name == PIPE:
            self._data = staging.standard_output()
        elif self._container in _ARCHIVES:
            self._other = staging.open(Path(name))
            self._data = staging.close_later(tempfile.TemporaryFile(dir=Path(name).parent))  # noqa: SIM115
        else:
            *others, self._data = reversed([staging.open(path) for path in reversed(files_of(name))])
            self._other = others[0] if others else None
        if self._container in (".wav", ".rf64") and not source.sample_rate:
            source.warnings.append(
                f"The sample rate is unknown, so the WAV file says {FALLBACK_RATE}. Set it with --rate."
            )
        self._data.write(self._header())

    def _choose_format(self, name: str, format_name: str | None) -> SampleFormat:
        named = _named_format(format_name, "--out-format") or read_name(Path(name)).format
        if Path(name).suffix.lower() == ".sdriq":
            raise RecordingError(
                f"{name} would need SDRangel's header, which is not written. Name a .wav file instead."
            )
        format = named or replace(self._source.format, spare_bits=0)
        if self._source.format.is_complex and not format.is_complex:
            raise RecordingError(
                f"{format.name} is real, so it cannot hold the complex samples of {self._source.name}."
            )
        if self._container in (".wav", ".rf64"):
            return wav.storable(format)
        return replace(format, bits=32) if self._container and format.bits == 24 else format

    def _header(self) -> bytes:
        if self._container in (".wav", ".rf64"):
            return wav.header(
                self.format, self._source.sample_rate or FALLBACK_RATE, self.length, self._source.wav_chunks
            )
        return npy.header(self.format, self.length) if self._container == ".npy" else b""

    def write(self, samples: np.ndarray) -> None:
        data, clipped = self.format.encode(samples)
        self._data.write(data.data)
        if self._digest:
            self._digest.update(data.data)
        self.length, self.clipped = self.length + len(samples), self.clipped + clipped

    def finish(self, annotations: list[dict]) -> None:
        """Complete the headers. Only SigMF keeps `annotations`."""
        if header := self._header():
            self._data.write(bytes(self.length * self.format.size % 2 if self._container != ".npy" else 0))
            self._data.seek(0)
            self._data.write(header)
        if self._digest and self._other:
            text = sigmf_files.metadata_text(self._source, self.format, self._digest.hexdigest(), annotations)
            if self._container in _ARCHIVES:
                stem, compression = self._stem[: -len(self._container)], _ARCHIVES[self._container]
                sigmf_files.write_archive(self._other, stem, io.BytesIO(text), self._data, compression)
            else:
                self._other.write(text)
