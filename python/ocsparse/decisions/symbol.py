"""Decoding one symbol through whatever has struck it."""

import math
from typing import NamedTuple

import numpy as np

from ..impulses.envelope import Transitions
from ..impulses.symbols.envelopes import QUIETEST_STATE, ChainEnvelope, moving_envelope
from ..impulses.symbols.propagation import Belief, Plan, groups_of, in_time, propagate
from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from ..signals.constellation import Constellation, Decisions, decide, with_noise
from ..signals.fft import ifft, level_gains
from ..signals.fourier import mean_of, powers_of
from ..signals.moving import moving_mean
from ..signals.resampling import turned
from .ramps import fit_ratio

ROUNDS = 40  # of message passing, at most
CAUTION = 1.2
FALLS = 0.5, 0.85  # of the doubt in a round: for PSK, and for QAM, whose close points must not be chosen too soon
SURE = 1.7  # times the noise: the variance of decisions on which further rounds would gain nothing
MARGIN = 1.3  # times the power that is expected of a stretch, from which it holds interference
HOLDS = 0.15  # nats a carrier of evidence, from which decisions hold. Undecided carriers give up to 0.1
# After a radio has dropped samples, PSK decodes with an eighth or more of its window in the next symbol.
FOREIGN_RISE = 0.21  # nats a sample: half way from the strongest echo's 0 to that of another symbol
FOREIGN, FOREIGN_PER_CARRIER = 4.0, 0.01  # their sum: over noise's, and under half that of such an eighth
BLOCK = 16  # samples whose power is measured together
PAUSE, EMPTY = 4, 0.25  # a symbol is empty if a fourth of it has under this share of the signal's power
_ONLY_ROW, _NO_EXCESS = np.zeros(1, int), np.zeros(1)


class Surroundings(NamedTuple):
    """What is known before a symbol is read."""

    constellation: Constellation
    noise: np.ndarray  # by carrier
    floor: np.ndarray  # the noise by sample. Echoes of other symbols raise it at both ends
    transitions: Transitions | None  # of the envelope's chain, which only QAM needs. It gains 4 dB on dense sparks


@kernel
def _foreignness(samples: np.ndarray, residual: np.ndarray, echoes: np.ndarray, softening: float) -> float:
    """The evidence that some stretch is another symbol's, by Page's cumulative sum.

    A burst lies on top of the decided waveform, so taking that out lowers the power. Elsewhere it raises it. So do
    the known `echoes` at a symbol's ends, by about their share of the signal's power, which is therefore let off.
    """
    total = greatest = 0.0
    for t in range(len(samples)):
        rise = math.log((power(residual[t]) + softening) / (power(samples[t]) + softening))
        total = max(total + rise - FOREIGN_RISE - echoes[t], 0.0)
        greatest = max(greatest, total)
    return greatest


class Symbol:
    """The two sides of message passing for one symbol, and what they have agreed on.

    Attributes:
        heard, doubt: The carriers less the interference, and the variance that this leaves on them.
        decided: Their posterior.
        ramp: The (phase, slope) by which the `gain`, the channel as it was predicted, was off.
        evidence: How much likelier the carriers are as points than as Gaussian noise, in nats each.
        holds: Whether the decisions can be trusted.
        is_misplaced: Whether it decodes, though a part of its window lies in another symbol.
        is_empty: Whether nothing was sent, as in DAB's null symbol.
        body: The decided waveform, without the prefix.
        residual: The samples less the decided waveform.
    """

    decided: Decisions

    def __init__(self, samples: np.ndarray, gain: np.ndarray, known: Surroundings) -> None:
        self.gain, self.noise, self._known = gain, known.noise, known
        self.ramp, self._rounds = np.zeros(2), 0
        self._chain: ChainEnvelope | None = None
        self._level = mean_of(known.noise)
        self._echoes = np.maximum(known.floor - MARGIN * self._level, 0)

        strength, blocks = powers_of(gain), samples[len(samples) % BLOCK :].view(np.float32).reshape(-1, 2 * BLOCK)
        powers = np.einsum("ij,ij->i", blocks, blocks) / BLOCK
        quietest, signal_power = moving_mean(powers, len(powers) // PAUSE | 1).min(), mean_of(strength)
        self.is_empty = quietest < EMPTY * signal_power
        if self.is_empty:  # message passing would gladly find a symbol in a burst
            self.decided = Decisions(np.zeros_like(gain), np.full_like(strength, quietest), strength)
        self.evidence = 0.0 if self.is_empty else self._decode(samples, strength)
        self.body = ifft(self.decided.mean, level_gains(len(gain), -0.5))
        self.residual = samples - np.concatenate([self.body[len(gain) - len(samples) :], self.body])
        decodes, limit = self.evidence > HOLDS, FOREIGN + FOREIGN_PER_CARRIER * len(gain)
        self.is_misplaced = decodes and _foreignness(samples, self.residual, self._echoes, signal_power / 2) > limit
        self.holds = decodes and not self.is_misplaced

    def _decode(self, samples: np.ndarray, strength: np.ndarray) -> float:
        """Returns the evidence."""
        transitions, by_group = self._known.transitions, strength.reshape(groups_of(len(strength)), -1)
        expected = np.einsum("ij->i", by_group).astype(float) / by_group.shape[1] + self._level
        unknown = Belief(np.zeros((1, len(strength)), np.complex64), expected[None])
        start = in_time(_ONLY_ROW, samples[None], unknown, self._envelope)
        plan = Plan(ROUNDS, CAUTION, FALLS[bool(transitions)], SURE * self._level)
        propagate(samples[None], start, self._envelope, self._signal, plan)
        self.decided = self.decided._replace(mean=turned(self.decided.mean, *self._measure_ramp()))
        if self._chain and transitions:
            transitions.update(self._chain.counts[0] * transitions.matrix)
        weights = strength / (strength + 3 * (self.noise + self.doubt))  # a carrier under the noise shows nothing
        surprise = weights @ np.log(self.decided.stray + 1e-30) / weights.sum()
        return math.log(self._known.constellation.strays) - float(surprise)

    def _envelope(self, rows: np.ndarray, powers: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = self._echoes + float(variance[0])
        if not (self._rounds and self._known.transitions):
            return (moving_envelope(powers[0], expected, MARGIN) + self._echoes)[None], _NO_EXCESS
        self._chain = self._chain or ChainEnvelope(1, len(expected), self._known.transitions.both_ways)
        unit = self._level / QUIETEST_STATE
        burst, excess = self._chain(rows, powers * (float(variance[0]) / unit / expected), variance / unit)
        return burst * unit + self._echoes, excess

    def _signal(self, _: np.ndarray, heard: np.ndarray, doubt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._rounds in (1, 2):  # later rounds would follow their own errors
            self.gain = turned(self.gain, *self._measure_ramp())
        self._rounds += 1
        self.heard, self.doubt = heard[0], doubt[0].astype(np.float32)
        self.decided = decide(self.heard, self.gain, self.noise + self.doubt, self._known.constellation)
        mean, variance = with_noise(self.decided, self.heard, self.noise, self.doubt)
        return mean[None], variance[None]

    def _measure_ramp(self) -> tuple[float, float]:
        """What the decisions show of it, that is not yet in `ramp`."""
        height, slope = fit_ratio(self.heard, self.decided.mean)
        self.ramp += height.imag, slope.imag
        return height.imag, slope.imag
