"""Which classes of event are interference, and how often they come. It changes only in `update`.

Events are Poisson processes, whose rates are learnt by size. The share of each class that is foreign follows from
the twins that its latest events have in the input.
"""

import math

import numpy as np
from scipy.special import expit

from ...signals.twins import SPAN
from ...signals.wanted import AUDITED, WantedSignal
from .kinds import CLICK, KINDS, SHARP, SHOWN, SIZES, TALL, WEAK
from .rows import EVENT

RATES = np.r_[0, 10 ** np.arange(-6, -1.4, 0.25)]  # events a sample, among which the posterior is kept
RATE_PRIOR = np.r_[1, np.full(len(RATES) - 1, 0.01)]
LEAST_RATES = np.where(np.arange(SIZES) < WEAK, 1e-9, 4e-8)  # always allowed for, so that a new source can show
MEMORY, LONG_MEMORY = 2**20, 2**24  # samples: for rates, and for what rare events have shown
DECISIVE = 30.0  # nats, past which evidence is not counted
KEPT = 64  # the latest events of each class, which are audited
AUDITED_LEN = 2**13  # samples of those, at most
COMPARED = 64  # the latest strong events, which are compared with one another
DOUBT = 3.0  # nats that a class must show before any of it goes
# Nats for a tall event with no twin. A signal has such peaks only where its data repeat, and then they come again.
LONE_PEAK = 2.0
NARROW_PEAK = 64  # samples
TWINNED = 0.25  # the power, over an event's, from which what lies a lag away is a twin
SOURCE = 1.7  # strong foreign events of late that make a source. Its weaker ones then go unless they show twins
EDGELESS = 12.0  # nats that weak events are no edges of symbols
WEAK_SOURCE = 4e-4  # their rate from which they then make a source by themselves. Frames click less often

_IS_STRONG = np.arange(SIZES) >= WEAK
# What an event says for a source. No header of a frame comes near the second strong size.
_SAYS = np.clip(np.arange(SIZES) - WEAK + 1, 0, 2)
_PROVED = np.outer(np.arange(KINDS) == SHOWN, np.ones(SIZES, bool))
_PROVED_AT_ONCE = _PROVED & (np.arange(SIZES) > WEAK)
_OVER_CLICKS = (np.arange(KINDS) <= SHARP)[:, None] | _IS_STRONG
_NEIGHBOURS = np.kron(np.eye(KINDS), np.eye(SIZES) + 0.5 * (np.eye(SIZES, k=1) + np.eye(SIZES, k=-1)))


def _classes(events: np.ndarray) -> np.ndarray:
    return SIZES * events["kind"] + events["size"]


class Audit:
    """`rates[size]` is that of events, and `foreign[kind, size]` their share that is interference."""

    def __init__(self, signal: WantedSignal, estimates: np.ndarray) -> None:
        self._signal, self._estimates = signal, estimates
        self._scores = np.zeros((SIZES, len(RATES)))  # the log likelihood of each rate
        self._latest = np.zeros(0, EVENT)
        self._counts = np.zeros((KINDS, SIZES))  # of recent events
        self.own, self._evidence = np.zeros((2, KINDS, SIZES))  # the last verdict on each class
        self._unexplained = 0.0  # the share of weak events that show in the guard band, if they are no edges of symbols
        self._witnesses = np.zeros(KINDS * SIZES)  # the events that the last verdict on each class rests on
        self._next_audit, self._has_source = 0, False
        # Tall events with no twin, less those with one: among the latest, and among those too old to audit again.
        self._recent_lone_peaks = self._lone_peaks = 0.0
        self.rates, self.foreign = LEAST_RATES, _PROVED_AT_ONCE.astype(float)
        self.symbol_len = 0
        self.is_calm = True  # whether nothing but a strong event would be taken out

    @property
    def began(self) -> int:
        return self._signal.began

    def update(self, events: np.ndarray, samples: int, surveyed: int, now: int) -> None:
        """Learn from the events in so many samples. Weak ones come from the `surveyed` samples alone."""
        events = events.compress(events["kind"] != CLICK)
        kept = math.exp(-samples / MEMORY)
        self._learn_rates(events, kept, np.where(_IS_STRONG, samples, surveyed))
        self._counts *= kept
        np.add.at(self._counts, (events["kind"], events["size"]), self._is_real(events))
        self._lone_peaks *= math.exp(-samples / LONG_MEMORY)
        self._evidence *= math.exp(-samples / LONG_MEMORY)
        self.symbol_len = self._signal.symbol_len
        self._keep_latest(events, now)
        # Verdicts that have stood for a while are renewed less often, unless their evidence has doubled.
        classes = _classes(self._latest)
        witnesses = _NEIGHBOURS @ np.bincount(classes, minlength=KINDS * SIZES)  # the events that speak for each class
        has_news = np.any((witnesses > 2 * self._witnesses)[classes])
        may_be_source = not self._has_source and np.any(events["size"] >= WEAK)
        if now >= self._next_audit or has_news or may_be_source:
            self._audit(now)
            self._witnesses, self._next_audit = witnesses, self._signal.audit_due(now)
        # Before the first look no twin can be missed. The spectrum may still be a gap's, which a header's peak exceeds.
        odds = self._evidence - DOUBT + 2 * DOUBT * (_PROVED if self._signal.has_looked else _PROVED_AT_ONCE)
        if self._signal.has_looked:  # bursts that passed for the level made no events, but their runs have been audited
            odds[TALL] += LONE_PEAK * (self._lone_peaks + self._recent_lone_peaks + self._signal.foreign_runs)
        self._has_source = np.sum(self._counts * self._shares(odds) * _SAYS) > SOURCE
        self._has_source |= self._unexplained * self.rates[:WEAK].sum() > WEAK_SOURCE and not self.own.any()
        odds[:CLICK] += 2 * DOUBT * self._has_source
        mix = self._counts / (self._counts.sum(axis=0) + 1e-9)
        # A source that strikes more often than frames click makes most of what looks like a click.
        odds[CLICK] += 2 * DOUBT * (self._has_source and self.rates @ np.sum(mix * _OVER_CLICKS, axis=0) > WEAK_SOURCE)
        self.foreign = self._shares(odds)
        self.is_calm = bool(self.rates @ np.sum(mix * self.foreign, axis=0) < 10 * LEAST_RATES.sum())

    def _shares(self, odds: np.ndarray) -> np.ndarray:
        """Harm outranks gain, so a class in doubt stays whole."""
        return (1 - self.own) * np.clip(2 * odds, 0, 1)

    def _is_real(self, events: np.ndarray) -> np.ndarray:
        """The probability that each is more than a fluctuation."""
        return expit(events["evidence"] + np.log(self.rates[events["size"]]))

    def _learn_rates(self, events: np.ndarray, kept: float, samples: np.ndarray) -> None:
        self._scores -= self._scores.max(axis=1, keepdims=True)
        # No past outweighs decisive new evidence, so that a source is followed when it starts or stops.
        self._scores = np.maximum(kept * self._scores, -DECISIVE) - np.outer(samples, RATES)
        likelihood = np.exp(np.minimum(events["evidence"], DECISIVE))
        self._scores += (events["size"] == np.arange(SIZES)[:, None]) @ np.log1p(np.outer(likelihood, RATES + 1e-8))
        posterior = np.exp(self._scores - self._scores.max(axis=1, keepdims=True)) * RATE_PRIOR
        rates = posterior @ RATES / posterior.sum(axis=1)
        # A source's sizes spread, so a size that has not come yet is about as likely as a fifth of the one below.
        rates[WEAK + 1 :] = np.maximum(rates[WEAK + 1 :], 0.2 * rates[WEAK:-1])
        self.rates = rates + LEAST_RATES

    def _keep_latest(self, fresh: np.ndarray, now: int) -> None:
        # A ring is like itself at every lag, and its shape is proof enough.
        fresh = fresh.compress((self._is_real(fresh) > 0.2) & ~fresh["rings"])
        events = np.concatenate([self._latest, fresh])
        is_old = events["time"] < max(now - AUDITED, self._signal.began)
        self._lone_peaks += np.count_nonzero(is_old & events["lone_peak"] & (events["time"] >= self._signal.began))
        events = events.compress(~is_old)
        classes = _classes(events)
        order = np.lexsort((-events["time"], classes))
        events, classes = events.take(order), classes[order]
        firsts, lengths = np.searchsorted(classes, classes), events["stop"] - events["first"]
        before = np.cumsum(lengths) - lengths
        self._latest = events.compress(
            (np.arange(len(events)) - firsts < KEPT) & (before - before[firsts] < AUDITED_LEN)
        )

    def _audit_edges(self, events: np.ndarray, weights: np.ndarray, now: int) -> np.ndarray:
        """The share of each class that is the click between two symbols. That has no twin, but a prefix follows it."""
        may_be = (events["size"] <= WEAK) & (events["kind"] >= SHARP)
        events, weights = events.compress(may_be), weights[:, may_be] ** 3  # their sizes end sharply
        peaks = events["time"] + events["peak"] - events["first"]
        is_real = self._is_real(events)
        is_shown = is_real * ~events["in_band"]  # the others may be the peaks of a signal whose load varies
        verdict = self._signal.judge_edges(peaks, events["limit"], np.vstack([weights, is_shown]), now)
        are_no_edges = verdict.foreign[-1] > EDGELESS and not verdict.own.any()
        self._unexplained = float(is_shown.sum() / (is_real.sum() + 1e-9)) if are_no_edges else 0.0
        return verdict.own[:-1].reshape(KINDS, SIZES) * (np.arange(SIZES) <= WEAK)

    def _audit_recurrence(self, events: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(which events come again after the same signal, how far each class is therefore the signal's own)."""
        strong = np.flatnonzero(events["size"] >= WEAK)
        strong = strong[np.argsort(events["time"][strong], kind="stable")[-COMPARED:]]
        if len(strong) > 1:
            events["recurs"][strong] = self._signal.recurs((events["time"] + events["peak"] - events["first"])[strong])
        recurs = events["recurs"] > 0
        share = weights @ recurs / (weights @ (events["recurs"] >= 0) + 0.5)  # on Wi-Fi a third can by chance
        return recurs, np.clip(5 * share - 2.5, 0, 1).reshape(KINDS, SIZES) * _IS_STRONG

    def _audit(self, now: int) -> None:
        """Renew the verdict on each class that has events."""
        events = self._latest
        spans, lengths = np.zeros(len(events), SPAN), events["stop"] - events["first"]
        spans["first"], spans["stop"], spans["limit"] = events["time"], events["time"] + lengths, events["limit"]
        twins = self._signal.twins(self._estimates, spans, now)
        if self._has_source:  # at other lags, the pulses of a train are one another's twins
            twins[:, ~self._signal.are_sure] = 0
        weights = _NEIGHBOURS[:, _classes(events)] * self._is_real(events)
        recurs, recurring = self._audit_recurrence(events, weights)
        verdict = self._signal.judge(twins, lengths, weights * ~recurs)  # a header's peak misses the prefix every time
        own, evidence = (part.reshape(KINDS, SIZES) for part in verdict)
        own[:, _IS_STRONG] = np.clip(4 * own[:, _IS_STRONG] - 1.5, 0, 1)  # half of a tall event would help no receiver
        own = np.maximum(own, recurring)
        if self._has_source:  # one of its events has a twin by chance now and then
            own *= (weights.sum(axis=1) > 1).reshape(KINDS, SIZES)
        own = np.maximum(own, self._audit_edges(events, weights, now))
        is_seen = weights.any(axis=1).reshape(KINDS, SIZES)
        # A signal's tall peaks may come in another kind than before, when the level or the spectrum has moved.
        unseen = np.where(_IS_STRONG & is_seen.any(axis=0), np.maximum(own[TALL], own[SHOWN]), self.own)
        self.own, self._evidence = np.where(is_seen, own, unseen), np.where(is_seen, evidence, self._evidence)
        is_tall = events["kind"] == TALL
        is_twinned = np.any(twins["largest"][:, self._signal.are_sure] > TWINNED, axis=1)
        events["lone_peak"] = is_tall & ~recurs & ~is_twinned
        # Carriers that line up make a narrow peak, so one burst that is no symbol says as much as two peaks.
        is_burst = (lengths > NARROW_PEAK) & (2 * lengths < self.symbol_len)
        self._recent_lone_peaks = float((1.0 + is_burst) @ (2.0 * events["lone_peak"] - is_tall))
