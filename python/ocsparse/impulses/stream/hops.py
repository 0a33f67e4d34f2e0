"""From the hops of a stream to the rows that are searched, which are over the signal's level, and back."""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import kernel
from ...signals.levels import Levels
from .holes import fill_holes
from .rows import HOP, MARGIN, ROW, Findings

CONTEXT = 320  # samples on each side of a hop
HEADROOM = 4.0  # a rail's square over the level, under which the signal itself reaches it in 1 sample of 100
TALLEST = 1e7  # of a row's values, whose squares the search must be able to sum in single precision
NO_FILLER = 1.0  # a frequency outside the band


class Hops(NamedTuple):
    samples: np.ndarray  # with their context
    received: np.ndarray  # the same, as the converter gave them
    levels: Levels
    time: int  # of the first hop
    out: np.ndarray  # the interference, by hop


@kernel
def _cut(samples: np.ndarray, received: np.ndarray, which: np.ndarray, levels: tuple, out: tuple) -> None:
    (level, offset, rail, _), (rows, clipped), tallest = levels, out, np.float32(TALLEST)
    for number, hop in enumerate(which):
        source, scale = samples[hop * HOP + CONTEXT - MARGIN :].view(np.float32), np.float32(level[hop] ** -0.5)
        target, real, imag = rows[number].view(np.float32), np.float32(offset[hop].real), np.float32(offset[hop].imag)
        words = samples[hop * HOP + CONTEXT - MARGIN - 1 :].view(np.int64)
        for t in range(ROW):
            # A converter with few bits gives a lone zero now and then, and that is no silence.
            is_silent = (words[t + 1] == 0) & ((words[t] == 0) | (words[t + 2] == 0))
            gain = np.float32(0) if is_silent else scale
            target[2 * t] = min(max((source[2 * t] - real) * gain, -tallest), tallest)
            target[2 * t + 1] = min(max((source[2 * t + 1] - imag) * gain, -tallest), tallest)
        if 1e30 > rail[hop] > (HEADROOM * level[hop]) ** 0.5:
            raw, edge = received[hop * HOP + CONTEXT - MARGIN :].view(np.float32), np.float32(0.99 * rail[hop])
            for t in range(ROW):
                clipped[number, t] = (abs(raw[2 * t]) > edge) | (abs(raw[2 * t + 1]) > edge)


def cut_rows(hops: Hops, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows less their offset and over their level, which of their samples are at the rails). Silence stays zero."""
    out = np.empty((len(which), ROW), np.complex64), np.zeros((len(which), ROW), bool)
    _cut(hops.samples, hops.received, which, tuple(hops.levels), out)
    return out


@kernel
def _paste(hops: tuple, which: np.ndarray, rows: tuple, ring: np.ndarray, filler: float, space: np.ndarray) -> None:
    (samples, level, offset, time, out), (scaled, estimates, candidates, are_hollow) = hops, rows
    for number, hop in enumerate(which):
        if filler != NO_FILLER and are_hollow[number]:
            fill_holes(scaled[number], estimates[number], filler, time + hop * HOP - MARGIN, space)
        scale, kept = np.float32(level[hop] ** 0.5), ring[(time + hop * HOP) % len(ring) :].view(np.float32)
        source, target = estimates[number, MARGIN:].view(np.float32), out[hop].view(np.float32)
        candidate, tallest = candidates[number, MARGIN:].view(np.float32), False
        for i in range(2 * HOP):
            target[i], kept[i] = source[i] * scale, candidate[i] * scale
            tallest |= abs(source[i]) > np.float32(0.5 * TALLEST)
        for t in range(HOP if tallest else 0):  # the search saw only a part of these, and all of them goes
            if abs(estimates[number, MARGIN + t]) > 0.5 * TALLEST:
                out[hop, t] = samples[hop * HOP + CONTEXT + t] - offset[hop]


def paste_rows(
    hops: Hops, which: np.ndarray, rows: np.ndarray, found: Findings, ring: np.ndarray, filler: float | None
) -> None:
    """Put what goes in `hops.out`, and every estimate in a ring for the audit. Holes get a tone at `filler`."""
    events, are_hollow = found.events, np.zeros(len(rows), bool)
    are_hollow[events["row"][events["error"] > 8]] = True  # a hole has lost dozens of the signal's samples
    stream = hops.samples, hops.levels.level, hops.levels.offset, hops.time, hops.out
    parts = rows, found.estimate, found.candidate, are_hollow
    _paste(stream, which, parts, ring, NO_FILLER if filler is None else filler, np.empty((3, ROW)))
