"""The interferers that are being followed: who joins the tracks and the bands, and who leaves."""

import numpy as np

from ...signals.fft import fft
from ...signals.fourier import taper
from .crowds import resolve
from .description import Interferer, describe
from .humps import Band
from .steady import settle
from .survey import Survey
from .tracks import HEALTHY, MOST_TRACKS, SWEEP, TRACK, cancel_window, new_tracks
from .window import HOP, WINDOW, make_space

LASTING = 12  # hops, for which no packet of a hopper is on
CROWDED = 8  # lines, from which they start from the survey's phases. A window alone cannot tell so many apart


class Roster:
    """`tracks` are strongest first, and none lies in one of the `bands`. `started` counts all that there have been."""

    def __init__(self, real: bool) -> None:
        self._real = real
        self.space, self._left = make_space(), np.zeros(WINDOW, np.complex64)
        self.started = 0
        self._ended: list[Interferer] = []
        self.clear()

    def clear(self) -> None:
        self.tracks, self.bands = np.zeros(0, TRACK), list[Band]()

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        ended, self._ended = self._ended, []
        return (*ended, *describe(self.tracks, self.bands, self._real))

    def drop_ended(self, least: np.ndarray) -> None:
        """Those that had about the `least` power of a line are worth telling of."""
        if (ended := self.tracks["health"] <= 0).any():
            strong = self.tracks[ended & (self.tracks["power"] > 0.5 * least.min())]
            self.tracks, self._ended = (
                self.tracks[~ended],
                [*self._ended, *describe(strong, [], self._real)][-MOST_TRACKS:],
            )

    def left_in(self, window: np.ndarray) -> np.ndarray:
        """A window less its tracks, until the next call."""
        cancel_window(window, self.tracks, self.space, (False, False), self._left, np.empty(HOP, np.complex64))
        return self._left

    def add(self, new: np.ndarray, apart: float) -> int:
        """Start those of some tracks whose lines have none. Returns how many that was."""
        is_near = np.abs(np.subtract.outer(new["frequency"], self.tracks["frequency"])) < apart
        taken = np.any(is_near & (np.abs(np.subtract.outer(new["rate"], self.tracks["rate"])) < 10 * SWEEP), axis=1)
        new = new[~taken & ~self._are_in_bands(new)]
        tracks = np.concatenate([self.tracks, new])
        self.tracks = tracks[np.argsort(-tracks["power"], kind="stable")][:MOST_TRACKS]
        self.started += len(new)
        return len(new)

    def add_lines(self, found: Survey, lines: np.ndarray, centre: int) -> int:
        """The same for some of a survey's lines."""
        if len(lines) <= CROWDED:
            # One by one, since a track follows its own sidebands, such as those of keying.
            new = new_tracks(lines["frequency"], lines["power"], 0.0)
            return sum(self.add(track, 2 / WINDOW) for track in new[:, None])
        frequencies, values = resolve(found, lines["frequency"], lines["power"], centre)
        new = new_tracks(frequencies, np.abs(values) ** 2, 0.0)
        settle(new["loop"], values, 2 * np.pi * HOP * frequencies)
        return self.add(new, 2 / len(found.heights))

    def review(self, found: Survey, own: np.ndarray, has_signal_shown: bool) -> None:
        """End the tracks on the signal's `own` lines, which were started before the audit could tell."""
        tracks, length = self.tracks, len(found.heights)
        tracks["is_proven"] |= has_signal_shown & (tracks["hops"] * HOP >= length)
        is_near = np.abs(np.subtract.outer(tracks["frequency"], own["frequency"])) < 1.5 / length
        self.tracks = tracks[~np.any(is_near & np.less.outer(tracks["power"], 3 * own["power"]), axis=1)]

    def drop_unproven(self) -> None:
        """The signal has gone, so what has come since may be the wanted one."""
        self.tracks, self.bands = self.tracks[self.tracks["is_proven"]], []

    def dealt_with(self) -> list[Band]:
        """The bands, and the skirts of the lasting tracks. What stands out there is no reason to excise elsewhere."""
        lasting = self.tracks[(self.tracks["hops"] >= LASTING) & (self.tracks["health"] == HEALTHY)]
        return self.bands + [Band(float(track["frequency"]), 2 / WINDOW, 0.0, 0.0) for track in lasting]

    def set_bands(self, bands: list[Band]) -> None:
        self.bands = bands
        self.tracks = self.tracks[~self._are_in_bands(self.tracks)]

    def needs_band(self, band: Band, window: np.ndarray) -> bool:
        """Whether a hump is still there, and is no track's doing."""
        spectrum = fft(self.left_in(window) / np.float32(np.sqrt(band.floor)), taper(WINDOW))
        bins = np.arange(
            round((band.centre - band.width / 2) * WINDOW), round((band.centre + band.width / 2) * WINDOW) + 1
        )
        inside = self.tracks[np.abs(self.tracks["frequency"] - band.centre) < band.width / 2]
        left = float(np.mean(np.abs(spectrum.take(bins, mode="wrap")) ** 2))
        near = self.tracks[np.abs(self.tracks["frequency"] - band.centre) < band.width]
        excess = (left - 1) * band.floor * band.width
        is_left = left > 2 and excess > max(0.7 * near["power"].sum(), 0.25 * band.power)
        return bool(is_left or np.any(inside["drift"] > 3e-3))

    def _are_in_bands(self, tracks: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(tracks), bool)
        for band in self.bands:
            inside |= np.abs(tracks["frequency"] - band.centre) < band.width / 2 + 3 / WINDOW
        return inside & (np.abs(tracks["rate"]) < 10 * SWEEP)
