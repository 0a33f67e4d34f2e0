"""Learning a `Pulse` from snippets of signal around impulses, and choosing its form by the evidence.

A snippet is a · pulse(t − τ) + scatter + signal, all Gaussian given τ and the share of scatter. Both are summed
over. A snippet that holds a second impulse just looks like much scatter, and so has little say.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from .pulses import BURST, LEAD, PHASES, TAPS, Pulse, single_sample

SHARES = np.array([1e-5, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1, 0.3, 1.0])  # of an impulse's energy that may be scatter
WIDTHS = (2.0, 4.0, 8.0)  # standard deviations in taps of the scatter's envelope, beside a flat one
FINE_DELAYS = np.arange(-22, 23) / 16  # with coarser steps, an impulse's timing would pass for scatter
WHOLE_DELAYS = np.arange(-2.0, 3.0)
ROUNDS, MOST_ROUNDS, FINE_ROUNDS = 8, 18, 3  # few snippets need more rounds, and can afford them
SHAPELESS = 0.2  # with more scatter than this, impulses are bursts
PARSIMONY = 0.1  # nats a snippet that a learnt pulse must gain to be worth its slower search
_SECOND_IMPULSE = np.log(SHARES**0.5 / np.sum(SHARES**0.5))  # the share of scatter that one passes for
_KNOTS = np.arange(2 * TAPS) / 2 - LEAD
_TIMES = np.arange(TAPS) - LEAD
_FLAT = np.full(TAPS, 1 / TAPS)


class Snippets(NamedTuple):
    samples: np.ndarray  # (count, TAPS), in units of the signal's level
    energy: np.ndarray  # of each impulse, in the same units
    autocorrelation: np.ndarray  # of the signal, TAPS lags
    lone: float  # the expected share of snippets that hold just one impulse


def _basis(delays: np.ndarray) -> np.ndarray:
    """(delays, TAPS, knots): a pulse's samples from its knots. It is limited to 1.5 times the sampled band."""
    distance = _TIMES[:, None] - delays[:, None, None] - _KNOTS
    return 0.75 * np.sinc(1.5 * distance) * np.exp(-0.5 * (distance / 3) ** 2)


@cache
def _ideal_lowpass() -> np.ndarray:
    knots = (np.sinc(_KNOTS) * np.exp(-0.5 * (_KNOTS / 4) ** 2)).astype(complex)
    return knots / np.sqrt(np.mean(np.sum(np.abs(_basis(FINE_DELAYS) @ knots) ** 2, axis=1)))


def _log_sum(values: np.ndarray, axis: int) -> np.ndarray:
    top = values.max(axis)
    return top + np.log(np.exp(values - np.expand_dims(top, axis)).sum(axis))


class _Likelihood:
    """The snippets in a basis where signal and scatter are both white. Arrays run over (snippet, share, ...)."""

    def __init__(self, snippets: Snippets, envelope: np.ndarray = _FLAT) -> None:
        root = np.sqrt(envelope)[:, None]
        strength, vectors = np.linalg.eigh(toeplitz(snippets.autocorrelation) / (root * root.T))
        spread, vectors = 1 / strength, vectors / (root * np.sqrt(strength))
        self.transform, self.energy, self.lone = vectors.conj().T, snippets.energy[:, None, None], snippets.lone
        samples = (snippets.samples @ self.transform.T)[:, None]
        self.weights = 1 / (1 + self.energy * SHARES[:, None] * spread)
        self.weighted = self.weights * samples
        self.base = np.sum(np.log(self.weights) - self.weights * np.abs(samples) ** 2, axis=-1, keepdims=True)

    def posterior(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each snippet, share and atom: the log likelihood, and the mean and variance of the amplitude."""
        shape, columns = (*self.weights.shape[:2], len(atoms)), self.transform @ atoms.T
        variance = 1 / ((self.weights.reshape(-1, TAPS) @ np.abs(columns) ** 2).reshape(shape) + 1 / self.energy)
        mean = (self.weighted.reshape(-1, TAPS) @ columns.conj()).reshape(shape) * variance
        return self.base + (mean.real**2 + mean.imag**2) / variance + np.log(variance / self.energy), mean, variance

    def evidence(self, atoms: np.ndarray) -> np.ndarray:
        """By the share of scatter that lone impulses have: the log evidence of each snippet."""
        by_share = _log_sum(self.posterior(atoms)[0], 2) - np.log(len(atoms))
        at_least = np.maximum.outer(np.arange(len(SHARES)), np.arange(len(SHARES)))
        with_more = _log_sum(by_share[:, at_least] + _SECOND_IMPULSE, 2)
        return np.logaddexp(by_share + np.log(self.lone), with_more + np.log(1 - self.lone))


def _fit_knots(likelihood: _Likelihood, delays: np.ndarray) -> tuple[np.ndarray, float]:
    """Expectation-maximisation of the pulse. Returns its knots, and the nats that their freedom costs."""
    knots, share_odds = _ideal_lowpass(), np.zeros(len(SHARES))
    allowed, cost = np.full(len(_KNOTS), 0.05), 0.0
    rounds = min(max(1500 // len(likelihood.energy), ROUNDS), MOST_ROUNDS)
    for turn in range(rounds):
        if turn in (0, rounds - FINE_ROUNDS):
            basis = _basis(delays[::2] if delays is FINE_DELAYS and not turn else delays)
            design = (likelihood.transform @ basis.transpose(1, 0, 2).reshape(TAPS, -1)).reshape(-1, len(_KNOTS))
        score, mean, variance = likelihood.posterior(basis @ knots)
        score += share_odds[:, None]
        weight = np.exp(score - score.max(axis=(1, 2), keepdims=True))
        weight /= weight.sum(axis=(1, 2), keepdims=True)
        share_odds = np.log(weight.sum(axis=(0, 2)) + 0.5)
        second = (weight * (mean.real**2 + mean.imag**2 + variance)).reshape(-1, len(basis))
        precision = (likelihood.weights.reshape(-1, TAPS).T @ second).ravel()
        target = (likelihood.weighted.reshape(-1, TAPS).T @ (weight * mean.conj()).reshape(-1, len(basis))).ravel()
        normal = (design.conj().T * precision) @ design + np.diag(1 / allowed)
        covariance = np.linalg.inv(normal)
        knots = covariance @ (design.conj().T @ target)
        cost = np.linalg.slogdet(normal)[1] + np.log(allowed).sum()
        # Each knot may be as large as its neighbours are, which silences the taps that hold only noise.
        known = gaussian_filter1d(1 - covariance.diagonal().real / allowed, 2.0)
        allowed = gaussian_filter1d(np.abs(knots) ** 2, 2.0) / np.maximum(known, 0.05) + 1e-9
        knots /= np.sqrt(np.mean(np.sum(np.abs(basis @ knots) ** 2, axis=1))) + 1e-30
    return knots, float(cost)


def _shapeless_share(evidence: np.ndarray) -> float:
    """The share of snippets that the pulse clearly fails. A second impulse can account for only so many."""
    wide = SHARES > SHAPELESS
    return float(np.mean(evidence[:, wide].max(axis=1) > evidence[:, SHARES < 0.05].max(axis=1) + 0.5))


def _scatter(snippets: Snippets, atoms: np.ndarray, flat: np.ndarray, shapeless: bool) -> np.ndarray:
    """The scatter's variance at each tap. `flat` is the evidence under a flat envelope, which tells lone snippets."""
    total = flat.sum(axis=0)
    share = int(np.argmax(total > total.max() - 3))  # the least that is not ruled out
    least = int(np.argmax(SHARES > SHAPELESS)) if shapeless else 0
    share = max(share, least)
    if share == 0:
        return np.zeros(TAPS)
    lone = np.flatnonzero(flat[:, share] > flat.max(axis=1) - 2.5)[:128]
    chosen = snippets._replace(samples=snippets.samples[lone], energy=snippets.energy[lone], lone=0.98)
    options = []
    for envelope in (_FLAT, *(np.exp(-0.5 * (_TIMES / width) ** 2) + 1e-3 for width in WIDTHS)):
        total = _Likelihood(chosen, envelope / envelope.sum()).evidence(atoms).sum(axis=0)[least:]
        options.append((total.max(), SHARES[least + total.argmax()] * envelope / envelope.sum()))
    return max(options, key=lambda option: option[0])[1]


def _shifted(atoms: np.ndarray) -> np.ndarray:
    return atoms[:, (np.arange(TAPS) - WHOLE_DELAYS[:, None].astype(int)) % TAPS].reshape(-1, TAPS)


def _advantage(rival: np.ndarray, own: np.ndarray) -> float:
    """Mean nats a snippet by which one table of evidence beats another. No few odd snippets can decide it."""
    difference = rival[:, rival.sum(axis=0).argmax()] - own[:, own.sum(axis=0).argmax()]
    return float(np.clip(difference, -4, 4).mean())


def _is_one_sample(snippets: Snippets, evidence: np.ndarray) -> bool:
    """Whether a single sample, of this evidence, is borne out by about as many snippets as hold one impulse.

    A pulse that the guard band knows nothing of leaves no scatter there either, so the peak must also stand alone.
    """
    exact = (evidence[:, 0] > evidence.max(axis=1) - 0.5) & (evidence[:, 0] > evidence[:, 4] + 1)
    before, peak, after = np.abs(snippets.samples[:, LEAD - 1 : LEAD + 2].T)
    exact &= np.maximum(before, after) < np.maximum(0.3 * peak, 2.5)
    return bool(exact.mean() > 0.8 * snippets.lone and evidence.sum(axis=0).argmax() == 0)


def _candidates(likelihood: _Likelihood) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """(delays, knots, the nats that their freedom costs) of the rivals of a single sample."""
    yield FINE_DELAYS, _ideal_lowpass(), 0.0
    for delays in (WHOLE_DELAYS, FINE_DELAYS):
        yield delays, *_fit_knots(likelihood, delays)


def fit_pulse(snippets: Snippets) -> Pulse:
    """The best of a single sample, an ideal filter's pulse, and learnt pulses on and between the samples."""
    likelihood, atoms = _Likelihood(snippets), _shifted(single_sample().atoms)
    evidence = likelihood.evidence(atoms)
    if len(evidence) > 24 and _is_one_sample(snippets, evidence):
        return single_sample()
    shape, spent = None, 0.0
    for delays, knots, cost in _candidates(likelihood):
        shifts = _basis(delays) @ knots
        rival = likelihood.evidence(shifts)
        if _advantage(rival, evidence) > PARSIMONY * (shape is None) + (cost - spent) / len(rival):
            evidence, atoms, shape, spent = rival, shifts, (delays, knots), cost
    scatter = _scatter(snippets, atoms, evidence, _shapeless_share(evidence) > 1.25 - snippets.lone)
    if scatter.sum() > SHAPELESS:
        return single_sample(scatter, BURST)
    if shape is None:
        return single_sample(scatter)
    if shape[0] is WHOLE_DELAYS:
        atoms = _basis(np.zeros(1)) @ shape[1]
        return Pulse(atoms, 0 * atoms, scatter, "pulse on the sample grid")
    delays, jitter = (np.arange(PHASES) - PHASES // 2) / PHASES, 1 / (PHASES * np.sqrt(12))
    slopes = (_basis(delays + jitter / 2) - _basis(delays - jitter / 2)) @ shape[1]
    return Pulse(_basis(delays) @ shape[1], slopes, scatter, "pulse between samples")


@cache
def _stock_atoms(filtered: bool) -> np.ndarray:
    return _basis(FINE_DELAYS[2::4]) @ _ideal_lowpass() if filtered else _shifted(single_sample().atoms)


def _likely_share(evidence: np.ndarray) -> float:
    by_share = evidence.mean(axis=0)
    return float(SHARES[np.argmax(by_share > by_share.max() - 0.1)])


def misfit(snippets: Snippets, pulse: Pulse) -> tuple[float, float]:
    """How ill `pulse` suits these snippets: (their share of scatter, nats a snippet that a stock pulse would gain).

    Bursts suit anything, so their share is the least that either pulse leaves.
    """
    likelihood = _Likelihood(snippets)
    own = likelihood.evidence(_shifted(pulse.atoms))
    if pulse.is_one_sample and _is_one_sample(snippets, own):
        return _likely_share(own), 0.0
    rival = likelihood.evidence(_stock_atoms(filtered=pulse.is_one_sample))
    return min(_likely_share(own), _likely_share(rival) if pulse.is_burst else 1.0), _advantage(rival, own)


def since_change(snippets: Snippets, pulse: Pulse) -> int:
    """How many of the snippets came after the last that, by and large, suited `pulse`."""
    evidence = _Likelihood(snippets).evidence(_shifted(pulse.atoms))
    suits = SHARES[evidence.argmax(axis=1)] <= max(3 * pulse.scatter.sum(), 0.01)
    return len(suits) - int(np.argmax(np.cumsum(np.r_[0, suits - 0.6])))
