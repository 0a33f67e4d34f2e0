"""The humps in a survey. A part-loaded cell is all humps, so each must pass the audit before it becomes a band."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...signals.fourier import group_medians
from .survey import GROUPS, Look, at_frequencies

MOST_BANDS = 8
WIDEST_BAND = 0.06  # of the sampled band
FINE = 16  # bins of a survey that are measured together
RISE, PEAK = 1.6, 3.0  # times the floor, that a hump has all along and somewhere


class Band(NamedTuple):
    """Where an interferer has no one frequency."""

    centre: float
    width: float
    floor: float  # the wanted signal's spectral density there, while it is on
    power: float

    def bins(self, length: int, reach: int) -> np.ndarray:
        """Those of an FFT of this length that lie within `reach` bins of the centre."""
        return (round(self.centre * length) + np.arange(-reach, reach + 1)) % length

    def is_among(self, bands: "list[Band]") -> bool:
        return any(abs(band.centre - self.centre) < max(band.width, self.width) / 2 for band in bands)


def find_humps(look: Look, least: np.ndarray, known: list[Band]) -> list[Band]:
    """The humps with over the `least` power."""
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
    bands = []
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
        if band.power > at_frequencies(least, np.array(centre)):
            bands.append(band)
    return bands
