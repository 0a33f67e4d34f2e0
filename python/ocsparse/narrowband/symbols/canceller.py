"""The narrowband canceller for synchronised OFDM symbols, coherent across a frame.

A tone's phase runs on through every symbol and prefix, so a frame is one long window with gaps. Its spectrum finds
the turn from symbol to symbol exactly, but hardly tells a tone from its aliases a symbol rate apart. The engine
weighs those: they are its columns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from ...recovery import gram
from ...recovery.engine import Engine
from ...recovery.jit import serial_blas
from ...recovery.model import make_plan, make_prior
from ...signals.layout import OfdmLayout
from ...signals.stream import Cancellation
from ...signals.symbols import Carriers, Sync

MAX_TONES = 8
LONGEST_FRAME = 64  # symbols over which a tone is taken to be steady
ALIASES = 12  # columns for each tone
DETECTION = 9.0  # nats, beyond the log of the number of frequencies searched
QUIETEST = 1e-6  # no carrier is trusted to be quieter than this, over the frame's power


@dataclass(frozen=True)
class ToneCancellation(Cancellation):
    """Adds the tones found, strongest first. Longer input is cut into frames, and these are the last frame's."""

    frequencies: np.ndarray  # in carrier spacings from DC
    powers: np.ndarray  # summed over the bins of one spectrum, in the input's units


class _Frame:
    """The tones of one frame, under weights for its carriers. Frequencies are in cycles a sample."""

    def __init__(self, layout: OfdmLayout, starts: np.ndarray) -> None:
        """`starts` are the samples at which the symbols' FFT windows begin."""
        self.length, self.period, self.symbols = layout.fft_len, layout.fft_len + layout.cp_len, len(starts)
        self.starts, symbols = starts - starts[0], len(starts)
        self.grid = scipy.fft.next_fast_len((2 if symbols > 3 else 8) * symbols * self.period)
        self.has_offset = 0 in layout.null_carriers  # the receiver's own DC, which would pass for a tone

    def centred(self, spectra: np.ndarray) -> np.ndarray:
        """Less the offset. That takes a tone's steady part on the DC bin with it, so G loses that part too."""
        centred = spectra.copy()
        centred[:, 0] -= self.has_offset * spectra[:, 0].mean()
        return centred

    def _offset_weight(self, weights: np.ndarray) -> float:
        return self.has_offset * weights[0] / self.symbols

    @cached_property
    def _steady_parts(self) -> np.ndarray:
        """The square of each tone's sum on the DC bin, over the grid."""
        gate = np.zeros(self.grid)
        gate[self.starts[:, None] + np.arange(self.length)] = 1 / self.length
        return np.abs(scipy.fft.fft(gate)) ** 2

    def shapes(self, frequencies: np.ndarray) -> np.ndarray:
        """Each tone's spectrum in the first symbol, with unit power."""
        return scipy.fft.fft(np.exp(2j * np.pi * frequencies[:, None] * np.arange(self.length))) / self.length

    def turns(self, frequencies: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * frequencies[:, None] * self.starts)

    def synthesise(self, frequencies: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        return (self.turns(frequencies).T * amplitudes) @ self.shapes(frequencies)

    def products(
        self, frequencies: np.ndarray, weights: np.ndarray, spectra: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(G, z) of these tones as columns."""
        shapes, turns = self.shapes(frequencies), self.turns(frequencies)
        seen, steady = shapes.conj() * weights, shapes[:, 0] * turns.sum(axis=1)
        lost = self._offset_weight(weights) * np.outer(steady.conj(), steady)
        z = np.sum((turns.conj() @ self.centred(spectra)) * seen, axis=1)
        return (seen @ shapes.T) * (turns.conj() @ turns.T) - lost, z

    def strengths(self, frequencies: np.ndarray, weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """|z|² / G of each tone alone, with a ridge that keeps a tone the weights cannot see from seeming strong."""
        shapes, turns = self.shapes(frequencies), self.turns(frequencies)
        z = np.sum((turns.conj() @ self.centred(spectra)) * shapes.conj() * weights, axis=1)
        lost = self._offset_weight(weights) * np.abs(shapes[:, 0] * turns.sum(axis=1)) ** 2
        return np.abs(z) ** 2 / (np.maximum(self.symbols * (np.abs(shapes) ** 2 @ weights) - lost, 0) + 1e-4)

    def strongest(self, weights: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
        """(frequency, strength) of the best tone on a fine grid."""
        line = np.zeros(self.grid, complex)
        line[self.starts[:, None] + np.arange(self.length)] = scipy.fft.ifft(self.centred(residual) * weights)
        z = scipy.fft.fft(line)
        lags = scipy.fft.ifft(weights) * (1 - np.arange(self.length) / self.length)
        energy = self.symbols * (2 * scipy.fft.fft(lags, self.grid).real - lags[0].real)
        energy -= self._offset_weight(weights) * self._steady_parts
        strength = (z.real**2 + z.imag**2) / (np.maximum(energy, 0) + 1e-4)
        return float(strength.argmax() / self.grid), float(strength.max())

    def refine(self, frequency: float, weights: np.ndarray, spectra: np.ndarray) -> float:
        """Climb off the grid to the top of a tone's peak."""
        for width in np.array([0.25, 0.04, 0.005]) / (self.symbols * self.period):
            left, middle, right = self.strengths(frequency + width * np.arange(-1, 2), weights, spectra)
            if 2 * middle > left + right:
                frequency += width * np.clip(0.5 * (right - left) / (2 * middle - left - right), -4, 4)
        return frequency

    def aliases(self, frequency: float, weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """The likeliest of the frequencies that turn as this one does from symbol to symbol."""
        others = (
            frequency + np.arange(-min(self.period // 2, 40), min(self.period - self.period // 2, 40)) / self.period
        )
        return others[np.argsort(-self.strengths(others, weights, spectra))[:ALIASES]]

    def settle(self, tones: np.ndarray, weights: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, ...]:
        """Refine each tone given the others, then let the engine weigh them and their aliases.

        Returns the tones that it keeps, their powers, and the posterior mean of all of them.
        """
        tones = tones.copy()
        for _ in range(2 if len(tones) > 1 else 1):
            pool: list[np.ndarray] = []
            for tone in range(len(tones)):
                products, z = self.products(tones, weights, spectra)
                amplitudes = np.linalg.solve(products + np.diag(1e-4 + 1e-9 * products.diagonal().real), z)
                amplitudes[tone] = 0
                alone = spectra - self.synthesise(tones, amplitudes)
                tones[tone] = self.refine(tones[tone], weights, alone)
                pool.append(self.aliases(tones[tone], weights, alone))
                if abs(pool[-1][0] - tones[tone]) > 0.5 / self.period:
                    tones[tone] = self.refine(pool[-1][0], weights, alone)
                    pool[-1] += tones[tone] - pool[-1][0]
        columns = np.concatenate(pool)
        products, z = self.products(columns, weights, spectra)
        matrix, sparsity = gram.dense(products), 1 / (self.symbols * self.period)
        plan = make_plan(matrix, sparsity, cluster_len=2 * ALIASES)._replace(
            context_reach=len(columns), max_len=len(columns)
        )
        # No tone is much stronger than the two carriers around it are, whatever the weights make of them.
        heard, below = np.mean(np.abs(spectra) ** 2, axis=0), np.floor(columns * self.length).astype(int)
        typical = heard[below % self.length] + heard[(below + 1) % self.length] + 1e-9
        posterior = Engine(matrix, make_prior(len(columns), sparsity, typical), plan=plan).solve(z[None])
        x, chance = posterior.x[0], posterior.probability[0]
        best = [
            group * ALIASES + int(part.argmax())
            for group, part in enumerate(chance.reshape(-1, ALIASES))
            if part.sum() > 0.5
        ]
        return columns[best], np.abs(x[best] / chance[best]) ** 2, self.synthesise(columns, x)


class SymbolNarrowbandCanceller:
    """Removes tones from frames of consecutive spectra. Each frame stands alone."""

    def __init__(self, layout: OfdmLayout | str, evidence: str = "all", constellation: Any = None) -> None:
        self.carriers = Carriers(layout, evidence, constellation)
        self.frequencies, self.powers = np.zeros(0), np.zeros(0)
        self._events = self._bad_values = 0

    def stats(self) -> dict:
        return {
            "events": self._events,
            "bad_values": self._bad_values,
            "frequencies": self.frequencies,
            "powers": self.powers,
        }

    def process(self, spectra: np.ndarray, sync: Sync) -> np.ndarray:
        """The tones' part of one frame. Non-finite values count as zero."""
        finite = np.isfinite(spectra)
        self._bad_values += finite.size - int(np.count_nonzero(finite))
        aligned = sync.align(np.where(finite, spectra, 0).astype(complex), self.carriers.layout)
        with serial_blas:
            pieces = np.array_split(np.arange(len(aligned)), -(-len(aligned) // LONGEST_FRAME))
            estimate = np.concatenate([self._cancel(aligned[piece], sync, sync.symbol + piece) for piece in pieces])
        return sync.restore(estimate, self.carriers.layout)

    def _variance(self, residual: np.ndarray) -> np.ndarray:
        """Each carrier's power: that of its kind, unless over the frame it is clearly higher.

        On used carriers the higher power is only believed if it has company, as a lone one is what a tone makes.
        """
        used, measured = self.carriers.used, np.mean(np.abs(residual) ** 2, axis=0)
        variance, spread = np.empty(len(used)), 1 + 4 / np.sqrt(len(residual))
        nulls, data = measured[~used], measured[used]
        noise = np.median(nulls) / (1 - 0.3 / len(residual))
        variance[~used] = np.where(nulls > spread * noise, nulls, noise)
        variance[used] = np.maximum(median_filter(data, 9, mode="reflect") if len(residual) > 3 else 0, np.median(data))
        return variance + QUIETEST

    def _weights(self, variance: np.ndarray, evidence: str) -> np.ndarray:
        return (
            ~(self.carriers.used if evidence == "nulls" else self.carriers.pilots) / variance
        )  # a pilot may pass for a tone

    def _is_own(
        self, frequency: float, strength: float, frame: _Frame, variance: np.ndarray, residual: np.ndarray
    ) -> bool:
        """Whether a line is no more than one carrier that repeats its value, as an unlisted pilot does."""
        turn = abs((frequency * frame.period + 0.5) % 1 - 0.5) * frame.symbols
        carrier = round(frequency * frame.length) % frame.length
        near = (carrier + np.arange(-1, 2)) % frame.length
        steady = np.abs(residual[:, near].mean(axis=0)) ** 2 / variance[near] * self.carriers.used[near]
        return bool(turn < 0.5 and 0.5 < steady.max() < 4 and strength < 6 * frame.symbols)

    def _frame(self, spectra: np.ndarray, sync: Sync, numbers: np.ndarray) -> _Frame:
        """Where these symbols lie in time. Which of them have a longer prefix shows in the tones themselves."""
        layout = self.carriers.layout
        starts = numbers * (layout.fft_len + layout.cp_len) + layout.cp_len * (sync.trained & (numbers == 0))
        extra, every = layout.long_prefix
        frames = [_Frame(layout, starts + extra * ((numbers + phase) // every)) for phase in range(every)]
        if len(frames) == 1:
            return frames[0]
        weights = self._weights(self._variance(spectra), self.carriers.evidence) * (np.arange(layout.fft_len) > 0)
        return max(frames, key=lambda frame: frame.strongest(weights, spectra)[1])

    def _cancel(self, spectra: np.ndarray, sync: Sync, numbers: np.ndarray) -> np.ndarray:
        scale = float(np.sqrt(np.mean(np.abs(spectra) ** 2))) or 1.0
        spectra, channel, evidence = spectra / scale, sync.channel, self.carriers.evidence
        frame = self._frame(spectra, sync, numbers)
        tones, powers, estimate = np.zeros(0), np.zeros(0), np.zeros_like(spectra)
        readable = np.ones(frame.length)
        spectra, readable[0] = frame.centred(spectra), len(spectra) > 3 or not frame.has_offset
        for _ in range(MAX_TONES + 4):
            residual = frame.centred(spectra - estimate)
            variance = self._variance(residual)
            weights = self._weights(variance, evidence) * readable
            frequency, strength = frame.strongest(weights, residual)
            if strength < DETECTION + np.log(frame.grid) or len(tones) == MAX_TONES:
                break
            if self._is_own(frequency, strength, frame, variance, residual):
                readable[np.abs(spectra.mean(axis=0)) ** 2 > 0.5 * variance] = 0
                continue
            count = len(tones)
            tones, powers, estimate = frame.settle(np.r_[tones, frequency], weights, spectra)
            if len(tones) <= count:
                break
        for turn in range(2 if evidence == "all" else 3):
            if not len(tones):
                break
            variance, target = self._variance(frame.centred(spectra - estimate)), spectra
            if turn and channel is not None and evidence == "decisions":
                variance, target = self._decided(spectra, estimate, channel / scale, variance)
            tones, powers, estimate = frame.settle(tones, self._weights(variance, evidence) * readable, target)
        order = np.argsort(-powers)
        self.frequencies = ((tones[order] + 0.5) % 1 - 0.5) * frame.length
        self.powers, self._events = powers[order] * scale**2, self._events + len(tones)
        return scale * estimate

    def _decided(self, spectra: np.ndarray, estimate: np.ndarray, gain: np.ndarray, variance: np.ndarray) -> tuple:
        """(the variance of each carrier, the spectra) once soft decisions are taken out."""
        used, data = self.carriers.used, self.carriers.used & ~self.carriers.pilots
        noise = np.median(variance[~used])
        # What the estimate leaves wrong lies where the tones do, at about one symbol's worth of signal a frame.
        profile = np.mean(np.abs(estimate) ** 2, axis=0)
        error = np.minimum(profile / profile.max() * 2 * np.median(variance[used]) / len(spectra), profile)
        received, doubt = (spectra - estimate)[:, data], noise + error[data]
        mean, spread = self.carriers.decide(received, self.carriers.turned(received, gain[data], doubt), doubt)
        misfit = np.maximum(np.mean(np.abs(received - mean) ** 2 - 2 * doubt, axis=1, keepdims=True), 0)
        variance, rest = variance.copy(), spectra.copy()
        variance[data] = noise + 2 * np.mean(spread + misfit, axis=0)
        rest[:, data] -= mean
        return variance, rest


def cancel_narrowband(
    spectra: ArrayLike,
    layout: OfdmLayout | str,
    evidence: str = "all",
    constellation: Any = None,
    channel: ArrayLike | None = None,
) -> ToneCancellation:
    """Remove up to eight tones, on or off the carrier grid, from the consecutive OFDM symbols of a frame.

    The arguments are those of `cancel_impulses`. A tone exactly on a used carrier leaves nothing on the nulls, so
    evidence="nulls" cannot see it.
    """
    canceller = SymbolNarrowbandCanceller(layout, evidence, constellation)
    values, gain = canceller.carriers.check_spectra(spectra), canceller.carriers.check_channel(channel)
    estimate = np.zeros_like(values)
    if values.size:
        estimate += canceller.process(np.atleast_2d(values), Sync(gain)).reshape(values.shape)
    return ToneCancellation(values - estimate, estimate, canceller.frequencies, canceller.powers)
