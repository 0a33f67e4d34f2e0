"""Following a signal from one symbol to the next: its timing, its channel and its noise."""

import math
from collections import deque

import numpy as np

from ..impulses.envelope import Transitions
from ..impulses.symbols.envelopes import keep_marked_stretches, local_power, moving_envelope
from ..signals.fourier import energy_of, floats, mean_of, powers_of
from ..signals.moving import moving_mean
from ..signals.resampling import REACH, turned
from .channel import corrected_channel
from .constellations import Family, with_pilots
from .ramps import fit_ratio, strongest_ramp
from .symbol import EMPTY, Surroundings, Symbol
from .timing import MARGIN, Grid, Stretch, Timing

TRIAL = 16  # symbols that a new lock learns from whether they hold or not
PILOTS_AT = TRIAL, 3 * TRIAL  # symbols learnt from. The second time, the channel is known better
SLOWEST = 0.1  # the share of an error that one symbol corrects, once settled. It adds 5% to the noise
NOISE_EVERY = 3  # symbols, once settled. It changes slowly, and measuring it takes time
NOISE_SPAN, FLOOR_SPAN = 33, 17  # carriers and samples over which the noise is averaged
FLOOR_STEPS = 0.3, 1.3  # the factors by which one symbol may pull the floor down and up. Bursts only ever raise it
QUIETEST = 1e-6  # of the signal's power: the least that the noise is taken to have
STRUCK = 2.0  # times the floor, from which a stretch is repaired. Noise alone gets there once in 3,000 samples
LOUDEST = 1e4  # times the signal's amplitude, to which samples are limited so that their squares fit
MISPLACED = 8  # misses that a misplaced symbol counts for. No burst causes one, so two in a row end the lock
CLEAR = 20.0  # the clearness of a ramp that is no accident, among thousands


class Lock:
    """One guess at a signal. Amplitudes are over `scale`.

    Args:
        timing: That of the next symbol.
        size: The points of the constellation.
    """

    def __init__(self, timing: Timing, channel: np.ndarray, scale: float, family: Family, size: int) -> None:
        self.timing, self.grid, self.scale, self.size = timing, Grid(timing), scale, size
        self._first_timing, self._channel, self._family = timing, channel, family
        noise = np.full(self.grid.length, 0.3 / size, np.float32)  # about the most that the constellation stands
        floor = np.resize(noise, self.grid.prefix + self.grid.length)
        floor[: self.grid.prefix // 2] = floor[-REACH:] = 1  # echoes may be there, and it falls faster than it rises
        transitions = Transitions() if family.is_qam else None
        self._known = Surroundings(family.constellation(size), noise, floor, transitions)
        self._latest: deque[Symbol] = deque(maxlen=TRIAL // 2)
        self._gap = 0.0, 0.0  # by which the last empty symbol moved the body and the phase
        self._before_gap: Timing | None = None  # as it would be with no gap, until that has been measured
        self._learnt = 0  # symbols
        self.misses = 0.0  # since the last symbol that held

    @property
    def evidence(self) -> float:
        """That of the better of the latest symbols."""
        return float(np.quantile([symbol.evidence for symbol in self._latest] or 0, 0.7))

    def rewind(self, most: int) -> None:
        """Go back to the stream's first whole symbol, but to no more than so many before the lock's own first."""
        timing = self._first_timing
        earlier = int((timing.span.start - MARGIN) / timing.period - 0.25)
        self.timing, self._before_gap = timing.advanced(-min(earlier, most)), None
        self.misses = 1.0

    def realign(self, cleaned: Stretch) -> None:
        """Move the timing to where the symbol clearly lies, as after DAB's null symbol, which is longer."""
        spectrum = self.grid.spectrum(cleaned, self.timing) / self.scale
        gain = turned(self._channel, *self.timing.ramp())
        strength = powers_of(gain) + QUIETEST
        if energy_of(spectrum) < EMPTY * strength.sum():  # in a dropout, the window's own edges make the clearest ramp
            return
        raised = self._family.raised(spectrum * gain.conj() / strength) * (strength / (strength + 0.5))
        ramp = strongest_ramp(raised, 3.1)
        # The pilots of QAM make false peaks, as high as the true one.
        if ramp.clearness > CLEAR + 4 * max(raised.sum().real, 0) ** 2 / powers_of(raised).sum():
            self.timing = self.timing.corrected(ramp.phase / self._family.order, ramp.slope / self._family.order)

    def follow(self, received: Stretch) -> Symbol:
        """Decode the next symbol, and learn from it."""
        values = floats(self.grid.read(received, self.timing)) / self.scale
        samples = np.maximum(np.minimum(values, LOUDEST), -LOUDEST).view(np.complex64)
        symbol = Symbol(samples, turned(self._channel, *self.timing.ramp()), self._known)
        if symbol.holds or (self._learnt < TRIAL and not symbol.is_empty):
            self._learn(symbol)
        self._cross_gap(symbol)
        weight = MISPLACED if symbol.is_misplaced else 1
        self.misses = 0.0 if symbol.holds else self.misses + weight
        self.timing = self.timing.advanced(1)
        return symbol

    def _cross_gap(self, symbol: Symbol) -> None:
        """An empty symbol may have a length of its own, as in DAB. The next one is expected to be like the last."""
        before = self._before_gap
        if symbol.is_empty and not before:
            before, (late, turn) = self.timing, self._gap
            self.timing = before._replace(body=before.body + late, phase=before.phase + turn)
        elif symbol.holds and before:
            self._gap, before = (self.timing.body - before.body, self.timing.phase - before.phase), None
        self._before_gap = before.advanced(1) if before else None

    def repair(self, cleaned: np.ndarray, is_struck: np.ndarray, symbol: Symbol, timing: Timing) -> np.ndarray:
        """What is still to be taken out of the samples: their distance from its waveform, where that is large.

        Only stretches that touch a struck sample count. Pilots that are decided wrongly can add up to a peak too.
        In an empty symbol only struck samples do, since it may be one that a dropout has cut short.
        """
        residual = cleaned * (1 / self.scale) - self.grid.write(symbol.body, timing)
        undecided = mean_of(symbol.decided.variance)
        noise = self._known.floor[self.grid.places[: len(cleaned)]] + undecided
        burst = moving_envelope(powers_of(residual), noise, STRUCK)
        if symbol.is_empty:
            burst *= is_struck
        keep_marked_stretches(burst, is_struck)
        return residual * (self.scale * burst / (burst + noise))

    def _learn(self, symbol: Symbol) -> None:
        rate = max(2 / (self._learnt + 4), SLOWEST)
        trust = rate * min(2 / (1 + mean_of(symbol.doubt) / mean_of(symbol.noise)), 1)
        misfit = symbol.heard - symbol.decided.mean
        self._learn_timing(symbol, misfit, trust)
        self._channel = corrected_channel(self._channel, misfit, symbol.decided, trust)
        if rate > SLOWEST or self._learnt % NOISE_EVERY == 0:
            self._learn_noise(symbol.residual, powers_of(misfit) + symbol.decided.variance, rate, trust)
        self._latest.append(symbol)
        self._learnt += 1
        if self._learnt in PILOTS_AT:
            self._known = self._known._replace(constellation=with_pilots(self._family, self.size, self._latest))

    def _learn_noise(self, residual: np.ndarray, by_carrier: np.ndarray, rate: float, trust: float) -> None:
        """Its level comes from the samples, where it can be told from bursts, and only its colour from the carriers."""
        floor, noise = self._known.floor, self._known.noise
        pull = local_power(powers_of(residual), floor, FLOOR_SPAN) / floor
        floor = floor * pull.clip(*FLOOR_STEPS) ** (1.5 * rate) + QUIETEST
        middle, colour = floor[self.grid.prefix : -self.grid.prefix], moving_mean(by_carrier, NOISE_SPAN)
        level = mean_of(middle)
        noise = noise * (level * (1 - trust) / mean_of(noise)) + colour * (level * trust / mean_of(colour))
        self._known = self._known._replace(noise=noise, floor=floor)

    def _learn_timing(self, symbol: Symbol, misfit: np.ndarray, trust: float) -> None:
        """A carrier that lies off its bin leaks into its two neighbours, with opposite signs."""
        leak = symbol.decided.mean[2:] - symbol.decided.mean[:-2]
        offset, stretch = fit_ratio(misfit[1:-1], leak)
        phase, slope = symbol.ramp.tolist()
        timing = self.timing.corrected(phase, slope, 0.7 * trust)
        frequency = timing.frequency + trust * offset.real * math.tau / timing.lag
        self.timing = timing._replace(frequency=frequency, lag=timing.lag * (1 - trust * stretch.real))
