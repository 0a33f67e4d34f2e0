"""The cheap test ahead of the search: does a hop hold anything that the floor and the tracks do not explain?"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...recovery.jit import step
from .humps import Band
from .survey import GROUPS
from .window import CENTRE, HOP, WINDOW

LINE = 14.0  # times the floor; noise does so in one hop of 600
FADED = 1e-3  # of the floor
DEEPEST_FADE = 0.2  # of the floor, that the limits follow
COUNTED = 30.0  # times the floor, up to which a bin counts towards a hop's level. A line must not raise that
RUN = 32  # bins over which a sweep is smeared
HUMP = 2.6  # times the floor, over such a run; the same


@step
def _is_alarming(spectrum: np.ndarray, limits: tuple, densities: np.ndarray, faded: np.ndarray) -> bool:
    """`densities` comes as 1 on the bins that count. All is scaled to the hop's own level."""
    inverse_floor, lines, humps, unit = limits
    total, values = np.float32(0), spectrum.view(np.float32)
    for k in range(HOP):
        densities[k] *= (
            min((values[2 * k] * unit) ** 2 + (values[2 * k + 1] * unit) ** 2, np.float32(1e20)) * inverse_floor[k]
        )
        total += min(densities[k], np.float32(COUNTED)) + np.float32(1e-30) * (values[2 * k] != 0)
    level = total / np.float32(HOP * humps[-1])
    faded[0] = faded[0] + 1 if 0 < level < FADED else 0
    level, found = max(level, np.float32(DEEPEST_FADE)), faded[0] == WINDOW // HOP + 1
    for k in range(HOP):
        found |= densities[k] > level * lines[k]
    for run in range(HOP // RUN):
        part, total = densities[run * RUN :], np.float32(0)
        for k in range(RUN):
            total += part[k]
        found |= total > level * humps[run]
    return found


@step
def raises_alarm(spectrum: np.ndarray, tracks: np.ndarray, watch: tuple) -> bool:
    """Whether a hop is alarming beside the tracks. `watch` is `Watch.state`."""
    limits, densities, faded = watch
    densities[:] = 1
    for track in tracks:
        centre = round((track["frequency"] + track["rate"] * (WINDOW - HOP / 2 - CENTRE)) * HOP)
        height = track["power"] * limits[3] ** 2 * HOP * limits[0][centre % HOP]
        reach = int(2 + 0.6 * min(height, 1e12) ** (1 / 6) + 0.5 * abs(track["rate"]) * HOP**2)
        for k in range(centre - min(reach, HOP // 4), centre + min(reach, HOP // 4) + 1):
            densities[k % HOP] = 0
    return _is_alarming(spectrum, limits, densities, faded)


class Watch:
    def __init__(self) -> None:
        self._densities = np.zeros(HOP, np.float32)
        self._faded = np.zeros(1, int)  # hops in a row
        self.reset(np.ones(GROUPS), np.full(GROUPS, np.inf), [])

    def reset(self, floor: np.ndarray, least: np.ndarray, bands: list[Band]) -> None:
        """Take a survey's floor, the power that a line needs, and the bands that are dealt with."""
        level = max(float(floor.mean()), 1e-38)
        usual = np.maximum(maximum_filter1d(floor, 5, mode="wrap") / level, 0.3)
        inverse = (1 / usual).repeat(HOP // GROUPS)
        inverse[np.arange(-1, 2)] = 0  # DC, as the taper spreads it
        for band in bands:
            reach = int(0.75 * band.width * HOP) + 3
            inverse[band.bins(HOP, reach)] = 0
        lines = np.clip(0.3 * HOP * least / level / usual, LINE, 1e30).repeat(HOP // GROUPS)
        hump = HUMP * RUN if np.isfinite(least[0]) else 1e30
        humps = np.r_[np.full(HOP // RUN, hump), np.mean(floor / level / usual) + 1e-9]  # the last is the usual level
        self._usual = *(values.astype(np.float32) for values in (inverse, lines, humps)), np.float32(level**-0.5)
        self.heed_all()

    @property
    def has_faded(self) -> bool:
        """Whether a whole window has been so far under the floor that it needs a new survey."""
        return bool(self._faded[0] > WINDOW // HOP)

    @property
    def tallest(self) -> float:
        """The last alarm's tallest bin, over the limit for a line while the signal is on, or on a burst."""
        _, lines, humps, _ = self._limits
        level = float(np.minimum(self._densities, COUNTED).mean() / humps[-1])
        return float(np.max(self._densities / lines)) / max(level, 1.0)

    def heed_all(self) -> None:
        """Undo `ignore`."""
        inverse, lines, humps, unit = self._usual
        self._limits = inverse, lines.copy(), humps.copy(), unit

    @property
    def state(self) -> tuple:
        return self._limits, self._densities, self._faded

    def ignore(self) -> None:
        """Pass what was last alarming, since a search found nothing in it."""
        _, lines, humps, _ = self._limits
        np.maximum(lines, 2 * maximum_filter1d(self._densities * (self._densities > lines), 9, mode="wrap"), out=lines)
        runs = self._densities.reshape(-1, RUN).sum(axis=1)
        np.maximum(humps[:-1], 2 * runs * (runs > humps[:-1]), out=humps[:-1])
