"""A long look at the stream: the wanted signal's floor, and the lines on it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...signals.fft import fft
from ...signals.fourier import group_medians, powers_of, taper
from .combs import Comb, find_comb
from .impulses import silence_impulses

LONGEST = 2**15  # samples
GROUPS = 256  # across the band, in which the floor is measured
GUARD_SHARE = 0.09  # the quantile of the floor that lies in a guard band, if there is one
LINE = 15.0  # times the floor; noise does so at one bin in three million
HINT = 9.0  # the same, for a line that counts only as part of a comb
SIDE = np.arange(4, 22)  # bins beside a line
MOST_LINES = 400
BLOCK = 64  # samples over which power is measured in time

SEEN_LINE = np.dtype([("frequency", float), ("power", float), ("clearance", float)])  # the last is over the floor


class Look(NamedTuple):
    """The surveyed samples, less DC and impulses and over their greatest value, and what they showed in those units."""

    samples: np.ndarray
    less_lines: np.ndarray  # less a sinusoid for each clear one
    spectrum: np.ndarray  # under `taper`
    densities: np.ndarray
    floor: np.ndarray  # a mean over time
    dc_power: float
    power_unit: float  # from those units to the input's
    floor_unit: float  # the same, for the floor while the signal is on; at most twice that, as AM swings too


class Survey(NamedTuple):
    floor: np.ndarray  # the wanted signal's density while it is on, in GROUPS
    guard: float  # the density in its guard band, in the look's units
    lines: np.ndarray  # of SEEN_LINE, strongest first
    comb: Comb | None  # among them
    has_lines: bool  # any but noise's usual peaks
    look: Look
    heights: np.ndarray  # of each bin over the floor
    offset: complex  # DC


def at_frequencies(groups: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return groups.take(np.floor(frequencies * len(groups)).astype(int), mode="wrap")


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


def _lines(densities: np.ndarray, heights: np.ndarray) -> np.ndarray:
    peaks = _peaks(heights, densities, HINT)
    sides = densities.take(peaks[:, None, None] + np.array([-SIDE, SIDE]), mode="wrap")
    beside = np.sort(sides)[:, :, len(SIDE) // 3].max(axis=1) / 0.4  # noise's quantile. A line there hardly moves it
    clearances = np.minimum(heights[peaks], 2 * densities[peaks] / (beside + 1e-30))
    peaks, clearances = peaks[clearances > HINT], clearances[clearances > HINT]
    lines = np.zeros(len(peaks), SEEN_LINE)
    lines["frequency"], lines["power"] = interpolate(densities, peaks)
    lines["clearance"] = clearances
    return lines


def _less_sinusoids(samples: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """What steady tracks would leave. A notch takes more of the signal, and fails at the ends."""
    blocks, window = samples.reshape(-1, BLOCK), taper(len(samples)).reshape(-1, BLOCK)
    by_block = np.exp(2j * np.pi * np.outer(BLOCK * np.arange(len(blocks)), frequencies)).astype(np.complex64)
    in_block = np.exp(2j * np.pi * np.outer(frequencies, np.arange(BLOCK))).astype(np.complex64)
    amplitudes = np.sum((blocks * window) @ in_block.conj().T * by_block.conj(), axis=0) / window.sum()
    return (blocks - (by_block * amplitudes) @ in_block).ravel()


def survey(samples: np.ndarray) -> Survey:
    """Look at 4,096 to LONGEST samples, a power of two."""
    scale = float(np.abs(samples.view(np.float32)).max()) or 1.0
    samples, heard = samples * np.float32(1 / scale), samples != 0
    weights = heard * taper(len(samples))  # so that a line beside DC does not leak into it
    offset = complex((samples * weights).sum()) / (float(weights.sum()) or 1.0)
    samples -= heard * np.complex64(offset)
    silence_impulses(samples[None], 0j, samples[None])
    spectrum = fft(samples, taper(len(samples)))
    densities = powers_of(spectrum)
    floor = median_filter(group_medians(densities, GROUPS), 21, mode="wrap")
    local = _sided(group_medians(densities, len(densities) // 64)).repeat(64)
    heights = densities / np.maximum(local, floor.repeat(len(densities) // GROUPS))
    lines = _lines(densities, heights)
    comb, is_clear = find_comb(lines["frequency"], 1 / len(samples) + 2e-5), lines["clearance"] > LINE
    less_lines = _less_sinusoids(samples, lines["frequency"][is_clear]) if is_clear.any() else samples
    values = less_lines.view(np.float32).reshape(-1, 2 * BLOCK)
    block_powers = np.einsum("ij,ij->i", values, values) / BLOCK
    lines["power"] *= scale**2

    # The floor is a mean over time, and frames fill only part of that.
    stretches = np.sort(block_powers.reshape(-1, 4).min(axis=1))
    swing = float(stretches[-len(stretches) // 10] - stretches[len(stretches) // 20]) / floor.mean()
    unit = min(max(swing, 1.0), 4.0) * scale**2
    return Survey(
        floor.astype(float) * unit,
        float(np.quantile(floor, GUARD_SHARE)),
        lines,
        comb,
        bool(comb or is_clear.any()),
        Look(
            samples,
            less_lines,
            spectrum,
            densities,
            floor,
            abs(offset) ** 2,
            scale**2,
            min(unit, 2 * scale**2),
        ),
        heights,
        offset * scale,
    )
