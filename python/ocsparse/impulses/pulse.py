"""Learning the receiver's pulse from snippets of signal around sparks, one round of expectation-maximisation at a time.

A snippet is a · pulse(t − τ) + scatter + signal, all Gaussian given τ and the share of scatter. Both are summed over.
A snippet that holds a burst or a second spark looks like much scatter, and so has little say.
"""

from functools import cache

import numpy as np
from scipy.linalg import toeplitz

from .columns import LEAD, PHASES, TAPS, Pulse

SHARES = np.array([1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0], np.float32)  # of a spark's energy in scatter
SHAPED = 6  # the first so many shares are those of sparks
DELAYS = np.arange(-20, 21) / 16  # with coarser steps, a spark's timing would pass for scatter
RESTLESS = 2.5e-3  # a change to the pulse, in energy, that is more than the snippets' noise makes
MOST = 0.6  # of the snippets, that a real pulse explains
WANDERING = 24  # rounds, in which a real pulse is learnt. One that moves for longer is chasing short bursts
SLACK = 2e-3  # white noise added to the signal, since the search never trusts a guard band to be deeper
KEPT = 128  # snippets. More teach no better pulse, and each round takes longer
LONGEST_WAIT = 1536  # snippets between two rounds
WIDTH = 3.0  # of the scatter's envelope, in samples
_KNOTS = np.arange(2 * TAPS) / 2 - LEAD
_TIMES = np.arange(TAPS) - LEAD
_ENVELOPE = np.exp(-0.5 * (_TIMES / WIDTH) ** 2) + 3e-3
_ENVELOPE /= _ENVELOPE.sum()
_NEIGHBOURS = np.exp(-0.5 * np.subtract.outer(_KNOTS, _KNOTS) ** 2)
_NEIGHBOURS /= _NEIGHBOURS.sum(axis=1, keepdims=True)


def _taps(places: np.ndarray) -> np.ndarray:
    """(TAPS, places): the samples of a knot at each place. The pulse is limited to 1.5 times the sampled band."""
    distance = _TIMES[:, None] - places
    taps = 0.75 * np.sinc(1.5 * distance) * np.exp(-0.5 * (distance / 3) ** 2)
    return (taps * (np.abs(taps) > 1e-7)).astype(np.complex64)  # the rest would make slow, denormal products


@cache
def _delayed_knots() -> tuple[np.ndarray, np.ndarray]:
    """(the taps of every place that a delayed knot can have, which of them each delay gives each knot)."""
    places, which = np.unique(np.add.outer(DELAYS, _KNOTS), return_inverse=True)
    return _taps(places), which.ravel()


@cache
def _phased_knots() -> np.ndarray:
    return np.concatenate([_taps(_KNOTS + phase / PHASES) for phase in range(PHASES)])


def _atoms(knots: np.ndarray) -> np.ndarray:
    return (_phased_knots() @ knots.astype(np.complex64)).reshape(PHASES, TAPS)


def _normalised(knots: np.ndarray) -> np.ndarray:
    atoms = _atoms(knots)
    return (knots / np.sqrt(np.vdot(atoms, atoms).real / PHASES + 1e-30)).astype(np.complex64)


def _own_product(matrix: np.ndarray) -> np.ndarray:
    """MᴴM. As a real product it takes BLAS's symmetric routine, which is three times as fast."""
    parts = matrix.view(np.float32)
    real = (parts.T @ parts).astype(float)
    return real[::2, ::2] + real[1::2, 1::2] + 1j * (real[::2, 1::2] - real[1::2, ::2])


@cache
def _ideal() -> tuple[np.ndarray, Pulse]:
    """An ideal low-pass filter's knots and pulse."""
    knots = _normalised(np.sinc(0.97 * _KNOTS) * np.exp(-0.5 * (_KNOTS / 4) ** 2))
    return knots, Pulse(_atoms(knots), 1e-2 * _ENVELOPE)


class PulseLearner:
    """Starts from an ideal low-pass filter, and departs from it as far as the snippets demand."""

    def __init__(self) -> None:
        self._ideal, self.pulse = _ideal()
        self._knots = self._ideal
        self._freedom = 0.02 * np.exp(-np.abs(_KNOTS - 1) / 4)  # the variance of each knot about the ideal one
        self._share_odds = np.zeros(len(SHARES), np.float32)
        self._snippets = np.zeros((0, TAPS), np.complex64)
        self._places = np.zeros(0)  # of each in its stream, or NaN
        self._unseen = 0  # snippets since the last round
        self._moved = 1.0  # the energy of the last round's change to the pulse
        self._shaped = 1.0  # the share of its snippets that were sparks
        self._rounds = 0
        self._wandering = 0  # rounds that moved the pulse since it last explained most snippets
        self._patience = 1  # snippets that the next round waits for

    def __len__(self) -> int:
        return len(self._snippets)

    def add(self, snippets: np.ndarray, places: np.ndarray | None = None) -> None:
        """Samples over the signal's level, with the event's peak at LEAD, and where in the stream they lie.

        A calibration shows each again. It must count once, or the signal under it would pass for part of the pulse.
        """
        places = np.full(len(snippets), np.nan) if places is None else places
        others = ~np.isin(self._places, places)
        self._snippets = np.concatenate([self._snippets[others], snippets])[-KEPT:]
        self._places = np.concatenate([self._places[others], places])[-KEPT:]
        self._unseen += len(snippets)

    @property
    def is_due(self) -> bool:
        return len(self) > 3 and self._unseen >= self._patience

    def learn_if_due(self, autocorrelation: np.ndarray) -> bool:
        """Returns whether the pulse is still on the move. Once it rests, it is looked at less and less."""
        if not self.is_due:
            return False
        for _ in range(2 if self._rounds < 2 else 1):  # the first have the furthest to go, and the fewest snippets
            self.learn(autocorrelation)
        moving = self._moved > RESTLESS and self._shaped > 0.3
        self._rounds += 1
        self._wandering = 0 if self._shaped > MOST and not moving else self._wandering + moving
        moving &= self._wandering < WANDERING
        self._patience = 1 if moving else min(2 * self._patience + 4, LONGEST_WAIT)
        return moving

    def learn(self, autocorrelation: np.ndarray) -> None:
        """One round. It works in a basis where signal and scatter are both white; arrays run (snippet, share, ...)."""
        root = np.sqrt(_ENVELOPE)[:, None]
        covariance = toeplitz(autocorrelation[:TAPS]) + SLACK * np.eye(TAPS)
        strength, vectors = np.linalg.eigh(covariance / (root * root.T))
        transform = (vectors / (root * np.sqrt(strength))).conj().T.astype(np.complex64)
        energy = np.maximum(np.sum(np.abs(self._snippets[:, LEAD - 3 : LEAD + 5]) ** 2, axis=1) - 8, 1)[:, None, None]
        samples = (self._snippets @ transform.T)[:, None]
        weights = 1 / (1 + energy * SHARES[:, None] / strength.astype(np.float32))
        taps, which = _delayed_knots()
        design = (transform @ taps).take(which, axis=1).reshape(-1, len(_KNOTS))  # rows run (tap, delay)
        atoms = (design @ self._knots).reshape(TAPS, -1)
        shape = (len(samples), len(SHARES), len(DELAYS))
        variance = 1 / ((weights.reshape(-1, TAPS) @ np.abs(atoms) ** 2).reshape(shape) + 1 / energy)
        weighted = weights * samples
        mean = (weighted.reshape(-1, TAPS) @ atoms.conj()).reshape(shape) * variance
        squared = mean.real**2 + mean.imag**2
        score = squared / variance + np.log(variance) + self._share_odds[:, None]
        score += np.sum(np.log(weights) - weights * np.abs(samples) ** 2, axis=-1, keepdims=True)
        posterior = np.exp(np.maximum(score - score.max(axis=(1, 2), keepdims=True), -30))
        posterior /= posterior.sum(axis=(1, 2), keepdims=True)
        by_share = posterior.sum(axis=(0, 2))
        self._share_odds = np.log(by_share + 0.5)
        self._shaped = float(by_share[:SHAPED].sum()) / len(self)
        posterior[:, SHAPED:] *= 0.1
        precision = weights.reshape(-1, TAPS).T @ (posterior * (squared + variance)).reshape(-1, len(DELAYS))
        target = weighted.reshape(-1, TAPS).T @ (posterior * mean.conj()).reshape(-1, len(DELAYS))
        self._refit(design, precision.ravel(), target.ravel())
        typical = np.searchsorted(np.cumsum(by_share[:SHAPED] + 0.3), 0.6 * np.sum(by_share[:SHAPED] + 0.3))
        self.pulse = Pulse(_atoms(self._knots), max(SHARES[typical] - 1e-3, 1e-4) * _ENVELOPE)
        self._unseen = 0

    def _refit(self, design: np.ndarray, precision: np.ndarray, target: np.ndarray) -> None:
        normal = _own_product((design.view(np.float32) * np.sqrt(precision)[:, None]).view(np.complex64))
        normal += np.diag(1 / self._freedom + 1e-6 * normal.diagonal().real.max())
        covariance = np.linalg.inv(normal)
        known = np.clip(1 - covariance.diagonal().real / self._freedom, 0, 1)
        departure = covariance @ ((target - precision * (design @ self._ideal)).conj() @ design).conj()
        # Each knot may depart as far as its neighbours do, which silences the taps that hold only noise.
        self._freedom = (_NEIGHBOURS @ np.abs(departure) ** 2 + 0.02 * self._freedom) / (_NEIGHBOURS @ known + 0.02)
        self._freedom = np.maximum(self._freedom, 1e-5)
        before, self._knots = self._knots, _normalised(self._ideal + departure)
        self._moved = float(np.sum(np.abs(_atoms(self._knots - before)[0]) ** 2))
