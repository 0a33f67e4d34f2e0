"""Cleaning a narrow signal at a rate that suits it, whatever the converter's. Only the estimate comes back.

Every length in the cancellers is in samples, and a modem at 48 kS/s fills a twentieth of the band.
"""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..signals.fft import fft
from ..signals.fourier import powers_of, taper
from ..signals.usable import copy_usable
from .stage import Piece

LIVE_RATE, RECORDING_RATE = 12_000, 8_000  # samples a second that are worked on. At the second the gate holds 170 ms
AUDIO_RATES = 6_000, 192_000
CHANNEL_FACTORS = range(
    4, 33
)  # for I/Q. Under the first there is little to gain, and the last leaves a spectrum 13 bins
REACH = 32  # samples at the lower rate, on each side of the filter
CUTOFF, PASSED = 0.465, 0.43  # of that rate
# The energy that may lie outside what is passed, over that in it. On I/Q, impulses that show there are worth more.
FITS = {"real": 0.02, "complex": 1e-3}
# Unless the rest of the band is flat, it may hold the wanted signal beside a strong station, and must be far weaker.
GROUPS, CHANNEL_GROUPS, FLAT, NEGLIGIBLE = 32, 6, 2.5, 1e-5
ROOM = 2  # times that a channel of I/Q must fit into what is passed, which leaves it a guard band
FRAME, LINE_BINS = 1024, 10  # samples of a spectrum; the bins that DC or a hum may fill, and hide another signal by
FREQUENCIES = scipy.fft.fftfreq(FRAME)
# How the figures in `stats` go with the samples that one of ours stands for.
STATS_POWERS = {
    **dict.fromkeys(["frequencies", "comb_spacing", "band_centres", "band_widths", "rate", "pulse_oversampling"], -1),
    **dict.fromkeys(["impulse_energy", "hurried_samples", "symbol_len", "cp_len", "samples"], 1),
    "sweep_rates": -2,
}


class Channel(NamedTuple):
    """The part of the band that is worked on."""

    factor: Fraction = Fraction(1)  # samples of the input for each one of its own
    centre: float = 0.0  # in cycles a sample of the input. It is zero for real samples

    def holds(self, spectrum: np.ndarray, most_outside: float) -> bool:
        """Whether it has nearly all of a spectrum's energy. DC and a strong line do not count."""
        is_passed = np.abs((FREQUENCIES - self.centre + 0.5) % 1 - 0.5) < PASSED / max(float(self.factor), 1)
        inside, outside = np.sort(spectrum[is_passed]), spectrum[~is_passed & (np.abs(FREQUENCIES) > 2 / FRAME)]
        return bool(outside.sum() <= most_outside * np.minimum(inside, inside[-min(LINE_BINS, len(inside))]).sum())

    def widened_stats(self, stats: dict) -> dict:
        wide = {key: stats[key] * float(self.factor) ** power for key, power in STATS_POWERS.items() if key in stats}
        wide |= {key: wide[key] + self.centre for key in ("frequencies", "band_centres") if key in wide}
        return stats | {key: round(value) if isinstance(stats[key], int) else value for key, value in wide.items()}


WHOLE_BAND = Channel()


def is_audio(rate: float) -> bool:
    return AUDIO_RATES[0] <= rate <= AUDIO_RATES[1]


def voice_channel(rate: float, working_rate: float = LIVE_RATE) -> Channel:
    """That of real samples at this rate, if they can be audio."""
    return Channel(Fraction(rate / working_rate).limit_denominator(3)) if is_audio(rate) else WHOLE_BAND


def frame_spectra(samples: np.ndarray) -> np.ndarray:
    """The powers of each whole FRAME."""
    return powers_of(fft(samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME), taper(FRAME))).astype(float)


def narrow_channel(spectrum: np.ndarray) -> Channel:
    """The narrowest that holds all that I/Q samples have."""
    limited = np.minimum(spectrum, np.sort(spectrum)[-LINE_BINS])
    centre = float(np.angle(limited @ np.exp(2j * np.pi * FREQUENCIES))) / (2 * np.pi)
    groups, narrowest = np.sort(spectrum.reshape(GROUPS, -1).mean(axis=1)), WHOLE_BAND
    is_flat = groups[-CHANNEL_GROUPS] < FLAT * groups[1]
    is_alone = is_flat or Channel(Fraction(CHANNEL_FACTORS[0]), centre).holds(spectrum, NEGLIGIBLE)
    for factor in CHANNEL_FACTORS if is_alone and limited.any() else ():
        if not Channel(Fraction(ROOM * factor), centre).holds(spectrum, FITS["complex"]):
            break
        # What lies at DC stays. So the input's DC remains there, or else the channel lies wholly to one side of it.
        aside = np.copysign(PASSED / ROOM / factor, centre)
        narrowest = Channel(Fraction(factor), centre + aside if abs(centre) > abs(aside) else 0.0)
    return narrowest


def recording_channel(head: np.ndarray, rate: float | None, real: bool) -> Channel:
    """With no rate, real samples are taken for a sound card's if all that they hold lies low enough."""
    spectrum = frame_spectra(head).sum(axis=0)
    if not real:
        return narrow_channel(spectrum)
    rates = [rate] if rate else [96_000, 48_000]
    channels = (voice_channel(each, working) for each in rates for working in (RECORDING_RATE, LIVE_RATE))
    return next((each for each in channels if spectrum.any() and each.holds(spectrum, FITS["real"])), WHOLE_BAND)


class Resampler:
    """Changes the rate of a stream by a `ratio`, and keeps their timing."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        fine = max(self._up, self._down)
        times = np.arange(-REACH * fine, REACH * fine + 1)
        self._taps = 2 * CUTOFF / fine * np.sinc(2 * CUTOFF / fine * times) * np.kaiser(len(times), 7.0)
        self._reach = REACH * fine // self._up + 1  # in input samples
        self._kept, self._given = np.zeros(0), 0  # the latest input, and the outputs of it that have gone

    def process(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        from scipy.signal import resample_poly  # which takes half a second to load

        kept = np.concatenate([self._kept, samples])
        ready = -(-max(len(kept) - self._reach * (not is_last), 0) * self._up // self._down)
        out = resample_poly(kept, self._up, self._down, window=self._taps)[self._given : ready] if ready else kept[:0]
        dropped = max(len(kept) - 2 * self._reach, 0) // self._down
        self._kept, self._given = kept[dropped * self._down :], ready - dropped * self._up
        return out.astype(np.complex64)


class Zoom:
    """`narrowed` gives the samples to be cleaned, and `widened` takes their pieces back to the input's rate."""

    def __init__(self, channel: Channel) -> None:
        self.channel, self.bad_values = channel, 0
        self.rewind()

    def rewind(self) -> None:
        factor = self.channel.factor
        self._down, self._ups = Resampler(1 / factor), defaultdict[str, Resampler](lambda: Resampler(factor))
        self._held, self._last = np.zeros(0, np.complex64), Piece(np.zeros(0, np.complex64), {}, {})
        self._given = 0  # samples at the input's rate, before those that are held

    def _carrier(self, first: int, count: int) -> np.ndarray:
        return np.exp(2j * np.pi * self.channel.centre * np.arange(first, first + count)).astype(np.complex64)

    def narrowed(self, samples: np.ndarray) -> np.ndarray:
        usable, first = np.empty(len(samples), np.complex64), self._given + len(self._held)
        self.bad_values += copy_usable(samples, usable)
        self._held = np.concatenate([self._held, usable])
        return self._down.process(usable * self._carrier(first, len(usable)).conj())

    def last_samples(self) -> np.ndarray:
        return self._down.process(self._held[:0], is_last=True)

    def widened(self, piece: Piece, is_last: bool = False) -> Piece:
        self._last, factor, ups = piece, float(self.channel.factor), self._ups
        removed = {name: ups[name].process(part, is_last)[: len(self._held)] for name, part in piece.removed.items()}
        count = min(map(len, removed.values()), default=len(self._held))
        carrier, self._given = self._carrier(self._given, count), self._given + count
        removed = {name: part * carrier for name, part in removed.items()}
        samples, self._held = self._held[:count] - sum(removed.values()), self._held[count:]
        stats = {name: self.channel.widened_stats(each) for name, each in piece.stats.items()}
        stats["zoom"] = {"error_energy": 0.0, "errors": 0, "bad_values": self.bad_values}
        tones = tuple(tone.widened(factor, self.channel.centre) for tone in piece.tones)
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
