"""The gate on a stream, a hop at a time."""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.jit import aligned_zeros, kernel, step
from .blanker import LEVEL, STRUCK, cues, drive, share
from .features import BLOCK, BLOCKS, FEATURES, HOP, PAST, Sight, look, make_sight, plan_transforms
from .network import OUTPUTS, forward, load_weights, make_activations

MARGIN = 128  # samples on each side of a hop that are marked with it
ROW = HOP + 2 * MARGIN
FIRST_BLOCK = (PAST - MARGIN) // BLOCK
STRETCH = 16  # blocks over which the level is averaged. A frame fills at least as many
MARKED = 0.35  # the probability from which a block is marked. At 0.7, errors behind a channel filter are 1.3 dB more
LEAST_SHARE = 0.03  # of a sample, that is worth blanking


class Marks(NamedTuple):
    """What the gate says of each hop, and of its margins."""

    level: np.ndarray  # the signal's greatest power there, or zero in silence
    offset: np.ndarray  # DC
    struck: np.ndarray  # by block: the probability, or zero where that is under MARKED
    blanked: np.ndarray  # by sample: the share that the soft blanker takes


@step
def highest(marks: np.ndarray) -> float:
    result = 0.0
    for mark in marks:
        result = max(result, mark)
    return result


@step
def _greatest_log_level(outputs: np.ndarray) -> float:
    loudest = np.float32(0)
    for first in range(FIRST_BLOCK, FIRST_BLOCK + ROW // BLOCK, STRETCH):
        level = np.float32(0)
        for block in range(first, first + STRETCH):
            level += outputs[block, LEVEL] / np.float32(STRETCH)
        loudest = level if first == FIRST_BLOCK else max(loudest, level)
    return loudest


@step
def _mark(outputs: np.ndarray, powers: np.ndarray, struck: np.ndarray, blanked: np.ndarray) -> None:
    for block in range(len(struck)):
        row, first = outputs[FIRST_BLOCK + block], (FIRST_BLOCK + block) * BLOCK - 1
        if row[STRUCK] > math.log(MARKED / (1 - MARKED)):
            struck[block] = 1 / (1 + math.exp(-row[STRUCK]))
            own, weighted, out = powers[0, first:], powers[1, first:], blanked[BLOCK * block :]
            for t in range(BLOCK):
                taken = share(drive(row, cues(own, weighted, t)))
                out[t] = taken * np.float32(taken > np.float32(LEAST_SHARE))


@kernel
def _run(samples: np.ndarray, stride: int, is_real: bool, seeing: tuple, network: tuple, results: tuple) -> None:
    (transforms, sight, features), (weights, activations, outputs), marks = seeing, network, Marks(*results)
    named = Sight(*sight)
    for hop in range(len(marks.level)):
        mean = look(samples[hop * stride * HOP :], is_real, transforms, named, features)
        if mean > 0:
            forward(features, weights, activations, outputs)
            marks.level[hop] = mean * math.exp(_greatest_log_level(outputs))
            marks.offset[hop] = named.memory[0]["offset"]
            _mark(outputs, named.powers, marks.struck[hop], marks.blanked[hop])


class Gate:
    def __init__(self, real: bool) -> None:
        self._real, self._sight, self._features = real, make_sight(), aligned_zeros((BLOCKS, FEATURES), np.float32)
        self._network = load_weights(), make_activations(), aligned_zeros((BLOCKS, OUTPUTS), np.float32)

    def mark(self, samples: np.ndarray, hops: int, stride: int = 1) -> Marks:
        """For so many hops, `stride` hops apart, of which the first begins PAST samples in."""
        by_place = (np.zeros((hops, length), np.float32) for length in (ROW // BLOCK, ROW))
        marks = Marks(np.zeros(hops), np.zeros(hops, complex), *by_place)
        seeing = plan_transforms(), self._sight, self._features
        _run(samples, stride, self._real, seeing, self._network, tuple(marks))
        return marks
