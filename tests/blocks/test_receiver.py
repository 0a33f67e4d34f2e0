import gc
import inspect
import os
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, gr, ocsparse

from benchmarks import links
from benchmarks import signals as s
from benchmarks.packets import NO_CANCELLERS
from flow import source, tag
from helpers import shell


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


CYCLE = {
    "occupied_carriers": ([k for k in range(-24, 25) if abs(k) > 1], [*range(20, 1, -1), *range(40, 63)]),
    "pilot_carriers": ((-1, 1),),
    "pilot_symbols": ((1, -1),),
}
NARROW = {"occupied_carriers": ([k for k in range(-15, 16) if abs(k) > 1],), "pilot_carriers": ((-1, 1),)}
SETTINGS = {
    "BPSK": {"bps_payload": 1},
    "8-PSK": {"bps_payload": 3, "bps_header": 2, "scramble_bits": True},
    "8-PSK header": {"bps_payload": 2, "bps_header": 3, "scramble_bits": True},
    "FFT 128": {"bps_payload": 2, **WIDE},
    "one sync word": {"bps_payload": 2, "sync_word2": ()},
    "one sync word, least squares": {"bps_payload": 2, "sync_word2": (), "sparse_chanest": False},
    "carriers that change": {"bps_payload": 2, **CYCLE},
    "a header cut short": {"bps_payload": 2, **NARROW, "pilot_symbols": ((1, -1),)},
}


@pytest.mark.parametrize("options", SETTINGS.values(), ids=SETTINGS)
def test_it_decodes_the_stock_transmitter_through_offset_and_multipath(options, rng):
    packets = links.random_packets(rng, 20, 95)  # with its checksum, a whole number of 8-PSK points
    sent = links.transmit(packets, **{name: value for name, value in options.items() if name != "sparse_chanest"})
    samples = links.over_the_air(rng, sent, 35, -2.3, links.THREE_PATHS, options.get("fft_len", 64))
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


def received(samples, receiver, tags=(), **options):
    return links.run(source(samples, tags), receiver, blocks.vector_sink_b(), **options)


def test_its_tags_are_the_stock_receivers(rng):
    air = links.over_the_air(rng, links.transmit(links.random_packets(rng, 3)), 30, 2.2)
    marks = [tag(50, "between frames"), tag(300, "in the sync words")]
    ours, stock = (
        {
            (found.offset, str(found.key), pmt.to_long(found.value))
            for found in received(air, maker.ofdm_rx(bps_payload=2), marks).tags()
        }
        for maker in (ocsparse, digital)
    )
    assert ours == stock
    assert len(ours) == 10


def test_a_tag_in_the_payload_goes_to_its_symbols_first_byte(rng):
    air = links.over_the_air(rng, links.transmit(links.random_packets(rng, 1)), 30)
    third_symbol = 200 + 5 * 80 + 40
    sink = received(air, ocsparse.ofdm_rx(bps_payload=2), [tag(third_symbol, "mark")])
    assert [found.offset for found in sink.tags() if str(found.key) == "mark"] == [2 * 48 * 2 // 8]


def test_a_frame_that_breaks_off_hides_none_after_it(rng):
    """Its header promises more samples than the stream has."""
    long, packets = links.random_packets(rng, 1, 400), links.random_packets(rng, 2, 20)
    sent = np.r_[links.transmit(long)[:600], links.transmit(packets)[: -links.TAIL]]
    assert bytes(received(links.over_the_air(rng, sent), ocsparse.ofdm_rx(bps_payload=2)).data()) == packets.tobytes()


def test_frames_longer_than_a_buffer_decode_through_a_frequency_error(rng, tmp_path):
    packets = links.random_packets(rng, 3, 1200)  # over 100 symbols, where the stock receiver takes 64
    np.save(tmp_path / "packets", packets)
    program = (
        "import numpy as np; from benchmarks import links; np.save('sent', links.transmit(np.load('packets.npy')))"
    )
    larger = {"PYTHONPATH": os.pathsep.join(sys.path), "GR_CONF_DEFAULT_BUFFER_SIZE": "1048576"}  # for the transmitter
    shell(sys.executable, "-c", program, env=larger, cwd=tmp_path)
    air = links.over_the_air(rng, np.load(tmp_path / "sent.npy"), 22, 0.3)
    assert links.loss(packets, air, ocsparse.ofdm_rx(bps_payload=2)) == 0


def test_no_later_stage_loses_a_packet_that_decodes_without_it(rng):
    packets = links.random_packets(rng, 60, 20)
    air = links.over_the_air(rng, links.transmit(packets), 13, 0.3, links.THREE_PATHS)
    air += s.white_impulses(rng, len(air), 0.002, 10)
    plain = {**NO_CANCELLERS, "sparse_chanest": False}
    staged = {"stream_narrowband": False, "stream_impulses": False}
    fewer, more = (
        {pmt.to_long(found.value) for found in sink.tags() if str(found.key) == "packet_num"}
        for sink in (received(air, ocsparse.ofdm_rx(bps_payload=2, **options)) for options in (plain, staged))
    )
    assert fewer
    assert fewer < more


def test_marginal_frames_decode_alike_for_any_chunking(rng):
    packets = links.random_packets(rng, 30)
    air = links.over_the_air(rng, links.transmit(packets, gap=0), 14, 0.3, links.THREE_PATHS)
    air += s.white_impulses(rng, len(air), 0.003, 15)
    whole, cut = (received(air, ocsparse.ofdm_rx(bps_payload=2), most_items=most).data() for most in (10**7, 50))
    assert 0 < len(whole) < packets.size
    assert whole == cut


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_values_between_frames_cost_no_packet(value, rng):
    packets = links.random_packets(rng, 5)
    air = links.over_the_air(rng, links.transmit(packets))
    air[1400] = value
    assert links.loss(packets, air, ocsparse.ofdm_rx(bps_payload=2, bypass=True)) == 0


def test_the_debug_logs_hold_each_frames_channel_and_points(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    air = links.over_the_air(rng, links.transmit(links.random_packets(rng, 3)), 40)
    received(air, ocsparse.ofdm_rx(bps_payload=2, debug_log=True))
    channels = np.abs(np.fromfile("channel-estimate.dat", np.complex64).reshape(3, 64))
    used = np.array(digital.ofdm_rx().sync_word2) != 0
    np.testing.assert_allclose(channels / channels.max(), [used] * 3, atol=0.15)
    np.testing.assert_allclose(np.abs(np.fromfile("post-payload-serializer.dat", np.complex64)), [2] * 1200, atol=1e-5)
