"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import numpy as np
from numpy.typing import ArrayLike

from ...signals.fft import plan
from ...signals.fourier import taper
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.stream import Effort, StreamCanceller, flat_numbers
from ...signals.usable import as_usable
from .bands import cancel_bands
from .combs import find_comb
from .description import Interferer, without_images
from .follow import follow
from .learner import Learner
from .lines import SEARCHED
from .mutes import muted_hops
from .roster import Roster
from .steady import SETTLED
from .survey import LONGEST
from .tracks import HEALTHY, SWEEP, predicted, skip
from .window import HOP, WINDOW

BATCH = 16  # hops whose windows are kept for the bands and the exciser


class NarrowbandCanceller(StreamCanceller):
    """Removes tones, combs, sweeps and narrow modulated interferers from a stream that holds an OFDM signal.

    Tracks take the lines, bands what stays in one place with no one frequency, and the exciser what comes and goes.

    Args:
        layout: The wanted signal's. It says that there is one, and how strong a pilot can be.
        real: The samples are real-valued.
    """

    hop, past, future = HOP, LONGEST - 2 * HOP, HOP
    weighs_down = True  # whether there are bands and an exciser

    def __init__(self, layout: OfdmLayout | str | None = None, *, real: bool = False) -> None:
        self._layout, self._real = None if layout is None else with_nulls(layout), real
        self._roster, self._residuals = Roster(real), np.zeros((BATCH, WINDOW), np.complex64)
        super().__init__()

    def _learn_afresh(self) -> None:
        self._roster.clear()
        self._learner = Learner(self._roster, self._layout, self._real, self.weighs_down)

    def rewind(self) -> None:
        super().rewind()
        self._learner.start_clock()

    def stats(self) -> dict:
        tracks, bands = without_images(self._roster.tracks, self._real), self._roster.bands
        tracks = tracks[tracks["health"] > HEALTHY - 3]
        comb = find_comb(tracks["frequency"], 1 / WINDOW)
        return {
            "events": self._roster.started,
            "bad_values": self.bad_values,
            "errors": self._errors,
            "frequencies": tracks["frequency"].copy(),
            "powers": tracks["power"].copy(),
            "sweep_rates": tracks["rate"] * (np.abs(tracks["rate"]) > SWEEP),
            "comb_spacing": comb.spacing if comb else 0.0,
            "comb_lines": len(comb.members) if comb else 0,
            "band_centres": np.array([band.centre for band in bands]),
            "band_widths": np.array([band.width for band in bands]),
            "excising": self._learner.excision.is_on,
        }

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        return self._roster.take_seen()

    def calibrate(self, samples: ArrayLike, removed: np.ndarray | None = None) -> None:
        """Survey the start of a recording before it is processed, so that the start is as good as the rest."""
        head = as_usable(flat_numbers(samples)[: self.calibration_len])
        muted = muted_hops(head) if self._real and len(head) >= SEARCHED else 0
        if len(head) - muted * HOP >= SEARCHED:
            self._learner.calibrate(head[muted * HOP :])
            skip(self._roster.tracks, -muted)

    def _pass_over(self, hops: int) -> None:
        skip(self._roster.tracks, hops)
        self._learner.schedule.now += hops

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        first = self._learner.schedule.now
        while (hop := self._learner.schedule.now - first) < len(out):
            history = samples[hop * HOP :]
            if self._real and self._learner.mutes.touch(window := history[LONGEST - WINDOW : LONGEST]):
                self._cancel_beside_mute(window, out[hop : hop + 1])
            else:
                self._learn_and_cancel(history, out[hop:][: 1 if self._real else None])
        if self._real:
            out.imag = 0

    def _cancel_beside_mute(self, window: np.ndarray, out: np.ndarray) -> None:
        """Nothing is learnt. Settled loops run on by themselves, since a fit would make them start afresh."""
        if np.any(self._roster.tracks["loop"]["memory"] >= SETTLED):
            out[0] = predicted(self._roster.tracks, 0) * self._learner.mutes.heard(window)
            self._pass_over(1)
        else:
            self._cancel(window, out, False)

    def _learn_and_cancel(self, history: np.ndarray, out: np.ndarray) -> None:
        """Fill some of the hops of `out`. When time is short nothing is learnt, and the rest is the same."""
        schedule, learns, first = self._learner.schedule, self.effort == Effort.FULL, self._learner.schedule.now
        if learns and not schedule.to_survey:
            self._learner.survey_latest(history[:LONGEST])
        windows = history[LONGEST - WINDOW :]
        if self._cancel(windows, out[: schedule.to_survey if learns else None], learns):
            hop = schedule.now - first
            self._learner.answer_alarm(windows[hop * HOP :][:WINDOW])
            self._cancel(windows[hop * HOP :], out[hop : hop + 1], False)

    def _cancel(self, windows: np.ndarray, out: np.ndarray, is_watched: bool) -> bool:
        """Fill some of the hops of `out`, and move the clock on by as many. Returns whether the next is alarming."""
        roster, signal, excision = self._roster, self._learner.signal, self._learner.excision
        is_hurried, is_least = self.effort != Effort.FULL, self.effort == Effort.LEAST
        is_resting = is_least and excision.idle_hops > 0
        excises = bool(roster.bands) or (excision.is_on and not is_resting)
        least = excision.least_heights(BATCH, roster.bands)
        model = roster.tracks, self._learner.watch.state, signal.floor, excises, is_hurried
        work = roster.space, self._residuals, least, plan(HOP), taper(HOP)
        done, is_alarmed, taken = follow(windows, is_watched, model, work, out[:BATCH] if excises else out)
        for hop in range(done if roster.bands and not is_least else 0):  # this costs thrice what the exciser does
            taken += cancel_bands(self._residuals[hop], roster.bands, signal.floor, out[hop])
        excision.idle_hops -= done
        if done and excises:
            stream = windows, signal.offset, self._residuals
            taken += excision.cancel(stream, least, is_hurried, out[:done])
        self.error_energy += taken
        self._learner.schedule.now += done
        roster.drop_ended(signal.least)
        return is_alarmed
