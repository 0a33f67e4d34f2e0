"""Opening recordings by their names."""

from pathlib import Path

from . import headed, npy, sigmf_files, wav
from .formats import RecordingError, SampleFormat, misread, parse_format
from .names import read_name
from .raw import PROBE, open_raw
from .recording import Recording

PIPE = "-"
WAV = ".wav", ".rf64"
ARCHIVES = {".sigmf": "", ".sigmf.gz": "gz", ".sigmf.xz": "xz", ".sigmf.zip": "zip"}


def container_of(name: str) -> str:
    """The ending of a name that marks a container, or "" for raw samples."""
    endings = (*WAV, ".npy", sigmf_files.META, sigmf_files.DATA, *ARCHIVES)
    return next((ending for ending in endings if name.lower().endswith(ending)), "")


def named_format(name: str | None, option: str) -> SampleFormat | None:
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
        list(sigmf_files.pair(Path(name)))
        if container_of(name) in (sigmf_files.META, sigmf_files.DATA)
        else [Path(name)]
    )


def open_recording(name: str, format_name: str | None = None) -> Recording:
    """`format_name` overrides a raw file's extension. A container's own word on its format stands."""
    told, path, container = named_format(format_name, "--format"), Path(name), container_of(name)
    if name == PIPE:
        return open_raw(None, told, told is not None)
    if path.is_symlink() and not path.exists():
        raise RecordingError(f"{name} is a link that leads to no file.")
    if not path.exists() or path.is_dir():
        raise RecordingError(f"{name} is a folder, not a recording." if path.is_dir() else f"{name} does not exist.")
    clues = read_name(path)
    if container in WAV and path.is_fifo():
        recording = open_raw(path, told, told is not None)
    elif not container or (told and container == sigmf_files.DATA and not files_of(name)[0].exists()):
        recording = _open_headed(path, told) or open_raw(path, told or clues.format, told is not None)
    else:
        recording = _checked(_open_container(path, container))
    recording.sample_rate = recording.sample_rate or clues.rate
    recording.frequency = recording.frequency or clues.frequency
    recording.note = clues.note
    if clues.note and not clues.rate:
        recording.warnings.append(f"{clues.note} gives no sample_rate. If it is UTF-16, save it as plain text.")
    return recording


def _open_headed(path: Path, told: SampleFormat | None) -> Recording | None:
    if path.suffix.lower() == ".sdriq" and not told:
        return _checked(headed.open_sdriq(path))
    headers = headed.meta_headers(path)
    return _checked(headed.open_meta(path, headers)) if headers and (headers == path or not told) else None


def _open_container(path: Path, container: str) -> Recording:
    if not path.is_file() or not path.stat().st_size:
        raise RecordingError(
            f"{path} is empty." if path.is_file() else f"{path} is a pipe, which can carry only raw samples or WAV."
        )
    if container in ARCHIVES:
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
