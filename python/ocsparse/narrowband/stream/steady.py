"""The long memory of a track that keeps its amplitude and its frequency.

A window's own fit takes a little of the signal with each line, and a few dozen lines take too much. So a second-order
loop follows each line from hop to hop, with the gains of a least-squares fit over the hops that it remembers. The
memory grows while the windows agree with it, and halves when they do not.
"""

import cmath

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step

SETTLED = 8.0  # hops from which the loop knows more than one window does
LONGEST = 256.0  # hops. A line then takes a fiftieth of what a window would
OUTLIER = 9.0  # a window's squared distance from the loop, over its noise variance; noise gets there once in 8,000
STRAINED = 1.9  # the same on average. From 2 on, the loop would be further off than the windows are
REGROWTH = 1.02  # a hop, of the longest memory that is tried

# `phasor` is the line's value at the window's centre, and `turn` the radians that it gains in a hop.
LOOP = np.dtype([("phasor", complex), ("turn", float), ("memory", float), ("longest", float), ("strain", float)])


@step
def is_settled(loop: np.ndarray) -> bool:
    return loop["memory"] >= SETTLED


@step
def agrees(loop: np.ndarray, seen: complex, weight: float) -> bool:
    """Whether a window's phasor, of one over this noise variance, is what the loop expects."""
    return power(seen - loop["phasor"]) * weight < OUTLIER


@step
def _shorten(loop: np.ndarray) -> None:
    if is_settled(loop):
        loop["longest"] = loop["memory"] / 2
    loop["memory"], loop["strain"] = loop["memory"] / 2, 1.0


@step
def restart(loop: np.ndarray, seen: complex, turn: float) -> None:
    _shorten(loop)
    loop["phasor"], loop["turn"], loop["memory"] = seen, turn, 1.0


@step
def follow(loop: np.ndarray, seen: complex, weight: float) -> None:
    """Move towards a window's phasor."""
    error = seen - loop["phasor"]
    loop["strain"] += (power(error) * weight - loop["strain"]) / (8 + loop["memory"] / 4)
    if loop["strain"] > STRAINED:
        _shorten(loop)
    loop["longest"] = min(loop["longest"] * REGROWTH, LONGEST)
    count = loop["memory"] = min(loop["memory"] + 1, max(loop["longest"], 2.0))
    relative = error * loop["phasor"].conjugate() / (power(loop["phasor"]) + 1 / weight)
    phase_gain, turn_gain = 2 * (2 * count - 1) / (count * (count + 1)), 6 / ((count + 2) * (count + 3))
    loop["phasor"] *= (1 + relative.real * 2 / (count + 1)) * cmath.exp(1j * phase_gain * relative.imag)
    loop["turn"] += turn_gain * relative.imag


def settle(loops: np.ndarray, phasors: np.ndarray, turns: np.ndarray) -> None:
    """Start loops from what a longer look has shown."""
    loops["phasor"], loops["turn"], loops["memory"], loops["strain"] = phasors, turns, SETTLED, 1.0
