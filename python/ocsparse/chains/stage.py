"""A stream canceller as one stage of a chain, with its output in place."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..decisions.canceller import DecisionCanceller, Reading
from ..impulses.stream.canceller import ImpulseCanceller
from ..narrowband.stream.canceller import NarrowbandCanceller
from ..narrowband.stream.description import Interferer
from ..narrowband.stream.prediction import LinePredictor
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
    signal: Reading = Reading()  # as the decisions see it
    zoomed: "tuple[Piece, float] | None" = None  # as it was worked on, and the samples that one of those stands for

    @property
    def interference(self) -> np.ndarray:
        first, *others = self.removed.values() or [np.zeros_like(self.samples)]
        return sum(map(floats, others), floats(first)).view(np.complex64) if others else first

    @property
    def expected_errors(self) -> np.ndarray:
        """The energy believed to be left, or taken of the signal, so far: by all stages, and by the narrowband one."""
        errors = {name: stats["error_energy"] for name, stats in self.stats.items()}
        return np.array([sum(errors.values()), errors.get("narrowband", 0.0)])


class Stage:
    """Pieces are cut `delay` samples earlier than they came."""

    def __init__(self, name: str, canceller: NarrowbandCanceller | ImpulseCanceller) -> None:
        self.name, self.canceller, self.calibration_len = name, canceller, canceller.calibration_len
        self._removed_power = 0.0  # of late
        self._skip = canceller.delay
        self._last = Piece(np.zeros(0), {}, {})  # `removed` is that of the samples still inside the canceller

    def calibrate(self, pieces: list[Piece]) -> None:
        samples = np.concatenate([piece.samples for piece in pieces])
        removed = np.concatenate([piece.interference for piece in pieces]) if pieces[0].removed else None
        self.canceller.calibrate(samples, removed)

    def process(self, piece: Piece, reports: bool = True) -> Piece:
        result, held = self.canceller.process_behind(piece.samples, piece.removed.get("narrowband")), self._last.removed
        cleaned, removed = result.cleaned[self._skip :], result.interference[self._skip :]
        if self.canceller.effort == Effort.NONE:  # as much has stayed as would have gone
            self.canceller.error_energy += self._removed_power * len(removed)
        elif len(removed):
            self._removed_power += (energy_of(removed) / len(removed) - self._removed_power) / SMOOTHED
        self._skip = max(self._skip - len(piece.samples), 0)
        earlier = {name: np.concatenate([held.get(name, part[:0]), part]) for name, part in piece.removed.items()}
        self._last = piece._replace(removed={name: part[len(cleaned) :] for name, part in earlier.items()})
        aligned = {name: part[: len(cleaned)] for name, part in earlier.items()} | {self.name: removed}
        stats = {"error_energy": self.canceller.error_energy} | (self.canceller.stats() if reports else {})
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


class DecisionStage:
    """The decisions, behind the impulse canceller, with whose work theirs is counted.

    Args:
        has_time: Asked before each piece of work. It is left undone if there is none.
    """

    name = "decisions"
    calibration_len = 2**19  # enough to lock on to an FFT of 8,192

    def __init__(self, real: bool, has_time: Callable[[], bool] = lambda: True) -> None:
        self._canceller, self._survey = DecisionCanceller(real), DecisionCanceller(real, is_survey=True)
        self._canceller.has_time = has_time
        self._survey.has_time = lambda: not self._canceller.is_locked and has_time()
        self._last = Piece(np.zeros(0), {}, {})

    @property
    def is_sure(self) -> bool:
        return self._canceller.is_sure

    @property
    def errors(self) -> int:
        return self._canceller.errors + self._survey.errors

    def calibrate(self, pieces: list[Piece]) -> None:
        self._canceller.calibrate([np.concatenate(parts) for parts in zip(*map(_streams, pieces), strict=True)])

    def process(self, piece: Piece, reports: bool = True, is_last: bool = False) -> Piece:
        """With `reports`, the signal is measured and described."""
        self._last, self._canceller.measures = piece, reports
        samples, *removed = self._canceller.process(_streams(piece), is_last)
        if reports:
            self._survey.process([samples, *removed])
        stats = {"error_energy": -self._canceller.repaired_energy, "errors": self.errors, "bad_values": 0}
        aligned = dict(zip(piece.removed, reversed(removed), strict=True))
        return Piece(samples, aligned, piece.stats | {self.name: stats}, piece.tones, self.reading())

    def flush(self, reports: bool = True) -> Piece:
        """The samples that are still inside. What comes next is a new stream."""
        nothing = np.zeros(0, np.complex64)
        piece = Piece(nothing, dict.fromkeys(self._last.removed or ["impulses"], nothing), self._last.stats)
        piece = self.process(piece, reports, is_last=True)
        self.rewind()
        return piece

    def reading(self) -> Reading:
        own, surveyed = self._canceller.reading(), self._survey.reading()._replace(gain_db=None)
        return own if own.points else surveyed

    def rewind(self) -> None:
        self._canceller.rewind()
        self._survey.rewind()

    def learn_afresh(self) -> None:
        self._canceller.learn_afresh()
        self._survey.learn_afresh()


def _streams(piece: Piece) -> list[np.ndarray]:
    """The samples, and what was removed from them, the impulses first."""
    return [piece.samples, *reversed(piece.removed.values())]


def make_stages(
    layout: OfdmLayout | str | None, narrowband: bool, impulses: bool, real: bool, threads: int, predicts: bool = False
) -> list[Stage]:
    """Tones go first, since they would hide the impulses' level and guard band."""
    kind = LinePredictor if predicts else NarrowbandCanceller
    stages = [Stage("narrowband", kind(layout, real=real))] if narrowband else []
    return stages + ([Stage("impulses", ImpulseCanceller(layout, threads=threads, real=real))] if impulses else [])
