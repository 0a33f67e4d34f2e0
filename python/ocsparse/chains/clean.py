"""The stream cancellers and the decisions on a recording, whose start they can learn from before they clean it."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from ..recovery import checks
from ..signals.layout import OfdmLayout
from ..signals.stream import Cancellation, flat_numbers
from ..signals.usable import as_usable
from .stage import DecisionStage, Piece, Stage, make_stages
from .verdict import Verdict
from .zoom import WHOLE_BAND, Zoom, recording_channel

CHUNK = 2**18
ZOOM_HEAD = 4  # chunks of real samples that decide whether to zoom: 22 s at 48 kS/s
AHEAD = 4  # pieces. A survey comes once in as many, and must not leave the next stage idle
USUAL_SIZE = 1e9  # up to which, and down to one over which, samples need no scaling for their squares to fit
FARTHEST_SIZE = 1e33  # the same for the samples themselves, with 100 dB to spare


@dataclass(frozen=True)
class Cleaning(Cancellation):
    """`gain_db` is the measured rise in SNR inside the signal's band, or None if no OFDM signal was found."""

    gain_db: float | None


def _through(stage: Stage | DecisionStage, pieces: Iterator[Piece], aside: bool) -> Iterator[Piece]:
    """The pieces, cleaned by a stage that has first learnt from the start of them. It may work `aside`, on a thread."""
    head: list[Piece] = []
    for piece in pieces:
        head.append(piece)
        if sum(len(piece.samples) for piece in head) >= stage.calibration_len:
            break
    if head:
        stage.calibrate(head)
        pieces = chain(head, pieces)
        yield from _aside(stage, pieces) if aside else map(stage.process, pieces)
        yield stage.flush()


def _aside(stage: Stage | DecisionStage, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The input is still read on the caller's thread, where Ctrl-C can end the wait for it."""
    pool, coming = ThreadPoolExecutor(1), deque[Future]()
    try:
        for piece in pieces:
            coming.append(pool.submit(stage.process, piece))
            if len(coming) > AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _zoomed(chunks: Iterator[np.ndarray], rate: float | None, real: bool) -> tuple[Iterator[np.ndarray], Zoom | None]:
    """The chunks at the rate that suits their start."""
    head = list(islice(chunks, ZOOM_HEAD if real else 1))
    zoom = Zoom(recording_channel(as_usable(np.concatenate([np.zeros(0, np.complex64), *head])), rate, real))
    chunks = chain(head, chunks)
    return (chunks, None) if zoom.channel == WHOLE_BAND else (_narrowed(chunks, zoom), zoom)


def _narrowed(chunks: Iterator[np.ndarray], zoom: Zoom) -> Iterator[np.ndarray]:
    yield from map(zoom.narrowed, chunks)
    yield zoom.last_samples()


def _widened(pieces: Iterator[Piece], zoom: Zoom) -> Iterator[Piece]:
    yield from map(zoom.widened, pieces)
    yield zoom.last_piece()


def clean_chunks(
    chunks: Iterable[np.ndarray],
    layout: OfdmLayout | str | None = None,
    *,
    narrowband: bool = True,
    impulses: bool = True,
    decisions: bool = True,
    real: bool = False,
    rate: float | None = None,
    threads: int = 1,
) -> Iterator[Piece]:
    """A recording, cleaned, in pieces."""
    chunks, zoom = _zoomed(iter(chunks), rate, real)
    pieces: Iterator[Piece] = (Piece(chunk, {}, {}) for chunk in chunks)
    for stage in make_stages(layout, narrowband, impulses, real, threads):
        pieces = _through(stage, pieces, threads > 1 and stage.name == "narrowband")
    if decisions and impulses:
        pieces = _through(DecisionStage(real), pieces, False)
    if zoom:
        pieces = _widened(pieces, zoom)
    return (piece for piece in pieces if len(piece.samples))


def _unit_of(samples: np.ndarray) -> float:
    """A power of two near the samples' typical size, where that is too odd for single precision. Otherwise 1."""
    sizes = np.abs(samples[:: len(samples) // CHUNK + 1].astype(complex))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = float(np.quantile(sizes, 0.9)) if len(sizes) else 1.0
    if not 1 / FARTHEST_SIZE < typical < FARTHEST_SIZE:
        raise ValueError(
            f"The samples are about {typical:.1g} in size, and the result is in single precision. "
            f"Scale them to between {1 / FARTHEST_SIZE:g} and {FARTHEST_SIZE:g}."
        )
    return 1.0 if 1 / USUAL_SIZE < typical < USUAL_SIZE else 2.0 ** round(np.log2(typical))


def _over(samples: np.ndarray, unit: float) -> np.ndarray:
    return samples if unit == 1 else samples * np.float32(1 / unit)


def clean(
    samples: ArrayLike,
    layout: OfdmLayout | str | None = None,
    *,
    impulses: bool = True,
    narrowband: bool = True,
    threads: int = 1,
    decisions: bool = True,
) -> Cleaning:
    """Remove impulses and narrowband interference from a whole recording, as `ocsparse clean` does.

    The result has `cleaned` and `interference`, both aligned with the input, and `gain_db`. They are complex64, or
    float32 for real samples. NaN and infinities count as zero.

    Args:
        samples: A flat array.
        layout: An `OfdmLayout` or a preset's name, as a hint about the wanted signal. None finds it.
        impulses, narrowband: Which kinds to remove.
        threads: Threads that share the work. The result does not depend on it.
        decisions: Decide the carriers of an unbroken OFDM signal, and so bring back what impulses have hidden.
    """
    samples = flat_numbers(samples)
    real, threads = samples.dtype.kind != "c", checks.thread_count(threads)
    cleaned, removed = np.zeros((2, len(samples)), np.float32 if real else np.complex64)
    unit = _unit_of(samples)
    chunks = (as_usable(_over(samples[first : first + CHUNK], unit)) for first in range(0, len(samples), CHUNK))
    verdict, done = Verdict(real, live=False), 0
    kinds, mer_gain_db = {"narrowband": narrowband, "impulses": impulses, "decisions": decisions}, None
    for piece in clean_chunks(chunks, layout, real=real, threads=threads, **kinds):
        interference, mer_gain_db = piece.interference, piece.signal.gain_db
        verdict.add(piece)
        for out, part in ((cleaned, piece.samples), (removed, interference)):
            out[done : done + len(part)] = part.real if real else part
        done += len(interference)
    verdict.finish()
    return Cleaning(_over(cleaned, 1 / unit), _over(removed, 1 / unit), verdict.reading(mer_gain_db).gain_db)
