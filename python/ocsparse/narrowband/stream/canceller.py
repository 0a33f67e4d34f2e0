"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import numpy as np
from numpy.typing import ArrayLike

from ...signals.fft import plan
from ...signals.fourier import energy_of, taper
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.stream import Effort, StreamCanceller, flat_numbers
from ...signals.usable import as_usable
from ...signals.view import View
from .audit import Audit, foreign_lines
from .bands import cancel_bands
from .combs import find_comb
from .description import Interferer
from .excision import Excision, Trial
from .follow import follow
from .humps import find_humps
from .lines import SEARCHED
from .roster import Roster
from .schedule import LONGEST_PAUSE, SPAN, WATCHFUL_PAUSE, Schedule
from .search import Search
from .survey import LONGEST, Survey, less_steady_lines, survey
from .tracks import HEALTHY, SWEEP, skip
from .wanted import WantedSignal
from .watch import FADED, Watch
from .window import CENTRE, HOP, WINDOW, set_offset

CALIBRATION_LEN = 8 * LONGEST  # samples that `calibrate` looks at, at most
BATCH = 16  # hops whose windows are kept for the bands and the exciser
RECURRENCE = 2  # hops within which a faint alarm must come again. Impulses and frames' edges raise lone ones
URGENT = 2.0  # times the limit for a line, from which failed searches hold no new one back


def _whole_look(samples: int) -> int:
    """The most of so many samples that a survey can take."""
    return min(1 << (samples.bit_length() - 1), LONGEST)


class NarrowbandCanceller(StreamCanceller):
    """Removes tones, combs, sweeps and narrow modulated interferers from a stream that holds an OFDM signal.

    Tracks take the lines, bands what stays in one place with no one frequency, and the exciser what comes and goes.

    Args:
        layout: The wanted signal's. It says that there is one, and how strong a pilot can be.
        real: The samples are real-valued.
    """

    hop, past, future = HOP, LONGEST - 2 * HOP, HOP

    def __init__(self, layout: OfdmLayout | str | None = None, *, real: bool = False) -> None:
        self._layout, self._real = None if layout is None else with_nulls(layout), real
        self._roster, self._residuals = Roster(), np.zeros((BATCH, WINDOW), np.complex64)
        super().__init__()

    def _learn_afresh(self) -> None:
        self._roster.clear()
        self._signal, self._excision = WantedSignal(self._layout), Excision()
        self._watch, self._search = Watch(), Search()
        self._start_clock()

    def _start_clock(self) -> None:
        self._schedule = Schedule()
        self._alarmed_at = self._failed_at = -SPAN

    def rewind(self) -> None:
        super().rewind()
        self._start_clock()

    @property
    def knows_source(self) -> bool:
        return bool(len(self._roster.tracks) or self._roster.bands) or self._excision.is_on

    def stats(self) -> dict:
        tracks, bands = self._roster.tracks[self._roster.tracks["health"] > HEALTHY - 3], self._roster.bands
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
            "excising": self._excision.is_on,
        }

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        return self._roster.take_seen()

    def calibrate(self, samples: ArrayLike, removed: np.ndarray | None = None) -> None:
        """Survey the start of a recording before it is processed, so that the start is as good as the rest."""
        head = as_usable(flat_numbers(samples)[:CALIBRATION_LEN])
        if len(head) < SEARCHED:
            return
        length, started = _whole_look(len(head)), self._roster.started
        first, *others = head[: len(head) // length * length].reshape(-1, length)
        self._survey(first, HOP // 2)
        if others and not self._is_settled:
            for look in others:
                self._roster.clear()
                self._survey(look, HOP // 2)
                if self._is_settled:
                    break
            self._roster.clear()
            self._roster.started = started
            self._survey(first, HOP // 2, is_vouched_for=self._signal.is_there)
        self._roster.tracks = self._roster.tracks[np.abs(self._roster.tracks["rate"]) < SWEEP / 10]
        self._schedule.put_off_survey(length // HOP)

    @property
    def _is_settled(self) -> bool:
        return self._signal.has_shown and not self._excision.is_in_doubt

    def _pass_over(self, hops: int) -> None:
        skip(self._roster.tracks, hops)
        self._schedule.now += hops

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        """When time is short nothing is learnt, and the rest is the same."""
        schedule, learns, first = self._schedule, self.effort == Effort.FULL, self._schedule.now
        while (hop := schedule.now - first) < len(out):
            history, windows = samples[hop * HOP :][:LONGEST], samples[hop * HOP + LONGEST - WINDOW :]
            if learns and not schedule.to_survey:
                self._survey_latest(history[-_whole_look((schedule.now + 2) * HOP) :])
            if self._cancel(windows, out[hop:][: schedule.to_survey if learns else None], learns):
                hop = schedule.now - first
                windows = samples[hop * HOP + LONGEST - WINDOW :]
                self._answer_alarm(windows[:WINDOW])
                self._cancel(windows, out[hop : hop + 1], False)
        if self._real:
            out.imag = 0

    def _cancel(self, windows: np.ndarray, out: np.ndarray, is_watched: bool) -> bool:
        """Fill some of the hops of `out`, and move the clock on by as many. Returns whether the next is alarming."""
        roster, signal, excision = self._roster, self._signal, self._excision
        is_more_to_do, least = bool(roster.bands) or excision.is_on, excision.least_heights(BATCH)
        is_hurried = self.effort != Effort.FULL
        model = roster.tracks, self._watch.state, signal.floor, is_more_to_do, is_hurried
        work = roster.space, self._residuals, least, plan(HOP), taper(HOP)
        done, is_alarmed, taken = follow(windows, is_watched, model, work, out[:BATCH] if is_more_to_do else out)
        for hop in range(done if roster.bands else 0):
            taken += cancel_bands(self._residuals[hop], roster.bands, signal.floor, out[hop])
        if done and excision.is_on:
            stream = windows, signal.offset, self._residuals
            taken += excision.cancel(stream, least, is_hurried, out[:done])
        self.error_energy += taken
        self._schedule.now += done
        roster.drop_ended(signal.least)
        return is_alarmed

    def _survey_latest(self, look: np.ndarray) -> None:
        has_found = self._survey(look, len(look) - WINDOW + CENTRE)
        pause = WATCHFUL_PAUSE if self._excision.is_on or not self._signal.has_shown else LONGEST_PAUSE
        is_in_doubt = self._excision.is_in_doubt or (has_found and not self._signal.is_there)
        self._schedule.surveyed(has_found, SPAN if is_in_doubt else pause)
        if len(look) > WINDOW and energy_of(look[-WINDOW:]) < FADED * WINDOW * self._signal.mean_level:
            self._survey_afresh(look[-WINDOW:])

    def _survey_afresh(self, window: np.ndarray) -> None:
        """The stream has faded so far that older samples mislead."""
        self._survey(window, CENTRE)
        self._schedule.put_off_survey(SPAN)

    def _survey(self, look: np.ndarray, centre: int, is_vouched_for: bool = False) -> bool:
        """`centre` is the sample of the look that the next hop's CENTRE falls on. Returns whether much was at stake."""
        found, signal, roster = survey(look), self._signal, self._roster
        trial = Trial(found.look)
        # What stands out may be the signal's, and show its prefix, or foreign, and hide it.
        has_much = trial.is_noticeable or found.has_lines
        views = [less_steady_lines(found), trial.samples - trial.standing] if has_much else [trial.samples]
        prefixes = signal.observe(found, [View(each, self._real) for each in views], is_vouched_for)
        set_offset(roster.space, signal.offset)
        if signal.is_there:
            audit = Audit(found, prefixes, self._real)
            pilots = self._judge_lines(found, audit, centre)
            self._judge_humps(found, audit, np.pad(look, (WINDOW, 0))[-WINDOW:])
            self._excision.update(trial, audit.of_layers(trial, roster.bands), found.look.power_unit, pilots)
        else:
            self._excision = Excision()
            roster.drop_unproven()
        self._reset_watch()
        return trial.is_noticeable if signal.is_there else has_much

    def _judge_lines(self, found: Survey, audit: Audit, centre: int) -> np.ndarray:
        """Returns the signal's own, which the exciser must spare."""
        beyond_pilots, lines = self._signal.beyond_pilots, found.lines
        share = audit.of_lines(beyond_pilots)
        is_foreign = foreign_lines(found, share, beyond_pilots)
        self._roster.review(found, lines[share.is_own], self._signal.has_shown)
        if self._roster.add_lines(found, lines[is_foreign], centre):
            self._schedule.ask_for_survey(SPAN)
        return lines[share.is_own]

    def _judge_humps(self, found: Survey, audit: Audit, window: np.ndarray) -> None:
        roster, signal, known = self._roster, self._signal, self._roster.bands
        humps = find_humps(found.look, signal.least_hump, known)
        if self._excision.is_on:  # each packet of a hopper makes one, and an audit takes time
            humps = humps[: len(known) + 2]
        humps = [hump for hump in humps if audit.is_foreign_hump(hump, hump.is_among(known), signal.beyond_pilots)]
        roster.set_bands([hump for hump in humps if hump.is_among(known)])
        if len(humps) > len(roster.bands):  # a new one may be the trace of a sweep
            self._search.start_tracks(window, roster, signal, is_thorough=True)
            self._schedule.ask_for_survey(SPAN)
        roster.set_bands([hump for hump in humps if roster.needs_band(hump, window)])

    def _reset_watch(self) -> None:
        self._watch.reset(self._signal.floor, self._signal.least, self._roster.bands)

    def _answer_alarm(self, window: np.ndarray) -> None:
        schedule, now = self._schedule, self._schedule.now
        if self._watch.has_faded:
            self._survey_afresh(window)
        recurs, self._alarmed_at, tallest = now - self._alarmed_at <= RECURRENCE, now, self._watch.tallest
        # The exciser does better than a track on what is gone within a hop, so it is left every other alarm.
        if not ((recurs or tallest > 1) and schedule.may_search(tallest > URGENT, 2 * self._excision.is_on)):
            return
        if self._search.start_tracks(window, self._roster, self._signal, schedule.begin_search()):
            schedule.search_succeeded()
            self._watch.heed_all()
        else:
            schedule.search_failed()
            if now - self._failed_at <= RECURRENCE:  # a first failure may only have seen an onset too early
                self._watch.ignore()
            self._failed_at = now
