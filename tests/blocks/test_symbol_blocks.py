import numpy as np
import pmt
import pytest
from gnuradio import ocsparse
from test_symbols import impulses, tones

from benchmarks import signals as s
from benchmarks.symbols import CHANNELS, LAYOUT, Link
from flow import tag, tags_of, through

both = pytest.mark.parametrize("name", ["ofdm_impulse_canceller_vcvc", "ofdm_narrowband_canceller_vcvc"])


def dirty(rng, name, link, layout=LAYOUT):
    return link.spectra + (impulses(rng, link) if "impulse" in name else tones(len(link.spectra), [9.37], [0], layout))


def shift(spectra):
    return np.fft.fftshift(spectra, axes=-1)


@both
@pytest.mark.parametrize("shifted", [True, False])
def test_cleans_keeps_tags_and_ignores_chunking(name, shifted, rng):
    link, order = Link(rng, 301, 30), shift if shifted else np.asarray
    spectra, tags = (
        640 * order(dirty(rng, name, link)),
        [tag(0, "frame_len", 77), tag(77, "frame_len", 224), tag(300, "last")],
    )
    (cleaned, removed), sinks, stats = through(
        getattr(ocsparse, name)("wifi", shifted=shifted), spectra, tags, outputs=2, port="stats"
    )
    assert s.power_db((cleaned / 640 - order(link.spectra))[20:]) < -22
    np.testing.assert_allclose(cleaned + removed, spectra, atol=1e-2)
    passed = [entry for entry in tags_of(sinks[0]) if entry[1] != "ocsparse_error_var"]
    assert passed == tags_of(sinks[1]) == [(0, "frame_len"), (77, "frame_len"), (300, "last")]
    assert stats[-1]["events"] > 0
    slowly = through(getattr(ocsparse, name)("wifi", shifted=shifted), spectra, tags, most_items=3)[0][0]
    np.testing.assert_allclose(slowly, cleaned, atol=0.1)


@both
@pytest.mark.parametrize("offset", [-2, 4])
def test_follows_the_stock_offset_and_channel_tags(name, offset, rng):
    link = Link(rng, 400, 30, CHANNELS["multipath"])
    turns = np.exp(2j * np.pi * offset / 4 * (1 + np.arange(400) % 20))[:, None]
    spectra, wanted = (
        shift(np.roll(values, offset, axis=1)) * turns for values in (dirty(rng, name, link), link.spectra)
    )
    taps = pmt.init_c32vector(64, shift(link.channel))
    values = {"ofdm_sync_carr_offset": offset, "ofdm_sync_chan_taps": taps, "frame_length": 20}
    tags = [tag(first, key, value) for first in range(0, 400, 20) for key, value in values.items()]
    left = {}
    for evidence in ("all", "decisions"):
        block = getattr(ocsparse, name)(LAYOUT, "nulls", s.QAM16)
        block.set_evidence(evidence)
        left[evidence] = s.power_db((through(block, spectra, tags)[0][0] - wanted)[40:])
    assert left["decisions"] < left["all"] - 3 < -25


@both
def test_malformed_tags_and_values_are_survived(name, rng, capfd):
    link = Link(rng, 200, 30)
    spectra = shift(dirty(rng, name, link))
    spectra[10], spectra[11, 5], spectra[12:15], spectra[15] = np.nan, np.inf, 0, 1e-42
    bad = {"ofdm_sync_carr_offset": "two", "ofdm_sync_chan_taps": pmt.init_c32vector(3, [1, 2, 3]), "frame_length": -4}
    cleaned = through(getattr(ocsparse, name)(LAYOUT), spectra, [tag(40, key, value) for key, value in bad.items()])[0][
        0
    ]
    assert s.power_db((cleaned - shift(link.spectra))[72:]) < -22
    assert "Ignoring a ofdm_sync_carr_offset tag" in "".join(capfd.readouterr())


@both
@pytest.mark.parametrize("fft_len", [65, 1024, 8192])
def test_fft_lengths_on_default_buffers(name, fft_len, rng):
    layout = ocsparse.OfdmLayout(fft_len, fft_len // 8, range(-fft_len // 3, fft_len // 3))
    link = Link(rng, 35 if fft_len > 100 else 200, 30, layout=layout)
    cleaned = through(getattr(ocsparse, name)(layout), shift(dirty(rng, name, link, layout)))[0][0]
    assert s.power_db((cleaned - shift(link.spectra))[8:]) < -18


@both
def test_bypass(name, rng):
    spectra, block = dirty(rng, name, Link(rng, 40, 30)).astype(np.complex64), getattr(ocsparse, name)()
    block.set_bypass(True)
    np.testing.assert_array_equal(through(block, spectra)[0][0], spectra)
