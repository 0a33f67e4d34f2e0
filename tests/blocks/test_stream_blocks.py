import gc
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, ocsparse

from benchmarks import signals as s
from benchmarks.links import finish, run
from flow import source, tag, tags_of, through

KINDS = {"impulse_canceller_cc": "ImpulseCanceller", "narrowband_canceller_cc": "NarrowbandCanceller"}
both = pytest.mark.parametrize("name", KINDS)


def dirty(rng, name, count=30_001):
    noise = s.white_impulses(rng, count, 0.005, 20) if name.startswith("impulse") else s.tone(count, 0.2)
    return (s.SIGNALS["filtered OFDM"](rng, count) + noise).astype(np.complex64)


@both
@pytest.mark.parametrize("most_items", [97, 10**6])
def test_a_block_is_its_array_object_with_tags_and_stats(name, most_items, rng):
    samples, block = dirty(rng, name), getattr(ocsparse, name)()
    places = [0, 1023, 1024, 20_000, len(samples) - block.delay() - 1]
    tags = [tag(place, "mark") for place in (*places, len(samples) - 1)]
    (cleaned, removed), sinks, stats = through(block, samples, tags, outputs=2, port="stats", most_items=most_items)
    expected = getattr(ocsparse, KINDS[name])().process(samples)
    np.testing.assert_allclose(cleaned, expected.cleaned, atol=1e-4)
    np.testing.assert_allclose(removed, expected.interference, atol=1e-4)
    assert tags_of(sinks[0]) == tags_of(sinks[1]) == [(place + block.delay(), "mark") for place in places]
    assert stats[-1]["events"] > 0
    assert stats[-1]["removed_power"] > 0.2


@both
def test_bypass_keeps_the_delay(name, rng):
    samples, block = dirty(rng, name), getattr(ocsparse, name)(bypass=True)
    np.testing.assert_array_equal(
        through(block, samples)[0][0], np.r_[np.zeros(block.delay()), samples[: -block.delay()]]
    )


@both
def test_setters_stop_start_and_lock_while_running(name, rng):
    block, graph, probe = getattr(ocsparse, name)(), gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(dirty(rng, name, 20_000), True), block, blocks.null_sink(8))
    graph.connect((block, 1), blocks.keep_one_in_n(8, 3), probe)

    def removes():
        """Whether anything is taken out, once what was under way has passed."""
        for _ in range(2):
            probe.reset()
            deadline = time.monotonic() + 100
            while len(probe.data()) < 150_000:
                assert time.monotonic() < deadline
                time.sleep(0.05)
        return np.any(probe.data())

    graph.start()
    try:
        block.set_bypass(True)
        assert not removes()
        graph.lock()
        graph.unlock()
        graph.stop()
        finish(graph)
        graph.start()
        block.set_bypass(False)
        assert removes()
    finally:
        graph.stop()
        finish(graph)


@both
def test_a_block_outlives_its_last_reference(name, rng):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source(dirty(rng, name)), getattr(ocsparse, name)(), sink)
    gc.collect()
    graph.start()
    finish(graph)
    assert len(sink.data()) == 30_001


def test_an_unexpected_error_ends_the_flowgraph_with_a_message(monkeypatch, capfd):
    block = ocsparse.impulse_canceller_cc()
    monkeypatch.setattr(ocsparse.ImpulseCanceller, "process", lambda *_, **__: 1 / 0)
    run(blocks.null_source(8), block, blocks.null_sink(8), seconds=20)
    assert "ZeroDivisionError" in "".join(capfd.readouterr())


def noise(count=200_000, most_items=10**6, **options):
    chain = ocsparse.impulse_source_c(**options), blocks.head(8, count), blocks.vector_sink_c()
    return np.array(run(*chain, most_items=most_items).data())


def test_the_source_follows_its_seed_however_it_is_read():
    options = {"count": 20_000, "model": "bursts", "bandwidth": 0.8}
    np.testing.assert_array_equal(noise(seed=3, **options), noise(seed=3, most_items=101, **options))
    assert np.any(noise(seed=3, **options) != noise(seed=4, **options))


@pytest.mark.parametrize(
    ("options", "share", "power"),
    [
        ({"model": "bernoulli", "rate": 0.02}, 0.02, 2),
        ({"model": "middleton", "rate": 0.5}, 1 - np.exp(-0.5), 50),
        ({"model": "bursts", "rate": 0.005, "burst_len": 6}, 0.03, 3),
        ({"model": "periodic", "rate": 1 / 480, "burst_len": 6}, 6 / 480, 600 / 480),
        ({"rate": 0, "background": 0.3}, 1, 0.3),
    ],
)
def test_the_source_has_the_stated_share_and_power(options, share, power):
    samples = noise(**options)
    assert np.mean(samples != 0) == pytest.approx(share, rel=0.1)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(power, rel=0.1)


def test_periodic_pulses_keep_time_and_band_limited_ones_their_band():
    np.testing.assert_array_equal(
        np.flatnonzero(noise(model="periodic", rate=1 / 1000, burst_len=1)), np.arange(0, 200_000, 1000)
    )
    samples = noise(rate=0.02, bandwidth=0.5)
    spectrum = np.abs(np.fft.fft(samples)) ** 2
    assert spectrum[np.abs(np.fft.fftfreq(len(samples))) > 0.32].sum() < 1e-4 * spectrum.sum()
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(2, rel=0.1)
