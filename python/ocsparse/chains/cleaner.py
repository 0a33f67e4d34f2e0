"""Both stream cancellers over a whole recording, with the input's length and timing."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..impulses.stream import CALIBRATION_LEN, ImpulseCanceller
from ..narrowband.stream import NarrowbandCanceller
from ..signals.layout import OfdmLayout
from ..signals.stream import StreamCanceller


class Piece(NamedTuple):
    """A stretch of a recording on its way through the cancellers."""

    samples: np.ndarray
    removed: dict[str, np.ndarray]  # by each canceller so far, aligned with the samples
    stats: dict[str, dict]  # of each, when it had seen this stretch
    tones: tuple = ()  # (frequency, width, greatest power) of the narrowband interferers met in it


def _through(name: str, canceller: StreamCanceller, pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The pieces, cleaned. They are cut `delay` samples earlier than they came, so nothing needs copying."""
    earlier: dict[str, np.ndarray] = {}  # what other cancellers removed from the samples still inside this one
    tones: tuple = ()
    skip, stats = canceller.delay, {}
    for piece in chain(pieces, [None]):
        result = canceller.flush() if piece is None else canceller.process(piece.samples)
        if piece is not None:
            earlier = {
                key: np.concatenate([earlier.get(key, values[:0]), values]) for key, values in piece.removed.items()
            }
            stats, tones = piece.stats, (*tones, *piece.tones)
        cleaned, removed = result.cleaned[skip:], result.interference[skip:]
        skip = max(skip - len(result.cleaned), 0)
        if len(cleaned):
            aligned = {key: values[: len(cleaned)] for key, values in earlier.items()}
            yield Piece(cleaned, {**aligned, name: removed}, {**stats, name: canceller.stats()}, tones)
            earlier, tones = {key: values[len(cleaned) :] for key, values in earlier.items()}, ()


def _calibrated(canceller: ImpulseCanceller, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The same pieces, once the canceller has learnt from the first of them."""
    head: list[Piece] = []
    for piece in pieces:
        head.append(piece)
        if sum(len(piece.samples) for piece in head) >= CALIBRATION_LEN:
            break
    if head:
        canceller.calibrate(np.concatenate([piece.samples for piece in head]))
    while head:
        yield head.pop(0)
    yield from pieces


def _ahead(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The same pieces, each made on another thread while the one before is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = pool.submit(next, pieces, None)
            yield piece


def clean_chunks(
    chunks: Iterable[np.ndarray],
    layout: OfdmLayout | str | None = None,
    *,
    narrowband: bool = True,
    impulses: bool = True,
    real: bool = False,
    threads: int = 1,
) -> Iterator[Piece]:
    """The recording, cleaned, in pieces. Tones go first, since they would hide the impulses' level and guard band."""
    pieces: Iterator[Piece] = (Piece(chunk, {}, {}) for chunk in chunks)
    if narrowband:
        finder = NarrowbandCanceller(layout, real=real)
        pieces = (piece._replace(tones=finder.take_seen()) for piece in _through("narrowband", finder, pieces))
    if impulses:
        canceller = ImpulseCanceller(layout, threads=threads, real=real)
        pieces = _calibrated(canceller, _ahead(pieces) if threads > 1 else pieces)
        pieces = _through("impulses", canceller, pieces)
    return pieces
