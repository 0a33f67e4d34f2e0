"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import cmath
import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..recovery.jit import kernel
from ..signals.layout import OfdmLayout, with_nulls
from ..signals.stream import StreamCanceller, copy_usable
from .bands import cancel_bands
from .description import Interferer, describe
from .lines import CARRIERS_WORTH, SEARCHED, at_frequencies, find_comb, foreign_lines, likeliest_rate, new_lines
from .steady import LONGEST as LONGEST_MEMORY
from .steady import is_settled
from .survey import FEWEST_CARRIERS, GROUPS, LINE, LONGEST, Band, survey, taper
from .tracks import HEALTHY, HOP, MOST_TRACKS, SWEEP, TRACK, WINDOW, cancel_window, make_space
from .watch import Watch

LONGEST_PAUSE = 256  # hops between two surveys
PATIENCE = 32  # surveys for which a wide signal that has paused is waited for
FAINTEST = 0.01  # of the signal's power: a weaker line waits for a survey, and so outlasts DAB's identification comb
CLEARANCES = 16.0, 70.0  # that a new line needs over its sides: where searches succeed, and where all fail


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
        self._floor, self._level = np.zeros(GROUPS), 0.0
        self._least = np.full(GROUPS, np.inf)  # the power from which a line is foreign at once
        self._share = 1.0  # the same, over the signal's power
        self._symbol_len = 0
        self._doubtful_surveys = PATIENCE  # in a row, that saw no wide signal
        self._next_survey, self._pause = 0, 2
        self._last_rate = 0.0
        self._doubt = 0.3  # the share of recent searches that found nothing, as among the humps of a part-loaded cell
        self._last_failure = -2
        self._events = 0
        self._ended: list[Interferer] = []  # since `take_seen` was last called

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
        self._next_survey, self._pause, self._last_failure = 0, 2, -3

    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        spectra = scipy.fft.fft(samples[LONGEST - HOP :].reshape(-1, HOP) * taper(HOP), overwrite_x=True)
        hop = 0
        while hop < len(out):
            if not (len(self._tracks) or self._bands):
                hop += self._watch.quiet_frames(
                    spectra[hop : max(self._next_survey - self._hops_done, hop)], self._tracks
                )
                if hop == len(out):
                    break
            history, age = samples[hop * HOP :][:LONGEST], self._hops_done + hop
            window = history[-WINDOW:]
            if age >= self._next_survey:
                self._survey(history[-min(1 << ((age + 2) * HOP).bit_length() - 1, LONGEST) :], window)
                self._next_survey, self._pause = (
                    age + self._pause,
                    min(max(2 * self._pause, 12), LONGEST_PAUSE if self._doubtful_surveys == 0 else 32),
                )
            if not self._watch.quiet_frames(spectra[hop : hop + 1], self._tracks):
                self._answer_alarm(window, age)
            self._cancel(window, out[hop])
            hop += 1
        if self._real:
            out.imag = 0

    def _cancel(self, window: np.ndarray, out: np.ndarray) -> None:
        tracks, residual = self._tracks, self._residual
        if not (len(tracks) or self._bands):
            return
        cancel_window(window, tracks, self._space, True, residual, out)
        if self._bands:
            out += cancel_bands(residual[None], self._bands)[0]
        if _advance(tracks):
            self._tracks = tracks[tracks["health"] > 0]
            strong = tracks[(tracks["health"] <= 0) & (tracks["power"] > 0.5 * self._least.min())]
            self._ended = [*self._ended, *describe(strong, [])][-MOST_TRACKS:]

    def _left_in(self, window: np.ndarray) -> np.ndarray:
        cancel_window(window, self._tracks, self._space, False, self._residual, np.empty(HOP, np.complex64))
        return self._residual

    def _survey(self, history: np.ndarray, window: np.ndarray) -> None:
        found = survey(history, 0 < self._carriers < 64, self._bands)
        self._symbol_len = found.symbol_len or self._symbol_len
        self._doubtful_surveys = 0 if found.has_guard or found.symbol_len else self._doubtful_surveys + 1
        if found.repeats:
            self._symbol_len = 0
        floor = self._floor = found.floor
        level = self._level = float(floor.mean())
        busy = float(floor @ floor / floor.sum())
        density = np.maximum(floor, 0.1 * busy)
        if self._carriers and self._symbol_len > 1.5 * self._carriers * busy / level:
            self._symbol_len = round(self._carriers * busy / level)  # what repeats is a frame
        # A carrier's bandwidth, in cycles a sample.
        spacing = 1 / self._symbol_len if self._symbol_len else level / busy / (self._carriers or FEWEST_CARRIERS)
        self._least = np.maximum(CARRIERS_WORTH * spacing * density, FAINTEST * level)
        if found.repeats:
            self._least[:] = 2 * CARRIERS_WORTH / FEWEST_CARRIERS * found.power
        self._share = CARRIERS_WORTH * spacing * busy / level
        self._bands = []
        if self._is_wide:
            self._add(
                *foreign_lines(found, density * spacing, self._symbol_len, LINE * (1 + 2 * self._doubt)),
                0.0,
                2 / WINDOW,
            )
            strong = [band for band in found.bands if band.power > at_frequencies(self._least, np.array(band.centre))]
            if strong:
                self._search(window)
            self._bands = [band for band in strong if self._needs_band(band, window)]
            self._tracks = self._tracks[[not self._is_in_band(track) for track in self._tracks]]
        self._watch.reset(floor, self._least if self._is_wide else np.full(GROUPS, np.inf), self._bands)

    def _needs_band(self, band: Band, window: np.ndarray) -> bool:
        spectrum = scipy.fft.fft(self._left_in(window) / np.float32(np.sqrt(band.floor)) * taper(WINDOW))
        bins = np.arange(
            round((band.centre - band.width / 2) * WINDOW), round((band.centre + band.width / 2) * WINDOW) + 1
        )
        inside = self._tracks[np.abs(self._tracks["frequency"] - band.centre) < band.width / 2]
        return bool(np.mean(np.abs(spectrum.take(bins, mode="wrap")) ** 2) > 2 or np.any(inside["drift"] > 3e-3))

    def _is_in_band(self, track: np.ndarray) -> bool:
        near = any(abs(track["frequency"] - band.centre) < band.width / 2 + 3 / WINDOW for band in self._bands)
        return near and abs(track["rate"]) < 10 * SWEEP

    def _add(self, frequencies: np.ndarray, powers: np.ndarray, rate: float, apart: float) -> int:
        """Start tracks on the lines that have none. Returns how many that was."""
        new = np.zeros(len(frequencies), TRACK)
        new["frequency"], new["rate"], new["power"], new["health"] = frequencies, rate, powers, HEALTHY
        new["loop"]["longest"] = LONGEST_MEMORY
        old = self._tracks[np.abs(self._tracks["rate"] - rate) < 10 * SWEEP]
        taken = np.any(np.abs(np.subtract.outer(frequencies, old["frequency"])) < apart, axis=1)
        new = new[~taken & ~np.array([self._is_in_band(track) for track in new], bool)]
        tracks = np.concatenate([self._tracks, new])
        self._tracks = tracks[np.argsort(-tracks["power"], kind="stable")][:MOST_TRACKS]
        self._events += len(new)
        return len(new)

    def _search(self, window: np.ndarray) -> bool:
        """Start tracks on the clear lines and sweeps that have none. Returns whether there were any."""
        clearance = CLEARANCES[0] + self._doubt * (CLEARANCES[1] - CLEARANCES[0])
        unit, born = self._level, 0
        for _ in range(3):
            samples = self._left_in(window)[-SEARCHED:] * np.float32(min(unit**-0.5, 1e19))
            samples = np.clip(samples.view(np.float32), -1e6, 1e6).view(np.complex64)
            rates = [0.0, self._last_rate] if self._last_rate else [0.0]
            options = [(rate, *new_lines(samples, rate, self._least / unit, self._share, clearance)) for rate in rates]
            if not born:
                rate = likeliest_rate(samples, np.maximum(self._floor / unit, 0.5))
                options.append((rate, *new_lines(samples, rate, self._least / unit, self._share, clearance)))
            rate, frequencies, powers = max(
                options, key=lambda option: option[2].max(initial=0) * (1.3 if not option[0] else 1)
            )
            count = self._add(
                frequencies[: 1 if rate else None], unit * powers[: 1 if rate else None], rate, 1 / WINDOW
            )
            born, self._last_rate = born + count, rate if count and abs(rate) > SWEEP else self._last_rate
            if not count:
                break
        return born > 0

    def _answer_alarm(self, window: np.ndarray, age: int) -> None:
        if self._watch.has_faded:
            self._survey(window, window)
            self._next_survey, self._pause = age + LONGEST // HOP, LONGEST // HOP
        found = self._search(window)
        if found:
            self._doubt *= 0.5
            self._watch.heed_all()
        elif age - self._last_failure < 3:  # the first may only have seen an onset too early
            self._doubt += 0.3 * (1 - self._doubt)
            self._watch.ignore()
            self._next_survey = min(self._next_survey, age + 16 + round(48 * self._doubt**2))
        self._last_failure = self._last_failure if found else age


@kernel
def _advance(tracks: np.ndarray) -> bool:
    """Move the tracks on by a hop. Returns whether any has ended."""
    ended = False
    for track in tracks:
        loop = track["loop"]
        loop["phasor"] *= cmath.exp(1j * loop["turn"])
        if is_settled(loop):
            track["frequency"], track["rate"] = loop["turn"] / (2 * math.pi * HOP), 0.0
        track["frequency"] = (track["frequency"] + HOP * track["rate"] + 0.5) % 1 - 0.5
        track["hops"] += 1
        ended |= track["health"] <= 0
    return ended
