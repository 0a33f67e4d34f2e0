"""What radio programs say about a recording in its name, or in a file beside it. docs/command.md lists them."""

import re
from pathlib import Path
from typing import NamedTuple

from .formats import SampleFormat, parse_format

_GQRX = re.compile(r"_(\d{1,12})_(\d{1,12})_fc\.raw$", re.IGNORECASE)
_NUMBER = r"(?:^|[_\- ])(\d{1,12}(?:[._]\d{1,9})?)"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
LARGEST_NOTE = 4096  # bytes that are read of PortaPack's text file


class Clues(NamedTuple):
    format: SampleFormat | None
    rate: float | None
    frequency: float | None
    note: Path | None = None  # the file beside it that says so


def _quantity(stem: str, unit: str) -> float | None:
    """The first number in a name that has this unit, with any prefix. Universal Radio Hacker writes 1_5 for 1.5."""
    number = _NUMBER if re.search(r"-\d+_\d+[kmg](Hz|Sps)", stem, re.IGNORECASE) else _NUMBER.replace("[._]", "[.]")
    found = re.search(rf"{number}([kmg]?){unit}(?=$|[_\- ])", stem, re.IGNORECASE)
    return float(found[1].replace("_", ".")) * _PREFIXES[found[2].lower()] if found else None


def _rtl_433(stem: str, suffix: str) -> float | None:
    """It gives the frequency in M and the rate in k, with no unit."""
    found = re.search(rf"(?:^|_)(\d{{1,9}}(?:\.\d{{1,9}})?){suffix}(?=$|_)", stem)
    return float(found[1]) * _PREFIXES[suffix.lower()] if found else None


def note_for(path: Path) -> Path | None:
    """Where PortaPack would look for a capture's text file."""
    return path.with_suffix(".TXT") if path.suffix.lower() in (".c16", ".c8") else None


def _portapack(path: Path) -> tuple[Path | None, dict[bytes, float]]:
    """(the text file beside a capture, its `key=number` lines)."""
    usual = note_for(path)
    for note in filter(Path.is_file, [usual, usual.with_suffix(".txt")] if usual else []):
        with note.open("rb") as file:
            lines = re.findall(rb"(\w+)\s*=\s*(\d{1,12})\b", file.read(LARGEST_NOTE))
        return note, {key.lower(): float(value) for key, value in lines}
    return None, {}


def read_name(path: Path) -> Clues:
    if found := _GQRX.search(path.name):
        return Clues(parse_format("cf32"), float(found[2]) or None, float(found[1]))
    (beside, note), stem = _portapack(path), path.stem
    rate = note.get(b"sample_rate") or _quantity(stem, "sps") or _rtl_433(stem, "k")
    frequency = note.get(b"center_frequency") or _quantity(stem, "hz") or _rtl_433(stem, "M")
    return Clues(parse_format(path.suffix[1:]), rate or None, frequency, beside)
