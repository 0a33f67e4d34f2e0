import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, ocsparse
from gnuradio.ocsparse.channel.sync_words import SyncWords
from test_channels import TRAINING, response

from benchmarks.links import run
from benchmarks.paper import Setting
from benchmarks.signals import QPSK, gaussian, power_db
from flow import source, tag, tags_of, through

STOCK = digital.ofdm_tx()
WORDS = np.array([STOCK.sync_word1, STOCK.sync_word2])
USED = WORDS[1] != 0
CHANNEL = response([6.2, 9.7, 13.1], [1, 0.5j, -0.3], np.arange(-32, 32))


def frames(rng, offsets, words=2, data=3, noise=0.1):
    """(the sent data, the spectra of frames with these carrier offsets)."""
    sent, received = rng.choice(QPSK, (len(offsets), data, 64)) * USED, []
    for offset, symbols in zip(offsets, sent, strict=True):
        turns = np.exp(0.5j * np.pi * offset * (np.arange(words + data) - words + 1))[:, None]
        received.append(np.roll(np.r_[WORDS[:words], symbols] * CHANNEL, offset, axis=1) * turns)
    return sent.reshape(-1, 64), np.concatenate(received) + noise * gaussian(rng, len(offsets) * (words + data), 64)


def values(sink, key):
    return [pmt.to_python(found.value) for found in sink.tags() if pmt.symbol_to_string(found.key) == key]


@pytest.mark.parametrize("most_items", [1, 1000])
def test_beside_the_stock_estimator(most_items, rng):
    offsets = [0, 2, -4, 4, -6, 0]
    spectra, tags = frames(rng, offsets)[1], [tag(0, "on sync"), tag(6, "on second sync"), tag(8, "on data")]
    stock, stock_sinks, _ = through(digital.ofdm_chanest_vcvc(*WORDS, 3), spectra, tags, outputs=2)
    ours, sinks, _ = through(
        ocsparse.ofdm_sparse_chanest_vcvc(*WORDS, 3), spectra, tags, outputs=2, most_items=most_items
    )
    np.testing.assert_array_equal(ours[0], stock[0])
    assert tags_of(sinks[0]) == tags_of(stock_sinks[0])
    assert values(sinks[0], "ofdm_sync_carr_offset") == values(stock_sinks[0], "ofdm_sync_carr_offset") == offsets
    np.testing.assert_array_equal(values(sinks[0], "ofdm_sync_chan_taps"), ours[1])
    assert not ours[1][:, ~USED].any()
    assert power_db(ours[1] - CHANNEL * USED) < power_db(stock[1] - CHANNEL * USED) - 8


@pytest.mark.parametrize("second", [(), WORDS[1]], ids=["empty", "forced"])
def test_one_sync_symbol_and_a_limit_on_the_offset(second, rng):
    spectra = frames(rng, [2, -2, 4], words=1)[1]
    block = ocsparse.ofdm_sparse_chanest_vcvc(WORDS[0], second, 3, max_carr_offset=2, force_one_sync_symbol=True)
    (_, channels), sinks, _ = through(block, spectra, outputs=2)
    assert values(sinks[0], "ofdm_sync_carr_offset")[:2] == [2, -2]
    assert abs(values(sinks[0], "ofdm_sync_carr_offset")[2]) <= 2
    assert power_db((channels[:2] - CHANNEL)[:, USED]) < -22


def test_least_squares_finds_a_noiseless_channel(rng):
    words = SyncWords(list(WORDS))
    offset, observed = words.observe(np.fft.ifftshift(frames(rng, [2], noise=0)[1][:2], axes=1))
    response = np.fft.fftshift(words.least_squares(observed))
    assert offset == 2
    np.testing.assert_allclose(np.abs(response), np.abs(CHANNEL) * USED, atol=1e-5)


def test_in_front_of_the_stock_equaliser(rng):
    sent, spectra = frames(rng, [0, 2, -4], noise=0.05)
    points = digital.constellation_calcdist(list(QPSK), [], 4, 1)
    equalizer = digital.ofdm_equalizer_simpledfe(64, points.base(), [list(np.flatnonzero(USED) - 32)], alpha=0.9)
    chain = (
        ocsparse.ofdm_sparse_chanest_vcvc(*WORDS, 3),
        digital.ofdm_frame_equalizer_vcvc(equalizer.base(), 16, "", False, 3),
    )
    decided = np.reshape(run(source(spectra), *chain, blocks.vector_sink_c(64)).data(), (-1, 64))
    np.testing.assert_allclose(decided[:, USED], sent[:, USED], atol=1e-4)


def test_a_frame_cut_short_or_full_of_nan_does_not_hang(rng, capfd):
    spectra = frames(rng, [0, 0, 0])[1][:-4]
    spectra[:2] = np.nan
    assert len(through(ocsparse.ofdm_sparse_chanest_vcvc(*WORDS, 3), spectra)[0][0]) == 6
    assert "cut short" in "".join(capfd.readouterr())
    with pytest.raises(ValueError, match="all zero"):
        ocsparse.ofdm_sparse_chanest_vcvc(np.zeros(64), WORDS[1], 1)


TAPS = np.array([0, 1, 0, 0, 0, 0.5j, *[0] * 9, -0.3])


@pytest.mark.parametrize("most_items", [1, 1000])
def test_sounding_at_tags_skips_what_is_cut_short(most_items, rng, capfd):
    sent = np.concatenate([rng.choice(QPSK, 50), TRAINING, rng.choice(QPSK, 73)] * 3)[:-100]
    received = np.convolve(sent, TAPS)[: len(sent)] + 0.05 * gaussian(rng, len(sent))
    tags = [tag(place, "training") for place in (20, 50, 300, 550)]
    block = ocsparse.toeplitz_chanest_cvc(TRAINING, 16)
    (taps,), _, paths = through(block, received, tags, out_len=16, port="paths", most_items=most_items)
    np.testing.assert_allclose(taps, [TAPS, TAPS], atol=0.03)
    assert [message["offset"] for message in paths] == [50, 300]
    assert list(paths[0]["delays"]) == [1, 5, 15]
    np.testing.assert_allclose(paths[0]["gains"], [1, 0.5j, -0.3], atol=0.03)
    assert "cuts it short" in "".join(capfd.readouterr())


@pytest.mark.parametrize(("gap", "decimation", "count"), [(0, 1, 3), (33, 1, 4), (33, 2, 4)])
def test_sounding_with_a_period(gap, decimation, count, rng):
    received = np.convolve(np.tile(np.r_[TRAINING, rng.choice(QPSK, gap)], 4), TAPS)[::decimation]
    block = ocsparse.toeplitz_chanest_cvc(TRAINING, 16, decimation, (127 + gap) // decimation)
    np.testing.assert_allclose(
        through(block, received + 0.02 * gaussian(rng, len(received)), out_len=16)[0][0], [TAPS] * count, atol=0.03
    )


@pytest.mark.parametrize("told", [True, False])
def test_sparse_recover_is_recover(told):
    sensing, _, y, levels = Setting().draw(5)
    y, levels, chances = y.astype(np.complex64), levels if told else (), blocks.vector_sink_f(800)
    block = ocsparse.sparse_recover_vcvc(sensing, *levels)
    sink = run(source(y, [tag(3, "mark")]), block, blocks.vector_sink_c(800), also=[((block, 1), chances)])
    expected = [ocsparse.recover(sensing, row, *levels) for row in y]
    np.testing.assert_allclose(sink.data(), np.concatenate([result.x for result in expected]), atol=1e-3)
    np.testing.assert_allclose(chances.data(), np.concatenate([result.probability for result in expected]), atol=1e-4)
    assert tags_of(sink) == [(3, "mark")]
