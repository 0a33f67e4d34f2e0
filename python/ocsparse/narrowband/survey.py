"""A long look at the stream: the wanted signal's floor and carrier spacing, and the lines and humps on it."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

LONGEST = 2**15  # samples
GROUPS = 256  # across the band, in which the floor is measured
FEWEST_CARRIERS = 48  # that a signal is taken to have until its cyclic prefix shows
SHORTEST_SYMBOL = 48  # samples; what repeats sooner is an echo
GUARD_DEPTH, GUARD_SHARE = 7.0, 0.09  # a receiver's own filter leaves a narrower or shallower rim on plain noise
LINE = 15.0  # times the floor; noise does so at one bin in three million
HINT = 9.0  # the same, for a line that counts only as part of a comb
SIDE = np.arange(4, 14)  # bins beside a line
MOST_LINES, MOST_BANDS = 400, 8
WIDEST_BAND = 0.06  # of the sampled band

# `clearance` is a line's height over the floor, `in_gaps` that it goes on between frames, `in_frames` that it stops.
SEEN_LINE = np.dtype(
    [("frequency", float), ("power", float), ("clearance", float), ("in_gaps", bool), ("in_frames", bool)]
)


class Band(NamedTuple):
    """Where an interferer has no one frequency."""

    centre: float
    width: float
    floor: float  # the wanted signal's spectral density there, while it is on
    power: float


class Survey(NamedTuple):
    floor: np.ndarray  # the wanted signal's density while it is on, in GROUPS
    has_guard: bool  # whether the floor is that of a wide signal, and not just noise
    symbol_len: int  # the lag at which a cyclic prefix repeats, or zero
    lines: np.ndarray  # of SEEN_LINE, strongest first
    bands: list[Band]
    heights: np.ndarray  # of each bin over the floor
    power: float  # of everything but DC
    repeats: bool  # whether the signal is played over and over, so that it is all lines


@cache
def taper(length: int) -> np.ndarray:
    """Hann's, scaled so that white noise keeps its power."""
    return (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 / np.sqrt(3 / 8 * length)).astype(np.float32)


def powers_of(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _group_medians(densities: np.ndarray, groups: int) -> np.ndarray:
    """The mean density of each group, as far as its median tells it."""
    rows = densities.reshape(groups, -1)
    return np.partition(rows, rows.shape[1] // 2, axis=1)[:, rows.shape[1] // 2] / np.log(2) + 1e-20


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
    return np.maximum(
        *(densities.take(peaks[:, None] + sign * distances, mode="wrap").mean(axis=1) for sign in (-1, 1))
    )


def _peaks(heights: np.ndarray, densities: np.ndarray, least: float) -> np.ndarray:
    over = np.flatnonzero(heights > least)
    around = densities.take(over[:, None] + np.arange(-3, 4), mode="wrap")
    peaks = over[densities[over] >= around.max(axis=1, initial=0)]
    return peaks[np.argsort(-densities[peaks], kind="stable")][:MOST_LINES]


def _symbol_len(densities: np.ndarray, floor: np.ndarray) -> int:
    """The least lag at which the whitened signal, less its lines, repeats as a prefix makes it, or zero."""
    ratios = densities.reshape(len(floor), -1) / floor[:, None]
    ratios[maximum_filter1d(ratios > HINT, 5)] = 1
    ratios -= ratios.mean(axis=1, keepdims=True)
    weights = np.minimum(floor / (0.2 * np.sort(floor)[-len(floor) // 10]), 1)
    lags = powers_of(scipy.fft.rfft((ratios * weights[:, None]).ravel()))
    noise = _group_medians(lags[: len(lags) // 3], 1)[0]
    for lag in (
        np.flatnonzero(lags[SHORTEST_SYMBOL : len(lags) * 2 // 3] > 16 * noise)[:100] + SHORTEST_SYMBOL
    ).tolist():
        if lags[lag] < lags[lag - 8 : lag + 9].max() or lags[lag] < 16 * np.sort(lags[lag - 24 : lag + 25])[24]:
            continue
        if lags[2 * lag - 2 : 2 * lag + 3].max(initial=0) < max(0.3 * lags[lag], 7 * noise):
            return lag  # a prefix repeats once, unlike a preamble or a comb of pilots
    return 0


def _repeats(densities: np.ndarray, floor: np.ndarray) -> bool:
    """Whether the signal comes again after more samples than a comb of MOST_LINES would take, and not before."""
    occupied = floor > 0.1 * np.sort(floor)[-len(floor) // 10]
    lags = np.abs(scipy.fft.rfft(np.sqrt(densities) * occupied.repeat(len(densities) // len(floor))))
    return bool(lags[MOST_LINES:].max() > max(0.3 * lags[0], 1.6 * lags[SHORTEST_SYMBOL:MOST_LINES].max()))


def _gap_spectrum(
    samples: np.ndarray, block_powers: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """(the spectrum of the gaps between frames, its height over its floor), both the lesser of early and late."""
    quiet = np.maximum(block_powers, np.maximum(np.roll(block_powers, 1), np.roll(block_powers, -1)))
    ordered = np.sort(quiet)
    gaps = (quiet < min(4 * ordered[len(quiet) // 20], 0.6 * ordered[-len(quiet) // 10])) & (block_powers > 0)
    third = len(gaps) // 3
    if min(gaps[:third].sum(), gaps[-third:].sum()) < 4:
        return None
    gate = gaps.repeat(len(samples) // len(gaps)).reshape(2, -1) * taper(len(samples) // 2)
    halves = powers_of(scipy.fft.fft(samples.reshape(2, -1) * gate)) / (gate.sum(axis=1, keepdims=True) ** 2 + 1e-9)
    powers, gap_floor = halves.min(axis=0), _group_medians(halves.mean(axis=0), 64)
    if np.median(gap_floor) * 0.6 * gaps.mean() * len(samples) / 2 > 0.7 * floor.mean():
        return None  # these are only the frames' quieter symbols
    return powers, powers / _sided(gap_floor).repeat(len(powers) // 64)


def _lines(
    samples: np.ndarray, densities: np.ndarray, heights: np.ndarray, block_powers: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    peaks = _peaks(heights, densities, HINT)
    clearances = np.minimum(heights[peaks], 1.5 * densities[peaks] / (louder_side(densities, peaks, SIDE) + 1e-30))
    peaks, clearances = peaks[clearances > HINT], clearances[clearances > HINT]
    lines = np.zeros(len(peaks), SEEN_LINE)
    lines["frequency"], lines["power"] = interpolate(densities, peaks)
    lines["clearance"] = clearances
    if (gaps := _gap_spectrum(samples, block_powers, floor)) is None:
        return lines
    powers, gap_heights = gaps
    nearest = np.rint(lines["frequency"] * len(powers)).astype(int)
    lines["in_gaps"] = (powers[nearest] > 0.3 * lines["power"]) & (gap_heights[nearest] > 3)
    lines["in_frames"] = powers[nearest] < 0.02 * lines["power"]
    # The gating gives each line a crowd of images, so of those that show only in the gaps take the strongest.
    for peak in _peaks(gap_heights, powers, 2 * LINE)[:1]:
        frequency = interpolate(powers, np.array([peak]))[0][0]
        clearance = min(gap_heights[peak], powers[peak] / louder_side(powers, np.array([peak]), np.arange(3, 40))[0])
        if not np.any(np.abs(lines["frequency"] - frequency) < 3 / len(powers)):
            lines = np.append(lines, np.array((frequency, powers[peak], clearance, True, False), SEEN_LINE))
    return lines


def _has_steady_envelope(part: np.ndarray) -> bool:
    """Whether some bins of a spectrum are clearly steadier in time than OFDM carriers, which sum to Gaussian noise."""
    wave = powers_of(scipy.fft.ifft(part.astype(complex), scipy.fft.next_fast_len(2 * len(part))))
    wave = wave[len(wave) // 16 : -len(wave) // 16]
    return bool(np.mean(wave**2) < min(1.95 - 6.5 / np.sqrt(len(part)), 1.75) * np.mean(wave) ** 2)


def _is_always_on(samples: np.ndarray, groups: np.ndarray) -> bool:
    """Whether most of these groups hold carriers all the time, unlike those of a part-loaded cell."""
    frames = powers_of(scipy.fft.fft(samples.reshape(-1, GROUPS) * taper(GROUPS)))
    typical = np.median(frames[:, groups], axis=1)
    return bool(np.quantile(typical, 0.3) > 0.55 * typical.mean())


def _bands(
    samples: np.ndarray, densities: np.ndarray, floor: np.ndarray, always_full: bool, known: list[Band]
) -> list[Band]:
    """The humps that are foreign: by their steady envelope, or by towering over carriers that are always on."""
    count = len(densities) // 16
    fine = _group_medians(densities, count)
    ratio = uniform_filter1d(fine / floor.repeat(count // GROUPS), 3, mode="wrap")
    start = int(ratio.argmin())
    edges = np.flatnonzero(np.diff(np.r_[np.roll(ratio, -start) > 1.6, False])).reshape(-1, 2) + 1 + start
    bands, spectrum, excess = list[Band](), None, np.r_[0, np.cumsum(np.tile(fine - floor.repeat(count // GROUPS), 2))]
    powers = (excess[edges[:, 1]] - excess[edges[:, 0]]) / count
    for hump in np.argsort(-powers)[:MOST_BANDS].tolist():
        first, stop = edges[hump].tolist()
        groups, centre = np.arange(first, stop) % count, ((first + stop) / 2 / count + 0.5) % 1 - 0.5
        if powers[hump] < 0.02 * floor.mean() or not 3 <= len(groups) <= WIDEST_BAND * count or ratio[groups].max() < 3:
            continue
        spectrum = scipy.fft.fft(samples) if spectrum is None else spectrum
        sides = np.r_[first - count // 16 : first - 1, stop + 1 : stop + count // 16] % count
        beside = max(np.sort(fine[side])[len(side) * 3 // 4] for side in np.split(sides, 2))
        occupied = np.unique(sides * GROUPS // count)
        occupied = occupied[floor[occupied] > max(4 * floor.min(), 0.02 * beside)]
        towers = fine[groups].mean() > 4 * beside and len(occupied) > 8
        if (
            _has_steady_envelope(spectrum.take(np.arange(16 * first, 16 * stop), mode="wrap"))
            or any(abs(band.centre - centre) < band.width / 2 for band in known)
            or (towers and (always_full or _is_always_on(samples, occupied)))
        ):
            under = max(float(floor[groups * GROUPS // count].mean()), 0.6 * beside)
            bands.append(
                Band(centre, len(groups) / count, under, float(fine[groups].sum() - under * len(groups)) / count)
            )
    return bands


def survey(samples: np.ndarray, always_full: bool, known: list[Band]) -> Survey:
    """Look at 4,096 to LONGEST samples, a power of two. `always_full` says that no carriers are ever off in a frame."""
    scale = float(np.abs(samples.view(np.float32)).max()) or 1.0
    samples, heard = samples * np.float32(1 / scale), samples != 0
    offset = complex(samples.sum()) / max(np.count_nonzero(heard), 1)
    samples -= heard * np.complex64(offset)
    densities = powers_of(scipy.fft.fft(samples * taper(len(samples))))
    floor = median_filter(_group_medians(densities, GROUPS), 21, mode="wrap")
    local = _sided(_group_medians(densities, len(densities) // 64)).repeat(64)
    heights = densities / np.maximum(local, floor.repeat(len(densities) // GROUPS))
    values = samples.view(np.float32).reshape(-1, 128)
    block_powers = np.einsum("ij,ij->i", values, values) / 64
    lines = _lines(samples, densities, heights, block_powers, floor)
    slight = (lines["power"] < 0.1 * block_powers.mean()) & ~lines["in_gaps"]
    quietest = np.sort(block_powers[block_powers > 0])[: len(block_powers) // 20 + 1].max(initial=0)
    lines["in_frames"] |= slight & (lines["power"] @ slight > 4 * quietest)  # the gaps have no room for them
    lines["power"] *= scale**2

    # The floor is a mean over time, and frames fill only part of that.
    stretches = np.sort(block_powers.reshape(-1, 4).min(axis=1))
    swing = float(stretches[-len(stretches) // 10] - stretches[len(stretches) // 20]) / floor.mean()
    unit = min(max(swing, 1.0), 4.0) * scale**2
    bands = [
        band._replace(floor=band.floor * unit, power=band.power * scale**2)
        for band in _bands(samples, densities, floor, always_full, known)
        if abs(band.centre) > band.width / 2 or band.power > 2 * abs(offset) ** 2  # or it is DC that comes and goes
    ]
    ordered = np.sort(floor)
    has_guard = bool(ordered[-GROUPS // 10] > GUARD_DEPTH * ordered[int(GUARD_SHARE * GROUPS)])
    repeats = _repeats(densities, floor)
    symbol_len = 0 if repeats else _symbol_len(densities, floor)
    return Survey(
        floor.astype(float) * unit,
        has_guard,
        symbol_len,
        lines,
        bands,
        heights,
        float(block_powers.mean()) * scale**2,
        repeats,
    )
