"""What has been learnt about the impulses: how often they come, how strong they are, and their shape."""

import math

import numpy as np

from ..recovery.jit import serial_blas
from .edges import CERTAIN, EdgeGate
from .events import EVENT, Findings
from .pulse_follower import PulseFollower
from .pulses import Pulse

RAREST, DENSEST = 1e-5, 0.05
MEMORY = 300  # events over which rate and power are averaged
EVENTS_AN_UPDATE, EVENTS_WHILE_TENTATIVE = 70, 15
KEPT_VOTES = 64
CROWDED = 0.3  # the share of rows that may run out of work before all are searched less
SURPRISE = 10  # events beyond those that were due, which end an epoch early


class ImpulseModel:
    """Gathers evidence in `observe`, and changes only in `update`, so that the rows between two updates are alike.

    Args:
        gated: The rows hold symbol edges, so weak events must prove to be impulses.
    """

    def __init__(self, rate: float = 1e-4, gated: bool = True) -> None:
        self._rate = rate
        self.energy = 0.0  # of an impulse, in the input's units; zero until one is seen
        self.trusts_outliers = False  # whether peaks that the guard band knows nothing of are impulses
        self._edges, self._shape = EdgeGate() if gated else None, PulseFollower()
        self._crowded_rate = math.inf  # over which a full search has proved to take too long
        self._entries = 1.0  # that the engine usually spends on an event
        self._excess, self._updates = 0.0, 0
        self._votes = np.zeros(0, bool)
        self._totals = np.zeros(5)  # samples, events, their energy and entries, and hurried samples, with forgetting
        self._fresh: list[np.ndarray] = []  # the same, by row

    @property
    def rate(self) -> float:
        """Impulses a sample, as far as a prior can use it."""
        return min(self._rate, DENSEST)

    @property
    def is_crowded(self) -> bool:
        """Whether impulses come too thick to be searched in full."""
        return self._rate > self._crowded_rate

    @property
    def pulse(self) -> Pulse:
        return self._shape.pulse

    @property
    def patience(self) -> float:
        """The samples for which the next update can wait."""
        return (EVENTS_WHILE_TENTATIVE if self._shape.is_tentative else EVENTS_AN_UPDATE) / self.rate

    @property
    def gate(self) -> float:
        """The least energy of an event that is taken out."""
        return self._edges.least if self._edges else 0.0

    @property
    def is_plain(self) -> bool:
        """Whether the impulses are single samples, as the model starts out by assuming."""
        return self.pulse.is_one_sample and not (self.pulse.scatter.any() or self.trusts_outliers)

    def variance(self, levels: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """The prior variance of an impulse in each row, over its level. A row's own peak guards against stale news."""
        return np.maximum(np.minimum(np.maximum(self.energy, 0.25 * peaks), 30 * peaks) / levels, 4.0)

    def noise_floor(self, energy: float) -> float:
        """What the scatter of an impulse of this energy, and its timing off the grid, add to every frequency nearby."""
        off_grid = min(2e-4 * energy, 0.01) if self.pulse.slopes.any() else 0.0
        return (1e-6 + 0.5 * self.pulse.scatter.max()) * energy + off_grid

    def first_surprise(self, findings: Findings) -> int | None:
        """The first of these rows by which, since the last update, there have been far more events than were due.

        An event counts by its entries, since impulses of a new shape take more of them.
        """
        (rows, span), found, outliers = findings.estimate.shape, findings.events, findings.outliers
        sizes = np.minimum(found["entries"] / self._entries, 4) * (found["energy"] >= self.gate)
        counts = np.bincount(found["row"], sizes, rows)
        if len(outliers):
            counts = counts + np.bincount(outliers["row"][outliers["foreign"]], minlength=rows)
        excess = self._excess + np.cumsum(counts - 1.5 * self._rate * span)
        over = excess - np.minimum(np.minimum.accumulate(excess), 0)  # a lull earns no credit
        limit = SURPRISE + 4 * math.sqrt(self._rate * span)
        if over.max() > limit:
            return int(np.argmax(over > limit))
        self._excess = float(over[-1])
        return None

    def observe(self, findings: Findings, samples: np.ndarray, levels: np.ndarray) -> None:
        """Note what was found in rows of `samples`."""
        (_, found, outliers, hurried), span = findings, findings.estimate.shape[1]
        if len(outliers):
            self._votes = np.concatenate([self._votes, outliers["foreign"]])[-KEPT_VOTES:]
            if self.trusts_outliers:
                found = np.concatenate([found, outliers[list(EVENT.names)].astype(EVENT)])
                found = found[np.lexsort((found["at"], found["row"]))]
        passed, table = found[found["energy"] >= self.gate], np.full((len(levels), 5), float(span))
        for column, weights in enumerate((None, passed["energy"], passed["entries"]), 1):
            table[:, column] = np.bincount(passed["row"], weights, len(levels))
        table[:, 2] *= levels
        table[:, 4] *= hurried
        self._fresh.append(table)
        if self._edges:
            self._edges.observe(found, samples)
        self._shape.observe(passed, samples, min(max(2 * self.gate, 3), CERTAIN))

    def update(self, autocorrelation: np.ndarray, replace: bool = False) -> bool:
        """Learn from what was observed, in place of the past if `replace`. Returns whether the noise has changed."""
        fresh = np.concatenate(self._fresh).sum(axis=0) if self._fresh else np.zeros(5)
        self._fresh, self._excess = [], 0.0
        expected = fresh[0] * self._rate
        surprise = bool(abs(fresh[1] - expected) > 0.5 * max(fresh[1], expected) + 8)
        kept = 0 if replace or surprise else math.exp(-max(fresh[1], expected) / MEMORY)
        self._totals = kept * self._totals + fresh
        samples, count, energy, entries, _ = self._totals.tolist()
        was_full = not (self.is_crowded or self.pulse.is_burst)
        self._rate = max((count + 0.3) / (samples + 3000), RAREST)
        if was_full and not surprise and self._updates >= 2 and fresh[4] > max(CROWDED * fresh[0], 4096):
            self._crowded_rate = 0.7 * self._rate
        self.energy, self._entries = (energy / count, max(entries / count, 1)) if count > 0.5 else (0.0, 1.0)
        self.trusts_outliers = bool(self._votes.sum() >= 4 + 0.3 * len(self._votes))
        self._updates, kind = 0 if surprise or replace else self._updates + 1, self.pulse.kind
        with serial_blas:
            if self._edges and (self._updates < 16 or self._updates % 4 == 0 or fresh[0] > 2**17):  # it settles
                self._edges.update(autocorrelation, self.pulse)
            changed = self._shape.update(autocorrelation, self.rate, fresh[0])
        if self._edges and self.pulse.kind != kind:
            self._edges.forget_verdicts()
        if changed:
            self._crowded_rate = math.inf
            self._totals *= min(20 / max(count, 1), 1)  # they were counted under the wrong shape
        return changed or surprise

    def forget_events(self) -> None:
        """Drop the events seen so far, before the same rows are shown again. The pulse then waits for `refit_soon`."""
        self._shape.forget()
        if self._edges:
            self._edges.forget_events()

    def refit_soon(self) -> None:
        """Have the next update fit the pulse to the impulses seen so far."""
        self._shape.refit_soon()

    def stats(self) -> dict:
        return {
            "rate": self.rate,
            "impulse_energy": self.energy,
            "pulse_kind": self.pulse.kind,
            "pulse": self.pulse.shape().astype(np.complex64),
            "pulse_oversampling": len(self.pulse.atoms),
            "scatter": float(self.pulse.scatter.sum()),
        }
