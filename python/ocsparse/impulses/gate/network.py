"""The gate's network: a U-net over one window's blocks, around a memory that goes from window to window.

Rows are places in time, and columns are channels. `training/model.py` is the same network in PyTorch.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from ...recovery.jit import aligned_zeros, step
from ...recovery.lanes import LANES, at_least, load_at, store_at
from .features import BLOCKS, FEATURES

WIDTH, OUTPUTS = 3 * LANES, LANES  # channels
POOL = 4  # places that become one at each step down
PAD = 2  # rows of zeros on each side, for the convolutions
COARSE = BLOCKS // POOL**2  # places of the coarsest scale
# Each layer's inputs and outputs, in the order in which they run.
LAYERS = {
    "fine": (FEATURES, WIDTH),
    "to_middle": (POOL * WIDTH, WIDTH),
    "middle": (3 * WIDTH, WIDTH),
    "to_coarse": (POOL * WIDTH, WIDTH),
    "remember": (3 * WIDTH, 2 * WIDTH),
    "recall": (WIDTH, WIDTH),
    "coarse": (5 * WIDTH, WIDTH),
    "from_coarse": (WIDTH, POOL * WIDTH),
    "middle_again": (3 * WIDTH, WIDTH),
    "from_middle": (WIDTH, POOL * WIDTH),
    "fine_again": (3 * WIDTH, LANES),
    "outputs": (LANES, OUTPUTS),
}
WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
LINEAR, RELU = np.float32(-1e30), np.float32(0)  # the least that a layer gives


@cache
def load_weights() -> tuple:
    """A matrix for each layer, with a row for each input and then the bias."""
    with np.load(WEIGHTS_FILE) as stored:
        matrices = {
            name: aligned_zeros((inputs + 1, outputs), np.float32) for name, (inputs, outputs) in LAYERS.items()
        }
        for name, matrix in matrices.items():
            matrix[:] = stored[name]
    return tuple(matrices.values())


def make_activations() -> tuple:
    """The three scales, a layer's result, and the memory behind what is pooled for it."""
    scales = [(BLOCKS // POOL**depth + 2 * PAD, WIDTH) for depth in range(3)]
    return tuple(aligned_zeros(shape, np.float32) for shape in (*scales, (BLOCKS, WIDTH), (3, WIDTH)))


@step
def _three(matrix: np.ndarray, at: int) -> tuple:
    return load_at(matrix, at), load_at(matrix, at + LANES), load_at(matrix, at + 2 * LANES)


@step
def _plus(sums: tuple, value: float, weights: tuple) -> tuple:
    return sums[0] + value * weights[0], sums[1] + value * weights[1], sums[2] + value * weights[2]


@step
def _layer(source: np.ndarray, stride: int, rows: int, weights: np.ndarray, least: float, out: np.ndarray) -> None:
    """Row n of `out` is the weights' product with the source's values from n · stride on. Both count as flat.

    Three rows of WIDTH channels are summed together, which keeps the sums in registers.
    """
    inputs, outputs, values, apart = len(weights) - 1, weights.shape[1], source.reshape(-1), np.uint64(stride)
    for row in range(0, rows, 3):
        for column in range(0, outputs, WIDTH):
            first = second = third = _three(weights, inputs * outputs + column)
            for n in range(inputs):
                factors, at = _three(weights, n * outputs + column), np.uint64(row * stride + n)
                first = _plus(first, values[at], factors)
                second = _plus(second, values[at + apart], factors)
                third = _plus(third, values[at + apart + apart], factors)
            for n, sums in enumerate((first, second, third)):
                for part, lanes in enumerate(sums):
                    store_at(at_least(lanes, least), out, (row + n) * outputs + column + part * LANES)


@step
def _narrow_layer(source: np.ndarray, stride: int, weights: np.ndarray, least: float, out: np.ndarray) -> None:
    """The same for every block and only LANES channels, six rows at a time."""
    inputs, values, apart = len(weights) - 1, source.reshape(-1), np.uint64(stride)
    for row in range(0, BLOCKS, 6):
        a = b = c = d = e = f = load_at(weights, inputs * LANES)
        for n in range(inputs):
            weight, at = load_at(weights, n * LANES), np.uint64(row * stride + n)
            a, b, c = a + values[at] * weight, b + values[at + apart] * weight, c + values[at + apart + apart] * weight
            at += apart + apart + apart
            d, e, f = d + values[at] * weight, e + values[at + apart] * weight, f + values[at + apart + apart] * weight
        for n, sums in enumerate((a, b, c, d, e, f)):
            store_at(at_least(sums, least), out, (row + n) * LANES)


@step
def _add(part: np.ndarray, scale: np.ndarray) -> None:
    for at in range(0, (len(scale) - 2 * PAD) * WIDTH, LANES):
        store_at(load_at(scale, PAD * WIDTH + at) + load_at(part, at), scale, PAD * WIDTH + at)


@step
def _convolve(scale: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    reach = len(weights) // WIDTH // 2
    _layer(scale[PAD - reach :], np.int64(WIDTH), len(scale) - 2 * PAD, weights, RELU, out)


@step
def _remember(coarse: np.ndarray, weights: np.ndarray, memory: np.ndarray, spare: np.ndarray) -> None:
    """Each channel of the memory moves towards a value, by a share. Both come from the window's means and peaks."""
    for channel in range(WIDTH):
        memory[0, channel] = memory[1, channel] = 0
        for row in range(PAD, PAD + COARSE):
            memory[0, channel] += coarse[row, channel] / COARSE
            memory[1, channel] = max(memory[1, channel], coarse[row, channel])
    _layer(memory, np.int64(0), np.int64(3), weights, LINEAR, spare)
    for channel in range(WIDTH):
        share = 1 / (1 + math.exp(min(-spare[0, channel], 30.0)))
        memory[2, channel] += share * (math.tanh(spare[1, channel]) - memory[2, channel])


@step
def forward(features: np.ndarray, weights: tuple, activations: tuple, out: np.ndarray) -> None:
    """Fill `out`, (BLOCKS, OUTPUTS)."""
    (fine, middle, coarse, spare, memory), width = activations, np.int64(WIDTH)
    blocks, middles, coarses = len(fine) - 2 * PAD, len(middle) - 2 * PAD, len(coarse) - 2 * PAD
    _layer(features, np.int64(FEATURES), blocks, weights[0], RELU, fine[PAD:])
    _layer(fine[PAD:], POOL * width, middles, weights[1], RELU, middle[PAD:])
    _convolve(middle, weights[2], spare)
    _add(spare, middle)
    _layer(middle[PAD:], POOL * width, coarses, weights[3], RELU, coarse[PAD:])
    _remember(coarse, weights[4], memory, spare)
    _layer(memory[2:], np.int64(0), coarses, weights[5], LINEAR, spare)
    _add(spare, coarse)
    _convolve(coarse, weights[6], spare)
    _add(spare, coarse)
    _layer(coarse[PAD:], width, coarses, weights[7], LINEAR, spare)
    _add(spare, middle)
    _convolve(middle, weights[8], spare)
    _add(spare, middle)
    _layer(middle[PAD:], width, middles, weights[9], LINEAR, spare)
    _add(spare, fine)
    _narrow_layer(fine[PAD - 1 :], width, weights[10], RELU, spare)
    _narrow_layer(spare, np.int64(LANES), weights[11], LINEAR, out)
