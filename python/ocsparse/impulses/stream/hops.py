"""From the hops of a stream to the rows that are searched, which are over the signal's level, and back."""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import kernel, step
from ...signals.rails import HEADROOM
from ..gate.features import BLOCK, FUTURE, HOP
from ..gate.gate import MARGIN, ROW, Marks, highest
from .holes import HOLLOW, NO_FILLER, fill_holes

CONTEXT = FUTURE  # samples on each side of a hop
TALLEST = 1e7  # of a row's values, whose squares the search must be able to sum in single precision


class Hops(NamedTuple):
    samples: np.ndarray  # with their context
    received: np.ndarray  # the same, as the converter gave them
    marks: Marks
    rails: np.ndarray  # by hop
    time: int  # of the first hop
    filler: float  # the frequency of the tone that holes get
    out: np.ndarray  # the interference, by hop

    def plain(self) -> tuple:
        return self.samples, self.received, tuple(self.marks), self.rails, self.time, self.filler, self.out


@step
def named_hops(plain: tuple) -> Hops:
    return Hops(plain[0], plain[1], Marks(*plain[2]), plain[3], plain[4], plain[5], plain[6])


@step
def cut_row(hops: Hops, hop: int, row: np.ndarray, clipped: np.ndarray) -> None:
    """A hop less its offset and over its level, and which of its samples are at the rails. Silence stays zero."""
    first, tallest = hop * HOP + CONTEXT - MARGIN, np.float32(TALLEST)
    level, offset, rail = hops.marks.level[hop], np.complex64(hops.marks.offset[hop]), hops.rails[hop]
    source, target, scale = hops.samples[first:].view(np.float32), row.view(np.float32), np.float32(level**-0.5)
    words = hops.samples[first - 1 :].view(np.int64)
    for t in range(ROW):
        # A converter with few bits gives a lone zero now and then, and that is no silence.
        is_silent = (words[t + 1] == 0) & ((words[t] == 0) | (words[t + 2] == 0))
        gain = np.float32(0) if is_silent else scale
        target[2 * t] = min(max((source[2 * t] - offset.real) * gain, -tallest), tallest)
        target[2 * t + 1] = min(max((source[2 * t + 1] - offset.imag) * gain, -tallest), tallest)
    clipped[:] = False
    if 1e30 > rail > (HEADROOM * level) ** 0.5:
        raw, edge = hops.received[first:].view(np.float32), np.float32(0.99 * rail)
        for t in range(ROW):
            clipped[t] = (abs(raw[2 * t]) > edge) | (abs(raw[2 * t + 1]) > edge)


@kernel
def _cut(plain: tuple, hop: int, row: np.ndarray, clipped: np.ndarray) -> None:
    cut_row(named_hops(plain), hop, row, clipped)


def row_of(hops: Hops, hop: int) -> np.ndarray:
    row = np.empty(ROW, np.complex64)
    _cut(hops.plain(), hop, row, np.empty(ROW, bool))
    return row


@step
def blank_the_rest(whole: np.ndarray, blanked: np.ndarray, estimate: np.ndarray) -> float:
    """Add the gate's blanker to a row's estimate. Returns the samples' worth that it takes of the hop."""
    taken = np.float32(0)
    for t in range(ROW):
        estimate[t] += (whole[t] - estimate[t]) * blanked[t]
        taken += blanked[t] * np.float32(MARGIN <= t < MARGIN + HOP)
    return taken


@step
def paste_row(hops: Hops, hop: int, whole: np.ndarray, estimate: np.ndarray, lost: float, space: np.ndarray) -> None:
    """Give out a row's estimate, with which so many samples' worth of the signal are `lost`."""
    if lost > HOLLOW and hops.filler != NO_FILLER:
        fill_holes(whole, estimate, hops.filler, hops.time + hop * HOP - MARGIN, space)
    scale, tallest = np.float32(hops.marks.level[hop] ** 0.5), False
    source, target = estimate[MARGIN:].view(np.float32), hops.out[hop].view(np.float32)
    for i in range(2 * HOP):
        target[i] = source[i] * scale
        tallest |= abs(source[i]) > np.float32(0.5 * TALLEST)
    for t in range(HOP if tallest else 0):  # the search saw only a part of these, and all of them goes
        if abs(estimate[MARGIN + t]) > 0.5 * TALLEST:
            hops.out[hop, t] = hops.samples[hop * HOP + CONTEXT + t] - hops.marks.offset[hop]


@kernel
def _blank(plain: tuple, whole: np.ndarray, estimate: np.ndarray, clipped: np.ndarray, envelopes: np.ndarray) -> tuple:
    hops, cuts, error = named_hops(plain), 0, 0.0
    for hop in range(len(hops.out)):
        struck, shares = hops.marks.struck[hop], hops.marks.blanked[hop]
        if highest(struck):
            cut_row(hops, hop, whole, clipped)
            estimate[:] = 0
            lost = blank_the_rest(whole, shares, estimate)
            paste_row(hops, hop, whole, estimate, lost, envelopes)
            error += lost * hops.marks.level[hop]
        for block in range(MARGIN // BLOCK, (MARGIN + HOP) // BLOCK):
            cuts += struck[block] > 0 and not struck[block - 1]
    return cuts, error


def blank_hops(hops: Hops) -> tuple[int, float]:
    """Apply the gate's blanker alone. Returns (the stretches that it has cut, the energy of the signal in them)."""
    whole, estimate = np.empty((2, ROW), np.complex64)
    return _blank(hops.plain(), whole, estimate, np.empty(ROW, bool), np.empty((3, ROW)))
