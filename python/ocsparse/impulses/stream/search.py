"""Cancelling in a batch of hops under one fixed model: the kernels, and the engine between them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import scipy.fft

from ...recovery import gram
from ...recovery.engine import Engine
from ...recovery.model import Plan, Prior, make_plan, make_prior
from ...signals.fft import plan_filter
from ..columns import KINDS, LAGS, LEAD, PHASES, PLAIN, REACH, TAPS, Pulse, make_columns
from ..gate.features import HOP
from ..gate.gate import ROW
from .budget import COLUMN_WORK, SUPPORT_WORK, searched_samples, supports_a_sample
from .events import GAP, correlate_spans
from .hops import Hops
from .passes import UNSTUDIED, Batch, first_pass, second_pass
from .rows import EVENT, ON_GRID, Beliefs, Findings, Rows, make_rows, make_space

# Timings a sample that the engine searches. In the guard band an eighth of a sample looks much like a whole one, so a
# coarser grid puts many sparks on the wrong sample.
SEARCHED_PHASES = 8
SPAN_LENGTHS = np.array([96, 320, ROW])  # that the engine is set up for
RARE_SPARKS = 0.15  # the share of events under which the engine tries only one short event in eight
CROWDED_RATE = 0.02  # sparks a sample inside an event that holds several
ALIKE = 0.15  # nepers of power at any frequency, about the noise of a learnt spectrum
MOST_HOPS = 128  # of a batch. The Python around one costs as much as searching twenty
MOST_EVENTS = MOST_HOPS * 2 * ROW // (GAP // 3)

_idle: list[tuple] = []  # work spaces, as many as have been in use at once


@contextmanager
def _work_space() -> Iterator[tuple]:
    try:
        space = _idle.pop()
    except IndexError:
        events, snippets = np.empty(MOST_EVENTS, EVENT), np.empty((MOST_EVENTS, TAPS), np.complex64)
        lists = events, snippets, np.empty((MOST_HOPS, 3), int), np.empty((3, ROW))
        space = make_rows(MOST_HOPS), make_space(), lists
    yield space
    _idle.append(space)


@cache
def _prior(width: int, phases: int) -> Prior:
    return make_prior(width, CROWDED_RATE / phases)


@cache
def _band_places(phases: int) -> np.ndarray:
    """Where the columns' products hold those of each of the engine's phases with its neighbours."""
    kinds = np.array([PLAIN]) if phases == 1 else np.arange(0, PHASES, PHASES // phases)
    other = np.arange(phases)[:, None] + np.arange(-(REACH - 1) * phases, (REACH - 1) * phases + 1)
    return (kinds[:, None] * LAGS + other // phases + REACH) * KINDS + kinds[other % phases]


def _weights(whitener: np.ndarray) -> np.ndarray:
    """Q's spectrum."""
    return (np.abs(scipy.fft.fft(whitener, ROW)) ** 2).astype(np.float32)


class Search:
    """Threads may share it."""

    def __init__(self, pulse: Pulse, whitener: np.ndarray) -> None:
        self._pulse, self.columns, self._weights = pulse, make_columns(pulse, whitener), _weights(whitener)
        self._plans: dict[int, Plan] = {}
        self._engines: dict[tuple[int, int], Engine] = {}

    def suits(self, pulse: Pulse, whitener: np.ndarray) -> bool:
        """Whether a new model is so like this one that its tables are not worth making."""
        return pulse is self._pulse and np.abs(np.log(_weights(whitener) / self._weights)).max() < ALIKE

    def run(self, hops: Hops, which: np.ndarray, is_studied: np.ndarray, beliefs: Beliefs) -> Findings:
        """Cancel in up to MOST_HOPS hops."""
        studied = np.where(is_studied, np.cumsum(is_studied) - 1, UNSTUDIED)
        cleaned, poles = np.empty((studied.max() + 1, HOP), np.complex64), np.zeros((len(which), 2), complex)
        with _work_space() as (rows, space, lists):
            batch = Batch._make([which, studied, cleaned, poles, *lists, np.zeros(len(which))])
            arguments = (hops.plain(), tuple(batch)), (tuple(self.columns), tuple(beliefs)), (tuple(rows), space)
            count, held, work = first_pass(*arguments, plan_filter(self._weights))
            events = batch.events[:count]
            if held:
                work += second_pass(*arguments, held, self._resolve(rows, events, beliefs))
            counts = rows.counts[:held].sum(axis=0, dtype=float)
            kept = events.take(np.arange(count)), batch.snippets[:count].copy()
            return Findings(*kept, cleaned, poles, counts, work, float(batch.errors.sum()))

    def _resolve(self, rows: Rows, events: np.ndarray, beliefs: Beliefs) -> tuple:
        """Have the engine place the sparks of the open events. Returns (probabilities, energies, phases)."""
        phases = 1 if beliefs.on_grid > ON_GRID else SEARCHED_PHASES
        spans = events["stop"] - events["first"]
        kinds = np.searchsorted(SPAN_LENGTHS, spans)
        wanted = ~events["done"] & ((beliefs.spark_share > RARE_SPARKS) | (events["peak"] % 8 == 0) & (kinds == 0))
        wanted &= ~events["is_solid"]
        if (allowed := searched_samples(beliefs.budget)) < ROW:
            before = np.cumsum(spans * wanted) - spans * wanted
            wanted &= before - before[np.searchsorted(events["row"], events["row"])] + spans <= allowed
        probabilities, energies, used = [np.zeros(0, np.float32)], [np.zeros(0, np.float32)], 0
        for kind in np.unique(kinds[wanted]).tolist():
            which, width = np.flatnonzero(wanted & (kinds == kind)), SPAN_LENGTHS[kind] * phases
            z, energy = np.zeros((len(which), width), np.complex64), events["energy"][which]
            correlate_spans(
                rows.weighted, tuple(self.columns), events.take(which), phases, np.zeros((2, PHASES), np.float32), z
            )
            noise = 1 + (phases > 1) * energy * self.columns.sharpness * (0.3 * self.columns.scatter[LEAD] + 5e-5)
            budget = supports_a_sample(beliefs.budget) * int(SPAN_LENGTHS[kind])
            posterior = self._engine(width, phases).solve(z, noise, energy / 2, budget=budget)
            np.add.at(rows.work, events["row"][which], SUPPORT_WORK * posterior.work + COLUMN_WORK * width)
            probabilities.append(posterior.probability.ravel())
            energies.append((np.abs(posterior.x) ** 2 + posterior.error_var).ravel())
            events["searched"][which] = used + width * np.arange(len(which))
            used += z.size
        return np.concatenate(probabilities), np.concatenate(energies), phases

    def _engine(self, width: int, phases: int) -> Engine:
        if (width, phases) not in self._engines:
            products = gram.banded(self.columns.gram.take(_band_places(phases)), width)
            if phases not in self._plans:  # it comes out alike for every width
                self._plans[phases] = make_plan(products, CROWDED_RATE / phases)
            self._engines[width, phases] = Engine(products, _prior(width, phases), plan=self._plans[phases])
        return self._engines[width, phases]
