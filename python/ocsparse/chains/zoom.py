"""Cleaning a modem's audio at a rate that suits it, whatever the sound card's. Only the estimate comes back.

Every length in the cancellers is in samples, and a modem at 48 kS/s fills a twentieth of the band.
"""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import scipy.fft

from ..signals.fourier import powers_of, taper
from ..signals.usable import copy_usable
from .stage import Piece

LIVE_RATE, RECORDING_RATE = 12_000, 8_000  # samples a second that are worked on. At the second the gate holds 170 ms
AUDIO_RATES = 6_000, 192_000
REACH = 32  # samples at the lower rate, on each side of the filter
CUTOFF, PASSED = 0.465, 0.43  # of that rate
FITS = 0.02  # the energy that may lie above what is passed, over that in it
FRAME, LINE_BINS = 256, 5  # samples of a spectrum; the bins that DC or a hum may fill, and hide a higher signal by
# How the figures in `stats` go with the samples that one of ours stands for.
STATS_POWERS = {
    **dict.fromkeys(["frequencies", "comb_spacing", "band_centres", "band_widths", "rate", "pulse_oversampling"], -1),
    **dict.fromkeys(["impulse_energy", "hurried_samples", "symbol_len", "cp_len"], 1),
    "sweep_rates": -2,
}


def is_audio(rate: float) -> bool:
    return AUDIO_RATES[0] <= rate <= AUDIO_RATES[1]


def factor_for(rate: float, working_rate: float = LIVE_RATE) -> Fraction:
    """Samples at this rate for each one that is worked on. It is 1 if they are no audio."""
    return Fraction(rate / working_rate).limit_denominator(3) if is_audio(rate) else Fraction(1)


def energies_above(samples: np.ndarray, factor: Fraction) -> np.ndarray:
    """By FRAME of real samples: (the energy that a zoom would not see, that which it would, less a strong line)."""
    frames = samples.real[: len(samples) // FRAME * FRAME].reshape(-1, FRAME).astype(float)
    powers = powers_of(scipy.fft.rfft(frames * taper(FRAME)))
    seen, above = np.split(powers, [round(PASSED * FRAME / max(float(factor), 1))], axis=1)
    highest = np.sort(seen)[:, -LINE_BINS, None]
    return np.array([above.sum(axis=1), np.minimum(seen, highest).sum(axis=1)])


def recording_factor(head: np.ndarray, rate: float | None) -> Fraction:
    """With no rate, a recording is taken for a sound card's if all that it holds lies low enough."""
    rates = [rate] if rate else [96_000, 48_000]
    for factor in (factor_for(each, working) for each in rates for working in (RECORDING_RATE, LIVE_RATE)):
        above, seen = energies_above(head, factor).sum(axis=1)
        if above < FITS * seen:
            return factor
    return Fraction(1)


def widened_stats(stats: dict, factor: Fraction) -> dict:
    wide = {key: stats[key] * float(factor) ** power for key, power in STATS_POWERS.items() if key in stats}
    return stats | {key: round(value) if isinstance(stats[key], int) else value for key, value in wide.items()}


class Resampler:
    """Changes the rate of a stream of real samples by a `ratio`, and keeps their timing."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        fine = max(self._up, self._down)
        times = np.arange(-REACH * fine, REACH * fine + 1)
        self._taps = 2 * CUTOFF / fine * np.sinc(2 * CUTOFF / fine * times) * np.kaiser(len(times), 7.0)
        self._reach = REACH * fine // self._up + 1  # in input samples
        self._kept, self._given = np.zeros(0), 0  # the latest input, and the outputs of it that have gone

    def process(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        from scipy.signal import resample_poly  # which takes half a second to load

        kept = np.concatenate([self._kept, samples.real])
        ready = -(-max(len(kept) - self._reach * (not is_last), 0) * self._up // self._down)
        out = resample_poly(kept, self._up, self._down, window=self._taps)[self._given : ready] if ready else kept[:0]
        dropped = max(len(kept) - 2 * self._reach, 0) // self._down
        self._kept, self._given = kept[dropped * self._down :], ready - dropped * self._up
        return out.astype(np.complex64)


class Zoom:
    """`narrowed` gives the samples to be cleaned, and `widened` takes their pieces back to the input's rate."""

    def __init__(self, factor: Fraction) -> None:
        self.factor, self.bad_values = factor, 0
        self.rewind()

    def rewind(self) -> None:
        self._down, self._ups = Resampler(1 / self.factor), defaultdict[str, Resampler](lambda: Resampler(self.factor))
        self._held, self._last = np.zeros(0, np.complex64), Piece(np.zeros(0, np.complex64), {}, {})

    def narrowed(self, samples: np.ndarray) -> np.ndarray:
        usable = np.empty(len(samples), np.complex64)
        self.bad_values += copy_usable(samples, usable)
        self._held = np.concatenate([self._held, usable])
        return self._down.process(usable)

    def last_samples(self) -> np.ndarray:
        return self._down.process(self._held[:0], is_last=True)

    def widened(self, piece: Piece, is_last: bool = False) -> Piece:
        self._last, factor, ups = piece, float(self.factor), self._ups
        removed = {name: ups[name].process(part, is_last)[: len(self._held)] for name, part in piece.removed.items()}
        count = min(map(len, removed.values()), default=len(self._held))
        samples, self._held = self._held[:count] - sum(removed.values()), self._held[count:]
        stats = {name: widened_stats(each, self.factor) for name, each in piece.stats.items()}
        stats["zoom"] = {"error_energy": 0.0, "errors": 0, "bad_values": self.bad_values}
        tones = tuple(tone.slowed(factor) for tone in piece.tones)
        signal = piece.signal._replace(fft_len=factor * piece.signal.fft_len, cp_len=factor * piece.signal.cp_len)
        return Piece(samples, removed, stats, tones, signal, (piece, factor))

    def last_piece(self) -> Piece:
        """What the filters still hold, once the last samples' pieces have been widened. Then a new stream begins."""
        nothing = self._held[:0]
        piece = self.widened(
            self._last._replace(samples=nothing, removed=dict.fromkeys(self._ups, nothing), tones=()), True
        )
        self.rewind()
        return piece
