"""Both stream cancellers in a row, with the input's length and timing."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..impulses.stream.canceller import CALIBRATION_LEN, ImpulseCanceller
from ..narrowband.stream.canceller import NarrowbandCanceller
from ..narrowband.stream.description import Interferer
from ..narrowband.stream.survey import LONGEST
from ..recovery import checks
from ..signals.layout import OfdmLayout

AHEAD = 4  # pieces. A survey comes once in as many, and must not leave the next stage idle


class Piece(NamedTuple):
    """A stretch of a stream on its way through the cancellers."""

    samples: np.ndarray
    removed: dict[str, np.ndarray]  # by each canceller so far, aligned with the samples
    stats: dict[str, dict]  # of each, when it had seen this stretch
    tones: tuple[Interferer, ...] = ()  # met in it


class Stage:
    """A canceller whose output is in place. Pieces are cut `delay` samples earlier than they came."""

    def __init__(self, name: str, canceller: NarrowbandCanceller | ImpulseCanceller) -> None:
        self.name, self.canceller = name, canceller
        self._skip = canceller.delay
        self._last = Piece(np.zeros(0), {}, {})  # `removed` is that of the samples still inside the canceller

    def process(self, piece: Piece, reports: bool = True) -> Piece:
        result, held = self.canceller.process(piece.samples), self._last.removed
        cleaned, removed = result.cleaned[self._skip :], result.interference[self._skip :]
        self._skip = max(self._skip - len(piece.samples), 0)
        earlier = {name: np.concatenate([held.get(name, part[:0]), part]) for name, part in piece.removed.items()}
        self._last = piece._replace(removed={name: part[len(cleaned) :] for name, part in earlier.items()})
        aligned = {name: part[: len(cleaned)] for name, part in earlier.items()} | {self.name: removed}
        if not reports:
            return Piece(cleaned, aligned, {})
        seen = self.canceller.take_seen() if isinstance(self.canceller, NarrowbandCanceller) else ()
        stats = self.canceller.stats() | {"error_energy": self.canceller._error_energy()}
        return Piece(cleaned, aligned, piece.stats | {self.name: stats}, piece.tones + seen)

    def flush(self) -> Piece:
        """The samples that are still inside. What comes next is a new stream."""
        silence = np.zeros(self.canceller.delay, np.complex64)
        piece = self.process(Piece(silence, dict.fromkeys(self._last.removed, silence), self._last.stats))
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


class Cleaner:
    """The stages on a live stream, which starts cold. It gives (cleaned, removed) for the samples that are ready."""

    def __init__(self, layout: OfdmLayout | str | None, *, narrowband: bool, impulses: bool, threads: int = 1) -> None:
        self._stages = make_stages(layout, narrowband, impulses, False, checks.thread_count(threads))
        self.names = [stage.name for stage in self._stages]
        self.delay = sum(stage.canceller.delay for stage in self._stages)

    def process(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._run(Piece(samples if self._stages else samples.copy(), {}, {}), self._stages)

    def flush(self) -> tuple[np.ndarray, np.ndarray]:
        parts = [self._run(stage.flush(), self._stages[number + 1 :]) for number, stage in enumerate(self._stages)]
        return np.concatenate([cleaned for cleaned, _ in parts]), np.concatenate([removed for _, removed in parts])

    @staticmethod
    def _run(piece: Piece, stages: list[Stage]) -> tuple[np.ndarray, np.ndarray]:
        for stage in stages:
            piece = stage.process(piece, reports=False)
        first, *others = piece.removed.values() or [np.zeros_like(piece.samples)]
        return piece.samples, sum(others, first)

    def rewind(self) -> None:
        for stage in self._stages:
            stage.rewind()

    def set_bypass(self, bypass: bool) -> None:
        for stage in self._stages:
            stage.canceller.bypass = bypass

    def set_threads(self, threads: int) -> None:
        threads = checks.thread_count(threads)
        for stage in self._stages:
            if isinstance(stage.canceller, ImpulseCanceller):
                stage.canceller.threads = threads

    def stats(self) -> dict:
        """Those of both cancellers, with their counts added."""
        each = [stage.canceller.stats() for stage in self._stages]
        counts = {key: sum(stats[key] for stats in each) for key in ("events", "bad_values")}
        return {key: value for stats in each for key, value in stats.items()} | counts


def _through(stage: Stage, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The pieces, cleaned by a stage that has first learnt from the start of them."""
    head: list[Piece] = []
    for piece in pieces:
        head.append(piece)
        if sum(len(piece.samples) for piece in head) >= (CALIBRATION_LEN if stage.name == "impulses" else LONGEST):
            break
    if not head:
        return
    stage.canceller.calibrate(np.concatenate([piece.samples for piece in head]))
    while head:
        yield stage.process(head.pop(0))
    for piece in pieces:
        yield stage.process(piece)
    yield stage.flush()


def _ahead(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The same pieces, made on another thread while earlier ones are in use."""
    pool = ThreadPoolExecutor(1)
    coming = deque(pool.submit(next, pieces, None) for _ in range(AHEAD))
    try:
        while (piece := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, pieces, None))
            yield piece
    finally:
        pool.shutdown(cancel_futures=True)


def clean_chunks(
    chunks: Iterable[np.ndarray],
    layout: OfdmLayout | str | None = None,
    *,
    narrowband: bool = True,
    impulses: bool = True,
    real: bool = False,
    threads: int = 1,
) -> Iterator[Piece]:
    """A recording, cleaned, in pieces."""
    pieces: Iterator[Piece] = (Piece(chunk, {}, {}) for chunk in chunks)
    for stage in make_stages(layout, narrowband, impulses, real, threads):
        pieces = _through(stage, _ahead(pieces) if threads > 1 else pieces)
    return (piece for piece in pieces if len(piece.samples))
