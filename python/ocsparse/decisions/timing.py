"""Where a stream's symbols lie, and reading them on a grid that suits the FFT."""

import math
from typing import NamedTuple

import numpy as np
import scipy.signal

from ..signals.fft import SHORTEST, fft, level_gains
from ..signals.resampling import REACH, resample, turned

MARGIN = 4 * REACH  # samples on each side of a symbol that reading it needs. The analytic filter takes most


class Timing(NamedTuple):
    """Carrier k of a symbol is its channel · its point · exp(j (phase + (frequency + 2πk / lag) (time − body)))."""

    body: float  # the time, in samples of the stream, at which the prefix ends
    period: float
    lag: float  # the FFT length
    frequency: float  # of carrier 0, at the lower edge of the stream's band, in radians a sample
    phase: float = 0.0
    turn: float = 0.0  # of the phase, from one symbol to the next

    @property
    def span(self) -> range:
        """The symbol's samples."""
        return range(math.ceil(self.body + self.lag - self.period), math.ceil(self.body + self.lag))

    @property
    def due(self) -> int:
        """The time at which the symbol can be read."""
        return self.span.stop + MARGIN

    def advanced(self, symbols: int) -> "Timing":
        return self._replace(body=self.body + symbols * self.period, phase=self.phase + symbols * self.turn)

    def corrected(self, phase: float, slope: float, trend: float = 0.0) -> "Timing":
        """For carriers that are turned by phase + slope · k more. The `trend` is the share of it that will recur."""
        late = -slope * self.lag / math.tau
        step = phase + self.frequency * late
        period, turn = self.period + trend * late, self.turn + trend * step
        return Timing(self.body + late, period, self.lag, self.frequency, (self.phase + step) % math.tau, turn)

    def ramp(self) -> tuple[float, float]:
        """The (phase, slope) of the carriers in a window that starts on a whole sample, where a spark stays sharp."""
        offset = round(self.body) - self.body
        return self.phase + self.frequency * offset, math.tau * offset / self.lag


class Stretch(NamedTuple):
    """Some of a stream's samples."""

    samples: np.ndarray
    first: int  # the time of the first
    real: bool

    def analytic(self) -> np.ndarray:
        """The samples, with no mirror image."""
        return scipy.signal.hilbert(self.samples.real).astype(np.complex64) if self.real else self.samples

    def around(self, span: range) -> np.ndarray:
        """The same for a part of them, with a margin."""
        return self._replace(
            samples=self.samples[span.start - MARGIN - self.first : span.stop + MARGIN - self.first]
        ).analytic()


class Grid:
    """Times at which a symbol is read: `prefix` of them, and then `length` that take exactly one lag."""

    def __init__(self, timing: Timing) -> None:
        unit = max(2 ** int(math.log2(timing.lag) - 2), SHORTEST)  # leaves the FFT a factor of 7 at most
        self.length = unit * math.ceil(timing.lag / unit - 0.01)
        self.prefix = round(self.length * (timing.period / timing.lag - 1))
        times = np.arange(math.ceil(timing.period) + REACH) * (self.length / timing.lag)
        self.places = np.minimum(times.astype(int), self.prefix + self.length - 1)  # of each of a symbol's samples
        self._unitary = level_gains(self.length, -0.5)

    def read(self, stream: Stretch, timing: Timing) -> np.ndarray:
        """The symbol with its prefix, mixed so that carrier k is bin k."""
        stride, span = timing.lag / self.length, timing.span
        first = round(timing.body) - self.prefix * stride - span.start + MARGIN
        values = resample(stream.around(span), first, stride, self.prefix + self.length)
        return turned(values, timing.frequency * stride * self.prefix, -timing.frequency * stride)

    def spectrum(self, stream: Stretch, timing: Timing) -> np.ndarray:
        """That which a receiver sees, whose window starts a quarter of the prefix early."""
        early = self.prefix // 4
        values = self.read(stream, timing)[self.prefix - early : -early]
        return turned(fft(values, self._unitary), 0.0, math.tau * early / self.length)

    def write(self, body: np.ndarray, timing: Timing) -> np.ndarray:
        """The stream's samples of a symbol with this body."""
        stride, lead = self.length / timing.lag, self.prefix + 2 * REACH
        first = (timing.span.start - round(timing.body)) * stride
        cyclic = np.concatenate([body[-lead:], body, body[: 2 * REACH]])
        frequency = timing.frequency / stride
        return resample(turned(cyclic, -frequency * lead, frequency), first + lead, stride, len(timing.span))
