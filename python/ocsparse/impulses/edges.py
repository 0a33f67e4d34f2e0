"""Telling weak impulses from the edges of OFDM symbols, which look much the same in the guard band.

At an edge the signal forgets its past. So the samples around a weak event are either one stretch of signal plus an
impulse, or two unrelated stretches. One event says little, but a few dozen settle it.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from .pulses import LEAD, Pulse
from .snippets import SnippetStore

HALF = 10  # samples compared on each side of an event
CERTAIN = 18.0  # an event this many times the signal's level is too strong for an edge
HARMLESS = 0.2  # and one this weak is not worth the risk
PROOF = 12.0  # nats in favour of impulses that open the gate
KEPT_VERDICTS, JUDGED_AT_ONCE = 600, 96


def _impulse_odds(samples: np.ndarray, autocorrelation: np.ndarray, pulse: Pulse) -> np.ndarray:
    """Log odds of impulse over edge, for rows of 2 HALF + 1 samples around events, at signal level 1."""
    signal, times = toeplitz(autocorrelation[: 2 * HALF + 1]), np.arange(-HALF, HALF + 1)
    edges = [signal * ((times[:, None] < cut) == (times < cut)) for cut in (-1, 0, 1, 2)]
    atoms = np.concatenate([pulse.atoms[:, LEAD - shift + times] for shift in (-1, 0, 1)])
    covariances = np.array(edges + [signal + 1.5 * np.outer(atom, atom.conj()) for atom in atoms])
    fit = np.sum(samples.conj() @ np.linalg.inv(covariances) * samples, axis=-1).real
    scores = -fit - np.linalg.slogdet(covariances)[1][:, None]
    odds = logsumexp(scores[4:], axis=0, b=1 / len(atoms)) - logsumexp(scores[:4], axis=0, b=1 / 4)
    return np.clip(odds, -3, 3)


def _repeats(samples: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Whether the signal around each event has been seen around another, as the edges of preambles are."""
    around = np.delete(np.concatenate([earlier, samples]), [HALF - 1, HALF, HALF + 1], axis=1)
    around /= np.linalg.norm(around, axis=1, keepdims=True) + 1e-30
    likeness = np.abs(around[len(earlier) :].conj() @ around.T)
    np.fill_diagonal(likeness[:, len(earlier) :], 0)
    return likeness.max(axis=1) > 0.9


def _best_gate(energy: np.ndarray, odds: np.ndarray) -> float:
    """The least energy down to which weak events have proved to be impulses more often than edges."""
    order = np.argsort(-energy, kind="stable")
    proof = np.cumsum(odds[order])
    if not len(order) or proof.max() < PROOF:
        return CERTAIN
    return HARMLESS if proof[-1] > proof.max() - 3 else min(float(energy[order[proof.argmax()]]), CERTAIN)


class EdgeGate:
    """Judges the latest events, and holds the `least` energy at which one is to be taken for an impulse."""

    def __init__(self) -> None:
        self.least = CERTAIN
        self._unjudged = SnippetStore(JUDGED_AT_ONCE, 2 * HALF + 1, HALF, 2 * HALF)
        self._judged = np.zeros((0, 2 * HALF + 1), complex)
        self._verdicts = np.zeros((0, 2))  # the energy of each event, and the odds that it was an impulse

    def observe(self, found: np.ndarray, samples: np.ndarray) -> None:
        self._unjudged.add(found, samples, HARMLESS)

    def update(self, autocorrelation: np.ndarray, pulse: Pulse) -> None:
        samples, energy = self._unjudged.latest(JUDGED_AT_ONCE)
        if len(energy):
            odds = _impulse_odds(samples, autocorrelation, pulse)
            odds = np.where(energy < CERTAIN, np.where(_repeats(samples, self._judged), -3, odds), np.maximum(odds, 1))
            self._unjudged.keep(0)
            self._judged = np.concatenate([self._judged, samples])[-JUDGED_AT_ONCE:]
            self._verdicts = np.concatenate([self._verdicts, np.column_stack([energy, odds])])[-KEPT_VERDICTS:]
            self.least = _best_gate(*self._verdicts.T)

    def forget_verdicts(self) -> None:
        """They hold only for the pulse that they were reached with."""
        self._verdicts = self._verdicts[:0]

    def forget_events(self) -> None:
        """Events that are shown again must not pass for repeats."""
        self._verdicts, self._judged = self._verdicts[:0], self._judged[:0]
