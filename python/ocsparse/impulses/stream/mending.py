"""Giving back what went with an impulse from the end of a symbol, which its cyclic prefix has already sent.

It needs no symbol timing. A stretch is at the end of a symbol if the same stretch of the last few repeated its twin.
"""

import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step
from ...signals.prefix import Prefix
from ...signals.twins import in_ring
from .hops import Hops
from .rows import HOP, MARGIN

STRETCHES = 8  # in a prefix. Echoes spoil its first ones
SHORTEST, LONGEST = 3, 16  # samples of a stretch
WITNESSES = 12  # independent samples that say whether a stretch repeats
FEWEST_SYMBOLS, MOST_SYMBOLS = 3, 16  # that they come from
ALIKE, SURELY_ALIKE = 0.5, 0.7  # their squared correlation. Unrelated ones reach the first once in 2,000
LEAST_ERROR = 0.02  # of a sample, over the signal's level. A twin's own noise is seldom less


@step
def _cleaned(rings: tuple, time: int) -> complex:
    return complex(rings[0][in_ring(time)] - rings[1][in_ring(time)])


@step
def _likeness(rings: tuple, time: int, symbols: tuple) -> tuple:
    """Of the stretch from this time, in earlier symbols: (the trust in twins, their turn, the power of their error)."""
    (lag, period, length, count), product, own, other = symbols, 0j, 1e-60, 1e-60
    for number in range(1, count + 1):
        first = time - round(number * period)
        for t in range(first, first + length):
            value, twin = _cleaned(rings, t), _cleaned(rings, t - lag)
            product, own, other = product + value * twin.conjugate(), own + power(value), other + power(twin)
    size = math.sqrt(power(product)) + 1e-60
    trust = min(max((size / own * size / other - ALIKE) / (SURELY_ALIKE - ALIKE), 0.0), 1.0)
    return trust, product / size, max(own + other - 2 * size, 0.0) / (count * length)


@step
def _covered(removed: complex, level: float) -> float:
    """The share of a sample that goes with so much interference, where nothing else tells them apart."""
    return 1 - level / (level + power(complex(removed)))


@step
def _mend_event(rings: tuple, symbols: tuple, time: int, level: float, error: float, removed: np.ndarray) -> None:
    """`removed` starts at this time. The event's expected `error` lies where most was removed."""
    (lag, _, length, _), covered = symbols, 1e-9
    for value in removed:
        covered += _covered(value, level)
    peak_error = min(error / covered, 1.0)
    for first in range(0, len(removed), length):
        stop, most = min(first + length, len(removed)), 0.0
        for t in range(first, stop):
            most = max(most, _covered(removed[t], level))
        if most * peak_error <= LEAST_ERROR:
            continue
        trust, turn, mismatch = _likeness(rings, time + first, symbols)
        for t in range(first, stop if trust else 0):
            here, there = in_ring(time + t), in_ring(time + t - lag)
            own_error = peak_error * level * _covered(removed[t], level)
            twin_error = mismatch + power(complex(rings[1][there]))  # the twin may have been struck as well
            gain = trust * own_error / (own_error + twin_error + 1e-60)
            removed[t] += gain * (rings[0][here] - removed[t] - turn * rings[0][there])


@kernel
def _mend(rings: tuple, symbols: tuple, stream: tuple, events: np.ndarray) -> None:
    level, time, earliest, out = stream
    for event in events:
        hop, first, stop = event["hop"], max(event["first"] - MARGIN, 0), min(event["stop"] - MARGIN, HOP)
        if first < stop and event["foreign"] > 0.5 and time + hop * HOP >= earliest:
            _mend_event(rings, symbols, time + hop * HOP + first, level[hop], event["error"], out[hop, first:stop])


def mend(hops: Hops, events: np.ndarray, prefix: Prefix, rings: tuple, since: int) -> None:
    """Amend `hops.out` for these events.

    `rings` hold the input less DC and the estimates of all events, from the time `since`.
    """
    length = min(max(int(prefix.period - prefix.lag) // STRETCHES, SHORTEST), LONGEST)
    count = min(max(math.ceil(WITNESSES / (length * prefix.bandwidth)), FEWEST_SYMBOLS), MOST_SYMBOLS)
    stream = hops.levels.level, hops.time, since + math.ceil((count + 1) * prefix.period), hops.out
    _mend(rings, (round(prefix.lag), float(prefix.period), length, count), stream, events)
