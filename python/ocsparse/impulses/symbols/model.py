"""What has been learnt from the symbols so far. It changes only in `update`. Powers are over each symbol's level."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...recovery.jit import serial_blas
from ...signals.symbols import Carriers
from ..columns import PHASES
from ..envelope import Transitions
from ..pulse import PulseLearner
from .cyclic import SINGLE_SAMPLE, CyclicSearch

QUIETEST = 1e-5  # no carrier is trusted to be quieter than this
FIRST_NOISE = 0.03
RATES = 1e-4, 0.05  # between which the engine's prior is kept
MEMORY = 0.6  # of the earlier epochs' sums
TRIED = 2**12  # samples on which the pulse is tried against single samples


class Lesson(NamedTuple):
    """What some symbols teach, one row each."""

    level: np.ndarray
    left: np.ndarray  # the expected power on each carrier once the interference is out; of the studied symbols
    misfit: np.ndarray  # the same on the data carriers, less the decisions; NaN where there were none
    sparks: np.ndarray
    removed: np.ndarray  # energy
    searched: np.ndarray  # whether the engine looked at it
    crowded: np.ndarray  # whether that found too many sparks
    counts: np.ndarray  # the chain's transitions, summed
    overlap: np.ndarray  # the engine's estimates' product with the spectra, and with themselves
    snippets: np.ndarray
    samples: np.ndarray  # some of the spectra that were hit


def _smoothed(powers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each carrier's mean power, clipped against odd symbols, and drawn to that of its kind unless clearly apart."""
    mean = np.minimum(powers, 6 * np.median(powers, axis=0) / np.log(2)).mean(axis=0)
    spread = 1 + 4 / np.sqrt(len(powers))
    for kind in (used, ~used):
        typical = np.median(mean[kind]) / (1 - 0.3 / len(powers))
        apart = (mean > spread * typical) | (mean * spread**2 < typical) & (len(powers) > 8)
        mean[kind & ~apart] = typical
    return mean


class SymbolModel:
    def __init__(self, carriers: Carriers) -> None:
        self.carriers, used = carriers, carriers.used
        self.density = np.where(used, 1 / used.mean(), FIRST_NOISE)  # each carrier's power
        self.transitions, self._learner = Transitions(), PulseLearner()
        self.rate, self.energy, self.level = 3e-3, 0.0, 0.0
        self.mismatch = 0.0  # what a wrong channel adds to the data carriers' noise
        self.is_bursty = self.is_filtered = self.overfits = False
        self._weight = 0.0  # symbols behind the density
        self._sums = np.zeros(5)
        self._search: CyclicSearch | None = None

    @property
    def noise(self) -> float:
        """That of a typical carrier."""
        return float(np.median(self.density[~self.carriers.used])) + QUIETEST

    def use(self, carriers: Carriers) -> None:
        self.carriers, self._search = carriers, None

    def search(self) -> CyclicSearch:
        if self._search is None:
            self._search = self._make_search(self.is_filtered)
        return self._search

    def _make_search(self, filtered: bool) -> CyclicSearch:
        used, pulse = self.carriers.used, self._learner.pulse
        off_grid = filtered * (min(2e-4 * self.energy, 0.01) + 0.5 * pulse.scatter.max() * self.energy)
        weights = 1 / (self.density + QUIETEST + 1e-6 * self.energy + off_grid)
        weights *= ~used if self.carriers.evidence == "nulls" else 1
        atoms = pulse.atoms[:: PHASES // 8] if filtered else SINGLE_SAMPLE
        return CyclicSearch(atoms, weights, self.rate, crowd_len=round(3 / np.mean(~used)))

    def update(self, lessons: list[Lesson], replace: bool = False) -> bool:
        """Learn from an epoch, in place of the past if `replace`. Returns whether the interference has changed."""
        seen, length = Lesson(*map(np.concatenate, zip(*lessons, strict=True))), len(self.density)
        self._search, before = None, (self.rate, self.noise)
        if len(seen.left):
            kept, count = 0 if replace else min(self._weight, 2 * len(seen.left) + 4), len(seen.left)
            self.density = (kept * self.density + count * _smoothed(seen.left, self.carriers.used)) / (kept + count)
            self._weight, self.level = kept + count, float(np.median(seen.level))
        if len(misfits := seen.misfit[np.isfinite(seen.misfit)]):
            self.mismatch = max(float(np.quantile(misfits, 0.3)) - 1.1 * self.noise, 0.0)
        sparse = ~seen.crowded
        fresh = (
            sparse.sum() * length,
            seen.sparks @ sparse,
            seen.removed @ sparse,
            seen.searched.sum(),
            np.sum(seen.crowded & seen.searched),
        )
        self._sums = MEMORY * (not replace) * self._sums + np.array(fresh, float)
        samples, sparks, removed, searched, crowded = self._sums.tolist()
        self.rate = float(np.clip((sparks + 0.3) / (samples + 100), *RATES))
        self.energy = removed / sparks if sparks > 0.5 else 0.0
        self.is_bursty = crowded + 3 * self.is_bursty > 0.5 * (searched + 3)
        shared, own = seen.overlap.sum(axis=0).tolist()
        self.overfits = shared < 0.6 * own if own > 100 else self.overfits
        self.transitions.update(seen.counts.sum(axis=0, dtype=float) * self.transitions.matrix)
        self._learn_pulse(seen, 4 if replace else 0)
        return bool(abs(np.log(self.rate / before[0])) > 1.2 or abs(np.log(self.noise / before[1])) > 0.7)

    def _learn_pulse(self, seen: Lesson, rounds: int) -> None:
        """Where sparks are no single samples, fit the pulse, and keep whichever explains the symbols better."""
        self._learner.add(seen.snippets)
        if len(self._learner) < 8 or not len(seen.samples) or not (rounds or self._learner.is_due):
            return
        autocorrelation = np.resize(scipy.fft.ifft(self.density + 1e-3), 64) * np.exp(
            -0.5 * (np.arange(64) / len(self.density) * 2.5) ** 2
        )
        with serial_blas:
            for _ in range(rounds):
                self._learner.learn(autocorrelation)
            self._learner.learn_if_due(autocorrelation)
        tried = seen.samples[: max(TRIED // len(self.density), 1)]
        energy = np.full(len(tried), max(self.energy, 4.0))
        plain, filtered = (self._make_search(kind).run(tried, energy) for kind in (False, True))
        self.is_filtered = bool(
            filtered.count.sum() < 0.7 * plain.count.sum() and filtered.cost.sum() < plain.cost.sum()
        )

    def stats(self) -> dict:
        kind = "burst" if self.is_bursty else "pulse between samples" if self.is_filtered else "single sample"
        return {
            "noise_var": (self.noise - QUIETEST) * self.level,
            "rate": self.rate,
            "impulse_energy": self.energy * self.level / len(self.density),
            **self._learner.pulse.described(kind),
        }
