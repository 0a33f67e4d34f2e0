"""SigMF recordings: pairs of files, and archives."""

import copy
import hashlib
import json
import lzma
import shutil
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from gzip import BadGzipFile
from pathlib import Path
from typing import IO, Any

from .formats import RecordingError, SampleFormat, parse_format
from .recording import READ_SIZE, Recording, read_spans

META, DATA = ".sigmf-meta", ".sigmf-data"
LARGEST_META = 2**24  # bytes: some 60,000 annotations. Parsing can take thirty times as much memory
# What is true of the source alone: where its bytes lie, and the names that it was published under.
_OF_THE_SOURCE = "core:dataset", "core:trailing_bytes", "core:header_bytes", "core:data_doi", "core:meta_doi"
_DAMAGE = tarfile.TarError, zipfile.BadZipFile, BadGzipFile, lzma.LZMAError, zlib.error, EOFError


def _library() -> Any:
    try:
        import sigmf
    except ImportError:
        raise RecordingError("SigMF needs the Python package sigmf. Install it with: pip install sigmf") from None
    return sigmf


def pair(path: Path) -> tuple[Path, Path]:
    """(metadata, data) from the name of either."""
    case = str.upper if path.suffix.isupper() else str.lower
    meta, data = (path if path.suffix.lower() == suffix else path.with_suffix(case(suffix)) for suffix in (META, DATA))
    return meta, data


def _parse(text: bytes, name: str) -> dict:
    if len(text) > LARGEST_META:
        raise RecordingError(f"The metadata of {name} is over the limit of {LARGEST_META:,} bytes. Drop annotations.")
    try:
        metadata = json.loads(text)  # which also takes a byte-order mark, and UTF-16
    except UnicodeDecodeError as error:
        raise RecordingError(f"{name} is not UTF-8 text (at byte {error.start}). Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise RecordingError(f'{name} is not SigMF metadata: it has no "global" object.')
    for section in ("captures", "annotations"):
        entries = metadata.setdefault(section, [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise RecordingError(f'In {name}, "{section}" must be a list of objects.')
        for entry in entries:
            entry["core:sample_start"] = _count(entry, "core:sample_start", name)
    return metadata


def _count(section: dict, key: str, name: str) -> int:
    value = section.get(key, 0)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 2**63 or value % 1:
        raise RecordingError(f"In {name}, {key} must be a whole number, not {value!r}.")
    return int(value)


def _spans(metadata: dict, format: SampleFormat, size: int, name: str) -> list[tuple[int, int]]:
    """Where the samples lie, between the headers that a non-conforming dataset may have."""
    spans, at, sample = [], 0, _count(metadata["global"], "core:offset", name)
    end = size - _count(metadata["global"], "core:trailing_bytes", name)
    for capture in metadata["captures"]:
        if skipped := _count(capture, "core:header_bytes", name):
            length = max(capture["core:sample_start"] - sample, 0) * format.size
            spans.append((at, length))
            at, sample = at + length + skipped, sample + length // format.size
    return [(first, min(length, end - first)) for first, length in [*spans, (at, end)] if first < end]


def _digest(open_data: Callable[[], IO[bytes]], name: str) -> str:
    digest = hashlib.sha512()
    try:
        with open_data() as stream:
            while piece := stream.read(READ_SIZE):
                digest.update(piece)
    except _DAMAGE as error:
        raise RecordingError(f"{name} is damaged: {error}") from None
    return digest.hexdigest()


def _recording(
    name: str, metadata: dict, open_data: Callable[[], IO[bytes]], size: int, files: list[Path]
) -> Recording:
    info = metadata["global"]
    datatype, rate = info.get("core:datatype"), info.get("core:sample_rate")
    format = parse_format(datatype) if isinstance(datatype, str) else None
    if format is None:
        raise RecordingError(f"In {name}, core:datatype is {datatype!r}, which is no SigMF datatype such as cf32_le.")
    if info.get("core:num_channels") == 2 and not format.is_complex:
        format = replace(format, is_complex=True)  # I and Q
    elif info.get("core:num_channels", 1) != 1:
        raise RecordingError(
            f"{name} has {info['core:num_channels']!r} channels. Split it into recordings of one each."
        )
    if rate is not None and (isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate < 1e300):
        raise RecordingError(f"In {name}, core:sample_rate must be a number above zero, not {rate!r}.")
    spans = _spans(metadata, format, size, name)

    def data() -> Iterator[bytes]:
        try:
            yield from read_spans(open_data(), spans)
        except _DAMAGE as error:
            raise RecordingError(f"{name} is damaged: {error}") from None

    recording = Recording(name, format, data, sum(length for _, length in spans), files, rate, metadata=metadata)
    offset = _count(info, "core:offset", name)
    recording.captures = [
        {**each, "core:sample_start": each["core:sample_start"] - offset} for each in metadata["captures"]
    ]
    if isinstance(told := info.get("core:sha512"), str) and told.lower() != _digest(open_data, name):
        recording.warnings.append("The samples do not match core:sha512, so they are damaged, cut off or changed.")
    centre = metadata["captures"][0].get("core:frequency") if metadata["captures"] else None
    recording.frequency = centre if isinstance(centre, int | float) else None
    library = _library()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            library.SigMFFile(copy.deepcopy(metadata)).validate()
    except Exception as error:  # the library and its validator raise many kinds
        recording.warnings.append(
            f"The metadata breaks SigMF's rules, and is kept as it is: {str(error).splitlines()[0]}"
        )
    return recording


def open_pair(path: Path) -> Recording:
    meta, data = pair(path)
    if not meta.is_file():
        raise RecordingError(f"{path} has no {meta.name} beside it. To read it as raw samples, add --format.")
    with meta.open("rb") as file:
        metadata = _parse(file.read(LARGEST_META + 1), str(meta))
    if dataset := metadata["global"].get("core:dataset"):
        if not isinstance(dataset, str) or Path(dataset).name != dataset or "\0" in dataset:
            raise RecordingError(f"In {meta}, core:dataset must be the name of a file beside it, not {dataset!r}.")
        data = meta.parent / dataset
    if not data.is_file():
        raise RecordingError(f"{meta} has no {data.name} beside it, so there are no samples.")
    return _recording(str(meta), metadata, lambda: data.open("rb"), data.stat().st_size, [meta, data])


def _one_pair(names: Collection[str], path: Path) -> tuple[str, str]:
    metas = [name for name in names if name.endswith(META) and not Path(name).name.startswith("._")]
    if len(metas) != 1 or metas[0].removesuffix(META) + DATA not in names:
        raise RecordingError(f"{path} must hold one pair of SigMF files, but has {len(metas)} with metadata.")
    return metas[0], metas[0].removesuffix(META) + DATA


def _open_tar(path: Path) -> tuple[bytes, Callable[[], IO[bytes]], int]:
    with tarfile.open(path) as archive:
        members = {member.name: member for member in archive if member.isfile()}
        while archive.fileobj and archive.fileobj.read(READ_SIZE):  # a compressor's checksum is tested at its very end
            pass
        meta, data = (members[name] for name in _one_pair(members, path))
        return _member(archive, meta).read(LARGEST_META + 1), lambda: _member(tarfile.open(path), data), data.size


def _open_zip(path: Path) -> tuple[bytes, Callable[[], IO[bytes]], int]:
    with zipfile.ZipFile(path) as archive:
        meta, data = _one_pair(archive.namelist(), path)
        with archive.open(meta) as text:
            return (
                text.read(LARGEST_META + 1),
                lambda: zipfile.ZipFile(path).open(data),
                archive.getinfo(data).file_size,
            )


def open_archive(path: Path) -> Recording:
    """Members are read in place: nothing is unpacked."""
    try:
        text, open_data, size = (_open_zip if path.suffix.lower() == ".zip" else _open_tar)(path)
    except (*_DAMAGE, RuntimeError) as error:  # the last for a password, or a rare compression
        raise RecordingError(f"{path} is not a whole SigMF archive: {str(error).splitlines()[0]}") from None
    return _recording(str(path), _parse(text, str(path)), open_data, size, [path])


def _member(archive: tarfile.TarFile, member: tarfile.TarInfo) -> IO[bytes]:
    stream = archive.extractfile(member)
    assert stream is not None  # the member is a regular file
    return stream


def metadata_text(source: Recording, format: SampleFormat, digest: str, annotations: list[dict]) -> bytes:
    """The source's metadata, made true of the new samples, with these annotations added."""
    library = _library()
    metadata = copy.deepcopy(source.metadata) or {
        "global": {},
        "captures": source.captures
        or [{"core:sample_start": 0} | ({"core:frequency": source.frequency} if source.frequency else {})],
        "annotations": [],
    }
    info = metadata["global"]
    for section in (info, *metadata["captures"]):
        for key in _OF_THE_SOURCE:
            section.pop(key, None)
    if info.get("core:num_channels") == 2:
        format = replace(format, is_complex=False)
    info.update({"core:datatype": format.name, "core:sha512": digest})
    info.setdefault("core:version", library.__specification__)
    if source.sample_rate:
        info["core:sample_rate"] = source.sample_rate
    first = _count(info, "core:offset", source.name)
    added = [{**entry, "core:sample_start": entry["core:sample_start"] + first} for entry in annotations]
    metadata["annotations"] = sorted(metadata["annotations"] + added, key=lambda entry: entry["core:sample_start"])
    return json.dumps(metadata, indent=2).encode()


def write_archive(out: IO[bytes], name: str, text: IO[bytes], data: IO[bytes], compression: str) -> None:
    if compression == "zip":
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as folder:
            for suffix, stream in ((DATA, data), (META, text)):
                stream.seek(0)
                with folder.open(f"{name}/{name}{suffix}", "w", force_zip64=True) as packed:
                    shutil.copyfileobj(stream, packed)
        return
    with tarfile.open(fileobj=out, mode=f"w:{compression}", format=tarfile.PAX_FORMAT) as archive:  # type: ignore[call-overload]
        for suffix, stream in ((DATA, data), (META, text)):
            member = tarfile.TarInfo(f"{name}/{name}{suffix}")
            member.size = stream.seek(0, 2)
            stream.seek(0)
            archive.addfile(member, stream)
