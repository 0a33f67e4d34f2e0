import gc
import inspect

import numpy as np
import pytest
from gnuradio import blocks, digital, gr, ocsparse

from benchmarks import links
from benchmarks import signals as s
from benchmarks.packets import NO_CANCELLERS
from flow import source


def test_it_takes_the_stock_arguments():
    stock = list(inspect.signature(digital.ofdm_rx.__init__).parameters)
    assert list(inspect.signature(ocsparse.ofdm_rx.__init__).parameters)[: len(stock)] == stock


WIDE = {
    "fft_len": 128,
    "cp_len": 32,
    "occupied_carriers": ([k for k in range(-40, 41) if k not in (0, -20, 20)],),
    "pilot_carriers": ((-20, 20),),
    "pilot_symbols": ((1, -1),),
}


@pytest.mark.parametrize(
    "options",
    [{"bps_payload": 1}, {"bps_payload": 3, "bps_header": 2, "scramble_bits": True}, {"bps_payload": 2, **WIDE}],
    ids=["BPSK", "8-PSK", "FFT 128"],
)
def test_it_decodes_the_stock_transmitter_through_offset_and_multipath(options, rng):
    packets = links.random_packets(rng, 20, 95)  # with its checksum, a whole number of 8-PSK points
    samples = links.over_the_air(
        rng, links.transmit(packets, **options), 35, -2.3, links.THREE_PATHS, options.get("fft_len", 64)
    )
    assert links.loss(packets, samples, ocsparse.ofdm_rx(**options)) == 0


def test_impulses_and_a_tone_at_once(rng):
    packets = links.random_packets(rng, 60)
    samples = links.over_the_air(rng, links.transmit(packets), 25, 2.2)
    samples += s.white_impulses(rng, len(samples), 0.005, 20) + s.tone(len(samples), 0.17)
    assert links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2)) < 0.06
    assert links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2, **NO_CANCELLERS)) > 0.9
    assert links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2, bypass=True)) > 0.9


@pytest.mark.parametrize("stage", ["stream_impulses", "symbol_impulses"])
def test_each_impulse_stage_helps_on_its_own(stage, rng):
    packets = links.random_packets(rng, 80)
    samples = links.over_the_air(rng, links.transmit(packets), 25, 2.2)
    samples += s.white_impulses(rng, len(samples), 0.003, 20)
    without, alone = (
        links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2, **{**NO_CANCELLERS, stage: on}))
        for on in (False, True)
    )
    assert alone < 0.6 * without


def test_the_sparse_estimate_delivers_more_packets(rng):
    packets = links.random_packets(rng, 80)
    samples = links.over_the_air(rng, links.transmit(packets), 16, 0.3, links.THREE_PATHS)
    ours, plain = (
        links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2, sparse_chanest=on, **NO_CANCELLERS))
        for on in (True, False)
    )
    assert ours < 0.1 < 0.25 < plain


def test_the_stated_delay_suffices_and_collection_does_no_harm(rng):
    packets, graph, sink = links.random_packets(rng, 3), gr.top_block(), blocks.vector_sink_b()
    np.random.seed(1)
    receiver = ocsparse.ofdm_rx(bps_payload=2)
    assert np.random.random() == np.random.RandomState(1).random()
    assert receiver.delay() < 8192
    frames = links.transmit(packets, gap=40_000)[: -links.TAIL - 20_000]
    graph.connect(source(links.over_the_air(rng, np.pad(frames, (0, receiver.delay())), 30)), receiver, sink)
    del receiver
    gc.collect()
    graph.start()
    links.finish(graph)
    assert bytes(sink.data()) == packets.tobytes()
