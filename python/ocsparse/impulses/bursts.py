"""Bursts that cannot be resolved into impulses: where they lie, and how much of each sample they are."""

import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import step
from .events import ring

CROWD_SPAN, CROWD = 8, 4.5  # this many impulses within ±CROWD_SPAN samples are a burst
LOUD = 6.0  # times the signal's level
BEGIN, END = 1e-3, 0.12  # chances a sample that a burst begins and ends


class BurstSpace(NamedTuple):
    """One value a sample of the row."""

    impulses: np.ndarray  # the expected number that peak there
    crowded: np.ndarray
    likelihood: np.ndarray  # of the sample in a burst, over that outside one
    odds: np.ndarray


def make_burst_space(row_len: int) -> BurstSpace:
    return BurstSpace(np.zeros(row_len), np.zeros(row_len, bool), np.zeros(row_len), np.zeros(row_len))


@step
def mark_around(crowded: np.ndarray, centre: int) -> None:
    for at in range(centre - CROWD_SPAN, centre + CROWD_SPAN + 1):
        crowded[ring(at, len(crowded))] = True


@step
def mark_crowds(space: BurstSpace) -> bool:
    """Flag the samples that lie among too many impulses. Returns whether any do."""
    n, found = len(space.impulses), False
    for centre in range(n):
        if space.impulses[centre] > 0.3:
            total = 0.0
            for at in range(centre - CROWD_SPAN, centre + CROWD_SPAN + 1):
                total += min(space.impulses[ring(at, n)], 1.0)
            if total > CROWD:
                found = True
                mark_around(space.crowded, centre)
    return found


@step
def _burst_power(samples: np.ndarray, crowded: np.ndarray) -> float:
    total, count = 2 * LOUD, 1
    for at in range(len(samples)):
        if crowded[at] and power(samples[at]) > LOUD:
            total, count = total + power(samples[at]), count + 1
    return total / count


@step
def add_bursts(samples: np.ndarray, level: np.ndarray, space: BurstSpace, envelope: np.ndarray) -> None:
    """Add the crowded samples' burst variance to `envelope`, from a two-state Markov chain on their power.

    It is the variance with which a Wiener filter shrinks a sample as much as the chain's posterior mean does.
    """
    strong, odds = _burst_power(samples, space.crowded), BEGIN / END
    for at in range(len(samples)):
        size, likelihood = power(samples[at]) / level[at], 0.0
        if space.crowded[at]:
            for spread in (strong / level[at], max(0.1 * strong / level[at], LOUD)):
                likelihood += 0.5 * math.exp(min(size - size / spread, 30.0)) / spread
        odds = likelihood * (BEGIN + odds * (1 - END)) / (1 - BEGIN + odds * END)
        space.likelihood[at], space.odds[at] = likelihood, odds
    later = 1.0
    for at in range(len(samples) - 1, -1, -1):
        odds = space.odds[at] * later
        envelope[at] += level[at] * odds / (1 + odds * level[at] / strong)
        later *= space.likelihood[at]
        later = (END + later * (1 - END)) / (1 - BEGIN + later * BEGIN)
