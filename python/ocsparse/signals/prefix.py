"""The audit of lines and bands, which are like themselves at every lag and must be told from the prefix.

On a cyclic prefix the wanted signal cancels in the *mismatch* y[t+N] − turn · y[t], whatever its data and its channel.
What is left there is noise and interference. An estimate is foreign as far as its own mismatch is found in the input's.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..recovery.jit import kernel, step
from .fft import fft, ifft
from .fourier import group_medians, powers_of, taper
from .view import View

STRETCH, FEWEST_SAMPLES = 4, 2.5  # independent samples that make a stretch. A modem's nine carriers give only three
SHORTEST_PREFIX = 1 / 32  # of the FFT length
PERIODS = 1.02, 1.4  # of a symbol with its prefix, in FFT lengths
SYMBOLS = 6  # on each side of a stretch, which say whether it is a prefix
SIGMAS = 3.0  # by which they must repeat there
CONFIRMED = 6.0  # sigmas by which the stretches so chosen must then repeat themselves
THIRD = 0.35  # of a stretch's likeness to its twin, that it may have to a third. Chance leaves prefixes under 0.25
COMB = 6  # carriers from one of LTE's reference signals to the next. An idle cell sends nothing else
DC_SLIP = 0.6  # over the bandwidth: the samples by which that comb repeats early, since it skips the carrier at DC
MOST_LEAK = 0.65  # with a neighbour as strong as the signal, half is left on either's prefixes
# A tone's mismatch, under which it is as good as on the carriers' grid and the prefix says nothing of it. It then gives
# 98% of its power to one carrier, and harms no others. DRM's pilots are such tones.
ON_GRID = 0.5
PIECE = 256  # samples, whose sums give the scatter
_STEPS = np.linspace(-1, 1, 101)  # by which a lag or a period is refined
_SLOPES = np.exp(2j * np.pi * np.outer(_STEPS, scipy.fft.fftfreq(64))).astype(np.complex64)


class Share(NamedTuple):
    """The foreign share of an estimate, and its standard deviation."""

    value: np.ndarray
    sigma: np.ndarray

    @property
    def is_foreign(self) -> np.ndarray:
        return np.minimum(self.value, 1.1) - 2 * self.sigma > 0.4

    @property
    def is_own(self) -> np.ndarray:
        return self.value + 2 * self.sigma < 0.4


@lru_cache(8)
def _ramp(shift: float, length: int) -> np.ndarray:
    phases = (2 * np.pi * shift * scipy.fft.fftfreq(length)).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def _advanced(spectrum: np.ndarray, lag: float) -> np.ndarray:
    """The samples so much later, which need be no whole number. The last of them have wrapped around."""
    whole = round(lag)
    if abs(lag - whole) > 0.02:
        spectrum = spectrum * _ramp(round(lag - whole, 2), len(spectrum))
    return np.roll(ifft(spectrum), -whole)


class Prefix(NamedTuple):
    """Where some samples repeat. Signals are given by their spectra, of which real ones keep the positive half."""

    lag: float
    period: float  # of the symbols
    turn: complex
    weights: np.ndarray  # by sample: zero off the prefixes
    bandwidth: float  # the share of the band that shows it
    leak: float  # the share of the signal that does not cancel there, for noise, echoes and neighbours

    def _share(self, value: np.ndarray, sigma: np.ndarray) -> Share:
        """A part of the signal shows the leak. A value far over 1 has met something else than the estimate."""
        return Share((value - self.leak) / (1 - self.leak), np.maximum(sigma, value - 1.5) / (1 - self.leak))

    def pairs(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(the samples, those one lag later)."""
        return ifft(spectrum), _advanced(spectrum, self.lag)

    def mismatch(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(the mismatch, the mean power of the two samples that make it)."""
        early, late = self.pairs(spectrum)
        return late - np.complex64(self.turn) * early, (powers_of(early) + powers_of(late)) / 2

    def of_estimate(self, mismatch: np.ndarray, estimate: np.ndarray) -> Share:
        """From the input's mismatch, and the estimate's spectrum."""
        own, powers = self.mismatch(estimate)
        valid = slice(0, -round(self.lag))
        usual = float(powers_of(own[valid]).sum()) / (float(powers[valid].sum()) + 1e-30)
        if usual < ON_GRID**2:
            return Share(np.zeros(1), np.full(1, np.inf))
        found = (self.weights * (own.conj() * mismatch).real).reshape(-1, PIECE).sum(axis=1, dtype=float)
        expected = usual * (self.weights * powers).reshape(-1, PIECE).sum(axis=1, dtype=float)
        total = expected.sum() + 1e-30
        share = found.sum() / total
        # A few pieces may agree by chance, so each is taken to be off by half at least.
        return self._share(
            share, np.sqrt(np.sum((found - share * expected) ** 2 + (expected / 2) ** 2) + 1e-50) / total
        )

    def of_lines(self, mismatch: np.ndarray, tapered: np.ndarray, frequencies: np.ndarray) -> Share:
        """From the input's mismatch, and its spectrum under `taper`."""
        window = taper(len(mismatch))
        gate = self.weights * window
        found = fft(mismatch * gate)
        bins = np.rint(frequencies * len(found)).astype(int) % len(found)
        gaps = np.exp(2j * np.pi * self.lag * frequencies) - self.turn
        expected = tapered[bins] * gaps * float(gate.sum() / window.sum()) + 1e-20
        noise = group_medians(powers_of(found), 32)[bins * 32 // len(found)]
        value = (found[bins] / expected).real
        if len(bins) > 1:  # the prefixes give a foreign line images, at multiples of the symbol rate, on other lines
            images = powers_of(fft(gate / gate.sum()))
            images[0] = 0
            noise = noise + images[np.subtract.outer(bins, bins)] @ powers_of(np.clip(value, 0, 1) * expected)
        return self._share(value, np.where(np.abs(gaps) > ON_GRID, np.sqrt(noise / 2) / np.abs(expected), np.inf))


def least_foreign(shares: list[Share], count: int) -> Share:
    """Among those at several lags, the one that shows most of the signal. With none, nothing is known."""
    if not shares:
        return Share(np.zeros(count), np.full(count, np.inf))
    values, sigmas = (np.array([np.reshape(each, count) for each in part]) for part in zip(*shares, strict=True))
    best = np.argmin(values + 2 * sigmas, axis=0), np.arange(count)
    return Share(values[best], sigmas[best])


def _products(early: np.ndarray, late: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray, complex]:
    """(what each sample shares with the later one, their mean power, the turn from one to the other)."""
    products, powers = late * early.conj(), (powers_of(early) + powers_of(late)) / 2
    products[-lag:] = powers[-lag:] = 0
    total = complex(products.sum())
    turn = total / (abs(total) + 1e-30)
    return np.ascontiguousarray((products * np.complex64(turn.conjugate())).real), powers, turn


def _period(shared: np.ndarray, lag: int, span: int) -> float:
    """The likeliest one of the symbols, or zero if what repeats is too long for a prefix."""
    stride = 1 << min(span, lag // 16 + 1).bit_length() >> 1  # a narrow signal's long stretches would blur the period
    coarse = shared.reshape(-1, stride) @ np.ones(stride, np.float32)
    alike = scipy.fft.irfft(powers_of(scipy.fft.rfft(coarse - coarse.mean())))
    first, stop = int(PERIODS[0] * lag / stride) - 1, int(PERIODS[1] * lag / stride) + 1
    period = first + int(alike[first : stop + 1].argmax())
    if not first < period < stop or alike[period // 2] > 0.5 * alike[period]:
        return 0.0
    # Later peaks are a finer measure, and in an idle cell they are the taller ones.
    periods, multiples = period + _STEPS, np.arange(1, np.clip(len(alike) // (2 * period), 1, SYMBOLS) + 1)
    scores = np.interp(np.outer(periods, multiples), np.arange(len(alike)), alike).sum(axis=1)
    return float(periods[scores.argmax()]) * stride


@step
def _gather(shared: np.ndarray, powers: np.ndarray, sums: tuple) -> None:
    for t in range(min(len(shared), len(sums[0]))):
        sums[0][t] += shared[t]
        sums[1][t] += powers[t]
        sums[2][t] += powers[t] * powers[t]


@kernel
def _weigh(
    shared: np.ndarray, powers: np.ndarray, shifts: np.ndarray, least: float, sums: np.ndarray, out: np.ndarray
) -> None:
    """The deeper the others cancel, the more a sample counts. `least` is their sum's square over its variance's."""
    for shift in shifts:
        _gather(shared[shift:], powers[shift:], (sums[0, 0:], sums[1, 0:], sums[2, 0:]))
        _gather(shared[0:], powers[0:], (sums[0, shift:], sums[1, shift:], sums[2, shift:]))
    for t in range(len(out)):
        coherence = sums[0, t] / (abs(sums[1, t]) + np.float32(1e-6))
        is_on = sums[0, t] > np.sqrt(sums[2, t] * np.float32(least)) + np.float32(1e-4)
        out[t] = np.float32(is_on) * coherence / max(np.float32(1.1) - coherence, np.float32(0.1)) ** 2


def _weights(shared: np.ndarray, powers: np.ndarray, period: float, independent: float) -> np.ndarray:
    """From the other symbols alone, or a stretch would count just where its interference happens to cancel."""
    shifts = np.rint(period * np.arange(1, min(SYMBOLS + 1, len(shared) / period))).astype(int)
    weights = np.empty(len(shared), np.float32)
    _weigh(shared, powers, shifts, SIGMAS**2 / (2 * independent), np.zeros((3, len(shared)), np.float32), weights)
    return weights


def _between_samples(early: np.ndarray, late: np.ndarray, weights: np.ndarray) -> float:
    """What the lag lacks, from the slope of the turn across the band. The sample rate need not suit the signal."""
    frames = np.flatnonzero(weights.reshape(-1, 64) @ np.ones(64, np.float32))
    root = np.sqrt(weights.reshape(-1, 64)[frames]) * taper(64)
    early, late = (fft(root * part.reshape(-1, 64)[frames]) for part in (early, late))
    turns = np.einsum("ij,ij->j", late, early.conj())
    return float(_STEPS[np.abs(_SLOPES @ turns).argmax()])


def _likeness(samples: np.ndarray, weights: np.ndarray, shift: int) -> float:
    """That of the weighted stretches with what lies so much later, as far as the samples reach."""
    here, there = (
        slice(max(-shift, 0), -shift if shift > 0 else None),
        slice(max(shift, 0), shift if shift < 0 else None),
    )
    weighted = weights[here] * samples[here]
    return float(abs(np.vdot(weighted, samples[there])) / (np.vdot(weighted, samples[here]).real + 1e-30))


def _is_period(samples: float, period: float) -> bool:
    return abs(samples - period) < 0.02 * period  # as finely as a few symbols measure it


def _prefix(view: View, lag: int, lags: list[int]) -> Prefix | None:
    early, bandwidth = view.whitened, view.bandwidth
    span = int(np.clip(STRETCH / bandwidth, SHORTEST_PREFIX * lag, lag / 3)) | 1
    if span * bandwidth < FEWEST_SAMPLES:
        return None
    late = np.roll(early, -lag)
    shared, powers, turn = _products(early, late, lag)
    if not (period := _period(shared, lag, span)):
        return None
    smoothed = uniform_filter1d(shared, span), uniform_filter1d(powers, span)
    weights = _weights(*smoothed, period, span * bandwidth)
    weights[-lag - span :] = 0
    if weights.mean() ** 2 > (1 - 1 / PERIODS[1] + span / period) * np.mean(weights**2):  # too much repeats
        return None
    if weights @ shared <= CONFIRMED * np.linalg.norm(weights * powers) / np.sqrt(3 * bandwidth):
        return None
    # A prefix is sent twice, and the next symbol has another. The preambles of frames come again and again.
    # A symbol of reference carriers alone is COMB like parts, so it seems to have a long prefix at 5/6 of its length.
    # It gives itself away by repeating two parts later. At one part, an echo inside a true prefix could do the same.
    two_parts = round(2 * lag / (COMB - 1) - DC_SLIP / bandwidth)
    thirds = [-lag, 2 * lag, two_parts, *(other for other in lags if _is_period(other, period))]
    if max(_likeness(early, weights, shift) for shift in thirds) > THIRD * _likeness(early, weights, lag):
        return None
    exact = lag + _between_samples(early, late, weights)
    if abs(exact - lag) > 0.02:
        shared, powers, turn = _products(early, _advanced(view.spectrum, exact) * np.float32(len(view) ** 0.5), lag)
    leak = 1 - float(weights @ shared) / float(weights @ powers)
    return Prefix(exact, period, turn, weights, bandwidth, leak) if leak < MOST_LEAK else None


def find_prefixes(view: View, lags: list[int], others: Sequence[int] = ()) -> list[Prefix]:
    """Those of these lags at which the samples have a cyclic prefix, shortest first. They also repeat at `others`."""
    prefixes = list[Prefix]()
    for lag in sorted(lags):
        is_candidate = not prefixes or lag < (COMB + 0.1) * prefixes[0].lag  # an idle cell repeats at each part
        if is_candidate and len(view) >= max(2 * lag, PIECE) and (prefix := _prefix(view, lag, [*lags, *others])):
            prefixes.append(prefix)
    return prefixes
