"""The stream cancellers and the decisions on a live stream, which starts cold, with the input's length and timing."""

import math
from collections.abc import Iterator

import numpy as np

from ..decisions.canceller import Reading
from ..impulses.stream.canceller import ImpulseCanceller
from ..recovery import checks
from ..recovery.jit import serial_blas
from ..signals.layout import OfdmLayout
from ..signals.stream import Effort
from .carriers import equalised
from .census import Census
from .pace import Pace
from .stage import DecisionStage, Piece, Stage, make_stages
from .verdict import Verdict

SHOWN = 1024  # carriers in `stats`
SEGMENT, SHORT_SEGMENT = 2**16, 2**13  # samples. The second brings the estimators back soon after a lock is lost
STUDIED_EVERY = 8  # segments, of which one has the estimators in any case, so that they go on learning


class Cleaner:
    """It gives (cleaned, removed) for the samples that are ready.

    Args:
        reports: Pieces say all that is known of the interference, which takes time.
        predicts: Of narrowband interference only steady lines go, but with no delay.
    """

    def __init__(
        self,
        layout: OfdmLayout | str | None,
        *,
        narrowband: bool,
        impulses: bool,
        decisions: bool = True,
        threads: int = 1,
        real: bool = False,
        reports: bool = False,
        predicts: bool = False,
    ) -> None:
        self._stages = make_stages(layout, narrowband, impulses, real, checks.thread_count(threads), predicts)
        self._real, self._reports = real, reports
        self._pace, self._verdict, self._census = Pace(), Verdict(real, live=True), Census()
        self._bypass = self._leaves_to_decisions = False
        self._taken = self._segment_end = 0  # samples
        self._decisions = DecisionStage(real, self._may_decide) if decisions and impulses else None
        self.measures_gain = True  # for `stats`. It takes a fifteenth of a cold start's time
        self.delay = sum(stage.canceller.delay for stage in self._stages)  # without the decisions' symbol
        self.names = [stage.name for stage in [*self._stages, self._decisions] if stage]

    def pieces(self, samples: np.ndarray, is_pressed: bool = False) -> Iterator[Piece]:
        """`is_pressed` says that these samples have waited since the last call, and nothing has held them up."""
        self._pace.receive(len(samples), is_pressed)
        while len(samples):
            effort, count = self._pace.begin(len(samples))
            count = self._within_segment(count)
            part, samples = samples[:count], samples[count:]
            self._set_effort(effort)
            piece = self._run(Piece(part if self._stages else part.astype(np.complex64), {}, {}), self._stages)
            self._pace.end(count)
            yield piece

    def has_paused(self) -> bool:
        """Whether a stream with a deadline has stopped coming, and its `last_pieces` are due."""
        return self._pace.has_paused()

    def _within_segment(self, count: int) -> int:
        """Decisions that hold make the impulses' estimates needless, so the gate's blanker will do ahead of them.

        That is settled at fixed places, lest the output depend on how the input is cut.
        """
        if self._taken == self._segment_end:
            is_studied = self._taken // SEGMENT % STUDIED_EVERY == 0
            self._leaves_to_decisions = bool(self._decisions and self._decisions.is_sure and not is_studied)
            self._segment_end += SHORT_SEGMENT if self._leaves_to_decisions else SEGMENT
        count = min(count, self._segment_end - self._taken)
        self._taken += count
        return count

    def _may_decide(self) -> bool:
        return not self._bypass and self._pace.has_spare_time()

    def _set_effort(self, effort: Effort) -> None:
        for stage in self._stages:
            stage.canceller.effort = effort
        if effort == Effort.FULL and self._leaves_to_decisions:
            self._stages[-1].canceller.effort = Effort.FLOOR

    def last_pieces(self) -> list[Piece]:
        """The samples that are still inside. What comes next is a new stream."""
        stages, self._pace.next_due = self._stages, math.inf
        pieces = [self._run(stage.flush(self._reports), stages[number + 1 :]) for number, stage in enumerate(stages)]
        if self._decisions:
            pieces.append(self._judged(self._decisions.flush(self._reports or self.measures_gain)))
        return pieces

    def process(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _joined(list(self.pieces(samples)))

    def flush(self) -> tuple[np.ndarray, np.ndarray]:
        return _joined(self.last_pieces())

    def _run(self, piece: Piece, stages: list[Stage]) -> Piece:
        with serial_blas:  # once for all stages
            for stage in stages:
                piece = stage.process(piece, self._reports)
            if self._decisions:
                self._pace.begin_extras()
                piece = self._decisions.process(piece, self._reports or self.measures_gain)
        return self._judged(piece)

    def _judged(self, piece: Piece) -> Piece:
        if self._reports:  # whoever reads them has a verdict of their own
            return piece
        if self.measures_gain:
            self._census.add(piece)
        piece = piece._replace(removed={"both": piece.interference})
        if self.measures_gain:
            self._verdict.add(piece)
        return piece

    def rewind(self) -> None:
        for stage in self._stages:
            stage.rewind()
        if self._decisions:
            self._decisions.rewind()

    def learn_afresh(self) -> None:
        """After a retune, once the old channel's samples have been flushed."""
        for stage in self._stages:
            stage.canceller.learn_afresh()
        if self._decisions:
            self._decisions.learn_afresh()
        self._verdict, self._census = Verdict(self._real, live=True), Census()

    def set_bypass(self, bypass: bool) -> None:
        self._bypass = bypass
        for stage in self._stages:
            stage.canceller.bypass = bypass

    def set_rate(self, rate: float) -> None:
        """Keep up with so many samples a second. Zero is no deadline."""
        self._pace.rate = rate

    def set_threads(self, threads: int) -> None:
        threads = checks.thread_count(threads)
        for stage in self._stages:
            if isinstance(stage.canceller, ImpulseCanceller):
                stage.canceller.threads = threads

    def shares(self) -> dict[str, float]:
        return self._pace.shares()

    def stats(self) -> dict:
        """Those of both cancellers, with their counts added."""
        signal = self._decisions.reading() if self._decisions else Reading()
        each, reading = [stage.canceller.stats() for stage in self._stages], self._verdict.reading(signal.gain_db)
        counts = {key: sum(stats[key] for stats in each) for key in ("events", "bad_values", "errors")}
        counts["errors"] += self._decisions.errors if self._decisions else 0
        measured = {"gain_db": reading.gain_db, "symbol_len": signal.fft_len or reading.symbol_len}
        measured |= {"cp_len": signal.cp_len, "points": signal.points, "mer_db": signal.mer_db}
        measured |= {"impulses": self._census.count, "samples": round(self._census.samples)}
        measured["carriers_before"], measured["carriers"] = equalised(signal, SHOWN)
        return {key: value for stats in each for key, value in stats.items()} | counts | measured | self.shares()


def _joined(pieces: list[Piece]) -> tuple[np.ndarray, np.ndarray]:
    if len(pieces) == 1:
        return pieces[0].samples, pieces[0].interference
    nothing = [np.zeros(0, np.complex64)]
    cleaned = np.concatenate(nothing + [piece.samples for piece in pieces])
    return cleaned, np.concatenate(nothing + [piece.interference for piece in pieces])
