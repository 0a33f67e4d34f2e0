"""Steady lines at the least cost, for when time is short: each track's loop alone, with no window and no fit."""

import cmath
import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step
from .steady import agrees, follow
from .tracks import SWEEP, advance
from .window import BLOCK, HOP

PROVEN = 2  # hops that a loop must have held. A hopper's packet is gone sooner
LOST = 0.25  # of a line's power, that is left by a loop which is 30 degrees off


@step
def _is_coasted(track: np.ndarray) -> bool:
    return track["loop"]["memory"] >= PROVEN and abs(track["rate"]) < SWEEP


@step
def _first_block(loop: np.ndarray, block: np.ndarray) -> tuple:
    """Fill a block with the carrier. Returns (its value at the hop's start, its turn in a block)."""
    value, turn = 1 + 0j, cmath.exp(1j * loop["turn"] / HOP)
    for i in range(BLOCK):
        block[i], value = value, value * turn
    return cmath.exp(-0.5j * loop["turn"]), value


@step
def _add(loop: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    value, turn = _first_block(loop, block)
    for k in range(HOP // BLOCK):
        part, factor = out[k * BLOCK :], np.complex64(value * loop["phasor"])
        for i in range(BLOCK):
            part[i] += factor * block[i]
        value *= turn


@step
def _left_of(loop: np.ndarray, block: np.ndarray, samples: np.ndarray, estimate: np.ndarray) -> complex:
    """The line's amplitude in what the estimate leaves of a hop."""
    (value, turn), total = _first_block(loop, block), 0j
    for k in range(HOP // BLOCK):
        part, taken, inner = samples[k * BLOCK :], estimate[k * BLOCK :], np.complex64(0)
        for i in range(BLOCK):
            inner += (part[i] - taken[i]) * block[i].conjugate()
        total, value = total + inner * value.conjugate(), value * turn
    return total / HOP


@step
def _correct(loop: np.ndarray, left: complex, weight: float) -> None:
    """A loop that has lost its line's phase would double the line, and take long to pull in."""
    seen = loop["phasor"] + left
    if power(left) > LOST * power(loop["phasor"]) and not agrees(loop, seen, weight):
        loop["phasor"] = seen
    else:
        follow(loop, seen, weight)


@kernel
def coast(samples: np.ndarray, tracks: np.ndarray, floor: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    """Fill the hops of `out`, whose samples these are. `floor` is the signal's density, and `block` work space."""
    for hop in range(len(out)):
        for track in tracks:
            if _is_coasted(track):
                _add(track["loop"], block, out[hop])
        for track in tracks:
            if _is_coasted(track):
                loop, density = track["loop"], floor[math.floor(track["frequency"] * len(floor)) % len(floor)]
                _correct(loop, _left_of(loop, block, samples[hop * HOP :], out[hop]), HOP / density)
        advance(tracks)


@kernel
def take_out(samples: np.ndarray, offset: complex, estimate: np.ndarray, left: np.ndarray) -> None:
    """What is left of the samples less DC, and less an estimate for their middle."""
    for t in range(len(samples)):
        left[t] = samples[t] - np.complex64(offset)
    middle = left[(len(samples) - len(estimate)) // 2 :]
    for t in range(len(estimate)):
        middle[t] -= estimate[t]


def skip(tracks: np.ndarray, hops: int) -> None:
    """Move tracks on over hops that were not looked at."""
    tracks["loop"]["phasor"] *= np.exp(1j * hops * tracks["loop"]["turn"])
    tracks["frequency"] = (tracks["frequency"] + hops * HOP * tracks["rate"] + 0.5) % 1 - 0.5
