"""The last step where pulses are not the whole story: a Wiener filter, given where the events are.

Scatter, clipped samples and bursts too crowded to resolve are Gaussian noise with a known envelope. Where that
envelope is high and the guard band says nothing, the filter's output is zero: a blanker.
"""

from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .bursts import CROWD, BurstSpace, add_bursts, make_burst_space, mark_around, mark_crowds
from .events import LIKELY, Dictionary, expected_count, ring
from .hermitian import solve_hermitian
from .levels import BLOCK, robust_mean
from .pulses import LEAD, TAPS

TILE, HURRIED_TILE = 64, 32  # samples solved together
NEGLIGIBLE = 5e-3  # an envelope this far under the signal's level is not worth a solve
BURST_DOUBT = 0.05  # white noise, over the signal's level, that stands for a burst's uncertain ends


class Space(NamedTuple):
    bursts: BurstSpace
    envelope: np.ndarray  # the variance of what no pulse explains, at each sample of the row
    level: np.ndarray  # the signal's, which is under 1 in a gap or a weaker frame
    powers: np.ndarray
    real: np.ndarray  # the upper triangle of a tile's covariance
    imag: np.ndarray
    solution: np.ndarray
    atom: np.ndarray


def make_space(row_len: int, tile: int) -> tuple:
    """The fields of a Space."""
    tile = min(tile, row_len)
    row = np.zeros(row_len), np.ones(row_len), np.zeros(2 * BLOCK, np.float32)
    return (tuple(make_burst_space(row_len)), *row, *np.zeros((2, tile, tile)), *np.zeros((2, tile), complex))


@step
def _follow_level(samples: np.ndarray, space: Space) -> None:
    """Lower the level wherever the stretches on both sides are clearly quieter than the row's loudest frame."""
    n, span = len(samples), len(space.powers)
    for first in range(0, n, BLOCK // 2):
        louder = 1e-4
        for start in (first - span + BLOCK // 4, first + BLOCK // 4):
            for i in range(span):
                space.powers[i] = power(samples[min(max(start, 0), n - span) + i])
            louder = max(louder, robust_mean(space.powers))
        space.level[first : first + BLOCK // 2] = 1.0 if louder > 0.3 else 2 * louder


@step
def _add_clipping(samples: np.ndarray, estimate: np.ndarray, space: Space) -> bool:
    """A sample of an impulse that sits at the converter's rail may be off by any amount."""
    rail, hits = 0.0, 0
    for at in range(len(samples)):
        if space.bursts.impulses[at] > 0:
            for part in (abs(samples[at].real), abs(samples[at].imag)):
                hits = 1 if part > rail * 1.001 else hits + (part > rail * 0.999)
                rail = max(rail, part)
    for at in range(len(samples) if hits > 1 else 0):
        size = max(abs(samples[at].real), abs(samples[at].imag))
        if size > rail * 0.999 and power(estimate[at]) > 1:
            space.envelope[at] += power(samples[at])
    return hits > 1


@step
def _add_outer(space: Space, words: Dictionary, vector: np.ndarray, start: int, n: int, variance: float) -> None:
    """matrix += variance · v vᴴ, where v is `vector` from position `start` of the tile, in a ring of n."""
    size, lo, hi = len(space.atom), len(space.atom), 0
    space.atom[:] = 0
    for tap in range(words.first_tap, words.stop_tap):
        at = ring(start + tap, n)
        if at < size and power(vector[tap]) * variance > 1e-7:
            space.atom[at] += vector[tap]
            lo, hi = min(lo, at), max(hi, at + 1)
    for i in range(lo, hi):
        share = variance * space.atom[i]
        for k in range(np.uint64(i & -8), np.uint64(min((hi + 7) & -8, size))):
            term = share * space.atom[k].conjugate()
            space.real[i, k] += term.real
            space.imag[i, k] += term.imag


@step
def _filter_tile(
    words: Dictionary, entries: tuple, lags: np.ndarray, samples: np.ndarray, space: Space, start: int
) -> float:
    """space.solution = (signal's covariance + interference's)⁻¹ samples, for the tile from `start`.

    Returns the white noise that was added to the signal's covariance.
    """
    (x, chance, error), n, size, phases = entries, len(samples), len(space.atom), len(words.atoms)
    space.real[:], space.imag[:], level, doubt = 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        at = ring(start + i, n)
        level = max(level, space.level[at] if size // 4 <= i < size - size // 4 else 0.0)
        doubt = BURST_DOUBT if space.bursts.crowded[at] else doubt
    for i in range(size):
        real, imag = space.real[i, i:], space.imag[i, i:]
        for k in range(len(real)):
            real[k], imag[k] = lags[k].real, -lags[k].imag
        space.real[i, i] += doubt + space.envelope[ring(start + i, n)] / level
        space.solution[i] = samples[ring(start + i, n)]
    for offset in range(min(size + TAPS, n)):
        at = ring(start + LEAD - TAPS + offset, n)
        if space.bursts.impulses[at] > 0 and not space.bursts.crowded[at]:
            for phase in range(phases):
                j = (at - words.origin) * phases + phase
                if chance[j] > LIKELY:
                    _add_outer(space, words, words.atoms[phase], offset - TAPS, n, (power(x[j]) + error[j]) / level)
                    _add_outer(space, words, words.slopes[phase], offset - TAPS, n, power(x[j]) / level)
    solve_hermitian(space.real, space.imag, space.solution)
    return doubt


@step
def _is_doubtful(space: Space, estimate: np.ndarray, at: int, everywhere: bool) -> bool:
    return space.envelope[at] + (everywhere or space.bursts.crowded[at]) * power(estimate[at]) > NEGLIGIBLE


@step
def _next_tile(space: Space, estimate: np.ndarray, first: int, end: int, everywhere: bool) -> tuple:
    """(start, first, stop) of the next tile and of the doubtful samples that it settles, which it is centred on."""
    size = len(space.atom)
    if size == len(estimate):
        for at in range(first, end):
            if _is_doubtful(space, estimate, at, everywhere):
                return first, first, end
        return end, end, end
    while first < end and not _is_doubtful(space, estimate, first, everywhere):
        first += 1
    stop = first
    for at in range(first, min(first + size - size // 4, end)):
        stop = at + 1 if _is_doubtful(space, estimate, at, everywhere) else stop
    if stop > first + size - size // 4 - 2:  # they go on, so the tile needs wider margins
        stop = first + size // 2 + size // 8
    return (first + stop - size) // 2, first, stop


@step
def _subtract_signal(
    lags: np.ndarray, samples: np.ndarray, space: Space, tile: tuple, doubt: float, out: np.ndarray
) -> None:
    start, first, stop = tile
    for i in range(first - start, stop - start):
        signal, later = doubt * space.solution[i], space.solution[i:]
        for k in range(np.uint64(i)):
            signal += lags[np.uint64(i) - k] * space.solution[k]
        for k in range(len(later)):
            signal += lags[k].conjugate() * later[k]
        out[start + i] = samples[start + i] - signal


@step
def _find_bursts(words: Dictionary, chance: np.ndarray, left: np.ndarray, space: BurstSpace) -> bool:
    """Count the impulses at each sample and flag the crowds. `left` lists samples that the search left too loud."""
    space.impulses[:] = 0
    space.crowded[:] = words.bursts
    for j in range(len(chance)):
        if chance[j] > LIKELY:
            space.impulses[words.origin + j // len(words.atoms)] += chance[j]
    for at in left:
        mark_around(space.crowded, at)
    return words.bursts or mark_crowds(space) or len(left) > 0


@step
def _refine_row(
    words: Dictionary,
    entries: tuple,
    lags: np.ndarray,
    samples: np.ndarray,
    space: Space,
    where: tuple,
    out: np.ndarray,
) -> None:
    (x, chance, _), n, phases = entries, len(samples), len(words.atoms)
    keep, left = where
    inexact, rings = phases > 1 or words.scatter[LEAD] > 0, words.stop_tap - words.first_tap > 1
    if not (inexact or rings or len(left)) and expected_count(chance) <= CROWD:
        return
    space.envelope[:] = 0
    crowds = _find_bursts(words, chance, left, space.bursts)
    if rings:
        inexact |= _add_clipping(samples, out, space)
    if not (crowds or inexact):
        return
    if keep[1] - keep[0] < n:
        _follow_level(samples, space)
    if crowds:
        add_bursts(samples, space.level, space.bursts, space.envelope)
    for j in range(len(x)):
        if chance[j] > LIKELY and not space.bursts.crowded[words.origin + j // phases]:
            for tap in range(TAPS):
                space.envelope[ring(words.origin + j // phases - LEAD + tap, n)] += power(x[j]) * words.scatter[tap]
    tile = _next_tile(space, out, keep[0], keep[1], inexact)
    while tile[1] < tile[2]:
        _subtract_signal(lags, samples, space, tile, _filter_tile(words, entries, lags, samples, space, tile[0]), out)
        tile = _next_tile(space, out, tile[2], keep[1], inexact)


@kernel
def refine(
    dictionary: tuple,
    posterior: tuple,
    rows: np.ndarray,
    lags: np.ndarray,
    samples: np.ndarray,
    arrays: tuple,
    keep: tuple,
    outliers: np.ndarray,
    estimate: np.ndarray,
) -> None:
    """Redo samples [keep[0], keep[1]) of these rows of `estimate`. `lags` is the signal's autocorrelation.

    `outliers` lists the (row, sample) of peaks to be taken for bursts, in order.
    """
    words, space, first = Dictionary(*dictionary), Space(BurstSpace(*arrays[0]), *arrays[1:]), 0
    for b in rows:
        while first < len(outliers) and outliers[first, 0] < b:
            first += 1
        stop = first
        while stop < len(outliers) and outliers[stop, 0] == b:
            stop += 1
        where, first = (keep, outliers[first:stop, 1]), stop
        entries = posterior[0][b], posterior[1][b], posterior[2][b]
        _refine_row(words, entries, lags[min(b, len(lags) - 1)], samples[b], space, where, estimate[b])
