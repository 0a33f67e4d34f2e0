"""The gate's kernels against plain NumPy, and its weights as they are shipped."""

import numpy as np
import pytest
from gnuradio.ocsparse.impulses.gate import features, network
from gnuradio.ocsparse.impulses.gate.gate import MARGIN, Gate
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import signals as s
from training.examples import example_of
from training.scenes import Stock

HOP, BLOCK = features.HOP, features.BLOCK


def plain_forward(seen, memory):
    """(the outputs, the new memory)."""
    with np.load(network.WEIGHTS_FILE) as stored:
        weights = {name: matrix.astype(float) for name, matrix in stored.items()}

    def dense(name, rows):
        return rows.reshape(-1, len(weights[name]) - 1) @ weights[name][:-1] + weights[name][-1]

    def convolved(name, rows):
        taps = len(weights[name]) // network.WIDTH
        return np.maximum(
            dense(name, sliding_window_view(np.pad(rows, [(taps // 2,), (0,)]), (taps, network.WIDTH))), 0
        )

    fine = np.maximum(dense("fine", seen), 0)
    middle = np.maximum(dense("to_middle", fine), 0)
    middle += convolved("middle", middle)
    coarse = np.maximum(dense("to_coarse", middle), 0)
    share, value = dense("remember", np.r_[coarse.mean(axis=0), coarse.max(axis=0), memory]).reshape(2, -1)
    memory = memory + (np.tanh(value) - memory) / (1 + np.exp(-share))
    coarse += dense("recall", memory)
    coarse += convolved("coarse", coarse)
    middle += dense("from_coarse", coarse).reshape(middle.shape)
    middle += convolved("middle_again", middle)
    fine += dense("from_middle", middle).reshape(fine.shape)
    return dense("outputs", convolved("fine_again", fine)), memory


def test_the_network_is_its_plain_forward_pass(rng):
    run, activations = njit(lambda *arguments: network.forward(*arguments)), network.make_activations()
    memory, found = np.zeros(network.WIDTH), np.zeros((features.BLOCKS, network.OUTPUTS), np.float32)
    for seen in rng.normal(0, 0.5, (5, features.BLOCKS, features.FEATURES)).astype(np.float32):
        run(seen, network.load_weights(), activations, found)
        expected, memory = plain_forward(seen, memory)
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_the_weights_are_small():
    assert network.WEIGHTS_FILE.stat().st_size <= 200_000


def marks_of(samples):
    return Gate(False).mark(np.pad(samples, (features.PAST, features.FUTURE)).astype(np.complex64), len(samples) // HOP)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 3 - 4j)])
def test_it_marks_bursts_and_tells_the_level_and_the_offset(scale, offset, rng):
    wanted, bursts = s.SIGNALS["LTE-like"](rng, 64 * HOP), s.bursts(rng, 64 * HOP, 5e-4, 20, 60)
    marks = marks_of(scale * (wanted + bursts + offset))
    is_marked = marks.struck[:, MARGIN // BLOCK : -MARGIN // BLOCK].ravel() > 0.5
    energies = np.sum(np.abs(bursts.reshape(-1, BLOCK)) ** 2, axis=1)
    assert is_marked[energies > 200].mean() > 0.98
    assert is_marked[np.convolve(energies, np.ones(9), "same") == 0].mean() < 0.01
    assert s.decibels(np.median(marks.level) / scale**2) == pytest.approx(0, abs=1)
    assert abs(marks.offset[-1] / scale - offset) < 0.03


def test_the_training_scenes_make_sound_examples(rng):
    stock = Stock(rng, 12)
    examples = [example_of(stock.take(16 * HOP, real), real) for real in 10 * [False, True]]
    assert all(np.isfinite(part).all() for example in examples for part in example)
    assert 4 < sum(example.is_struck.any() for example in examples) < 17
