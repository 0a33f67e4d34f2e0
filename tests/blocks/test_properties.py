"""What must hold for every array function and every block."""

import gc
import os
import re
import sys
import time
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from gnuradio import blocks, gr, ocsparse
from numba.core.dispatcher import Dispatcher
from test_channels import TRAINING, response
from test_estimator_blocks import TAPS, WORDS, frames
from test_symbols import impulses, tones

from benchmarks import links
from benchmarks import signals as s
from benchmarks.paper import Setting
from benchmarks.symbols import LAYOUT, Link
from flow import source, tag, tags_of, through
from helpers import shell

CARRIERS = LAYOUT.used_carriers
SENSING, _, MEASUREMENTS, LEVELS = Setting().draw(4)


def stream(rng):
    return s.SIGNALS["filtered OFDM"](rng, 20_000) + s.white_impulses(rng, 20_000, 0.004, 20) + s.tone(20_000, 0.1, -3)


def symbols(rng):
    link = Link(rng, 96, 30)
    return link.spectra + impulses(rng, link) + tones(96, [9.37], [0], LAYOUT)


def observations(rng):
    return response([2.3, 7.6], [1, 0.4j], CARRIERS) + 0.1 * s.gaussian(rng, 3, len(CARRIERS))


def soundings(rng, count=1):
    return np.convolve(np.tile(np.r_[TRAINING, np.zeros(33)], count), TAPS)[: 160 * count] + 0.03 * s.gaussian(
        rng, 160 * count
    )


FUNCTIONS = {
    "recover": (lambda rng: MEASUREMENTS, lambda y: ocsparse.recover(SENSING, y).x),
    "cancel_impulses": (symbols, lambda y: ocsparse.cancel_impulses(y, LAYOUT).interference),
    "cancel_narrowband": (symbols, lambda y: ocsparse.cancel_narrowband(y, LAYOUT).interference),
    "estimate_channel": (observations, lambda y: ocsparse.estimate_channel(y, CARRIERS, LAYOUT).response),
    "estimate_response": (soundings, lambda y: ocsparse.estimate_response(y, TRAINING, 16).taps),
    "ImpulseCanceller": (stream, lambda y: ocsparse.ImpulseCanceller().process(y).interference),
    "NarrowbandCanceller": (stream, lambda y: ocsparse.NarrowbandCanceller().process(y).interference),
}


def assert_alike(result, expected):
    assert result.shape == expected.shape
    assert s.power_db(result - expected) < s.power_db(expected) - 50 > -200


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_scales_with_its_input_and_leaves_it_be(name, dtype, rng):
    make, function = FUNCTIONS[name]
    values = make(rng).astype(dtype)
    kept, expected = values.copy(), function(values)
    np.testing.assert_array_equal(values, kept)
    for scale in (2.0**-24, 2.0**24):
        assert_alike(function(values * scale) / scale, expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_read_only_and_strided_input(name, rng):
    make, function = FUNCTIONS[name]
    values = make(rng).astype(np.complex64)
    strided, locked = np.asfortranarray(np.repeat(values, 2, axis=-1))[..., ::2], values.copy()
    locked.flags.writeable = False
    for other in (strided, locked):
        assert_alike(function(other), function(values))


class Subject(NamedTuple):
    block: object
    items: object
    out_len: int
    tag_moves_to: int | None  # from item 2
    one_item_gives: int


BLOCKS = {
    "canceller_cc": Subject(ocsparse.canceller_cc, stream, 1, 2, 1),
    "impulse_canceller_cc": Subject(ocsparse.impulse_canceller_cc, stream, 1, 1346, 1),
    "narrowband_canceller_cc": Subject(ocsparse.narrowband_canceller_cc, stream, 1, 4098, 1),
    **{
        name: Subject(partial(getattr(ocsparse, name), LAYOUT, shifted=False), symbols, 64, 2, 1)
        for name in ("ofdm_impulse_canceller_vcvc", "ofdm_narrowband_canceller_vcvc")
    },
    "ofdm_sparse_chanest_vcvc": Subject(
        partial(ocsparse.ofdm_sparse_chanest_vcvc, *WORDS, 3), lambda rng: frames(rng, [0, 2, -4])[1], 64, 0, 0
    ),
    "toeplitz_chanest_cvc": Subject(
        partial(ocsparse.toeplitz_chanest_cvc, TRAINING, 16, period=160), partial(soundings, count=4), 16, None, 0
    ),
    "sparse_recover_vcvc": Subject(partial(ocsparse.sparse_recover_vcvc, SENSING), lambda rng: MEASUREMENTS, 800, 2, 1),
}
every_block = pytest.mark.parametrize("subject", BLOCKS.values(), ids=BLOCKS)


@every_block
def test_a_block_ignores_chunking_scales_and_keeps_tags(subject, rng):
    items, tags = subject.items(rng), [tag(2, "mark")]
    (expected,), (sink,), _ = through(subject.block(), items, tags, subject.out_len)
    marks = [place for place, key in tags_of(sink) if key == "mark"]
    assert marks == ([] if subject.tag_moves_to is None else [subject.tag_moves_to])
    for scale, most_items in ((2.0**-20, 1 if items.ndim > 1 else 37), (2.0**20, 5 if items.ndim > 1 else 1500)):
        (result,), (other,), _ = through(subject.block(), items * scale, tags, subject.out_len, most_items=most_items)
        assert_alike(result / scale, expected)
        assert tags_of(other) == tags_of(sink)


@every_block
def test_a_block_leaves_its_input_be(subject, rng):
    block, items = subject.block(), subject.items(rng).astype(np.complex64)
    items.reshape(-1)[100] = np.nan
    worker = getattr(block, "_worker", block)
    name, unchanged = "work" if isinstance(worker, gr.sync_block) else "general_work", []
    work = getattr(worker, name)

    def watched(inputs, outputs):
        # The source may overwrite the real buffer as soon as the block has consumed it, so lend the block a copy.
        before = inputs[0].copy()
        lent = before.copy()
        count = work([lent], outputs)
        unchanged.append(np.array_equal(lent, before, equal_nan=True))
        return count

    setattr(worker, name, watched)
    through(block, items, out_len=subject.out_len, most_items=100)
    assert unchanged
    assert all(unchanged)


@every_block
def test_a_block_ends_on_one_item(subject, rng):
    assert (
        len(through(subject.block(), subject.items(rng)[:1], out_len=subject.out_len)[0][0]) == subject.one_item_gives
    )


def late_kernels(name):
    """In a fresh process: the kernels that a block's `work` needs and its construction did not load."""

    def loaded():
        modules = [module for key, module in sys.modules.items() if "ocsparse" in key]
        kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
        return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

    rng, subject = np.random.default_rng(0), BLOCKS.get(name)
    block = subject.block() if subject else ocsparse.ofdm_rx()
    before = loaded()
    if subject:
        through(block, subject.items(rng), out_len=subject.out_len)
    else:
        packets = links.random_packets(rng, 10)
        links.loss(packets, links.over_the_air(rng, links.transmit(packets, bps_payload=1), 14), block)
    return len(before), [kernel for kernel, _ in loaded() - before]


@pytest.mark.parametrize("name", [*BLOCKS, "ofdm_rx"])
def test_nothing_compiles_inside_work(name):
    program = f"import test_properties; print(test_properties.late_kernels({name!r}))"
    output = shell(sys.executable, "-c", program, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    assert re.search(r"\([1-9]\d*, \[\]\)", output), output


def survives_interruptions(graph, sink):
    """Run an endless flowgraph through collection, lock and unlock, and stop and start. Its sink must go on filling."""

    def fills():
        goal, deadline = sink.nitems_read(0) + 200, time.monotonic() + 120
        while sink.nitems_read(0) < goal and time.monotonic() < deadline:
            time.sleep(0.01)
        return sink.nitems_read(0) >= goal

    gc.collect()
    graph.start()
    try:
        assert fills()
        graph.lock()
        gc.collect()
        graph.unlock()
        assert fills()
        graph.stop()
        links.finish(graph)
        graph.start()
        assert fills()
    finally:
        graph.stop()
        links.finish(graph)


@every_block
def test_a_block_survives_interruptions(subject, rng):
    graph, feed, sink = gr.top_block(), source(subject.items(rng)), blocks.null_sink(8 * subject.out_len)
    feed.set_repeat(True)
    graph.connect(feed, subject.block(), sink)
    survives_interruptions(graph, sink)


def test_the_source_survives_interruptions():
    graph, sink = gr.top_block(), blocks.null_sink(8)
    graph.connect(ocsparse.impulse_source_c(), sink)
    survives_interruptions(graph, sink)


def test_the_receiver_survives_interruptions(rng):
    graph, sink = gr.top_block(), blocks.null_sink(1)
    feed = source(links.over_the_air(rng, links.transmit(links.random_packets(rng, 10))))
    feed.set_repeat(True)
    graph.connect(feed, ocsparse.ofdm_rx(bps_payload=2), sink)
    survives_interruptions(graph, sink)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_receiver_ignores_scale_and_chunking(scale, rng):
    packets = links.random_packets(rng, 10)
    samples = links.over_the_air(rng, links.transmit(packets), 25, 0.3)
    sink = links.run(source(scale * samples), ocsparse.ofdm_rx(bps_payload=2), blocks.vector_sink_b(), most_items=700)
    assert bytes(sink.data()) == packets.tobytes()


def test_a_stream_block_works_into_a_small_buffer(rng):
    block, items = ocsparse.narrowband_canceller_cc(), stream(rng)
    block.set_max_output_buffer(4096)
    assert_alike(through(block, items)[0][0], ocsparse.NarrowbandCanceller().process(items).cleaned)


def test_threads_do_not_change_the_symbols(rng):
    spectra = np.tile(symbols(rng), (12, 1))
    one, three = (
        through(ocsparse.ofdm_impulse_canceller_vcvc(LAYOUT, shifted=False, threads=n), spectra) for n in (1, 3)
    )
    assert_alike(three[0][0], one[0][0])


@pytest.mark.parametrize("fft_len", [256, 8192])
def test_the_estimator_at_large_fft_lengths_on_default_buffers(fft_len, rng):
    carriers = np.arange(fft_len) - fft_len // 2
    words = rng.choice([-1, 1], (2, fft_len)) * (np.abs(carriers) < 0.3 * fft_len)
    channel = (1 + 0.5j * np.exp(-2j * np.pi * carriers * 11.3 / fft_len)) * np.abs(words[0])
    spectra = np.r_[words, words[:1]] * channel + 0.1 * s.gaussian(rng, 3, fft_len)
    block = ocsparse.ofdm_sparse_chanest_vcvc(*words, 1, 32, max_carr_offset=4)
    assert s.power_db(through(block, spectra, outputs=2)[0][1][0] - channel) < -33
