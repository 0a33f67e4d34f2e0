"""What the surveys have shown of the wanted signal. Nothing narrow goes unless it is there."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...signals.layout import OfdmLayout
from ...signals.prefix import Prefix
from ...signals.repetition import Repetition
from ...signals.view import View
from .survey import GROUPS, LONGEST, Survey

PAUSED = 0.25  # of its level, under which a stream with no prefix is a pause in the signal, and not another signal
PATIENCE = 32  # surveys for which a signal that has paused is waited for
FEWEST_CARRIERS = 48  # that a signal is taken to have until its prefix shows
CARRIERS_WORTH = 3.5  # that a line must have to be no pilot. DVB-T's have 1.8
FADED_PILOT = 12.0  # the same, for a boosted pilot that echoes favour, if that is little of the whole signal
EDGE = 0.4  # of the signal's density, that its outermost carriers are taken to have at least
FAINTEST_HUMP = 0.02  # of the power that the signal would have if it were everywhere as dense as under the hump
FAINTEST = 0.01  # of the signal's power: a weaker line waits for a survey, and so outlasts DAB's identification comb


class WantedSignal:
    """Arrays hold GROUPS across the band. A layout says that the signal is there, and how strong a pilot can be."""

    def __init__(self, layout: OfdmLayout | None) -> None:
        self._carriers = len(layout.used_carriers) if layout else 0
        self._repetition = Repetition(layout.fft_len if layout else 0)
        self._patience, self._level_when_shown = 0, 0.0
        self.has_shown = False  # in the last survey
        self.floor = np.ones(GROUPS)  # its density while it is on
        self.beyond_pilots = np.ones(GROUPS)  # the power that no pilot has
        self.least = np.full(GROUPS, np.inf)  # the power from which a line is foreign at once
        self.least_hump = np.ones(GROUPS)  # that from which a hump is audited
        self.least_share = 1.0  # `least`, over the signal's power
        self.mean_level = self.noise = 0.0  # with its gaps; the density in its guard band
        self.offset = 0j  # DC

    @property
    def is_there(self) -> bool:
        return bool(self._carriers or self._patience)

    def observe(self, found: Survey, views: list[View], is_vouched_for: bool) -> list[Prefix]:
        """Learn from a survey and views of its samples, and return their prefixes. Later samples may vouch for it."""
        prefixes, level = self._repetition.prefixes_in(*views), float(found.floor.mean())
        still_repeats = self._patience and self._repetition.has_just_shown(self._repetition.symbol_len)
        self.has_shown = bool(prefixes or still_repeats or is_vouched_for)
        if self.has_shown:
            self._patience, self._level_when_shown = PATIENCE, level
        elif level < PAUSED * self._level_when_shown or len(found.heights) < LONGEST:
            self._patience = max(self._patience - 1, 0)
        else:
            self._patience = 0
        self.floor, self.offset = found.floor, found.offset
        self.mean_level = float(found.look.floor.mean()) * found.look.power_unit
        self.noise = found.guard * found.look.power_unit
        self._set_limits(level)
        return prefixes

    def _set_limits(self, level: float) -> None:
        busy = float(self.floor @ self.floor / self.floor.sum())  # the density where the signal is
        bandwidth = level / busy
        spacing = bandwidth / (self._carriers or FEWEST_CARRIERS)
        symbol_len = self._repetition.symbol_len
        is_frame = self._carriers and symbol_len * spacing > 1.5  # it repeats far later than the layout's symbol
        if symbol_len and not is_frame:
            spacing = 1 / symbol_len
        worth = float(np.clip(CARRIERS_WORTH * bandwidth / spacing / FEWEST_CARRIERS, CARRIERS_WORTH, FADED_PILOT))
        # The floor is smoothed, so at the band's edge it lies under the outermost carriers.
        carrier_power = spacing * np.maximum(maximum_filter1d(self.floor, 5, mode="wrap"), EDGE * busy)
        self.beyond_pilots = worth * carrier_power
        self.least_hump = carrier_power * max(CARRIERS_WORTH, FAINTEST_HUMP * bandwidth / spacing)
        self.least = np.maximum(self.beyond_pilots, FAINTEST * level if self.is_there else np.inf)
        self.least_share = worth * spacing / bandwidth
