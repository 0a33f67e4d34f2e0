"""The two passes over a batch of hops: before the engine, and after it.

Most hops need no engine. They go from the stream and back through one row of work space, which stays in the cache.
"""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import kernel, step
from ...signals.fft import filter_row
from ..columns import LEAD, TAPS, Columns
from ..gate.features import BLOCK, HOP
from ..gate.gate import MARGIN, ROW
from .events import find_events, find_rings, settle_events
from .hops import Hops, blank_the_rest, cut_row, named_hops, paste_row
from .rows import Beliefs, Rows, named

UNSTUDIED = -1


class Batch(NamedTuple):
    """The hops that are searched, and where their findings go."""

    which: np.ndarray
    studied: np.ndarray  # for each, its place in `cleaned`, or UNSTUDIED
    cleaned: np.ndarray
    poles: np.ndarray
    events: np.ndarray
    snippets: np.ndarray
    held: np.ndarray  # by row: the number of its hop in the batch, and its (first, stop) among the events
    envelopes: np.ndarray  # work space for the holes
    errors: np.ndarray  # by hop of the batch: the energy that its estimate is expected to leave


@step
def _begin(hops: Hops, hop: int, rows: Rows, row: int) -> bool:
    """Returns whether the gate has marked any of it."""
    whole, samples, estimate, is_marked = rows.whole[row], rows.samples[row], rows.estimate[row], False
    cut_row(hops, hop, whole, rows.clipped[row])
    for t in range(ROW):
        samples[t], estimate[t], rows.blanked[row, t] = whole[t], 0, hops.marks.blanked[hop, t]
    for block in range(ROW // BLOCK):
        rows.struck[row, block] = hops.marks.struck[hop, block]
        is_marked |= rows.struck[row, block] > 0
    rows.counts[row] = 0
    rows.work[row] = 0
    return is_marked


@step
def _finish(hops: Hops, batch: Batch, rows: Rows, row: int) -> int:
    """Give out a row whose events are done. Returns its work."""
    number, first, stop = batch.held[row]
    hop, whole, estimate = batch.which[number], rows.whole[row], rows.estimate[row]
    error = lost = float(blank_the_rest(whole, rows.blanked[row], estimate))
    for place in range(first, stop):
        event = batch.events[place]
        event["hop"] = hop
        error, lost = error + event["error"] * (MARGIN <= event["first"] < MARGIN + HOP), lost + event["error"]
        around, snippet = rows.samples[row, event["peak"] - LEAD :], batch.snippets[place]
        for t in range(0 if event["rings"] else TAPS):
            snippet[t] = around[t]
    batch.errors[number] = error * hops.marks.level[hop]
    if batch.studied[number] != UNSTUDIED:
        cleaned = batch.cleaned[batch.studied[number]]
        for t in range(HOP):
            cleaned[t] = whole[MARGIN + t] - estimate[MARGIN + t]
    paste_row(hops, hop, whole, estimate, lost, batch.envelopes)
    return rows.work[row]


@kernel
def first_pass(stream: tuple, model: tuple, spaces: tuple, whitening: tuple) -> tuple:
    """Returns (the events, the rows that are held for the engine, the work of the others)."""
    hops, batch, columns, beliefs = named_hops(stream[0]), Batch(*stream[1]), Columns(*model[0]), Beliefs(*model[1])
    rows, space, events = Rows(*spaces[0]), named(spaces[1]), batch.events
    stop = row = work = np.int64(0)
    for number, hop in enumerate(batch.which):
        first = stop
        if _begin(hops, hop, rows, row):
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
