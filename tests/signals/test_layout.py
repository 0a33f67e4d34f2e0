import numpy as np
import pytest
from gnuradio import digital, ocsparse

from benchmarks import links


def test_the_stock_preset_is_what_the_stock_transmitter_sends(rng):
    symbols = links.transmit(links.random_packets(rng, 4), gap=0)[: -links.TAIL].reshape(-1, 80)[:, 16:]
    silent = np.flatnonzero(np.abs(np.fft.fft(symbols)).max(axis=0) < 1e-3)
    assert sorted(ocsparse.OfdmLayout.preset("gnuradio").null_carriers % 64) == list(silent)


def test_gnu_radio_carrier_lists():
    stock = digital.ofdm_tx()
    layout = ocsparse.OfdmLayout(64, 16, stock.occupied_carriers, stock.pilot_carriers)
    assert list(layout.null_carriers) == [*range(-32, -26), 0, *range(27, 32)]
    assert list(ocsparse.OfdmLayout(17, 3, ([1, 2], [2, 16]), ([], [5])).used_carriers) == [-1, 1, 2, 5]


@pytest.mark.parametrize(
    ("name", "fft_len", "used"),
    [
        ("WiFi", 64, 52),
        ("wifi-n", 64, 56),
        ("wifi-n40", 128, 114),
        ("lte-15", 1536, 900),
        ("dab", 2048, 1536),
        ("dvbt-8k", 8192, 6817),
    ],
)
def test_presets(name, fft_len, used):
    layout = ocsparse.OfdmLayout.preset(name)
    assert (layout.fft_len, len(layout.used_carriers), len(layout.null_carriers)) == (fft_len, used, fft_len - used)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((8, 2, [1]), "fft_len"),
        ((65536, 2, [1]), "fft_len"),
        ((64, -1, [1]), "cp_len"),
        ((64, 16, [64]), "out of range"),
        ((64, 16, []), "empty"),
    ],
)
def test_bad_layouts(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ocsparse.OfdmLayout(*arguments)


@pytest.mark.parametrize(
    "block",
    [
        "impulse_canceller_cc",
        "narrowband_canceller_cc",
        "ofdm_impulse_canceller_vcvc",
        "ofdm_narrowband_canceller_vcvc",
    ],
)
def test_a_layout_with_no_nulls_is_refused(block):
    with pytest.raises(ValueError, match="fills all 64 bins"):
        getattr(ocsparse, block)(ocsparse.OfdmLayout(64, 16, range(64)))
