"""Learning the signal and the interference on it: by surveys, and by searches when the watch raises an alarm."""

import math

import numpy as np

from ...signals.fourier import energy_of
from ...signals.layout import OfdmLayout
from ...signals.view import View
from .audit import Audit, foreign_lines
from .excision import Excision, Trial
from .humps import find_humps
from .mutes import Mutes
from .roster import Roster
from .schedule import LONGEST_PAUSE, SPAN, WATCHFUL_PAUSE, Schedule
from .search import Search
from .survey import LONGEST, Survey, survey
from .tracks import SWEEP
from .wanted import WantedSignal
from .watch import FADED, Watch
from .window import CENTRE, HOP, WINDOW, set_offset

RECURRENCE = 2  # hops within which a faint alarm must come again. Impulses and frames' edges raise lone ones
URGENT = 2.0  # times the limit for a line, from which failed searches hold no new one back


def _whole_look(samples: int) -> int:
    """The most of so many samples that a survey can take."""
    return min(1 << (samples.bit_length() - 1), LONGEST)


class Learner:
    """It changes the tracks and the bands, and sets the exciser. Unless it `weighs_down`, there are only tracks."""

    def __init__(self, roster: Roster, layout: OfdmLayout | None, real: bool, weighs_down: bool) -> None:
        self.roster, self._real, self._weighs_down = roster, real, weighs_down
        self.signal, self.excision, self.mutes = WantedSignal(layout), Excision(), Mutes()
        self.watch, self._search = Watch(), Search()
        self.start_clock()

    def start_clock(self) -> None:
        self.schedule = Schedule()
        self._alarmed_at = self._failed_at = -SPAN

    def calibrate(self, head: np.ndarray) -> None:
        """Survey the start of a recording. Where that leaves doubt, later samples are heard first."""
        length, started = _whole_look(len(head)), self.roster.started
        first, *others = head[: len(head) // length * length].reshape(-1, length)
        self._survey(first, HOP // 2)
        if others and not self._is_settled:
            for look in others:
                self.roster.clear()
                self._survey(look, HOP // 2)
                if self._is_settled:
                    break
            self.roster.clear()
            self.roster.started = started
            self._survey(first, HOP // 2, is_vouched_for=self.signal.is_there)
        self.roster.tracks = self.roster.tracks[np.abs(self.roster.tracks["rate"]) < SWEEP / 10]
        self.schedule.put_off_survey(length // HOP)

    @property
    def _is_settled(self) -> bool:
        return self.signal.has_shown and not self.excision.is_in_doubt

    def survey_latest(self, history: np.ndarray) -> None:
        heard = min((self.schedule.now + 2) * HOP, self.mutes.since_last(history) if self._real else LONGEST)
        look = history[-_whole_look(heard) :]
        has_found = self._survey(look, len(look) - WINDOW + CENTRE)
        pause = WATCHFUL_PAUSE if self.excision.is_on or not self.signal.has_shown else LONGEST_PAUSE
        is_in_doubt = self.excision.is_in_doubt or (has_found and not self.signal.is_there)
        to_longer_look = math.ceil((2 * len(look) - heard) / HOP) if len(look) < LONGEST else 0
        self.schedule.surveyed(has_found, SPAN if is_in_doubt else pause, to_longer_look)
        if len(look) > WINDOW and energy_of(look[-WINDOW:]) < FADED * WINDOW * self.signal.mean_level:
            self._survey_afresh(look[-WINDOW:])

    def _survey_afresh(self, window: np.ndarray) -> None:
        """The stream has faded so far that older samples mislead."""
        self._survey(window, CENTRE)
        self.schedule.put_off_survey(SPAN)

    def _survey(self, look: np.ndarray, centre: int, is_vouched_for: bool = False) -> bool:
        """`centre` is the sample of the look that the next hop's CENTRE falls on. Returns whether much was at stake."""
        found, signal, roster = survey(look), self.signal, self.roster
        trial = Trial(found.look)
        # What stands out may be the signal's, and show its prefix, or foreign, and hide it.
        views = [trial.samples, trial.samples - trial.standing][: 1 + trial.is_noticeable]
        prefixes = signal.observe(found, [View(each, self._real) for each in views], is_vouched_for)
        set_offset(roster.space, signal.offset)
        self.mutes.usual_power = energy_of(found.look.samples) * found.look.power_unit / len(look)
        if signal.is_there:
            audit = Audit(found, prefixes, self._real)
            pilots = self._judge_lines(found, audit, centre)
            if self._weighs_down:
                self._judge_humps(found, audit, np.pad(look, (WINDOW, 0))[-WINDOW:])
                self.excision.update(trial, audit.of_layers(trial, roster.dealt_with()), found.look.power_unit, pilots)
        else:
            self.excision = Excision()
            roster.drop_unproven()
        self._reset_watch()
        return trial.is_noticeable or (found.has_lines and not signal.is_there)

    def _judge_lines(self, found: Survey, audit: Audit, centre: int) -> np.ndarray:
        """Returns the signal's own, which the exciser must spare."""
        beyond_pilots, lines = self.signal.beyond_pilots, found.lines
        share = audit.of_lines(beyond_pilots)
        is_foreign = foreign_lines(found, share, beyond_pilots, audit.symbols)
        self.roster.review(found, lines[share.is_own], self.signal.has_shown)
        if self.roster.add_lines(found, lines[is_foreign], centre):
            self.schedule.ask_for_survey(SPAN)
        return lines[share.is_own]

    def _judge_humps(self, found: Survey, audit: Audit, window: np.ndarray) -> None:
        roster, signal, known = self.roster, self.signal, self.roster.bands
        humps = find_humps(found.look, signal.least_hump, known)
        if self.excision.is_on:  # each packet of a hopper makes one, and an audit takes time
            humps = humps[: len(known) + 2]
        humps = [hump for hump in humps if audit.is_foreign_hump(hump, hump.is_among(known), signal.beyond_pilots)]
        roster.set_bands([hump for hump in humps if hump.is_among(known)])
        if len(humps) > len(roster.bands):  # a new one may be the trace of a sweep
            self._search.start_tracks(window, roster, signal, is_thorough=True)
            self.schedule.ask_for_survey(SPAN)
        roster.set_bands([hump for hump in humps if roster.needs_band(hump, window)])

    def _reset_watch(self) -> None:
        self.watch.reset(self.signal.floor, self.signal.least, self.roster.bands)

    def answer_alarm(self, window: np.ndarray) -> None:
        schedule, now = self.schedule, self.schedule.now
        if self.watch.has_faded:
            self._survey_afresh(window)
        recurs, self._alarmed_at, tallest = now - self._alarmed_at <= RECURRENCE, now, self.watch.tallest
        # The exciser does better than a track on what is gone within a hop, so it is left every other alarm.
        if not ((recurs or tallest > 1) and schedule.may_search(tallest > URGENT, 2 * self.excision.is_on)):
            return
        if self._search.start_tracks(window, self.roster, self.signal, schedule.begin_search()):
            schedule.search_succeeded()
            self.watch.heed_all()
        else:
            schedule.search_failed()
            if now - self._failed_at <= RECURRENCE:  # a first failure may only have seen an onset too early
                self.watch.ignore()
            self._failed_at = now
