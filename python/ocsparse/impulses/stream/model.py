"""What has been learnt about the source of impulses. It changes only in `update`."""

import math
from typing import NamedTuple

import numpy as np

from ..columns import Pulse
from ..envelope import STATES, Transitions
from ..gate.features import HOP
from ..gate.gate import MARGIN
from ..pulse import PulseLearner
from .budget import SAMPLED, Budget
from .hops import Hops
from .rows import EVENT, ON_GRID, Beliefs, Findings
from .search import RARE_SPARKS

OFF_GRID = 3e-4  # of a spark's energy, at each frequency, that eight timings a sample leave unexplained
MEMORY = 200  # events over which their ways are averaged
TELLING = 15.0  # nats of evidence from which an event says something about its shape
CROWDED_SAY = 0.1  # on whether sparks are single samples, beside a lone one: a few of them together look like a pulse
REHEARSALS = 10  # rounds of learning the pulse that end a calibration
POLES = 32  # rows from which the resonance is learnt
# The share of strong events that ring, from which faint rings are sought as well. Behind a narrow filter some pass for
# rings, and the peaks of a few booked carriers would then go too.
RINGING = 0.6
STRONG = 64.0  # times the level: the energy from which an event is
REST = 32  # hops between two rounds at least, so that no call of a live stream holds many


class Lesson(NamedTuple):
    """What some hops teach."""

    events: np.ndarray  # those that start in the hops
    snippets: np.ndarray
    snippet_places: np.ndarray
    poles: np.ndarray  # of the rows that ring, with their precisions
    counts: np.ndarray
    work: int


class _Average:
    """A mean over the latest events, with a first guess worth two of them."""

    def __init__(self, guess: float) -> None:
        self._guess, self._total, self._weight = guess, 0.0, 0.0

    def update(self, values: np.ndarray, weights: np.ndarray) -> None:
        kept = math.exp(-weights.sum() / min(MEMORY, 10 + self._weight))
        self._total = kept * self._total + float(values @ weights)
        self._weight = kept * self._weight + float(weights.sum())

    @property
    def value(self) -> float:
        return (self._total + 2 * self._guess) / (self._weight + 2)


class _Resonance:
    """The pole that most of the source's energy rings with, or zero. Each row may depart from it."""

    def __init__(self) -> None:
        self.pole = 0j
        self._latest = np.zeros((0, 2), complex)
        self._share = _Average(0.0)

    def update(self, poles: np.ndarray, events: np.ndarray) -> None:
        strong = events.compress(events["removed"] > STRONG)
        self._share.update(strong["rings"], strong["foreign"])
        self._latest = np.concatenate([self._latest, poles[np.argsort(poles[:, 1].real)]])[-POLES:]
        self.pole = 0j
        if self._share.value > RINGING and len(self._latest):
            poles, weights = self._latest[:, 0], np.sqrt(self._latest[:, 1].real)
            self.pole = complex(poles[np.argmin(np.abs(np.subtract.outer(poles, poles)) @ weights)])  # their median


class SourceModel:
    def __init__(self, real: bool) -> None:
        self._real = real
        self._budget, self._transitions, self._learner = Budget(real), Transitions(), PulseLearner()
        self._resonance = _Resonance()
        self._spark_share, self._on_grid = _Average(0.65), _Average(0.3)
        self._lessons: list[Lesson] = []
        self._hops = 0
        self._rested = 0  # hops since the pulse's last round
        self._recent = np.zeros(3)  # samples, impulses and their energy, with forgetting

    @property
    def pulse(self) -> Pulse:
        return self._learner.pulse

    def floor(self, level: float) -> np.ndarray:
        """The autocorrelation of what a typical spark's timing, off the engine's grid, leaves near it."""
        _, count, energy = self._recent.tolist()
        between = (1 - self._on_grid.value) ** 2 * (self._spark_share.value > RARE_SPARKS)
        return self.pulse.autocorrelation * between * min(OFF_GRID * energy / (count + 1) / level, 0.015)

    def beliefs(self) -> Beliefs:
        shares = self._spark_share.value, self._on_grid.value
        return Beliefs(
            1.0 + self._real, self._transitions.both_ways, self._resonance.pole, *shares, self._budget.of_a_row
        )

    def lesson(self, found: Findings, hops: Hops) -> Lesson:
        """Sift the findings in some of these hops."""
        events = found.events
        counted = np.flatnonzero((events["first"] >= MARGIN) & (events["first"] < MARGIN + HOP))
        events = events.take(counted)
        events["time"] = hops.time - MARGIN + HOP * events["hop"] + events["first"]
        events["level"] = hops.marks.level[events["hop"]]
        is_clear = (events["foreign"] > 0.5) & (events["evidence"] > TELLING) & (events["energy"] > 2)
        is_shaped = is_clear & ~(events["clipped"] | events["rings"] | events["is_solid"])
        snippets = found.snippets.take(counted[is_shaped], axis=0)
        places = (events["time"] + events["peak"] - events["first"])[is_shaped]
        counts = found.counts * self._transitions.matrix
        return Lesson(events, snippets, places, found.poles[found.poles[:, 0] != 0], counts, found.work)

    def observe(self, lessons: list[Lesson], hops: int) -> None:
        self._lessons += lessons
        self._hops += hops

    def update(self, autocorrelation: np.ndarray) -> bool:
        """Learn from what was observed. Returns whether the pulse or the budget is still on the move."""
        lessons, samples = self._lessons, self._hops * HOP
        events = np.frombuffer(b"".join(lesson.events.tobytes() for lesson in lessons), EVENT)
        events = events.take(np.argsort(events["time"], kind="stable"))
        self._resonance.update(
            np.concatenate([np.zeros((0, 2), complex), *(lesson.poles for lesson in lessons)]), events
        )
        self._learn_ways(events, samples)
        self._transitions.update(sum((lesson.counts for lesson in lessons), np.zeros((STATES, STATES))))
        self._budget.update(sum(lesson.work for lesson in lessons), self._hops)
        if lessons:
            places = np.concatenate([lesson.snippet_places for lesson in lessons])
            order = np.argsort(places, kind="stable")
            self._learner.add(np.concatenate([lesson.snippets for lesson in lessons])[order], places[order])
        self._rested += self._hops
        self._lessons, self._hops = [], 0
        return self._learn_pulse(autocorrelation) or self._budget.is_moving

    @property
    def _is_plain(self) -> bool:
        """Whether impulses are single samples. A pulse learnt from those would rival them, and blur their timing."""
        return self._on_grid.value > ON_GRID and self._spark_share.value > 0.8

    def _learn_pulse(self, autocorrelation: np.ndarray) -> bool:
        if self._is_plain or not self._learner.is_due:
            return False
        if self._rested < REST:
            return True
        self._rested = 0
        return self._learner.learn_if_due(autocorrelation)

    def _learn_ways(self, events: np.ndarray, samples: int) -> None:
        weights = events["foreign"] * (events["evidence"] > TELLING)
        searched = events["searched"] >= 0
        passed_over = np.count_nonzero(searched & ~events["compared"]) / max(np.count_nonzero(searched), 1)
        # Where only a sample of the events is compared, each of those speaks for the ones that were passed over.
        stands_for = 1 + (SAMPLED - 1) * passed_over * (searched & (events["peak"] % SAMPLED == 0))
        stands_for = stands_for if self._spark_share.value > RARE_SPARKS else 8
        # A burst's chain can learn to mimic a single sample, and the tie would then keep whichever belief came first.
        as_sparks = np.maximum(events["spark_share"], events["lone"] & (events["on_grid"] > ON_GRID))
        self._spark_share.update(as_sparks, weights * events["compared"] * stands_for)
        timed = weights * (events["on_grid"] >= 0) * np.maximum(events["spark_share"], events["lone"])
        says = timed * np.where(events["lone"], 1, CROWDED_SAY)
        self._on_grid.update(events["on_grid"], says * timed.sum() / (says.sum() + 1e-300))
        heard = impulses_in(events)
        self._recent *= math.exp(-max(heard.sum() / MEMORY, samples / 2**22))
        self._recent += samples, heard.sum(), (events["removed"] * events["level"])[heard > 0].sum()

    def rehearse(self, autocorrelation: np.ndarray) -> None:
        """Finish learning from the hops so far, before they are shown again."""
        for _ in range(REHEARSALS if len(self._learner) > 3 and not self._is_plain else 0):
            self._learner.learn(autocorrelation)

    def stats(self) -> dict:
        samples, count, energy = self._recent.tolist()
        on_grid = self._on_grid.value > ON_GRID or not count
        kind = "burst" if self._spark_share.value < 0.3 else "single sample" if on_grid else "pulse between samples"
        return {
            "rate": count / max(samples, 1),
            "impulse_energy": energy / count if count else 0.0,
            **self.pulse.described(kind),
        }


def impulses_in(events: np.ndarray) -> np.ndarray:
    """The impulses that a listener would count in each event. Those that the gate has not marked may be clicks."""
    counts = np.where(events["spark_share"] > 0.5, np.maximum(np.rint(events["sparks"]), 1), 1)
    return counts * (events["is_marked"] & (events["foreign"] > 0.5))
