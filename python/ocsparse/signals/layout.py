"""Which carriers of an OFDM signal are used, and which are null."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from ..recovery import checks
from .presets import PRESETS

MIN_FFT_LEN, MAX_FFT_LEN = 16, 32_768
MOST_ENTRIES = MAX_FFT_LEN  # in a list of carriers, or of symbols


def _carrier_set(name: str, carriers: Any, fft_len: int) -> np.ndarray:
    """Bins in NumPy's order from a flat list, or from GNU Radio's form: one list for each symbol of a cycle."""
    if isinstance(carriers, str) or not isinstance(carriers, Iterable):
        raise ValueError(f"{name} must be a list of carrier numbers, not {carriers!r}.")
    entries = list(islice(carriers, MOST_ENTRIES + 1))
    if len(entries) > MOST_ENTRIES:
        raise ValueError(f"{name} has more than {MOST_ENTRIES:,} entries, which is the limit.")
    if entries and all(isinstance(entry, Iterable) for entry in entries):
        groups = [list(islice(entry, 2 * fft_len)) for entry in entries]  # so many are sure to hold a wrong one
    else:
        groups = [entries]
    bins = [checks.indices(name, group, fft_len) for group in groups if group]
    return np.unique(np.concatenate(bins)) if bins else np.zeros(0, np.int64)


class OfdmLayout:
    """The carrier map of an OFDM signal. Carrier 0 is DC, and negative numbers lie below it.

    Args:
        fft_len: From 16 to 32,768.
        cp_len: Samples of cyclic prefix.
        used_carriers: Every carrier that is ever sent. GNU Radio's `occupied_carriers` form, a list of lists, works.
        pilot_carriers: Those that carry pilots. They count as used, whether or not `used_carriers` lists them.
    """

    def __init__(self, fft_len: int, cp_len: int, used_carriers: Iterable, pilot_carriers: Iterable = ()) -> None:
        self.fft_len = checks.whole_number("fft_len", fft_len, MIN_FFT_LEN, MAX_FFT_LEN)
        self.cp_len = checks.whole_number("cp_len", cp_len, 0, self.fft_len)
        pilots = _carrier_set("pilot_carriers", pilot_carriers, self.fft_len)
        used = np.union1d(_carrier_set("used_carriers", used_carriers, self.fft_len), pilots)
        if not len(used):
            raise ValueError("used_carriers is empty. List the carriers that the transmitter sends.")
        self.used_carriers, self.pilot_carriers = np.sort(self.signed(used)), np.sort(self.signed(pilots))
        self.long_prefix = 0, 1  # so many samples more, on one symbol in so many
        self.null_carriers = np.sort(self.signed(np.setdiff1d(np.arange(self.fft_len), used)))

    @classmethod
    def preset(cls, name: str) -> "OfdmLayout":
        """The layout of a standard, sampled at its FFT's own rate. The error for an unknown name lists them all."""
        name = checks.one_of("layout", name.lower() if isinstance(name, str) else name, PRESETS)
        layout = cls(*PRESETS[name])
        if name.startswith("lte"):
            layout.long_prefix = layout.fft_len // 128, 7
        return layout

    def signed(self, bins: np.ndarray) -> np.ndarray:
        """Carrier numbers of FFT bins."""
        return (bins + self.fft_len // 2) % self.fft_len - self.fft_len // 2

    def __repr__(self) -> str:
        return f"<OfdmLayout: FFT {self.fft_len}, prefix {self.cp_len}, {len(self.used_carriers)} carriers used>"


def as_layout(layout: OfdmLayout | str) -> OfdmLayout:
    """A layout, or the preset of that name."""
    if isinstance(layout, OfdmLayout):
        return layout
    if isinstance(layout, str):
        return OfdmLayout.preset(layout)
    raise TypeError(f"layout must be an OfdmLayout or the name of a preset, not {type(layout).__name__}.")


def with_nulls(layout: OfdmLayout | str) -> OfdmLayout:
    """A layout that a canceller can work with."""
    layout = as_layout(layout)
    if not len(layout.null_carriers):
        raise ValueError(
            f"used_carriers fills all {layout.fft_len} bins, so there are no null carriers to read interference from. "
            "Leave a guard band, or use a stream canceller with no layout."
        )
    return layout


def carrier_mask(layout: OfdmLayout, carriers: np.ndarray) -> np.ndarray:
    """True at these carriers, in NumPy's bin order."""
    mask = np.zeros(layout.fft_len, bool)
    mask[carriers] = True
    return mask
