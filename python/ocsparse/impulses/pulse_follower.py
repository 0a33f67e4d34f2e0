"""When to fit the pulse: at doubling intervals, and afresh when the latest impulses no longer suit it."""

import numpy as np

from .pulse_learning import Snippets, fit_pulse, misfit, since_change
from .pulses import LEAD, TAPS, single_sample
from .snippets import SnippetStore

FEWEST_SNIPPETS, CHECKED_SNIPPETS, KEPT_SNIPPETS = 4, 48, 384
SAMPLES_A_FIT, MOST_FITS = 2**20, 16  # fitting is slow, so it is rationed


class PulseFollower:
    def __init__(self) -> None:
        self.pulse = single_sample()
        self._store = SnippetStore(KEPT_SNIPPETS, TAPS, LEAD, LEAD)
        self._lags = np.eye(TAPS, dtype=complex)[0]
        self._unseen = self._unfitted = self._unchecked = 0  # snippets since the last update, fit and check
        self._patience = 0  # snippets between fits
        self._paused = False
        self._usual_share, self._usual_gain = 1.0, 0.0  # the misfit just after the last fit
        self._fits_left = float(MOST_FITS)

    @property
    def is_tentative(self) -> bool:
        """Whether the pulse rests on so few impulses that the next may well change it."""
        return FEWEST_SNIPPETS <= len(self._store) < 2 * CHECKED_SNIPPETS

    def observe(self, found: np.ndarray, samples: np.ndarray, least: float) -> None:
        """Keep the surroundings of the events of more than `least` energy."""
        count = self._store.add(found, samples, least) if samples.shape[1] >= TAPS else 0
        self._unseen, self._unfitted, self._unchecked = (
            self._unseen + count,
            self._unfitted + count,
            self._unchecked + count,
        )

    def forget(self) -> None:
        """Drop the snippets, and hold the pulse as it is until `refit_soon`."""
        self._store.keep(0)
        self._unfitted, self._paused = 0, True

    def refit_soon(self) -> None:
        self._unchecked, self._patience, self._paused = 0, 0, False

    def update(self, autocorrelation: np.ndarray, rate: float, samples: float) -> bool:
        """Check and fit the pulse if that is due, `samples` after the last update. Returns whether it is another."""
        self._fits_left = min(self._fits_left + samples / SAMPLES_A_FIT, MOST_FITS)
        # The signal's spectrum must be the one that the snippets were cut from, which need not be today's.
        if self._unseen:
            self._lags += (autocorrelation[:TAPS] - self._lags) * min(self._unseen / max(len(self._store), 1), 1)
        self._unseen = 0
        if self._paused or self._fits_left < 1:
            return False
        kind, lone = self.pulse.kind, float(np.clip(np.exp(-rate * TAPS), 0.3, 0.9))
        changed = self._unchecked >= CHECKED_SNIPPETS // 2 and self._unfitted < self._patience and self._check(lone)
        if self._unfitted >= max(self._patience, FEWEST_SNIPPETS):
            self._fit(lone)
        return changed or self.pulse.kind != kind

    def _latest(self, count: int, lone: float) -> Snippets:
        return Snippets(*self._store.latest(count), self._lags, lone)

    def _check(self, lone: float) -> bool:
        """Start again from the latest snippets if they are of another shape. Returns whether they are."""
        count, self._unchecked = min(self._unchecked, CHECKED_SNIPPETS), 0
        snippets = self._latest(count, lone)
        share, gain = misfit(snippets, self.pulse)
        ratio = max(share, 1e-3) / max(self._usual_share, 1e-3)
        bursts = self.pulse.is_burst  # they suit anything, so only a far better fit tells of a change
        worse = not bursts and (ratio >= (9 if share >= 0.1 else 25) or gain > max(self._usual_gain, 0) + 0.5)
        changed = worse or ratio <= (1 / 9 if bursts else 1 / 25)
        if changed:
            self._store.keep(max(since_change(snippets, self.pulse), count // 3) if worse else count)
            self._patience = 0
        return changed

    def _fit(self, lone: float) -> None:
        self._fits_left -= 1
        self.pulse = fit_pulse(self._latest(KEPT_SNIPPETS, lone))
        self._usual_share, self._usual_gain = misfit(self._latest(2 * CHECKED_SNIPPETS, lone), self.pulse)
        if len(self._store) == KEPT_SNIPPETS:
            self._patience = min(4 * max(self._patience, KEPT_SNIPPETS // 2), 2**15)
        else:  # a few impulses of mixed kinds pass for bursts
            self._patience = len(self._store) // (2 if self.pulse.is_burst and self.is_tentative else 1)
        self._unfitted = self._unchecked = 0
