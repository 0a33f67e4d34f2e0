"""Tracks and bands as a user would name them."""

from typing import NamedTuple

import numpy as np

from .combs import find_comb
from .humps import Band
from .tracks import SWEEP
from .window import HOP, WINDOW


class Interferer(NamedTuple):
    """Frequencies are in cycles a sample."""

    kind: str  # "tone", "comb", "sweep" or "band"
    frequency: float  # of its middle
    width: float  # that it spans
    power: float
    lines: int = 1
    spacing: float = 0.0
    rate: float = 0.0  # in cycles a sample²

    def widened(self, factor: float, centre: float) -> "Interferer":
        """As it is at so many times the sample rate, where DC has moved to `centre`."""
        frequency, width, spacing = (value / factor for value in (self.frequency, self.width, self.spacing))
        return self._replace(frequency=centre + frequency, width=width, spacing=spacing, rate=self.rate / factor**2)


def without_images(tracks: np.ndarray, real: bool) -> np.ndarray:
    """A copy. In real samples each line has a mirror image, with half of its power."""
    tracks = tracks[(tracks["frequency"] > 0) | (not real)]
    tracks["power"] *= 1 + real
    return tracks


def describe(tracks: np.ndarray, bands: list[Band], real: bool) -> list[Interferer]:
    tracks, bands = without_images(tracks, real), [band for band in bands if band.centre > 0 or not real]
    found = [Interferer("band", band.centre, band.width, band.power * (1 + real)) for band in bands]
    for track in tracks[np.abs(tracks["rate"]) > SWEEP]:
        crossed = float(track["rate"] * HOP * track["hops"])
        began = float(np.clip(track["frequency"] - crossed, -0.5, 0.5))  # its rate may have been another
        middle, width = (began + float(track["frequency"])) / 2, abs(float(track["frequency"]) - began)
        found.append(Interferer("sweep", middle, width, float(track["power"]), rate=float(track["rate"])))
    steady = tracks[np.abs(tracks["rate"]) <= SWEEP]
    if comb := find_comb(steady["frequency"], 1 / WINDOW):
        lines, steady = steady[comb.members], np.delete(steady, comb.members)
        low, high = float(lines["frequency"].min()), float(lines["frequency"].max())
        found.append(
            Interferer("comb", (low + high) / 2, high - low, float(lines["power"].sum()), len(lines), comb.spacing)
        )
    return found + [Interferer("tone", float(track["frequency"]), 0.0, float(track["power"])) for track in steady]
