"""The audit of brief events: does the input hold a twin of an estimate, one lag of the signal away?

For an estimate e of the interference in y, and a lag N at which the signal has correlation f:

    own share = | Σ e*[t] y[t+N] + e[t] y*[t−N] | / (2 f Σ |e[t]|²)

That is near 1 for a part of the wanted signal, and near 0 for a stranger. It needs no symbol timing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step

MEMORY = 2**19  # samples in a ring
SHORTEST_PREFIX = 0.03  # of a symbol, as in DVB-T. A lag that shows more faintly may still be such a prefix's
SIGNIFICANT = 9.0  # a sum's power over its variance, which strangers reach once in 8,000
MOST_LUCK = 0.75  # nats that one missing twin can tell, since a symbol may be lost to a gap or another impulse
MOST_BENEATH = 0.5  # of a loud run's energy. One that is hardly louder than the signal has no excess to judge

AT_EDGES = 0.7  # how far the samples beside a symbol's edge repeat, with echoes and a rough timing
FAR = 23  # samples over which a ring keeps its phase, and no signal has reason to
CONTROL = 0.81  # of a lag, at which the signal does not repeat. A ring or a tone is like itself there too

LAG = np.dtype([("samples", int), ("correlation", float), ("is_prefix", bool)])
SPAN = np.dtype(
    [("first", np.int64), ("stop", np.int64), ("limit", float)]
)  # `limit` is the power to which samples count
# Over the estimate's energy. `skew` is the later side less the earlier, `largest` the greater side's power, `tonal` the
# share of the estimate that keeps its phase, `sides` how many have been received, and `energy` the estimate's.
TWIN = np.dtype(
    [
        ("sum", complex),
        ("skew", complex),
        ("control", complex),
        ("variance", float),
        ("largest", float),
        ("tonal", float),
        ("sides", float),
        ("energy", float),
    ]
)


class Verdict(NamedTuple):
    """One value for each class of estimate."""

    own: np.ndarray  # its share that is the wanted signal, as far as that is beyond doubt
    foreign: np.ndarray  # nats for a share of 0 over one of 1, at the lag where they are fewest


@step
def in_ring(time: int) -> int:
    return np.uint64(time & (MEMORY - 1))


@step
def _limited(ring: np.ndarray, time: int, limit: float) -> complex:
    value = complex(ring[in_ring(time)])
    return value * math.sqrt(limit / power(value)) if power(value) > limit else value


@step
def _energy(estimates: np.ndarray, span: np.ndarray, real: bool) -> tuple:
    """(the energy, about how many neighbouring samples move together and so count as one, the tonal share)."""
    energy, alike, but_one, lasting, last, before_last = 1e-60, 0j, 0j, 0j, 0j, 0j
    for t in range(span["first"], span["stop"]):
        value = _limited(estimates, t, span["limit"])
        energy, alike, but_one = energy + power(value), alike + value * last.conjugate(), but_one + value * before_last
        before_last, last = last, value
        if t >= span["first"] + FAR:
            lasting += value * _limited(estimates, t - FAR, span["limit"]).conjugate()
    coherence = min(power(alike / energy), 0.9995)
    as_band = (1 + 0.8 * coherence) / math.sqrt(1 - coherence)  # exact for white noise, and for a flat band
    if real:  # two samples make a complex one, and a band's mirror image can hide it from the next sample
        as_band = 2 * max(as_band, 1 + 2 * (coherence + power(but_one / energy)))
    tonal = power(lasting / energy)
    return energy, max(as_band, (span["stop"] - span["first"]) * tonal), tonal


@step
def _correlate(samples: np.ndarray, estimates: np.ndarray, span: np.ndarray, shift: int) -> tuple:
    total, scatter = 0j, 0.0
    for t in range(span["first"], span["stop"]):
        term = _limited(estimates, t, span["limit"]).conjugate() * _limited(samples, t + shift, span["limit"])
        total, scatter = total + term, scatter + power(term)
    return (total if shift > 0 else total.conjugate()), scatter


@kernel
def _find(rings: tuple, spans: np.ndarray, lags: np.ndarray, known: tuple, real: bool, out: np.ndarray) -> None:
    samples, estimates = rings
    for number, span in enumerate(spans):
        energy, together, tonal = _energy(estimates, span, real)
        for column, lag in enumerate(lags):
            twin = out[number, column]
            twin["tonal"], twin["energy"] = tonal, energy
            for shift in (-lag, lag):
                if known[0] <= span["first"] + shift and span["stop"] + shift <= known[1]:
                    total, scatter = _correlate(samples, estimates, span, shift)
                    twin["sum"] += total / energy
                    twin["skew"] += total / energy * (1 if shift > 0 else -1)
                    twin["control"] += _correlate(samples, estimates, span, round(CONTROL * shift))[0] / energy
                    twin["variance"] += together * scatter / energy**2
                    twin["largest"] = max(twin["largest"], power(total / energy))
                    twin["sides"] += 1


def find_twins(
    samples: np.ndarray, estimates: np.ndarray, spans: np.ndarray, lags: np.ndarray, known: tuple[int, int], real: bool
) -> np.ndarray:
    """TWIN by span and lag. Samples and estimates are rings, of which the times in `known` are valid."""
    twins = np.zeros((len(spans), len(lags)), TWIN)
    _find((samples, estimates), spans, lags, known, real, twins)
    return twins


def _verdict(share: np.ndarray, variance: np.ndarray, lags: np.ndarray, luck: np.ndarray) -> Verdict:
    """From shares by class and lag. The lag that shows most of the signal is believed.

    Only a prefix can show that something is foreign, since a frame's data have no twins in the next frame either.
    """
    certainty = np.clip((share**2 / variance - SIGNIFICANT) / 2 + 0.5, 0, 1)
    ratio = 2 * share / variance
    foreign = np.minimum(1 / variance - ratio - np.log(i0e(ratio)), luck)  # the turn is unknown, so Rice's density
    foreign = foreign[:, lags["is_prefix"]].min(axis=1, initial=np.inf if lags["is_prefix"].any() else 0.0)
    return Verdict(np.max(certainty * np.minimum(share, 1), axis=1, initial=0), foreign)


def judge_edges(before: np.ndarray, after: np.ndarray, lags: np.ndarray, weights: np.ndarray) -> Verdict:
    """The share of each class's places that lie between two symbols, from the twins of the input on both sides.

    There, what follows comes again later, and what precedes has come before. Anywhere else both ways are alike.
    """
    expected = AT_EDGES * weights @ (before["sides"] + after["sides"]) / 2 + 1e-30
    share = np.abs(weights @ (after["skew"] - before["skew"])) / expected
    variance = weights**2 @ (before["variance"] + after["variance"]) / expected**2 + 1e-30
    return _verdict(share, variance, lags, MOST_LUCK * weights.sum(axis=1, keepdims=True))


def judge(twins: np.ndarray, lengths: np.ndarray, lags: np.ndarray, weights: np.ndarray, beneath: float) -> Verdict:
    """Pool the twins of spans of these `lengths` into classes, with `weights` by class and span.

    `beneath` is the power of a signal that the estimates hold anyway. It has twins, so only the excess is judged.
    """
    sizes = np.maximum(lags["correlation"], SHORTEST_PREFIX)
    expected = weights @ twins["sides"] * sizes + 1e-30
    share, control = (np.abs(weights @ twins[name]) / expected for name in ("sum", "control"))
    variance = weights**2 @ twins["variance"] / expected**2 + 1e-30
    share = np.maximum(share - control * (control**2 > 2 * variance), 0)
    known = np.minimum(beneath * lengths[:, None] / (twins["energy"] + 1e-60), MOST_BENEATH)
    known = weights @ (twins["sides"] * known) * sizes / expected
    share, variance = np.maximum(share - known, 0) / (1 - known), variance / (1 - known) ** 2
    # Only what falls on a prefix has a twin, so the signal's own events may all have missed theirs by luck.
    luck = weights @ (twins["sides"] * np.minimum(sizes + lengths[:, None] / (2 * lags["samples"]), MOST_LUCK))
    return _verdict(share, variance, lags, luck)
