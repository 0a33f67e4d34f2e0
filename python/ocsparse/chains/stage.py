"""A stream canceller as one stage of a chain, with its output in place."""

from typing import NamedTuple

import numpy as np

from ..impulses.stream.canceller import ImpulseCanceller
from ..narrowband.stream.canceller import NarrowbandCanceller
from ..narrowband.stream.description import Interferer
from ..signals.fourier import energy_of, floats
from ..signals.layout import OfdmLayout
from ..signals.stream import Effort

SMOOTHED = 8  # pieces, of some milliseconds each. Bursts do not come in every one


class Piece(NamedTuple):
    """A stretch of a stream on its way through the cancellers."""

    samples: np.ndarray
    removed: dict[str, np.ndarray]  # by each canceller so far, aligned with the samples
    stats: dict[str, dict]  # of each, when it had seen this stretch
    tones: tuple[Interferer, ...] = ()  # met in it

    @property
    def interference(self) -> np.ndarray:
        first, *others = self.removed.values() or [np.zeros_like(self.samples)]
        return sum(map(floats, others), floats(first)).view(np.complex64) if others else first

    @property
    def expected_error(self) -> float:
        """The energy that the cancellers believe to have left, or taken of the signal, since the start."""
        return sum(stats["error_energy"] for stats in self.stats.values())


class Stage:
    """Pieces are cut `delay` samples earlier than they came."""

    def __init__(self, name: str, canceller: NarrowbandCanceller | ImpulseCanceller) -> None:
        self.name, self.canceller = name, canceller
        self.removed_power = 0.0  # at the floor, of late
        self._skip = canceller.delay
        self._last = Piece(np.zeros(0), {}, {})  # `removed` is that of the samples still inside the canceller

    def calibrate(self, pieces: list[Piece]) -> None:
        samples = np.concatenate([piece.samples for piece in pieces])
        if isinstance(self.canceller, ImpulseCanceller) and pieces[0].removed:
            self.canceller._calibrate(samples, np.concatenate([piece.interference for piece in pieces]))
        else:
            self.canceller.calibrate(samples)

    def process(self, piece: Piece, reports: bool = True) -> Piece:
        result, held = self.canceller._process(piece.samples, piece.removed.get("narrowband")), self._last.removed
        cleaned, removed = result.cleaned[self._skip :], result.interference[self._skip :]
        if self.canceller._effort == Effort.FLOOR and len(removed):
            self.removed_power += (energy_of(removed) / len(removed) - self.removed_power) / SMOOTHED
        self._skip = max(self._skip - len(piece.samples), 0)
        earlier = {name: np.concatenate([held.get(name, part[:0]), part]) for name, part in piece.removed.items()}
        self._last = piece._replace(removed={name: part[len(cleaned) :] for name, part in earlier.items()})
        aligned = {name: part[: len(cleaned)] for name, part in earlier.items()} | {self.name: removed}
        stats = {"error_energy": self.canceller._error_energy()} | (self.canceller.stats() if reports else {})
        seen = self.canceller.take_seen() if reports and isinstance(self.canceller, NarrowbandCanceller) else ()
        return Piece(cleaned, aligned, piece.stats | {self.name: stats}, piece.tones + seen)

    def flush(self, reports: bool = True) -> Piece:
        """The samples that are still inside. What comes next is a new stream."""
        silence = np.zeros(self.canceller.delay, np.complex64)
        piece = self.process(Piece(silence, dict.fromkeys(self._last.removed, silence), self._last.stats), reports)
        self.rewind()
        return piece

    def rewind(self) -> None:
        self.canceller.rewind()
        self._skip, self._last = self.canceller.delay, Piece(np.zeros(0), {}, {})


def make_stages(
    layout: OfdmLayout | str | None, narrowband: bool, impulses: bool, real: bool, threads: int
) -> list[Stage]:
    """Tones go first, since they would hide the impulses' level and guard band."""
    stages = [Stage("narrowband", NarrowbandCanceller(layout, real=real))] if narrowband else []
    return stages + ([Stage("impulses", ImpulseCanceller(layout, threads=threads, real=real))] if impulses else [])
