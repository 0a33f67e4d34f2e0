"""Counting impulses as a listener would, from what was removed. A crash is one, however many sparks describe it."""

import numpy as np

from ..signals.fourier import energy_of, powers_of
from .stage import Piece

STRUCK = 0.5  # of the cleaned stream's power, from which what was removed of a sample counts
MEMORY = 2**18  # samples over which that power is the mean
GAP = 3  # samples: the longest pause inside a run of struck ones
# What is under both is a click between two symbols, which goes with a real impulse: its peak over the stream's power,
# and its energy over the impulses' mean.
CLICK_PEAK, CLICK_ENERGY = 10.0, 0.02
RECENT = 200  # impulses, over which that is the mean
BRIDGED = 0.5  # of an impulse's longest run: the pause across which it takes in its ringing and its fading tail

# In samples of the input. `run` is the longest one. `centre` and `variance` are the moments of the energy in time.
IMPULSE = np.dtype([(name, float) for name in ("first", "stop", "run", "energy", "centre", "variance", "peak")])


def _joined(parts: np.ndarray, begins: np.ndarray) -> np.ndarray:
    """One impulse for each run of parts, which `begins` marks."""
    firsts, owners = np.flatnonzero(begins), np.cumsum(begins) - 1
    whole = parts[firsts]
    for name in ("stop", "run", "peak"):
        whole[name] = np.maximum.reduceat(parts[name], firsts)
    whole["energy"] = np.add.reduceat(parts["energy"], firsts)
    shares = parts["energy"] / whole["energy"][owners]
    whole["centre"] = np.add.reduceat(shares * parts["centre"], firsts)
    distances = parts["centre"] - whole["centre"][owners]
    whole["variance"] = np.add.reduceat(shares * (parts["variance"] + distances**2), firsts)
    return whole


def _merged(parts: np.ndarray, sample: float) -> np.ndarray:
    while len(parts):
        longer = np.maximum(parts["run"][:-1], parts["run"][1:])
        is_apart = parts["first"][1:] - parts["stop"][:-1] > GAP * sample + BRIDGED * longer
        if is_apart.all():
            break
        parts = _joined(parts, np.r_[True, is_apart])
    return parts


class Census:
    """It counts all impulses, and lists the first `most`."""

    def __init__(self, most: int = 0) -> None:
        self.samples = self._level = self._usual_energy = 0.0
        self._most, self._ended = most, 0
        self._listed: list[np.ndarray] = []
        self._latest = np.zeros(0, IMPULSE)  # which may go on in the next piece

    @property
    def count(self) -> int:
        return self._ended + len(self._latest)

    def listed(self) -> np.ndarray:
        return np.concatenate([*self._listed, self._latest])[: self._most]

    def add(self, piece: Piece) -> None:
        piece, sample = piece.zoomed or (piece, 1.0)
        if not (count := len(piece.samples)) or "impulses" not in piece.removed:
            return
        start, self.samples = self.samples, self.samples + count * sample
        weight = min(count / min(self.samples / sample, MEMORY), 1.0)
        self._level += weight * (energy_of(piece.samples) / count - self._level)
        powers = powers_of(piece.removed["impulses"])
        places = np.flatnonzero(powers > STRUCK * self._level)
        parts = np.zeros(len(places), IMPULSE)
        parts["first"] = parts["centre"] = start + sample * places
        parts["stop"], parts["variance"] = parts["first"] + sample, sample**2 / 12
        parts["peak"] = parts["energy"] = powers[places]
        runs = _merged(parts, sample)
        runs["run"] = runs["stop"] - runs["first"]
        impulses = _merged(np.concatenate([self._latest, runs]), sample)
        impulses = self._without_clicks(impulses)
        ended, self._latest = impulses[:-1], impulses[-1:]
        if len(ended) and self._ended < self._most:
            self._listed.append(ended)
        self._ended += len(ended)

    def _without_clicks(self, impulses: np.ndarray) -> np.ndarray:
        if (new := len(impulses) - len(self._latest)) > 0:
            weight = min(new / min(self._ended + len(impulses), RECENT), 1.0)
            self._usual_energy += weight * (impulses["energy"].mean() - self._usual_energy)
        is_tall = impulses["peak"] > CLICK_PEAK * self._level
        return impulses[is_tall | (impulses["energy"] > CLICK_ENERGY * self._usual_energy)]
