"""Finding new lines and sweeps in the end of a window, against what a survey has shown of the wanted signal."""

from typing import NamedTuple

import numpy as np

from ...signals.fourier import powers_of
from .lines import SEARCHED, likeliest_rate, new_lines
from .roster import Roster
from .tracks import SWEEP, new_tracks
from .wanted import WantedSignal
from .window import WINDOW

TURNS = 3  # at an alarm: strong lines hide weaker ones
STEADY_ODDS = 1.25  # times the power that a sweep needs to be preferred, since it is the best of many rates
UNDER = 0.25  # of the signal's level, that a new line must have under it
WEAKEST = 0.3  # of its mean level, that a signal may have under a steady line


class Lines(NamedTuple):
    frequencies: np.ndarray
    powers: np.ndarray
    rate: float


def _lies_on_signal(taken: np.ndarray, left: np.ndarray, signal: WantedSignal, is_sweep: bool) -> bool:
    """Whether a signal is left where new tracks have taken something out. A symbol that is a sweep leaves none."""
    taken, left = (powers_of(part.astype(complex)).reshape(-1, 128).mean(axis=1) for part in (taken, left))
    under = float(np.quantile(left[taken >= 0.3 * taken.max()], 0.6))
    level = float(np.quantile(left, 0.8)) if is_sweep else WEAKEST * signal.mean_level
    return under - signal.noise > UNDER * (level - signal.noise)


class Search:
    def __init__(self) -> None:
        self._last_rate = 0.0  # of a sweep, which is likely to come again

    def start_tracks(self, window: np.ndarray, roster: Roster, signal: WantedSignal, is_thorough: bool) -> bool:
        """On the clear lines and sweeps that have none. Returns whether there were any."""
        left = roster.left_in(window).copy()
        for turn in range(TURNS):
            lines = self._clearest(left, signal, is_thorough and turn == 0)
            tracks, started, is_sweep = roster.tracks, roster.started, abs(lines.rate) > SWEEP
            if not roster.add(new_tracks(*lines), 1 / WINDOW):
                return turn > 0
            before, left = left, roster.left_in(window).copy()
            if not _lies_on_signal(before - left, left, signal, is_sweep):
                roster.tracks, roster.started = tracks, started
                return turn > 0
            self._last_rate = lines.rate if is_sweep else self._last_rate
        return True

    def _clearest(self, residual: np.ndarray, signal: WantedSignal, is_thorough: bool) -> Lines:
        """Lines that share a rate, or one sweep. Only a thorough search tries new rates."""
        unit = float(signal.floor.mean())
        samples = residual[-SEARCHED:] * np.float32(min(unit**-0.5, 1e19))
        samples = np.clip(samples.view(np.float32), -1e6, 1e6).view(np.complex64)
        floor, least, share = signal.floor / unit, signal.least / unit, signal.least_share
        rates = [0.0, self._last_rate, likeliest_rate(samples, np.maximum(floor, 0.5)) if is_thorough else 0.0]
        options = [Lines(*new_lines(samples, rate, least, share), rate) for rate in dict.fromkeys(rates)]
        lines = max(options, key=lambda lines: lines.powers.max(initial=0) * (1 if lines.rate else STEADY_ODDS))
        count = 1 if lines.rate else None
        return Lines(lines.frequencies[:count], unit * lines.powers[:count], lines.rate)
