"""A long look at the stream: the wanted signal's floor and carrier spacing, and the lines on it."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import grey_opening, maximum_filter1d, median_filter, uniform_filter1d

from ...recovery.jit import kernel
from .combs import Comb, find_comb
from .frames import SHORTEST_FRAME, find_frames, keep_period

LONGEST = 2**15  # samples
GROUPS = 256  # across the band, in which the floor is measured
FEWEST_CARRIERS = 48  # that a signal is taken to have until its cyclic prefix shows
SHORTEST_SYMBOL = 48  # samples; what repeats sooner is an echo
GUARD_DEPTH, GUARD_SHARE = 7.0, 0.09  # a receiver's own filter leaves a narrower or shallower rim on plain noise
PLATEAU = 2.5  # no such filter is this far down over half the band, and skirts fall by more than this
LINE = 15.0  # times the floor; noise does so at one bin in three million
HINT = 9.0  # the same, for a line that counts only as part of a comb
SIDE = np.arange(4, 14)  # bins beside a line
MOST_LINES = 400
STRONGEST_HARMONIC = 0.05  # of all power: a pilot's, among 48 carriers, with room to spare
CROWD, OVER_CROWD = 10, 5.0  # a signal's strongest line has up to three times the power of its tenth
BLOCK = 64  # samples over which power is measured in time
SHORTEST_GAP = 1.5  # FFT lengths, which is more than one symbol with any prefix
GAP_DEPTH = 0.15  # of the frames' highest power. GNU Radio's preamble and header have about twice that

# `clearance` is a line's height over the floor, `in_gaps` that it goes on between frames, `in_frames` that it is own.
SEEN_LINE = np.dtype(
    [("frequency", float), ("power", float), ("clearance", float), ("in_gaps", bool), ("in_frames", bool)]
)


class Look(NamedTuple):
    """The surveyed samples, less DC and over their greatest value, and what was measured in those units."""

    samples: np.ndarray
    densities: np.ndarray
    floor: np.ndarray  # a mean over time
    dc_power: float
    power_unit: float  # from those units to the input's
    floor_unit: float  # the same, for the floor while the signal is on; at most twice that, as AM swings too


class Survey(NamedTuple):
    floor: np.ndarray  # the wanted signal's density while it is on, in GROUPS
    has_guard: bool  # whether the floor is that of a wide signal, and not just noise
    symbol_len: int  # the lag at which a cyclic prefix repeats, or zero
    lines: np.ndarray  # of SEEN_LINE, strongest first
    comb: Comb | None  # among them
    look: Look
    heights: np.ndarray  # of each bin over the floor
    power: float  # of everything but DC
    repeats: bool  # whether the signal is played over and over, so that it is all lines
    offset: complex  # DC


@cache
def taper(length: int) -> np.ndarray:
    """Hann's, scaled so that white noise keeps its power."""
    return (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 / np.sqrt(3 / 8 * length)).astype(np.float32)


def powers_of(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def at_frequencies(groups: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return groups.take(np.floor(frequencies * len(groups)).astype(int), mode="wrap")


@kernel
def _medians(rows: np.ndarray, out: np.ndarray) -> None:
    """To 0.4%, by bisection on the bits of positive floats. Unlike a selection, counting vectorises."""
    for number in range(len(rows)):
        row, median = rows[number], np.int32(0)
        for bit in range(30, 14, -1):
            trial, under = np.int32(median | 1 << bit), np.int32(0)
            for i in range(len(row)):
                under = np.int32(under + (row[i] < trial))
            median = trial if under <= len(row) // 2 else median
        out[number] = median


def group_medians(densities: np.ndarray, groups: int) -> np.ndarray:
    """The mean density of each group, as far as its median tells it."""
    medians = np.empty(groups, np.float32)
    _medians(np.ascontiguousarray(densities, np.float32).view(np.int32).reshape(groups, -1), medians.view(np.int32))
    return medians / np.log(2) + 1e-20


def _sided(floor: np.ndarray) -> np.ndarray:
    """The greatest of each group and its neighbours, so that the flank of a hump does not pass for a line."""
    return np.maximum(floor, np.maximum(np.roll(floor, 1), np.roll(floor, -1)))


def interpolate(densities: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, powers) of the lines that peak at these bins of a spectrum under `taper`."""
    before, top, after = np.sqrt(densities.take(peaks + np.arange(-1, 2)[:, None], mode="wrap").astype(float))
    offset = 2 * (after - before) / (before + 2 * top + after)
    return ((peaks + offset) / len(densities) + 0.5) % 1 - 0.5, (before**2 + top**2 + after**2) / len(densities)


def louder_side(densities: np.ndarray, peaks: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The mean density at these distances from each peak. A line stands clear of it, and part of a hump does not."""
    sides = densities.take(peaks[:, None, None] + np.array([-distances, distances]), mode="wrap")
    return sides.sum(axis=2).max(axis=1) / len(distances)


def _peaks(heights: np.ndarray, densities: np.ndarray, least: float) -> np.ndarray:
    over = np.flatnonzero(heights > least)
    around = densities.take(over[:, None] + np.arange(-3, 4), mode="wrap")
    peaks = over[densities[over] >= around.max(axis=1, initial=0)]
    return peaks[np.argsort(-densities[peaks], kind="stable")][:MOST_LINES]


def _symbol_len(densities: np.ndarray, floor: np.ndarray, frequencies: np.ndarray, comb: Comb | None) -> int:
    """The least lag at which the whitened signal, less its lines, repeats as a prefix makes it, or zero."""
    ratios = densities.reshape(len(floor), -1) / floor[:, None]
    ratios[maximum_filter1d(ratios > HINT, 5)] = 1
    # Each group's own mean would take out a short symbol's ripple, and leave its image at another lag.
    ratios -= uniform_filter1d(ratios.mean(axis=1), 9, mode="wrap")[:, None]
    weights = np.minimum(floor / (0.2 * np.sort(floor)[-len(floor) // 10]), 1)
    lags = powers_of(scipy.fft.rfft((ratios * weights[:, None]).ravel()))
    noise = group_medians(lags[: len(lags) // 3], 1)[0]
    longest = len(densities) // 4  # whose second repeat would still show
    # Noise passes at one lag in a thousand of the few powers of two, and at one in nine million of the many others.
    heights = np.full(longest + 1, 16.0)
    heights[2 ** np.arange(longest.bit_length())] = 7
    heights[:SHORTEST_SYMBOL] = np.inf
    for lag in np.flatnonzero(lags[: longest + 1] > heights * noise)[:100].tolist():
        if lags[lag] < max(lags[lag - 8 : lag + 9].max(), heights[lag] * np.sort(lags[lag - 24 : lag + 25])[24]):
            continue
        tapered = np.exp(-40 * (lag / len(densities)) ** 2)  # what the taper leaves of a second repeat's power
        again = lags[2 * lag - 2 : 2 * lag + 3].max() > max(0.3 * tapered * lags[lag], 7 * noise)
        # Frames repeat at many lags around their period's multiples. Steady pilots can have twice a prefix's size.
        outdone = lags[round(0.7 * lag) : round((SHORTEST_FRAME - 0.2) * lag)].max() > 4 * lags[lag]
        # A coarse comb that keeps this period by chance would have shown at each of its own, which is shorter.
        is_coarse = comb is not None and comb.spacing * lag > SHORTEST_FRAME
        others = np.delete(frequencies, comb.members) if comb and is_coarse else frequencies
        if not (again or outdone or keep_period(others, lag)):
            return lag  # a prefix repeats once and makes no lines, unlike a preamble or a comb of pilots
    return 0


def _repeats(densities: np.ndarray, floor: np.ndarray) -> bool:
    """Whether the signal comes again after more samples than a comb of MOST_LINES would take, and not before."""
    occupied = floor > 0.1 * np.sort(floor)[-len(floor) // 10]
    lags = np.abs(scipy.fft.rfft(np.sqrt(densities) * occupied.repeat(len(densities) // len(floor))))
    return bool(lags[MOST_LINES:].max() > max(0.3 * lags[0], 1.6 * lags[SHORTEST_SYMBOL:MOST_LINES].max()))


def _has_guard(floor: np.ndarray) -> bool:
    """Whether the floor has a deep guard band, or a level top that stands out of most of the band."""
    guard, typical, signal, top = np.quantile(floor, (GUARD_SHARE, 0.5, 0.9, 0.98), method="lower")
    return bool(signal > GUARD_DEPTH * guard or (signal > PLATEAU * typical and top < PLATEAU * signal))


def _gaps(block_powers: np.ndarray, line_power: float, symbol_len: int) -> np.ndarray:
    """The blocks between frames. A preamble is less quiet than they, and a mostly empty symbol is shorter."""
    quiet = maximum_filter1d(block_powers, 3, mode="wrap")
    low, busy = np.sort(quiet)[[len(quiet) // 20, -len(quiet) // 10]]
    gaps = (quiet < min(4 * low, 0.6 * busy)) & (block_powers > 0)
    gaps = grey_opening(gaps, max(round(SHORTEST_GAP * symbol_len / BLOCK) - 2, 1), mode="wrap")
    return gaps & (block_powers @ gaps < gaps.sum() * (line_power + GAP_DEPTH * (busy - line_power)))


def _gap_spectrum(samples: np.ndarray, gaps: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """(the spectrum of the gaps between frames, its height over its floor), both the lesser of early and late."""
    third = len(gaps) // 3
    if min(gaps[:third].sum(), gaps[-third:].sum()) < 4:
        return None
    gate = gaps.repeat(len(samples) // len(gaps)).reshape(2, -1) * taper(len(samples) // 2)
    halves = powers_of(scipy.fft.fft(samples.reshape(2, -1) * gate)) / (gate.sum(axis=1, keepdims=True) ** 2 + 1e-9)
    powers, gap_floor = halves.min(axis=0), group_medians(halves.mean(axis=0), 64)
    if np.median(gap_floor) * 0.6 * gaps.mean() * len(samples) / 2 > 0.7 * floor.mean():
        return None  # these are only the frames' quieter symbols
    return powers, powers / _sided(gap_floor).repeat(len(powers) // 64)


def _lines(densities: np.ndarray, heights: np.ndarray) -> np.ndarray:
    peaks = _peaks(heights, densities, HINT)
    clearances = np.minimum(heights[peaks], 1.5 * densities[peaks] / (louder_side(densities, peaks, SIDE) + 1e-30))
    peaks, clearances = peaks[clearances > HINT], clearances[clearances > HINT]
    lines = np.zeros(len(peaks), SEEN_LINE)
    lines["frequency"], lines["power"] = interpolate(densities, peaks)
    lines["clearance"] = clearances
    return lines


def _heard_in_gaps(lines: np.ndarray, powers: np.ndarray, gap_heights: np.ndarray) -> np.ndarray:
    """The lines, marked by what the gaps' spectrum shows of them, and any one that shows only there."""
    nearest = np.rint(lines["frequency"] * len(powers)).astype(int)
    lines["in_gaps"] = (powers[nearest] > 0.3 * lines["power"]) & (gap_heights[nearest] > 3)
    lines["in_frames"] = powers[nearest] < 0.02 * lines["power"]
    # The gating gives each line a crowd of images, so of those that show only in the gaps take the strongest.
    for peak in _peaks(gap_heights, powers, 2 * LINE)[:1]:
        frequency = interpolate(powers, np.array([peak]))[0][0]
        clearance = min(gap_heights[peak], powers[peak] / louder_side(powers, np.array([peak]), np.arange(3, 40))[0])
        if not np.any(np.abs(lines["frequency"] - frequency) < 3 / len(powers)):
            lines = np.append(lines, np.array((frequency, powers[peak], clearance, True, False), SEEN_LINE))
    # Of a signal's own crowd of lines, a few show in any mostly empty symbol.
    if len(own := np.sort(lines["power"][~lines["in_gaps"]])) >= CROWD:
        lines["in_gaps"] &= lines["power"] > OVER_CROWD * own[-CROWD]
    return lines


def survey(samples: np.ndarray) -> Survey:
    """Look at 4,096 to LONGEST samples, a power of two."""
    scale = float(np.abs(samples.view(np.float32)).max()) or 1.0
    samples, heard = samples * np.float32(1 / scale), samples != 0
    weights = heard * taper(len(samples))  # so that a line beside DC does not leak into it
    offset = complex((samples * weights).sum()) / (float(weights.sum()) or 1.0)
    samples -= heard * np.complex64(offset)
    densities = powers_of(scipy.fft.fft(samples * taper(len(samples))))
    floor = median_filter(group_medians(densities, GROUPS), 21, mode="wrap")
    local = _sided(group_medians(densities, len(densities) // 64)).repeat(64)
    heights = densities / np.maximum(local, floor.repeat(len(densities) // GROUPS))
    values = samples.view(np.float32).reshape(-1, 2 * BLOCK)
    block_powers = np.einsum("ij,ij->i", values, values) / BLOCK
    repeats = _repeats(densities, floor)
    lines = _lines(densities, heights)
    comb = None if repeats else find_comb(lines["frequency"], 1 / len(samples) + 2e-5)
    symbol_len = 0 if repeats else _symbol_len(densities, floor, lines["frequency"], comb)
    frames = find_frames(lines["frequency"], len(samples), symbol_len)
    if frames and SHORTEST_FRAME * symbol_len > frames.period:  # then the lines have misled the search for a prefix
        symbol_len = 0
    if in_gaps := _gap_spectrum(samples, _gaps(block_powers, lines["power"].sum(), symbol_len), floor):
        lines = _heard_in_gaps(lines, *in_gaps)
    if frames:
        own = np.flatnonzero(frames.members)
        own = own[lines["power"][own] < STRONGEST_HARMONIC * block_powers.mean()]
        lines["in_frames"][own], lines["in_gaps"][own] = True, False
    slight = (lines["power"] < 0.1 * block_powers.mean()) & ~lines["in_gaps"]
    quietest = np.sort(block_powers[block_powers > 0])[: len(block_powers) // 20 + 1].max(initial=0)
    lines["in_frames"] |= slight & (lines["power"] @ slight > 4 * quietest)  # the gaps have no room for them
    lines["power"] *= scale**2

    # The floor is a mean over time, and frames fill only part of that.
    stretches = np.sort(block_powers.reshape(-1, 4).min(axis=1))
    swing = float(stretches[-len(stretches) // 10] - stretches[len(stretches) // 20]) / floor.mean()
    unit = min(max(swing, 1.0), 4.0) * scale**2
    return Survey(
        floor.astype(float) * unit,
        _has_guard(floor),
        symbol_len,
        lines,
        comb,
        Look(samples, densities, floor, abs(offset) ** 2, scale**2, min(unit, 2 * scale**2)),
        heights,
        float(block_powers.mean()) * scale**2,
        repeats,
        offset * scale,
    )
