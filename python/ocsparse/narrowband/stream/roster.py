"""The interferers that are being followed: who joins the tracks and the bands, and who leaves."""

import numpy as np
import scipy.fft

from ...signals.fft import fft
from ...signals.fourier import powers_of, taper
from ...signals.prefix import Share
from .crowds import resolve
from .description import Interferer, describe
from .humps import Band
from .steady import settle
from .survey import Survey
from .tracks import MOST_TRACKS, SWEEP, TRACK, cancel_window, new_tracks
from .window import HOP, WINDOW, make_space

CROWDED = 8  # lines, from which they start from the survey's phases. A window alone cannot tell so many apart


def may_be_keyed(band: Band, samples: np.ndarray) -> bool:
    """Whether one line has a third to four fifths of a band's power, as a duty cycle gives. That of AM has more."""
    powers = powers_of(scipy.fft.fft(samples.astype(complex) * taper(len(samples))))
    inside = powers[np.abs(scipy.fft.fftfreq(len(samples)) - band.centre) <= band.width / 2]
    line = np.convolve(inside, np.ones(5)).max() if len(inside) else 0.0  # the taper spreads it
    return bool(inside.sum() / 3 < line < 0.8 * inside.sum())


class Roster:
    """`tracks` are strongest first, and none lies in one of the `bands`. `started` counts all that there have been."""

    def __init__(self) -> None:
        self.space, self._left = make_space(), np.zeros(WINDOW, np.complex64)
        self.started = 0
        self._ended: list[Interferer] = []
        self.clear()

    def clear(self) -> None:
        self.tracks, self.bands = np.zeros(0, TRACK), list[Band]()

    def take_seen(self) -> tuple[Interferer, ...]:
        """The interferers met since the last call."""
        ended, self._ended = self._ended, []
        return (*ended, *describe(self.tracks, self.bands))

    def drop_ended(self, least: np.ndarray) -> None:
        """Those that had about the `least` power of a line are worth telling of."""
        if (ended := self.tracks["health"] <= 0).any():
            strong = self.tracks[ended & (self.tracks["power"] > 0.5 * least.min())]
            self.tracks, self._ended = self.tracks[~ended], [*self._ended, *describe(strong, [])][-MOST_TRACKS:]

    def left_in(self, window: np.ndarray) -> np.ndarray:
        """A window less its tracks, until the next call."""
        cancel_window(window, self.tracks, self.space, False, self._left, np.empty(HOP, np.complex64))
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

    def add_lines(self, found: Survey, frequencies: np.ndarray, powers: np.ndarray, centre: int) -> None:
        if len(powers) <= CROWDED:
            self.add(new_tracks(frequencies, powers, 0.0), 2 / WINDOW)
            return
        frequencies, values = resolve(found, frequencies, powers, centre)
        new = new_tracks(frequencies, np.abs(values) ** 2, 0.0)
        settle(new["loop"], values, 2 * np.pi * HOP * frequencies)
        self.add(new, 2 / len(found.heights))

    def release(self, found: Survey, share: Share) -> None:
        """End the tracks on the signal's own lines, which were started before the audit could tell."""
        own = found.lines[share.is_own]
        near = np.abs(np.subtract.outer(self.tracks["frequency"], own["frequency"])) < 1.5 / len(found.heights)
        self.tracks = self.tracks[~np.any(near & np.less.outer(self.tracks["power"], 3 * own["power"]), axis=1)]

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
