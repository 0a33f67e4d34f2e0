"""Taking an event's estimate out, as far as the gate and the estimate's own evidence speak for it."""

import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step
from ..gate.features import BLOCK
from ..gate.gate import MARKED, highest
from .rows import Rows

STANDS_OUT = 10.0  # power over the level that the signal hardly reaches
MARKED_RATE, UNMARKED_RATE = 3e-3, 1e-4  # events a sample that are expected where the gate has marked, and nearby
SURE = 0.7  # the gate's probability from which an event goes whole
FLANK = 2.0  # the same, from which a sample beside such a one is likelier interference than signal


@step
def _blank_flank(samples: np.ndarray, wave: np.ndarray, first: int, stop: int, stride: int) -> int:
    t = first
    while t != stop and power(samples[t] - wave[t]) > FLANK:
        wave[t] = samples[t]
        t += stride
    return abs(t - first)


@step
def blank_what_is_left(samples: np.ndarray, wave: np.ndarray, first: int, stop: int, tail: float) -> int:
    """The floor under every fit: what still stands out behind it is blanked. Returns how many samples that was."""
    count = 0
    for t in range(first, stop):
        if power(samples[t] - wave[t]) > STANDS_OUT * tail:
            count += _blank_flank(samples, wave, t, first - 1, np.int64(-1)) + _blank_flank(
                samples, wave, t + 1, stop, np.int64(1)
            )
    return count


@step
def mark_of(rows: Rows, event: np.ndarray) -> float:
    return highest(rows.struck[event["row"], event["first"] // BLOCK : (event["stop"] - 1) // BLOCK + 1])


@step
def take_out(rows: Rows, event: np.ndarray, wave: np.ndarray, span: tuple, error: float) -> None:
    """The event has its evidence, and its estimate takes the blanker's place. `error` is what that would leave.

    The guard band shows far weaker impulses than the gate marks. Those go if it has marked others in their row.
    """
    row, event["is_marked"], energy = event["row"], mark_of(rows, event) > 0, 0.0
    rate = MARKED_RATE if event["is_marked"] else UNMARKED_RATE
    is_real = rate / (rate + math.exp(min(-event["evidence"], 30.0)))
    mark = mark_of(rows, event) if event["in_band"] else highest(rows.struck[row])
    foreign = is_real * min(max(mark - MARKED, 0.0) / (SURE - MARKED), 1.0)
    for t in range(span[0], span[1]):
        energy += power(wave[t])
        rows.estimate[row, t] += foreign * wave[t] * (foreign > 1e-2)
    for t in range(event["first"] - BLOCK, event["stop"] + BLOCK):
        rows.blanked[row, t] *= 1 - foreign
    event["foreign"], event["removed"], event["done"] = foreign, energy, True
    event["error"] = foreign * (error + (1 - foreign) * energy)


@step
def leave_to_blanker(rows: Rows, event: np.ndarray) -> None:
    """For a long burst inside the band. Only the gate can tell its tail from a frame that begins under it."""
    row, energy, mark = event["row"], 0.0, mark_of(rows, event)
    for t in range(event["first"], event["stop"]):
        energy += power(rows.samples[row, t] * rows.blanked[row, t])
    event["is_marked"], event["foreign"], event["removed"], event["evidence"] = mark > 0, mark, energy, energy
    event["spark_share"], event["sparks"], event["error"], event["compared"], event["done"] = 0.0, 1.0, 0.0, True, True
