"""Finding new lines and sweeps in the end of a window, against what a survey has shown of the wanted signal."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...signals.fourier import powers_of
from .brief import brief_line
from .lines import CARRIERS_WORTH, SEARCHED, likeliest_rate, new_lines, turned_back
from .survey import FEWEST_CARRIERS, Survey, at_frequencies

FADED_PILOT = 12.0  # carriers' worth that a boosted pilot may have where echoes favour it, if that is little in all
EDGE = 0.4  # of the signal's density, that its outermost carriers are taken to have at least
FAINTEST = 0.01  # of the signal's power: a weaker line waits for a survey, and so outlasts DAB's identification comb
FAINTEST_HUMP = 0.02  # of the power that the signal would have if it were everywhere as dense as under the hump
CLEARANCES = 16.0, 70.0  # that a new line needs over its sides: where searches succeed, and where all meet humps
HEIGHTS = 20.0, 60.0  # the same, for a brief line over the noise
FAILURES = 3  # searches that may fail in a row
FAILURE_COST = 8  # hops that each then holds the next one back, unless an alarm is urgent
DEAREST_FAILURE = 128  # the same, after many in a row: impulses raise alarms without end
FREQUENT = 8  # hops. Lines that are found this soon after one another are a source that comes and goes
STEADY_ODDS = 1.25  # times the power that a sweep needs to be preferred, since it is the best of many rates


class Background(NamedTuple):
    """The wanted signal. Arrays hold groups across the band."""

    floor: np.ndarray  # its density while it is on
    beyond_pilots: np.ndarray  # the power that no pilot has
    least: np.ndarray  # the power from which a line is foreign at once
    least_hump: np.ndarray  # the same, for a hump
    share: float  # `least`, over the signal's power
    spacing: float  # of its carriers

    @property
    def level(self) -> float:
        return float(self.floor.mean())


class Lines(NamedTuple):
    frequencies: np.ndarray
    powers: np.ndarray
    rate: float


def background(found: Survey, symbol_len: float, carriers: int) -> Background:
    """From a survey, and the symbol's length or the count of carriers; zero is unknown."""
    floor, level = found.floor, float(found.floor.mean())
    busy = float(floor @ floor / floor.sum())  # the density where the signal is
    # A carrier's bandwidth, in cycles a sample. What repeats far later than a layout's symbol is a frame.
    spacing = level / busy / (carriers or FEWEST_CARRIERS)
    if symbol_len and not (carriers and symbol_len * spacing > 1.5):
        spacing = 1 / symbol_len
    # The floor is smoothed, so at the band's edge it lies under the outermost carriers.
    carrier_power = spacing * np.maximum(maximum_filter1d(floor, 5, mode="wrap"), EDGE * busy)
    worth = float(np.clip(CARRIERS_WORTH * level / busy / spacing / FEWEST_CARRIERS, CARRIERS_WORTH, FADED_PILOT))
    least = np.maximum(worth * carrier_power, FAINTEST * level)
    least_hump = carrier_power * max(CARRIERS_WORTH, FAINTEST_HUMP * level / busy / spacing)
    return Background(floor, worth * carrier_power, least, least_hump, worth * spacing * busy / level, spacing)


class Search:
    """It grows stricter where it meets humps, as in a part-loaded cell, and bolder where it finds lines."""

    def __init__(self) -> None:
        self.doubt = 0.3  # from 0 to 1
        self.last_rate = 0.0  # of a sweep, which is likely to come again
        self.failure_cost = FAILURE_COST
        self._met_hump = False
        self._last_failure: int
        self._paid_until: int
        self._last_success: int
        self.rewind()

    def is_affordable(self, hop: int) -> bool:
        return self._paid_until <= hop + (FAILURES - 1) * FAILURE_COST

    def charge(self, hop: int) -> None:
        """Count a failed search, or other work as long, against the searches to come."""
        self._paid_until = max(self._paid_until, hop) + self.failure_cost

    def succeeded(self, hop: int) -> bool:
        """Returns whether it has just done so before."""
        again, self._last_success = hop - self._last_success < FREQUENT, hop
        self.doubt, self._paid_until = 0.5 * self.doubt, 0
        self.failure_cost = FAILURE_COST
        return again

    def failed(self, hop: int) -> bool:
        """Returns whether it has just failed before. A first failure may only have seen an onset too early."""
        again, self._last_failure = hop - self._last_failure < 3, hop
        self.charge(hop)
        self.failure_cost = min(self.failure_cost * 3 // 2, DEAREST_FAILURE)
        self.doubt += 0.3 * (1 - self.doubt) * (again and self._met_hump)
        return again

    def rewind(self) -> None:
        self._last_failure, self._paid_until = -3, FAILURE_COST  # in hops. A start is busy enough with learning
        self._last_success = -FREQUENT

    def run(self, residual: np.ndarray, signal: Background, thorough: bool) -> Lines:
        """The clearest lines in a window less its tracks. They share a rate, and a sweep comes alone.

        Only a `thorough` search tries new rates and brief lines.
        """
        unit = signal.level
        samples = residual[-SEARCHED:] * np.float32(min(unit**-0.5, 1e19))
        samples = np.clip(samples.view(np.float32), -1e6, 1e6).view(np.complex64)
        floor, least = signal.floor / unit, signal.least / unit
        rates = [0.0, self.last_rate] if self.last_rate else [0.0]
        if thorough:
            rates.append(likeliest_rate(samples, np.maximum(floor, 0.5)))
        clearance = float(np.interp(self.doubt, (0, 1), CLEARANCES))
        views = {rate: turned_back(samples, 0, rate) if rate else samples for rate in rates}
        options = [Lines(*new_lines(view, rate, least, signal.share, clearance), rate) for rate, view in views.items()]
        lines = max(options, key=lambda lines: lines.powers.max(initial=0) * (1 if lines.rate else STEADY_ODDS))
        if thorough and not len(lines.powers):
            lines = self._brief(views, floor, least, signal.share)
        count = 1 if lines.rate else None
        return Lines(lines.frequencies[:count], unit * lines.powers[:count], lines.rate)

    def _brief(self, views: dict, floor: np.ndarray, least: np.ndarray, share: float) -> Lines:
        floor = maximum_filter1d(np.maximum(floor, 0.3), 3, mode="wrap")
        height = float(np.interp(self.doubt**2, (0, 1), HEIGHTS))
        options = [brief_line(view, rate, floor, height) for rate, view in views.items()]
        line = max(options, key=lambda line: line.height * (1 if line.rate else STEADY_ODDS))
        self._met_hump = line.is_hump
        rest = float(powers_of(views[0.0]).mean()) - line.power
        needed = max(0.7 * float(at_frequencies(least, np.array(line.frequency))), share * rest)
        is_no_pilot = line.in_gaps or line.power > needed
        count = int(line.height > height and is_no_pilot and not line.is_hump)
        return Lines(np.full(count, line.frequency), np.full(count, line.power), line.rate)
