"""How much cleaning has raised the SNR inside the signal's band, measured with no knowledge of what was sent.

The gain is (removed + left) over left. On the cyclic prefixes of the output the signal cancels, and what is left shows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_closing, minimum_filter1d

from ..recovery.jit import serial_blas
from ..signals.fft import fft
from ..signals.fourier import energy_of, powers_of
from ..signals.prefix import Prefix
from ..signals.repetition import LOOK, Repetition
from ..signals.view import View
from .stage import Piece

BINS = 128
NOTCH = 11  # bins. A narrower dip is the channel's, and no guard band
LONGEST_PAUSE = 2**22  # samples between two looks
FIRST_LOOK = 2**15  # of a live stream, whose start is busy with learning
EAGER = 2**18  # samples at a recording's start that are all looked at
KEPT = 0.7  # of the earlier looks on a live stream, at each new one
MIDDLE = 0.3  # the share of a prefix that is measured. Echoes of the last symbol fill its start
FITTED = 1024  # samples, at least, whose prefixes share a gain. A fit to fewer would take the noise too
CLEAR = 0.55  # the leak from which a prefix may be an accident, and measures nothing
CUT = 2e-3  # of an impulse's density inside the band, under which the guard band knows nothing of it
FLAT = 2.0  # times that a guard band's density may vary, if it is to show the noise inside the band
ECHOES = 0.005  # of the signal, that echoes and filters may leave even there
UNSEEN = 0.125  # the same, that is taken to be left where no prefix shows. Most often, what is left hides it
_TAPER = (np.blackman(BINS) / np.linalg.norm(np.blackman(BINS))).astype(np.float32)


class Reading(NamedTuple):
    gain_db: float | None  # None where no OFDM signal has shown
    left_db: float | None  # interference that stayed, over the thermal noise, where that noise is known
    symbol_len: float  # the FFT length in samples, or zero


def spectra_of(samples: np.ndarray) -> np.ndarray:
    return powers_of(fft(samples[: len(samples) // BINS * BINS].reshape(-1, BINS), _TAPER))


def band_of(density: np.ndarray) -> np.ndarray:
    """The bins over the guard band's level, if there is one, far enough down to hold a signal beside a neighbour."""
    busy = density @ density / density.sum()
    return grey_closing(density, NOTCH, mode="wrap") > np.clip(5 * np.quantile(density, 0.2), 0.01 * busy, 0.3 * busy)


def _shows_noise(guard: np.ndarray) -> bool:
    """A filter's skirt says nothing of the noise that it passes."""
    return len(guard) > NOTCH and bool(np.quantile(guard, 0.75) < FLAT * np.quantile(guard, 0.25))


def _left_on(prefix: Prefix, spectrum: np.ndarray) -> float:
    """The power that does not cancel in the middle of the prefixes."""
    inner = minimum_filter1d(prefix.weights, round(prefix.lag / 32) | 1)
    inner = inner if inner.any() else prefix.weights
    chosen = inner >= np.quantile(inner[inner > 0], 1 - MIDDLE)
    early, late = (part[chosen].astype(complex) for part in prefix.pairs(spectrum))
    # Fading changes the gain and the turn from one sample of a pair to the other, so each symbol or so has its own.
    firsts = np.unique(np.flatnonzero(chosen) // max(round(prefix.lag), FITTED), return_index=True)[1]
    one, other, shared = np.add.reduceat([powers_of(early), powers_of(late), late * early.conj()], firsts, axis=1)
    return float(np.sum(np.sqrt(one.real * other.real) - np.abs(shared))) / len(early)


def _gain_db(removed: float, left: float) -> float:
    return round(10 * math.log10(1 + removed / left), 1)


class Verdict:
    """Follows a cleaned stream. On a `live` one it tells of the latest few million samples, and otherwise of all."""

    def __init__(self, real: bool, live: bool) -> None:
        self._real, self._is_live = real, live
        self._repetition = Repetition()
        self._look = np.zeros((2, LOOK), np.complex64)  # cleaned and removed
        self._seen, self._next_look = 0, FIRST_LOOK * live  # in samples
        self._energies = np.zeros(4)  # samples; the energy removed; the two of `Piece.expected_errors`
        self._sums = np.zeros(3)  # looks; their thermal noise, and their signal, inside the band
        self._on_prefixes = np.zeros(2)  # looks that had any; the power left on them
        self._removed = np.full(2, 1e-300)  # in the looks: inside the band, and in all
        self._guard = np.full(2, 1e-300)  # of what was removed: its density outside the band, and inside
        self._expected, self._is_noise_known = np.zeros(2), False
        self._symbol_len, self._zoom = 0.0, 1.0

    def add(self, piece: Piece) -> None:
        piece, self._zoom = piece.zoomed or (piece, 1.0)
        cleaned, removed, expected = piece.samples, piece.interference, piece.expected_errors
        self._energies += len(cleaned), energy_of(removed), *np.maximum(expected - self._expected, 0)
        self._expected = expected
        first, self._seen = self._seen, self._seen + len(cleaned)
        while self._seen > self._next_look:
            start, stop = max(self._next_look, first), min(self._next_look + LOOK, self._seen)
            for row, part in zip(self._look, (cleaned, removed), strict=True):
                row[start - self._next_look : stop - self._next_look] = part[start - first : stop - first]
            if stop < self._next_look + LOOK:
                break
            with serial_blas:
                self._measure(*self._look)
            is_eager = not self._is_live and stop < EAGER
            pause = 3 * stop if self._symbol_len else stop // 4
            self._next_look = stop if is_eager else stop + min(pause, LONGEST_PAUSE)

    def finish(self) -> None:
        """Look at a recording that is shorter than a look."""
        if not self._sums[0] and self._seen >= 2048:
            self._measure(*self._look[:, : 1 << self._seen.bit_length() - 1])

    def _measure(self, cleaned: np.ndarray, removed: np.ndarray) -> None:
        for sums in (self._energies, self._sums, self._on_prefixes, self._removed) if self._is_live else ():
            sums *= KEPT
        scale = float(np.abs(cleaned.view(np.float32)).max()) or 1.0
        cleaned = cleaned * np.float32(1 / scale)
        cleaned -= cleaned.mean()
        spectra = spectra_of(cleaned)
        density = spectra.mean(axis=0, dtype=float) + 1e-30
        inside = band_of(density)
        noise = np.quantile(spectra[:, inside].mean(axis=1), 0.05)  # in any gaps
        noise = noise if inside.all() else min(noise, np.median(density[~inside]))
        self._is_noise_known = _shows_noise(density[~inside]) and not self._real and self._zoom == 1
        self._sums += 1, scale**2 * noise * inside.mean(), scale**2 * density[inside].sum() / BINS
        if (tallest := float(np.abs(removed.view(np.float32)).max())) > 0:
            shape = spectra_of(removed * np.float32(1 / tallest)).sum(axis=0, dtype=float) * tallest**2
            self._removed += shape[inside].sum(), shape.sum()
            self._guard += np.median(shape[~inside]) if not inside.all() else 0, shape[inside].mean()
        prefixes = self._repetition.prefixes_in(View(cleaned, self._real))
        prefix = min(prefixes, key=lambda prefix: prefix.leak, default=None)
        self._symbol_len = self._zoom * prefix.lag if prefix else self._symbol_len
        if prefix and prefix.leak < CLEAR:
            spectrum = fft(cleaned) * np.roll(inside.repeat(len(cleaned) // BINS), -len(cleaned) // (2 * BINS))
            spectrum[len(spectrum) // 2 :] *= not self._real
            self._on_prefixes += 1, scale**2 * _left_on(prefix, spectrum) * (1 + self._real)

    def is_guard_cut(self) -> bool:
        """Whether a filter has kept what was removed out of the guard band."""
        return bool(self._guard[0] < CUT * self._guard[1])

    def _shown(self, expected: float) -> float:
        """The power of noise and interference in the output, where the cancellers expect to have left this much."""
        noise, signal = self._sums[1:] / self._sums[0] + 1e-300
        looks, power = self._on_prefixes
        return max(noise + expected, power / looks - ECHOES * signal if looks else 0.0)

    def _left(self, expected: float) -> float:
        """The same, and what cannot be ruled out."""
        return max(self._shown(expected), 0.0 if self._on_prefixes[0] else UNSEEN * self._sums[2] / self._sums[0])

    def reading(self, mer_gain_db: float | None = None) -> Reading:
        """The rise in MER, where the decisions know it, is the better measure of the gain.

        But it does not show what a notch has taken of the signal, since those carriers are decided wrongly.
        """
        if not self._symbol_len:
            return Reading(mer_gain_db, None, 0.0)
        removed, expected, notched = self._energies[1:] / self._energies[0] * self._removed[0] / self._removed[1]
        noise, shown = self._sums[1] / self._sums[0] + 1e-300, self._shown(expected)
        has_stayed = self._is_noise_known and shown > 2 * noise and removed + expected > noise
        if mer_gain_db is None:
            gain_db = _gain_db(removed, self._left(expected))
        else:
            gain_db = min(mer_gain_db, _gain_db(removed, notched) if notched else math.inf)
        return Reading(
            gain_db,
            round(10 * math.log10(shown / noise), 1) if has_stayed else None,
            self._symbol_len,
        )
