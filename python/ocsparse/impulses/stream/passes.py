"""The two passes over a batch of hops: before the engine, and after it.

Most hops need no engine. They go from the stream and back through one row of work space, which stays in the cache.
"""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import kernel, step
from ...signals.fft import filter_row
from ..columns import LEAD, TAPS, Columns
from .events import find_events, find_rings, settle_events
from .holes import fill_holes
from .hops import Hops, cut_row, named_hops, paste_row
from .rows import HOP, MARGIN, ROW, Beliefs, Rows, named

NO_FILLER = 1.0  # a frequency outside the band
HOLLOW = 8.0  # an event's expected error, from which it may leave a hole. That has lost dozens of the signal's samples
UNSTUDIED = -1


class Batch(NamedTuple):
    """The hops that are searched, and where their findings go."""

    which: np.ndarray
    studied: np.ndarray  # for each, its place in `cleaned`, or UNSTUDIED
    ring: np.ndarray  # of every estimate
    filler: float  # the frequency of the tone that holes get
    cleaned: np.ndarray
    poles: np.ndarray
    events: np.ndarray
    snippets: np.ndarray
    held: np.ndarray  # by row: the number of its hop in the batch, and its (first, stop) among the events
    envelopes: np.ndarray  # work space for the holes


@step
def _begin(hops: Hops, hop: int, rows: Rows, row: int) -> None:
    whole, samples, candidate, estimate = rows.whole[row], rows.samples[row], rows.candidate[row], rows.estimate[row]
    cut_row(hops, hop, whole, rows.clipped[row])
    for t in range(ROW):
        samples[t] = whole[t]
    candidate[:] = 0
    estimate[:] = 0
    rows.counts[row] = 0
    rows.work[row] = 0


@step
def _finish(hops: Hops, batch: Batch, rows: Rows, row: int) -> int:
    """Give out a row whose events are done. Returns its work."""
    number, first, stop = batch.held[row]
    hop, whole, estimate, is_hollow = batch.which[number], rows.whole[row], rows.estimate[row], False
    for place in range(first, stop):
        event = batch.events[place]
        event["hop"] = hop
        is_hollow |= event["error"] > HOLLOW
        around, snippet = rows.samples[row, event["peak"] - LEAD :], batch.snippets[place]
        for t in range(0 if event["rings"] else TAPS):
            snippet[t] = around[t]
    if batch.studied[number] != UNSTUDIED:
        cleaned = batch.cleaned[batch.studied[number]]
        for t in range(HOP):
            cleaned[t] = whole[MARGIN + t] - estimate[MARGIN + t]
    if is_hollow and batch.filler != NO_FILLER:
        fill_holes(whole, estimate, batch.filler, hops.time + hop * HOP - MARGIN, batch.envelopes)
    paste_row(hops, hop, estimate, rows.candidate[row], batch.ring)
    return rows.work[row]


@kernel
def first_pass(stream: tuple, model: tuple, spaces: tuple, whitening: tuple) -> tuple:
    """Returns (the events, the rows that are held for the engine, the work of the others)."""
    hops, batch, columns, beliefs = named_hops(stream[0]), Batch(*stream[1]), Columns(*model[0]), Beliefs(*model[1])
    rows, space, events = Rows(*spaces[0]), named(spaces[1]), batch.events
    stop = row = work = np.int64(0)
    for number, hop in enumerate(batch.which):
        _begin(hops, hop, rows, row)
        first = stop
        stop += find_rings(rows, row, columns, beliefs, space, batch.poles[number], events[stop:])
        filter_row(whitening, rows.samples[row], rows.weighted[row])
        stop += find_events(rows, row, columns, beliefs, space, events[stop:])
        batch.held[row, 0], batch.held[row, 1], batch.held[row, 2] = number, first, stop
        is_done = True
        for event in events[first:stop]:
            is_done &= event["done"]
        if is_done:
            work += _finish(hops, batch, rows, row)
        else:
            row += 1
    return stop, row, work


@kernel
def second_pass(stream: tuple, model: tuple, spaces: tuple, held: int, search: tuple) -> int:
    """Settle the rows that are `held`, with what the engine has found in them. Returns their work."""
    hops, batch, columns, beliefs = named_hops(stream[0]), Batch(*stream[1]), Columns(*model[0]), Beliefs(*model[1])
    rows, space, work = Rows(*spaces[0]), named(spaces[1]), 0
    for row in range(held):
        settle_events(rows, columns, beliefs, space, batch.events[batch.held[row, 1] : batch.held[row, 2]], search)
        work += _finish(hops, batch, rows, row)
    return work
