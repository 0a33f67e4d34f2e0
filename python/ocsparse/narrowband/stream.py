"""The narrowband canceller for streams. It goes ahead of the synchroniser, which a tone would blind."""

import numpy as np

from ..signals.layout import OfdmLayout, with_nulls
from ..signals.stream import StreamCanceller, windows
from .band_filter import BandFilter
from .tone_finder import BLOCK, FAINTEST, MAX_TONES, find_tones, foreign_lines
from .tone_tracker import make_tracks, track

HOP = 2048
WINDOW = 3 * HOP
STRONG = 0.1  # of the signal's power: no pilot or preamble makes a line this strong
SEARCH_ROUNDS = 3


class NarrowbandCanceller(StreamCanceller):
    """Removes tones and narrow modulated interferers from a stream of samples.

    Args:
        layout: The wanted signal's. It lets weaker tones, and stronger modulated interferers, be told from the signal.
        real: The samples are real-valued.
    """

    hop = past = future = HOP

    def __init__(self, layout: OfdmLayout | str | None = None, *, real: bool = False) -> None:
        super().__init__()
        carriers = 0 if layout is None else len(with_nulls(layout).used_carriers)
        self._share = min(STRONG, max(4 / carriers, 0.01)) if carriers else STRONG
        self._real = real
        self._filter = BandFilter(STRONG, known_wide=layout is not None)
        self._tracks = make_tracks(WINDOW)
        self._frequencies, self._powers, self._lasting = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self._alert = True  # whether the hop that is due looked suspect when it arrived
        self._events = 0
        self._seen: list[list[float]] = []  # [frequency, width, power]

    def stats(self) -> dict:
        centres, widths, _ = np.reshape(self._filter.bands, (-1, 3)).T
        return {
            "events": self._events,
            "bad_values": self.bad_values,
            "frequencies": self._frequencies.copy(),
            "powers": self._powers.copy(),
            "band_centres": centres,
            "band_widths": widths,
        }

    def take_seen(self) -> tuple:
        """[frequency, width, greatest power] of the interferers met since the last call. A tone's width is zero."""
        seen, self._seen = self._seen, []
        return tuple(seen)

    def _note(self, frequency: float, width: float, power: float) -> None:
        for entry in self._seen:
            if abs(entry[0] - frequency) < 2 / WINDOW + width / 2 and bool(entry[1]) == bool(width):
                entry[:] = frequency, width, max(entry[2], power)
                return
        if len(self._seen) < 4 * MAX_TONES:
            self._seen.append([frequency, width, power])

    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        lines, humps, _ = foreign_lines(samples[2 * HOP :].reshape(-1, HOP), self._share)
        suspect = ((lines > 0) | humps).tolist()
        for hop, window in enumerate(windows(samples, WINDOW, HOP)):
            if self._alert or suspect[hop] or len(self._frequencies) or self._filter.bands:
                out[hop] = self._cancel(window)
            self._alert = suspect[hop]

    def _cancel(self, window: np.ndarray) -> np.ndarray:
        """The interference in the middle hop of a window."""
        scale = float(np.abs(window.view(np.float32)).max()) or 1.0
        scaled = window * np.float32(1 / scale)
        residual = self._track(scaled, scale)
        for _ in range(SEARCH_ROUNDS):
            lines, hump = find_tones(residual[HOP:], self._share)
            found = [tone for tone in lines if self._is_new(tone, self._frequencies)]
            known = len(self._frequencies)
            if not found or known == MAX_TONES:
                break
            self._frequencies = np.r_[self._frequencies, found][:MAX_TONES]
            residual = self._track(scaled, scale)
            if len(self._frequencies) <= known:
                break
            self._events += len(self._frequencies) - known
        self._drop_ended()
        for frequency, power in zip(self._frequencies.tolist(), self._powers.tolist(), strict=True):
            self._note(frequency, 0.0, power)
        estimate, bands = scaled - residual, len(self._filter.bands)
        middle = residual[HOP // 2 : -HOP // 2]
        if bands or hump:
            self._filter.update(middle)
            self._events += max(len(self._filter.bands) - bands, 0)
        for centre, width, power in self._filter.bands:
            self._note(centre, width, power * scale**2)
        if self._filter.bands:
            estimate[HOP // 2 : -HOP // 2] += self._filter.estimate(middle)
        return scale * (estimate.real if self._real else estimate)[HOP : 2 * HOP]

    def _track(self, scaled: np.ndarray, scale: float) -> np.ndarray:
        """The window less the known tones. Those that stand out in it are kept, strongest first."""
        residual, moved, tracks = scaled.copy(), self._frequencies.copy(), self._tracks
        if not len(moved):
            return residual
        track(residual, self._frequencies, tuple(tracks), moved)
        powers = np.abs(tracks.amplitude[: len(moved)]) ** 2
        clear = (tracks.certainty[: len(moved)] > 12) & (powers > 0.5 * FAINTEST * BLOCK / np.mean(1 / tracks.noise))
        powers = np.sum(powers * clear, axis=1) / np.maximum(clear.sum(axis=1), 1)
        kept: list[int] = []
        for tone in np.argsort(-powers).tolist():
            if powers[tone] and (not kept or self._is_new(moved[tone], moved[kept])):
                kept.append(tone)
        self._frequencies, self._powers = (moved[kept] + 0.5) % 1 - 0.5, powers[kept] * scale**2
        self._lasting = clear[kept, -HOP // BLOCK :].any(axis=1)
        return residual

    def _drop_ended(self) -> None:
        """Forget the tones that do not reach into the next hop."""
        self._frequencies, self._powers = self._frequencies[self._lasting], self._powers[self._lasting]
        self._lasting = self._lasting[self._lasting]

    @staticmethod
    def _is_new(frequency: float, known: np.ndarray) -> bool:
        return bool(np.all(np.abs((known - frequency + 0.5) % 1 - 0.5) > 0.7 / WINDOW))
