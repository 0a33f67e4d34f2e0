"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...signals.layout import OfdmLayout, with_nulls
from ...signals.stream import StreamCanceller, copy_usable
from .bands import cancel_bands
from .combs import find_comb
from .description import Interferer, describe
from .follow import follow
from .humps import Band, foreign_bands
from .lines import SEARCHED, foreign_lines
from .search import Background, Lines, Search, background
from .survey import CROWD, GROUPS, LINE, LONGEST, STRONGEST_HARMONIC, Survey, survey, taper
from .tracks import HEALTHY, MOST_TRACKS, SWEEP, TRACK, cancel_window, new_tracks
from .watch import Watch
from .window import HOP, WINDOW, make_space, set_offset

LONGEST_PAUSE = 512  # hops between two surveys. One costs as much as watching a hundred
DOUBTFUL_PAUSE = 32  # the same, while no wide signal shows
PATIENCE = 32  # surveys for which a wide signal that has paused is waited for
RECURRENCE = 2  # hops within which a faint alarm must come again. Impulses and frames' edges raise lone ones
URGENT = 2.0  # times the limit for a line, from which a search is made whatever it costs
SEARCH_TURNS = 3  # at an alarm: strong lines hide weaker ones


class NarrowbandCanceller(StreamCanceller):
    """Removes tones, combs, sweeps and narrow modulated interferers from a stream of samples.

    Args:
        layout: The wanted signal's. It says that there is one, and how strong a pilot can be.
        real: The samples are real-valued.
    """

    hop, past, future = HOP, LONGEST - 2 * HOP, HOP

    def __init__(self, layout: OfdmLayout | str | None = None, *, real: bool = False) -> None:
        super().__init__()
        self._carriers = 0 if layout is None else len(with_nulls(layout).used_carriers)
        self._real = real
        self._space, self._residual = make_space(), np.zeros(WINDOW, np.complex64)
        self._tracks, self._bands = np.zeros(0, TRACK), list[Band]()
        self._watch = Watch()
        self._search = Search()
        self._signal: Background  # the first hop is surveyed
        self._symbol_len = 0
        self._doubtful_surveys = PATIENCE  # in a row, that saw no wide signal
        self._events = 0
        self._taken = 0.0  # energy of the signal
        self._ended: list[Interferer] = []  # since `take_seen` was last called
        self.rewind()

    @property
    def _is_wide(self) -> bool:
        """Whether there is a wanted signal for interference to lie on."""
        return bool(self._carriers) or self._doubtful_surveys < PATIENCE

    def stats(self) -> dict:
        tracks = self._tracks[self._tracks["health"] > HEALTHY - 3]
        comb = find_comb(tracks["frequency"], 1 / WINDOW)
        return {
            "events": self._events,
            "bad_values": self.bad_values,
            "frequencies": tracks["frequency"].copy(),
            "powers": tracks["power"].copy(),
            "sweep_rates": tracks["rate"] * (np.abs(tracks["rate"]) > SWEEP),
            "comb_spacing": comb.spacing if comb else 0.0,
            "comb_lines": len(comb.members) if comb else 0,
            "band_centres": np.array([band.centre for band in self._bands]),
            "band_widths": np.array([band.width for band in self._bands]),
        }

    def _error_energy(self) -> float:
        return self._taken

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        ended, self._ended = self._ended, []
        return (*ended, *describe(self._tracks, self._bands))

    def calibrate(self, samples: ArrayLike) -> None:
        """Survey the start of a recording before it is processed, so that the start is as good as the rest."""
        head = np.zeros(min(np.size(samples), LONGEST), np.complex64)
        copy_usable(np.asarray(samples)[: len(head)], head)
        if len(head) >= SEARCHED:
            length = 1 << (len(head).bit_length() - 1)
            self._survey(head[:length], np.r_[np.zeros(WINDOW, np.complex64), head[:length]][-WINDOW:])
            self._tracks = self._tracks[np.abs(self._tracks["rate"]) < SWEEP / 10]
            self._next_survey = self._pause = length // HOP
        self.bad_values = 0

    def rewind(self) -> None:
        super().rewind()
        self._search.rewind()
        self._next_survey, self._pause, self._last_alarm = 0, 2, 0  # in hops

    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        spectra = scipy.fft.fft(samples[LONGEST - HOP :].reshape(-1, HOP) * taper(HOP), overwrite_x=True)
        windows, hop = samples[LONGEST - WINDOW :], 0
        while hop < len(out):
            age = self._hops_done + hop
            if age >= self._next_survey:
                history = samples[hop * HOP :][:LONGEST]
                self._survey(history[-min(1 << ((age + 2) * HOP).bit_length() - 1, LONGEST) :], history[-WINDOW:])
                self._plan_survey(age)
            stop = hop + 1 if self._bands else self._next_survey - self._hops_done
            done, is_alarmed = self._cancel(windows[hop * HOP :], spectra[hop:], out[hop:stop])
            hop += done
            if is_alarmed:
                self._answer_alarm(windows[hop * HOP :][:WINDOW], age + done)
                hop += self._cancel(windows[hop * HOP :], spectra[:0], out[hop : hop + 1])[0]
        if self._real:
            out.imag = 0

    def _plan_survey(self, age: int) -> None:
        longest = DOUBTFUL_PAUSE if self._doubtful_surveys else LONGEST_PAUSE
        self._next_survey, self._pause = age + self._pause, min(max(2 * self._pause, LONGEST // HOP), longest)
        self._search.charge(age)

    def _cancel(self, windows: np.ndarray, spectra: np.ndarray, out: np.ndarray) -> tuple[int, bool]:
        """As `follow`. While there are bands, it takes one hop at a time."""
        tracks = self._tracks
        model = tracks, self._watch.state, self._signal.floor, bool(self._bands)
        done, is_alarmed, taken = follow(windows, spectra, model, (self._space, self._residual), out)
        self._taken += taken
        if self._bands and done:
            self._taken += cancel_bands(self._residual, self._bands, self._signal.floor, out[0])
        if (ended := tracks["health"] <= 0).any():
            self._tracks = tracks[~ended]
            strong = tracks[ended & (tracks["power"] > 0.5 * self._signal.least.min())]
            self._ended = [*self._ended, *describe(strong, [])][-MOST_TRACKS:]
        return done, is_alarmed

    def _left_in(self, window: np.ndarray) -> np.ndarray:
        cancel_window(window, self._tracks, self._space, False, self._residual, np.empty(HOP, np.complex64))
        return self._residual

    def _survey(self, history: np.ndarray, window: np.ndarray) -> None:
        found = survey(history)
        self._symbol_len = 0 if found.repeats else found.symbol_len or self._symbol_len
        self._doubtful_surveys = 0 if found.has_guard or found.symbol_len else self._doubtful_surveys + 1
        signal = self._signal = background(found, self._symbol_len, self._carriers)
        set_offset(self._space, found.offset)
        self._release(found)
        known, self._bands = self._bands, []
        if self._is_wide:
            clearance = LINE * (1 + 2 * self._search.doubt)
            symbol_len = self._symbol_len and round(1 / signal.spacing)
            self._add(Lines(*foreign_lines(found, signal.carrier_power, symbol_len, clearance), 0.0), 2 / WINDOW)
            humps = foreign_bands(found.look, signal.least_hump, 0 < self._carriers < 64, known)
            self._set_bands([band for band in humps if band.is_among(known)])
            if len(humps) > len(self._bands):  # a new hump may be the trace of a sweep
                self._find_lines(window)
            self._set_bands([band for band in humps if self._needs_band(band, window)])
        self._watch.reset(signal.floor, signal.least if self._is_wide else np.full(GROUPS, np.inf), self._bands)

    def _release(self, found: Survey) -> None:
        """End the tracks on the signal's own lines, which an earlier and shorter survey has mistaken."""
        own = found.lines[found.lines["in_frames"] & (found.lines["power"] < STRONGEST_HARMONIC * found.power)]
        if len(own) < CROWD:  # a few may be tones that beat, and cancel one another in the gaps
            return
        near = np.abs(np.subtract.outer(self._tracks["frequency"], own["frequency"])) < 1.5 / len(found.heights)
        self._tracks = self._tracks[~np.any(near & np.less.outer(self._tracks["power"], 3 * own["power"]), axis=1)]

    def _set_bands(self, bands: list[Band]) -> None:
        self._bands = bands
        self._tracks = self._tracks[~self._are_in_bands(self._tracks)]

    def _needs_band(self, band: Band, window: np.ndarray) -> bool:
        """Whether a hump is still there, and is no track's doing."""
        spectrum = scipy.fft.fft(self._left_in(window) / np.float32(np.sqrt(band.floor)) * taper(WINDOW))
        bins = np.arange(
            round((band.centre - band.width / 2) * WINDOW), round((band.centre + band.width / 2) * WINDOW) + 1
        )
        inside = self._tracks[np.abs(self._tracks["frequency"] - band.centre) < band.width / 2]
        left = float(np.mean(np.abs(spectrum.take(bins, mode="wrap")) ** 2))
        near = self._tracks[np.abs(self._tracks["frequency"] - band.centre) < band.width]
        excess = (left - 1) * band.floor * band.width
        is_left = left > 2 and excess > max(0.7 * near["power"].sum(), 0.25 * band.power)
        return bool(is_left or np.any(inside["drift"] > 3e-3))

    def _are_in_bands(self, tracks: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(tracks), bool)
        for band in self._bands:
            inside |= np.abs(tracks["frequency"] - band.centre) < band.width / 2 + 3 / WINDOW
        return inside & (np.abs(tracks["rate"]) < 10 * SWEEP)

    def _add(self, lines: Lines, apart: float) -> int:
        """Start tracks on the lines that have none. Returns how many that was."""
        new, old = new_tracks(*lines), self._tracks[np.abs(self._tracks["rate"] - lines.rate) < 10 * SWEEP]
        taken = np.any(np.abs(np.subtract.outer(lines.frequencies, old["frequency"])) < apart, axis=1)
        new = new[~taken & ~self._are_in_bands(new)]
        tracks = np.concatenate([self._tracks, new])
        self._tracks = tracks[np.argsort(-tracks["power"], kind="stable")][:MOST_TRACKS]
        self._events += len(new)
        return len(new)

    def _find_lines(self, window: np.ndarray) -> bool:
        """Start tracks on the clear lines and sweeps that have none. Returns whether there were any."""
        for turn in range(SEARCH_TURNS):
            lines = self._search.run(self._left_in(window), self._signal, any_rate=turn == 0)
            if not self._add(lines, 1 / WINDOW):
                return turn > 0
            if abs(lines.rate) > SWEEP:
                self._search.last_rate = lines.rate
        return True

    def _answer_alarm(self, window: np.ndarray, age: int) -> None:
        if self._watch.has_faded:
            self._survey(window, window)
            self._next_survey, self._pause = age + LONGEST // HOP, LONGEST // HOP
        recurs, self._last_alarm = age - self._last_alarm <= RECURRENCE, age
        is_credible = recurs or self._watch.tallest > 1
        if not (is_credible and self._search.is_affordable(age)) and self._watch.tallest <= URGENT:
            return
        if self._find_lines(window):
            self._search.succeeded()
            self._watch.heed_all()
        elif self._search.failed(age):
            self._watch.ignore()
            self._next_survey = min(self._next_survey, age + 16 + round(48 * self._search.doubt**2))
