"""How samples are stored as bytes. Integers are scaled so that full scale is 1."""

import re
from dataclasses import dataclass

import numpy as np

# The endings of GNU Radio, inspectrum, PortaPack, rtl_433 and Universal Radio Hacker, whose numbers count I and Q.
_ENDINGS = {
    "cf32": "fc32 cfile complex",
    "cf64": "fc64",
    "ci32": "cs32 sc32 c32",
    "ci16": "cs16 sc16 c16 complex32s",
    "cu16": "complex32u",
    "ci8": "cs8 sc8 c8 complex16s",
    "cu8": "uc8 complex16u",
    "rf32": "f32",
    "rf64": "f64",
    "ri16": "s16",
    "ri8": "s8",
    "ru8": "u8",
}
ALIASES = {ending: name for name, endings in _ENDINGS.items() for ending in endings.split()}
_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|i24|[iu]32)(?:_(le|be))?")


class RecordingError(Exception):
    """A recording cannot be read or written. The message is meant for the user."""


@dataclass(frozen=True)
class SampleFormat:
    is_complex: bool
    kind: str  # "f", "i" or "u"
    bits: int
    big_endian: bool = False
    spare_bits: int = 0  # at the top of each integer, which repeat its sign or are padding

    @property
    def size(self) -> int:
        """Bytes a sample."""
        return self.bits // 8 * (1 + self.is_complex)

    @property
    def name(self) -> str:
        """As SigMF spells it."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def component(self) -> np.dtype:
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{4 if self.bits == 24 else self.bits // 8}")

    def decode(self, data: bytes | memoryview) -> np.ndarray:
        """complex64 samples, or float32 ones if the format is real."""
        if self.bits == 24:
            words = np.zeros((len(data) // 3, 4), np.uint8)
            words[:, int(not self.big_endian) :][:, :3] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            values = words.view(self.component)[:, 0] >> 8
        else:
            values = np.frombuffer(data, self.component)
        if self.spare_bits:
            values = values << self.spare_bits
        if self.kind != "f":
            values = values * np.float32(2.0 ** (1 - self.bits)) - (self.kind == "u")
        with np.errstate(over="ignore", invalid="ignore"):
            floats = values.astype(np.float32, copy=False)
        return floats.view(np.complex64) if self.is_complex else floats

    def encode(self, samples: np.ndarray) -> tuple[np.ndarray, int]:
        """(the bytes of complex64 samples, how many samples were clipped)."""
        values, clipped = samples.view(np.float32) if self.is_complex else samples.real, 0
        if self.kind != "f":
            full = 2.0 ** (self.bits - 1)
            wanted = np.rint(values.astype(float if self.bits > 16 else np.float32) * full)
            values = np.clip(wanted, -full, full - 1)
            clipped = len(np.unique(np.flatnonzero(values != wanted) // (1 + self.is_complex)))
            values += full * (self.kind == "u")
        data = np.ascontiguousarray(values, self.component).view(np.uint8)
        return (data.reshape(-1, 4)[:, int(self.big_endian) :][:, :3].ravel() if self.bits == 24 else data), clipped


def ending_of(format: SampleFormat) -> str:
    """The extension that names a format."""
    return "." + format.name.removesuffix("_le")


def parse_format(name: str) -> SampleFormat | None:
    """The format that an extension or a SigMF datatype names, in any letter case, or None."""
    found = _NAME.fullmatch(ALIASES.get(name.lower(), name.lower()))
    return SampleFormat(found[1] == "c", found[2][0], int(found[2][1:]), found[3] == "be") if found else None


def plausible_floats(data: bytes, dtype: np.dtype | str, share: float = 0.7) -> bool:
    """Whether these bytes make sense as floats. Integers read as floats spread over absurdly many decades."""
    with np.errstate(all="ignore"):
        size = np.abs(np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize))
        size = size[size != 0]
        return not len(size) or np.mean((size > 1e-19) & (size < 1e16)) > share


def misread(data: bytes, format: SampleFormat) -> str | None:
    """What these bytes look like, if that is clearly not `format`."""
    if format.kind == "f":
        return None if plausible_floats(data, format.component) else likely_format(data)
    for name, dtype in (("cf32", "<f4"), ("cf64", "<f8")):
        with np.errstate(all="ignore"):
            size = np.abs(np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize))
            size = size[size != 0]
            # Floats keep to a few decades, which integers read as floats do not unless they are nearly constant.
            narrow = (
                len(size) >= 256 and np.mean((size > 1e-4 * np.median(size)) & (size < 1e4 * np.median(size))) > 0.97
            )
        if narrow and plausible_floats(data, dtype, 0.99) and np.quantile(size, 0.9) > 3 * np.quantile(size, 0.1):
            return name
    return None


def looks_like_pairs(data: bytes) -> bool:
    """Whether unsigned bytes are I and Q in turn, which are unrelated. Real samples are like their neighbours."""
    values = np.frombuffer(data, np.uint8) - 127.5
    return len(values) >= 1024 and abs(values[1:] @ values[:-1]) < 0.15 * (values @ values)


def likely_format(data: bytes) -> str:
    """A guess from the first bytes of a raw recording."""
    for name, dtype in (("cf32", "<f4"), ("cf64", "<f8")):
        if plausible_floats(data, dtype, 0.95):
            return name
    signed = np.frombuffer(data, np.int8, len(data) // 4 * 4).reshape(-1, 2)
    unsigned = signed.view(np.uint8)
    # The low bytes of 16-bit samples are spread more widely than the high ones; I and Q bytes are spread alike.
    if np.abs(signed[:, 0].astype(int)).mean() > 1.2 * np.abs(signed[:, 1].astype(int)).mean():
        return "ci16"
    return "cu8" if unsigned.std() < signed.std() else "ci8"
