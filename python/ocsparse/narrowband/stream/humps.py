"""Which humps in a survey are interference. A part-loaded cell is all humps, and none of them is."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .survey import GROUPS, Look, at_frequencies, group_medians, powers_of, taper

MOST_BANDS = 8
WIDEST_BAND = 0.06  # of the sampled band
FINE = 16  # bins of a survey that are measured together
RISE, PEAK = 1.6, 3.0  # times the floor, that a hump has all along and somewhere
RAISED = 2.2  # times the signal beside it. A few BPSK carriers on a lower ridge have a steady envelope too
TOWERING = 4.0  # times the signal beside it. Echoes put ridges of up to three on a signal


class Band(NamedTuple):
    """Where an interferer has no one frequency."""

    centre: float
    width: float
    floor: float  # the wanted signal's spectral density there, while it is on
    power: float

    def is_among(self, bands: "list[Band]") -> bool:
        return any(abs(band.centre - self.centre) < max(band.width, self.width) / 2 for band in bands)


def _has_steady_envelope(part: np.ndarray) -> bool:
    """Whether some bins of a spectrum are clearly steadier in time than OFDM carriers, which sum to Gaussian noise."""
    wave = powers_of(scipy.fft.ifft(part.astype(complex), scipy.fft.next_fast_len(2 * len(part))))
    wave = wave[len(wave) // 16 : -len(wave) // 16]
    return bool(np.mean(wave**2) < min(1.95 - 6.5 / np.sqrt(len(part)), 1.75) * np.mean(wave) ** 2)


def _lies_on_full_signal(look: Look, heights: np.ndarray, sides: np.ndarray, beside: float, always_full: bool) -> bool:
    """Whether these fine groups beside a hump hold carriers that are even in frequency and in time."""
    groups = sides * GROUPS // len(heights)
    floor = look.floor[groups]
    occupied = floor > max(4 * look.floor.min(), 0.02 * beside)
    if len(np.unique(groups[occupied])) <= 8:
        return False
    if always_full:
        return True
    occupied &= floor >= 0.5 * floor.max()  # noise, too, is even
    ordered = np.sort(heights[sides[occupied]])
    if ordered[len(ordered) // 5] < 0.4 * ordered[-len(ordered) // 5]:
        return False
    frames = powers_of(scipy.fft.fft(look.samples.reshape(-1, GROUPS) * taper(GROUPS)))
    typical = np.median(frames[:, np.unique(groups[occupied])], axis=1)
    return bool(np.quantile(typical, 0.3) > 0.55 * typical.mean())


def foreign_bands(look: Look, least: np.ndarray, always_full: bool, known: list[Band]) -> list[Band]:
    """The humps with over the `least` power that are `known`, have a steady envelope, or tower over a full signal.

    `always_full` says that no carriers are ever off in a frame.
    """
    count = len(look.densities) // FINE
    fine, floor = group_medians(look.densities, count), look.floor.repeat(count // GROUPS)
    heights = uniform_filter1d(fine / floor, 3, mode="wrap")
    start = int(heights.argmin())
    edges = np.flatnonzero(np.diff(np.r_[np.roll(heights, -start) > RISE, False])).reshape(-1, 2) + 1 + start
    excess = np.r_[0, np.cumsum(np.tile(fine - floor, 2))]
    powers, centres = (excess[edges[:, 1]] - excess[edges[:, 0]]) / count, (edges.mean(axis=1) / count + 0.5) % 1 - 0.5
    least = least.copy()
    for band in known:  # its power is measured roughly, and it should not come and go for that
        least[np.floor((band.centre + np.array([-0.5, 0, 0.5]) * band.width) * GROUPS).astype(int) % GROUPS] *= 0.5
    powers *= powers > at_frequencies(least, centres) / look.power_unit
    bands, spectrum = list[Band](), None
    for hump in np.argsort(-powers)[: min(MOST_BANDS, np.count_nonzero(powers))].tolist():
        (first, stop), centre = edges[hump].tolist(), float(centres[hump])
        groups, width = np.arange(first, stop) % count, (stop - first) / count
        if len(groups) < 3 or width > WIDEST_BAND or heights[groups].max() < PEAK:
            continue
        if abs(centre) < width / 2 and powers[hump] < 2 * look.dc_power:  # it is DC that comes and goes
            continue
        sides = np.r_[first - count // 16 : first - 1, stop + 1 : stop + count // 16] % count
        beside = max(np.sort(fine[side])[len(side) * 3 // 4] for side in np.split(sides, 2))
        under, density = max(float(floor[groups].mean()), 0.6 * beside), float(fine[groups].mean())
        band = Band(centre, width, under * look.floor_unit, (density - under) * width * look.power_unit)
        if band.power < at_frequencies(least, np.array(centre)):
            continue
        spectrum = scipy.fft.fft(look.samples) if spectrum is None else spectrum
        bins = np.arange(FINE * first, FINE * stop)
        if (
            band.is_among(known)
            or (density > RAISED * beside and _has_steady_envelope(spectrum.take(bins, mode="wrap")))
            or (density > TOWERING * beside and _lies_on_full_signal(look, heights, sides, beside, always_full))
        ):
            bands.append(band)
    return bands
