"""`canceller_cc`, and what users take for granted in every block."""

import gc
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, dtv, gr, ocsparse
from gnuradio.ocsparse.blocks.runs import Runs
from gnuradio.ocsparse.blocks.shell import Worker
from gnuradio.ocsparse.chains.front_end import FrontEnd
from scipy.signal import correlate
from test_symbols import burst_in_each

from benchmarks import links, receivers
from benchmarks import signals as s
from benchmarks.symbols import LAYOUT, Link
from flow import source, tag, tags_of, through
from helpers import RECORDINGS, shell

STREAM_BLOCKS = ["canceller_cc", "impulse_canceller_cc", "narrowband_canceller_cc"]


def pair(rng, count):
    wanted = s.SIGNALS["filtered OFDM"](rng, count)
    return wanted, (wanted + s.white_impulses(rng, count, 0.002, 20) + s.tone(count, 0.21)).astype(np.complex64)


@pytest.mark.parametrize("count", [1, 999, 5440, 20_001])
@pytest.mark.parametrize("kinds", [(True, True), (True, False), (False, True), (False, False)])
def test_a_finite_stream_comes_out_whole_with_its_tags(count, kinds, rng):
    dirty, places = pair(rng, count)[1], sorted({0, count // 2, count - 1})
    (cleaned, removed), sinks, _ = through(
        ocsparse.canceller_cc(None, *kinds), dirty, [tag(at, "mark") for at in places], outputs=2
    )
    np.testing.assert_allclose(cleaned + removed, dirty, atol=1e-5)
    assert tags_of(sinks[0]) == tags_of(sinks[1]) == [(at, "mark") for at in places]


def test_both_kinds_go_and_are_reported(rng):
    wanted, dirty = pair(rng, 80_000)
    (cleaned,), _, stats = through(ocsparse.canceller_cc(), dirty, port="stats")
    assert s.power_db(cleaned - wanted) < -25
    assert stats[0]["bad_values"] == 0
    assert any(message["frequencies"] == pytest.approx([0.21], abs=1e-4) and message["rate"] > 0 for message in stats)


@pytest.mark.parametrize("name", STREAM_BLOCKS)
def test_the_output_is_the_same_for_the_sizes_that_work_really_saw(name, rng, monkeypatch):
    dirty, sizes = pair(rng, 20_000)[1], []
    monkeypatch.setattr(
        Worker,
        "consume",
        lambda block, port, count: (sizes.append(count), block.gateway.consume(port, count)),
        raising=False,
    )
    whole = through(getattr(ocsparse, name)(), dirty)[0][0]
    largest, sizes[:] = max(sizes), []
    np.testing.assert_allclose(through(getattr(ocsparse, name)(), dirty, most_items=97)[0][0], whole, atol=1e-4)
    assert max(sizes) <= 97 < largest


def test_after_a_retune_the_new_channel_is_treated_as_from_a_cold_start(rng):
    old, new = 10 * pair(rng, 70_001)[1], pair(rng, 2**17)[1] * s.tone(2**17, 0.03)
    tags = [tag(0, "rx_freq", 1e8), tag(len(old), "rx_freq", 2e8), tag(len(old) + 50_000, "rx_freq", 2e8)]
    block, cold = ocsparse.canceller_cc(), ocsparse.canceller_cc()
    (cleaned,), (sink,), _ = through(block, np.r_[old, new], tags, port="stats")
    np.testing.assert_allclose(cleaned[len(old) :], through(cold, new, port="stats")[0][0], atol=1e-4)
    assert block._cleaner.stats()["gain_db"] == pytest.approx(cold._cleaner.stats()["gain_db"], abs=0.5)
    assert [at for at, _ in tags_of(sink)] == [0, len(old), len(old) + 50_000]


def test_a_single_canceller_forgets_its_tone_at_a_new_sample_rate(rng):
    block = ocsparse.narrowband_canceller_cc()
    through(block, pair(rng, 60_000)[1], [tag(0, "rx_rate", 1e6), tag(59_999, "rx_rate", 2e6)])
    assert block._canceller.stats()["events"] > 0 == len(block._canceller.stats()["frequencies"])


def test_a_gnu_radio_without_block_details_is_refused_at_construction():
    with pytest.raises(RuntimeError, match=r"Use GNU Radio 3\.10"):
        Runs(object())


def flows(probe):
    goal, deadline = probe.nitems_read(0) + 600_000, time.monotonic() + 60
    while probe.nitems_read(0) < goal and time.monotonic() < deadline:
        time.sleep(0.02)
    return probe.nitems_read(0) >= goal


@pytest.mark.parametrize("name", STREAM_BLOCKS)
def test_insertion_into_a_running_flowgraph_and_a_restart(name, rng):
    graph, block, probe = gr.top_block(), getattr(ocsparse, name)(), blocks.null_sink(8)
    head = blocks.vector_source_c(pair(rng, 50_000)[1], True)
    graph.connect(head, probe)
    graph.start()
    try:
        graph.lock()
        graph.disconnect(head, probe)
        graph.connect(head, block, ocsparse.impulse_canceller_cc(), probe)
        graph.connect((block, 1), blocks.null_sink(8))
        graph.unlock()
        assert flows(probe)
        graph.stop()
        links.finish(graph)
        graph.start()
        assert flows(probe)
    finally:
        graph.stop()
        links.finish(graph)


def test_a_second_run_starts_afresh_in_place(rng):
    dirty, graph, sink = pair(rng, 9000)[1], gr.top_block(), blocks.vector_sink_c()
    feed = source(dirty)
    graph.connect(feed, ocsparse.canceller_cc(bypass=True), sink)
    for _ in range(2):
        feed.rewind()
        graph.start()
        links.finish(graph)
    np.testing.assert_array_equal(sink.data(), np.tile(dirty, 2))


@pytest.mark.parametrize("is_connected", [False, True])
def test_the_gain_is_measured_only_for_a_listener(is_connected, rng):
    block = ocsparse.canceller_cc()
    through(block, s.ofdm(rng, 2**17), port="stats" if is_connected else None)
    assert (block._cleaner.stats()["gain_db"] is not None) == is_connected


@pytest.mark.parametrize(("count", "must_wait"), [(2**15, False), (2**21, True)])
def test_the_pace_is_told_when_samples_are_waiting(count, must_wait, rng):
    block, told = ocsparse.canceller_cc(samp_rate=1e3), []
    pieces = block._cleaner.pieces
    block._cleaner.pieces = lambda samples, is_pressed: (told.append(is_pressed), pieces(samples, is_pressed))[1]
    through(block, s.ofdm(rng, count))
    assert any(told) == must_wait


def test_a_rate_that_no_machine_keeps_up_with_sheds_work_and_no_sample(rng):
    dirty = np.tile(pair(rng, 2**16)[1], 96)  # so long that even the fastest floor falls 35 ms behind
    (cleaned, removed), _, stats = through(ocsparse.canceller_cc(samp_rate=1e11), dirty, outputs=2, port="stats")
    np.testing.assert_allclose(cleaned + removed, dirty, atol=1e-4)
    assert stats[-1]["untouched_share"] > 0.1
    assert stats[-1]["full_share"] + stats[-1]["floor_share"] + stats[-1]["untouched_share"] == pytest.approx(1)


def test_a_rate_set_back_to_zero_is_no_deadline(rng):
    block, dirty = ocsparse.canceller_cc(samp_rate=1e11), pair(rng, 2**17)[1]
    block.set_samp_rate(0)
    np.testing.assert_array_equal(links.through(block, dirty), links.through(ocsparse.canceller_cc(), dirty))
    with pytest.raises(ValueError, match="samp_rate"):
        block.set_samp_rate(-1)


def test_nothing_is_logged_on_standard_output():
    program = "from gnuradio import blocks, gr, ocsparse\ngraph = gr.top_block()\n"
    program += "graph.connect(blocks.null_source(8), blocks.head(8, 9), ocsparse.canceller_cc(), blocks.null_sink(8))\n"
    assert shell(sys.executable, "-c", program + "graph.run()") == ""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_receivers_that_are_done_with_give_back_their_buffers():
    counts = []
    for _ in range(4):
        links.run(source(np.zeros(500)), ocsparse.ofdm_rx(), blocks.vector_sink_b())
        gc.collect()
        counts.append(Path("/proc/self/maps").read_text().count(" rw-s "))
    assert 0 < counts[3] <= counts[1]


@pytest.mark.parametrize(
    "setting",
    [
        receivers.Setting(gap=0),
        receivers.Setting(128, 8, bits=3),
        receivers.Setting(128, 8),
        receivers.Setting(snr_db=15),
    ],
    ids=str,
)
def test_the_receiver_is_never_behind_the_stock_one(setting):
    ours, stock = receivers.compare(setting, 60)
    assert ours <= stock


def test_the_receiver_decodes_through_dc_to_the_end_of_a_file(rng):
    packets = links.random_packets(rng, 10)
    air = links.over_the_air(rng, links.transmit(packets))[: -links.TAIL] + 0.5
    assert links.loss(packets, air, ocsparse.ofdm_rx(bps_payload=2, occupied_carriers=(), sync_word1=())) == 0


@pytest.mark.parametrize("constant", [1, 0.3 - 0.7j])
def test_a_constant_leaves_the_receiver_nothing_to_take_for_frames(constant):
    front = FrontEnd(ocsparse.OfdmLayout.preset("gnuradio"), narrowband=True, impulses=True)
    assert not front.process(np.full(50_000, constant, np.complex64))[0][64:].any()


def test_a_first_sync_word_on_the_even_carriers(rng):
    packets, stock = links.random_packets(rng, 10), digital.ofdm_rx()
    word = np.array(stock.sync_word2) * np.sqrt(2) * (np.arange(64) % 2 == 0)
    air = links.over_the_air(rng, links.transmit(packets, sync_word1=word.tolist()), offset=0.3)
    ours = ocsparse.ofdm_rx(bps_payload=2, sync_word1=word.tolist())
    assert links.loss(packets, air, ours) == 0
    assert (ours.fft_len, ours.occupied_carriers, ours.scramble_seed) == (64, stock.occupied_carriers, 0)
    with pytest.raises(ValueError, match="both odd and even"):
        ocsparse.ofdm_rx(sync_word1=stock.sync_word2)


def test_struck_symbols_are_tagged_with_the_variance_left(rng):
    link = Link(rng, 300, 25)
    struck = np.arange(300) % 10 == 9
    spectra = link.spectra + burst_in_each(rng, link, 12, 15) * struck[:, None]
    (cleaned,), (sink,), _ = through(ocsparse.ofdm_impulse_canceller_vcvc(LAYOUT, shifted=False), spectra)
    told = {found.offset: pmt.to_double(found.value) for found in sink.tags()}
    assert set(np.flatnonzero(struck)) <= set(told)
    error = s.power_db((cleaned - link.spectra)[struck][:, LAYOUT.used_carriers])
    assert s.decibels(np.mean([told[at] for at in np.flatnonzero(struck)])) == pytest.approx(error, abs=3)


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are absent")
def test_a_tone_is_followed_through_the_training_symbols_of_real_wifi():
    samples = np.fromfile(RECORDINGS / "wifi" / "dot11a_12mbps.ci16", "<i2").astype(float).view(complex)[:2400]
    products = correlate(samples[64:] * samples[:-64].conj(), np.ones(96), "valid")
    first = int(np.abs(products[150:400]).argmax()) + 150 + 28  # inside the long training's own prefix
    places = first + np.r_[0, 64 + 80 * np.arange(20)][:, None] + np.arange(64)
    samples *= s.tone(2400, -np.angle(products[first - 28]) / (2 * np.pi * 64)) / samples[places].std()
    wanted, dirty = (
        np.fft.fftshift(np.fft.fft(part[places]), axes=1) for part in (samples, samples + s.tone(2400, 0.1555, 10))
    )
    block = ocsparse.ofdm_narrowband_canceller_vcvc("wifi")
    (cleaned,), _, _ = through(block, dirty, [tag(0, "wifi_start")])
    assert s.power_db((cleaned - wanted)[0]) < s.power_db(wanted) - 18


@pytest.mark.parametrize(("name", "mode", "cells"), [("dvbt-2k", dtv.T2k, 1512), ("dvbt-8k", dtv.T8k, 6048)])
def test_the_presets_list_the_continual_pilots_of_gr_dtv(name, mode, cells):
    layout = ocsparse.OfdmLayout.preset(name)
    rates = dtv.C2_3, dtv.C2_3, dtv.GI_1_32
    pilots = dtv.dvbt_reference_signals(8, cells, layout.fft_len, dtv.MOD_64QAM, dtv.NH, *rates, mode, 1, 0)
    sizes = np.abs(np.fft.fft(through(pilots, np.zeros((4, cells)), out_len=layout.fft_len)[0][0]))
    steady = np.flatnonzero(sizes.min(axis=0) > 0.9 * sizes.max())
    np.testing.assert_array_equal(np.sort(layout.signed(steady)), layout.pilot_carriers)
