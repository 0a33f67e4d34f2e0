"""From the hops of a stream to the rows that are searched, which are over the signal's level, and back."""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import kernel, step
from ..gate.features import BLOCK, FUTURE, HOP
from ..gate.gate import MARGIN, ROW, Marks

CONTEXT = FUTURE  # samples on each side of a hop
HEADROOM = 4.0  # a rail's square over the level, under which the signal itself reaches it in 1 sample of 100
TALLEST = 1e7  # of a row's values, whose squares the search must be able to sum in single precision


class Hops(NamedTuple):
    samples: np.ndarray  # with their context
    received: np.ndarray  # the same, as the converter gave them
    marks: Marks
    rails: np.ndarray  # by hop
    time: int  # of the first hop
    out: np.ndarray  # the interference, by hop

    def plain(self) -> tuple:
        return self.samples, self.received, tuple(self.marks), self.rails, self.time, self.out


@step
def named_hops(plain: tuple) -> Hops:
    return Hops(plain[0], plain[1], Marks(*plain[2]), plain[3], plain[4], plain[5])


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
def paste_row(hops: Hops, hop: int, estimate: np.ndarray) -> None:
    scale, tallest = np.float32(hops.marks.level[hop] ** 0.5), False
    source, target = estimate[MARGIN:].view(np.float32), hops.out[hop].view(np.float32)
    for i in range(2 * HOP):
        target[i] = source[i] * scale
        tallest |= abs(source[i]) > np.float32(0.5 * TALLEST)
    for t in range(HOP if tallest else 0):  # the search saw only a part of these, and all of them goes
        if abs(estimate[MARGIN + t]) > 0.5 * TALLEST:
            hops.out[hop, t] = hops.samples[hop * HOP + CONTEXT + t] - hops.marks.offset[hop]


@kernel
def blank_hops(plain: tuple) -> tuple:
    """Apply the gate's blanker alone. Returns (the stretches that it has cut, the energy of the signal in them)."""
    hops, cuts, lost = named_hops(plain), 0, 0.0
    for hop in range(len(hops.out)):
        samples, shares = hops.samples[hop * HOP + CONTEXT :], hops.marks.blanked[hop, MARGIN:]
        offset, was_cut = np.complex64(hops.marks.offset[hop]), False
        for first in range(0, HOP, BLOCK):
            taken = np.float32(0)
            for t in range(first, first + BLOCK * (hops.marks.struck[hop, (MARGIN + first) // BLOCK] > 0)):
                hops.out[hop, t] = (samples[t] - offset) * shares[t] * np.float32(samples[t] != 0)
                taken += shares[t]
            cuts, was_cut = cuts + (taken > 0.5 and not was_cut), taken > 0.5
            lost += taken * hops.marks.level[hop]
    return cuts, lost
