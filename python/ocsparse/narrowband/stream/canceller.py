"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import numpy as np
from numpy.typing import ArrayLike

from ...signals.fft import plan
from ...signals.fourier import energy_of, floats, powers_of, taper
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.repetition import Repetition
from ...signals.short_time import LENGTH, spectrogram
from ...signals.stream import Effort, StreamCanceller
from ...signals.usable import copy_usable
from . import exciser
from .allowance import Allowance
from .audit import Hearing, Transients, lines_at_stake
from .bands import cancel_bands
from .coast import coast, skip, take_out
from .combs import find_comb
from .description import Interferer
from .follow import follow, lower_at_young_tracks
from .humps import find_humps
from .impulses import silence_impulses
from .lines import SEARCHED, foreign_lines
from .roster import Roster, may_be_keyed
from .search import Background, Search, background
from .survey import GROUPS, LINE, LONGEST, survey
from .tracks import HEALTHY, SWEEP, new_tracks
from .watch import FADED, Watch
from .window import BLOCK, CENTRE, HOP, KEPT, WINDOW, set_offset

SURVEYED_HOPS = LONGEST // HOP
LONGEST_PAUSE = 1024  # hops between two surveys. One costs as much as watching two hundred
DOUBTFUL_PAUSE = 32  # the same, while no wide signal shows
EXCISING_PAUSE = 64  # the same, while the exciser needs to know the signal's spectrum
PATIENCE = 32  # surveys for which a wide signal that has paused is waited for
RECURRENCE = 2  # hops within which a faint alarm must come again. Impulses and frames' edges raise lone ones
URGENT = 2.0  # times the limit for a line, from which failed searches hold no new one back
UNDER = 0.25  # of the signal's level, that a new line must have under it
WEAKEST = 0.3  # of its mean level, that a signal may have under a steady line
BATCH = 16  # hops whose windows are kept for the bands and the exciser
SEARCH_TURNS = 3  # at an alarm: strong lines hide weaker ones


class NarrowbandCanceller(StreamCanceller):
    """Removes tones, combs, sweeps and narrow modulated interferers from a stream of samples.

    Args:
        layout: The wanted signal's. It says that there is one, and how strong a pilot can be.
        real: The samples are real-valued.
    """

    hop, past, future = HOP, LONGEST - 2 * HOP, HOP

    def __init__(self, layout: OfdmLayout | str | None = None, *, real: bool = False) -> None:
        layout = None if layout is None else with_nulls(layout)
        self._carriers, self._fft_len = (len(layout.used_carriers), layout.fft_len) if layout else (0, 0)
        self._real = real
        self._roster, self._residuals = Roster(), np.zeros((BATCH, WINDOW), np.complex64)
        super().__init__()

    def _learn_afresh(self) -> None:
        self._roster.clear()
        self._repetition, self._transients = Repetition(self._fft_len), Transients()
        self._density = np.zeros(0, np.float32)  # the signal's, as the exciser needs it
        self._watch = Watch()
        self._search = Search()
        self._signal: Background  # the first hop is surveyed
        self._symbol_len, self._offset = 0.0, 0j
        self._doubtful_surveys = PATIENCE  # in a row, that saw no wide signal
        self._start_surveys()

    @property
    def _is_wide(self) -> bool:
        """Whether there is a wanted signal for interference to lie on."""
        return bool(self._carriers) or self._doubtful_surveys < PATIENCE

    @property
    def _knows_source(self) -> bool:
        return bool(len(self._roster.tracks) or self._roster.bands or self._transients.height < np.inf)

    def stats(self) -> dict:
        tracks = self._roster.tracks[self._roster.tracks["health"] > HEALTHY - 3]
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
            "band_centres": np.array([band.centre for band in self._roster.bands]),
            "band_widths": np.array([band.width for band in self._roster.bands]),
            "excising": bool(self._transients.height < np.inf),
        }

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        return self._roster.take_seen()

    def calibrate(self, samples: ArrayLike) -> None:
        """Survey the start of a recording before it is processed, so that the start is as good as the rest."""
        head = np.zeros(min(np.size(samples), LONGEST), np.complex64)
        copy_usable(np.asarray(samples)[: len(head)], head)
        if len(head) >= SEARCHED:
            length = 1 << (len(head).bit_length() - 1)
            self._survey(head[:length], np.r_[np.zeros(WINDOW, np.complex64), head[:length]][-WINDOW:], HOP // 2)
            self._roster.tracks = self._roster.tracks[np.abs(self._roster.tracks["rate"]) < SWEEP / 10]
            self._next_survey = length // HOP
            # A keyed carrier looks like a band until a track has followed it, so it starts as none.
            self._roster.bands = [band for band in self._roster.bands if not may_be_keyed(band, head[:length])]
            self._reset_watch()
        self.bad_values = 0

    def rewind(self) -> None:
        super().rewind()
        self._search.rewind()
        self._start_surveys()

    def _start_surveys(self) -> None:
        # Learning is timed by the hops that have had full effort, so that none falls due while work is shed.
        self._age, self._next_survey, self._pause, self._last_alarm = 0, 0, SURVEYED_HOPS, 0
        self._allowance = Allowance()

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        if self._effort == Effort.FULL:
            self._search_hops(samples, out)
        else:
            self._coast(samples[LONGEST - WINDOW :], out)
        if self._real:
            out.imag = 0

    def _pass_over(self, hops: int) -> None:
        skip(self._roster.tracks, hops)

    def _coast(self, windows: np.ndarray, out: np.ndarray) -> None:
        """The least that is done: steady lines are left to their loops, and the exciser deals with the rest."""
        height = exciser.HEIGHTS[0] if self._roster.bands else self._transients.height
        if len(self._roster.tracks):
            coast(windows[KEPT:], self._roster.tracks, self._signal.floor, np.empty(BLOCK, np.complex64), out)
        if height < np.inf:
            span = windows[None, KEPT - exciser.CONTEXT : KEPT + out.size + exciser.CONTEXT]
            left, estimate = np.empty_like(span), floats(out.ravel())
            take_out(span[0], self._offset, out.ravel(), left[0])
            least = np.full((1, LENGTH), height, np.float32)
            lower_at_young_tracks(self._roster.tracks, least[0])
            estimate += floats(self._excised(span, left, least)[0])

    def _excised(self, rows: np.ndarray, left: np.ndarray, least: np.ndarray) -> np.ndarray:
        """What stands out of what is `left` of some rows, less their context."""
        silence_impulses(rows, self._offset, left)
        stride = exciser.STRIDE if self._effort == Effort.FULL else exciser.HURRIED_STRIDE
        waves, taken = exciser.excise(spectrogram(left, stride), self._density, least, stride)
        self._error += taken * (1 - 2 * exciser.CONTEXT / left.shape[1])
        return waves[:, exciser.CONTEXT : -exciser.CONTEXT]

    def _search_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        windows, hop = samples[LONGEST - WINDOW :], 0
        while hop < len(out):
            age = self._age + hop
            if age >= self._next_survey:
                self._next_survey = self._allowance.survey_from(age)
            if age >= self._next_survey:
                history = samples[hop * HOP :][:LONGEST]
                self._survey(history[-min(1 << ((age + 2) * HOP).bit_length() - 1, LONGEST) :], history[-WINDOW:])
                self._plan_survey(age)
                if energy_of(history[-WINDOW:]) < FADED * WINDOW * self._mean_level:  # the survey is out of date
                    self._survey_afresh(history[-WINDOW:], age)
            stop = self._next_survey - self._age
            done, is_alarmed = self._cancel(windows[hop * HOP :], out[hop:stop], is_watched=True)
            hop += done
            if is_alarmed:
                self._answer_alarm(windows[hop * HOP :][:WINDOW], age + done)
                hop += self._cancel(windows[hop * HOP :], out[hop : hop + 1], is_watched=False)[0]
        self._age += len(out)

    def _plan_survey(self, age: int) -> None:
        longest = DOUBTFUL_PAUSE if self._doubtful_surveys else LONGEST_PAUSE
        longest = min(longest, EXCISING_PAUSE) if self._transients.height < np.inf else longest
        longest = SURVEYED_HOPS if self._transients.is_in_doubt else longest
        if age < SURVEYED_HOPS:  # with a prefix known, no more is to be learnt before a whole survey's samples are in
            self._next_survey = 2 if age < 2 and not self._symbol_len else SURVEYED_HOPS
        else:
            self._next_survey = age + min(self._pause, longest)
            self._pause = min(2 * self._pause, longest)
        self._search.charge(age)
        self._allowance.pay_survey(age, self._transients.is_in_doubt or self._transients.height < np.inf)

    def _cancel(self, windows: np.ndarray, out: np.ndarray, is_watched: bool) -> tuple[int, bool]:
        """As `follow`, and then the bands and the exciser on what it leaves."""
        tracks, height = self._roster.tracks, self._transients.height
        is_more_to_do = bool(self._roster.bands or height < np.inf)
        model = tracks, self._watch.state, self._signal.floor, is_more_to_do
        least = np.full((BATCH, LENGTH), height, np.float32)
        work = self._roster.space, self._residuals, least, plan(HOP), taper(HOP)
        done, is_alarmed, taken = follow(windows, is_watched, model, work, out[:BATCH] if is_more_to_do else out)
        self._error += taken
        for hop in range(done if self._roster.bands else 0):
            self._error += cancel_bands(self._residuals[hop], self._roster.bands, self._signal.floor, out[hop])
        if done and height < np.inf:
            around = slice(KEPT - exciser.CONTEXT, KEPT + HOP + exciser.CONTEXT)
            rows = np.lib.stride_tricks.sliding_window_view(windows, WINDOW)[: done * HOP : HOP, around]
            out[:done] += self._excised(rows, self._residuals[:done, around].copy(), least)
        self._roster.drop_ended(self._signal.least)
        return done, is_alarmed

    def _survey(self, history: np.ndarray, window: np.ndarray, centre: int | None = None) -> None:
        """`centre` is the sample of the history that the next hop's CENTRE falls on, unless both end together."""
        centre = len(history) - WINDOW + CENTRE if centre is None else centre
        found = survey(history)
        hearing = Hearing(found, self._repetition, self._real, self._symbol_len)
        self._density = hearing.density
        signal, known_len = background(found, self._symbol_len, self._carriers), self._symbol_len
        is_at_stake = lines_at_stake(found, self._roster.tracks, signal.beyond_pilots)
        # While surveys follow one another closely, one that has nothing to audit trusts the last one's prefix.
        is_routine = self._symbol_len and self._pause < LONGEST_PAUSE and not (is_at_stake or hearing.is_noticeable)
        if not is_routine and (hearing.prefixes or not self._repetition.lags):
            self._symbol_len = min((prefix.lag for prefix in hearing.prefixes), default=0.0)
        if self._symbol_len != known_len:
            signal = background(found, self._symbol_len, self._carriers)
        is_wide = found.is_level and (found.has_guard or hearing.fills_band)
        self._doubtful_surveys = 0 if is_wide else self._doubtful_surveys + 1
        self._signal = signal
        self._mean_level = float(found.look.floor.mean()) * found.look.power_unit
        self._noise = found.guard * found.look.power_unit
        self._offset = found.offset
        set_offset(self._roster.space, found.offset)
        share = hearing.of_lines(found, signal.beyond_pilots, is_at_stake)
        self._roster.release(found, share)
        known, self._roster.bands = self._roster.bands, []
        if self._is_wide:
            clearance = LINE * (1 + 2 * self._search.doubt)
            self._roster.add_lines(found, *foreign_lines(found, share, signal.beyond_pilots, clearance), centre)
            humps = find_humps(found.look, signal.least_hump, known)
            if self._transients.height < np.inf:  # each packet of a hopper makes one, and an audit takes time
                humps = humps[: len(known) + 2]
            humps = hearing.foreign_humps(humps, known, signal.beyond_pilots)
            self._roster.set_bands([band for band in humps if band.is_among(known)])
            if len(humps) > len(self._roster.bands):  # a new hump may be the trace of a sweep
                self._find_lines(window, thorough=True)
            self._roster.set_bands([band for band in humps if self._roster.needs_band(band, window)])
        self._transients.update(hearing.of_heights(self._roster.bands), hearing.is_noticeable and not hearing.prefixes)
        self._reset_watch()

    def _reset_watch(self) -> None:
        least = self._signal.least if self._is_wide else np.full(GROUPS, np.inf)
        self._watch.reset(self._signal.floor, least, self._roster.bands)

    def _lies_on_signal(self, taken: np.ndarray, left: np.ndarray, is_sweep: bool) -> bool:
        """Whether a signal is left where new tracks have taken something out. A symbol that is a sweep leaves none."""
        taken, left = (powers_of(part.astype(complex)).reshape(-1, 128).mean(axis=1) for part in (taken, left))
        under = float(np.quantile(left[taken >= 0.3 * taken.max()], 0.6))
        level = float(np.quantile(left, 0.8)) if is_sweep else WEAKEST * self._mean_level
        return under - self._noise > UNDER * (level - self._noise)

    def _find_lines(self, window: np.ndarray, thorough: bool) -> bool:
        """Start tracks on the clear lines and sweeps that have none. Returns whether there were any."""
        left = self._roster.left_in(window).copy()
        for turn in range(SEARCH_TURNS):
            lines = self._search.run(left, self._signal, thorough=thorough and turn == 0)
            tracks, events = self._roster.tracks, self._roster.started
            if not self._roster.add(new_tracks(*lines), 1 / WINDOW):
                return turn > 0
            before, left = left, self._roster.left_in(window).copy()
            if not self._lies_on_signal(before - left, left, abs(lines.rate) > SWEEP):
                self._roster.tracks, self._roster.started = tracks, events
                return turn > 0
            if abs(lines.rate) > SWEEP:
                self._search.last_rate = lines.rate
        return True

    def _survey_afresh(self, window: np.ndarray, age: int) -> None:
        self._survey(window, window)
        self._next_survey, self._pause = age + SURVEYED_HOPS, SURVEYED_HOPS

    def _answer_alarm(self, window: np.ndarray, age: int) -> None:
        if self._watch.has_faded:
            self._survey_afresh(window, age)
        recurs, self._last_alarm = age - self._last_alarm <= RECURRENCE, age
        tallest = self._watch.tallest
        is_credible = recurs or tallest > 1
        if not (is_credible and self._search.is_affordable(age)) and tallest <= URGENT:
            return
        if not self._allowance.covers_search(age, self._transients.height < np.inf):  # however urgent
            return
        if self._find_lines(window, self._allowance.pay_search(age)):
            if self._search.succeeded(age):
                self._transients.suspect()
            self._watch.heed_all()
        elif self._search.failed(age):
            self._watch.ignore()
            pause = 2 * self._search.failure_cost + round(48 * self._search.doubt**2)
            self._next_survey = min(self._next_survey, age + pause)
