import numpy as np
import pytest
from gnuradio import ocsparse

from benchmarks import signals as s
from benchmarks.impulses import cancel

COUNT = 80_000
TIMES = np.arange(COUNT)
INTERFERERS = {  # with the error that may be left, in dB
    "steady": (s.tone(COUNT, 0.1234), -33),
    "on a carrier": (s.tone(COUNT, 10 / 64), -33),
    "weak": (s.tone(COUNT, -0.3, -9), -33),
    "40 dB": (s.tone(COUNT, 0.2, 40), -30),
    "at the band's edge": (s.tone(COUNT, 0.49999), -33),
    "three": (s.tone(COUNT, 0.1, 10) + s.tone(COUNT, 0.11) + s.tone(COUNT, -0.3, -5), -28),
    "drifting": (s.tone(COUNT, np.linspace(0.1, 0.102, COUNT)), -24),
    "wandering": (s.tone(COUNT, 0.2 + 3e-4 * np.random.default_rng(0).standard_normal(COUNT)), -26),
    "keyed": (s.tone(COUNT, 0.2, 10) * (TIMES % 20_011 > 9000), -30),
}


@pytest.mark.parametrize("name", INTERFERERS)
def test_tones_are_removed(name, rng):
    wanted, (noise, limit) = s.SIGNALS["plain OFDM"](rng, COUNT), INTERFERERS[name]
    assert s.power_db(cancel(wanted + noise, ocsparse.NarrowbandCanceller()) - wanted) < limit


def test_frequencies_and_powers_are_reported(rng):
    canceller = ocsparse.NarrowbandCanceller()
    canceller.process(s.ofdm(rng, COUNT) + s.tone(COUNT, -0.31, 10) + s.tone(COUNT, 0.05))
    np.testing.assert_allclose(canceller.stats()["frequencies"], [-0.31, 0.05], atol=2e-5)
    np.testing.assert_allclose(canceller.stats()["powers"], [10, 1], rtol=0.1)


@pytest.mark.parametrize("carriers", [1, 2])
def test_a_modulated_interferer_costs_little_more_than_its_band(carriers, rng):
    wanted, noise = s.SIGNALS["plain OFDM"](rng, COUNT), s.lowpass(s.gaussian(rng, COUNT), carriers / 64, 1025)
    canceller = ocsparse.NarrowbandCanceller("wifi")
    output = cancel(wanted + noise / noise.std() * s.tone(COUNT, 0.15, 10), canceller)
    assert s.power_db(output - wanted) < 10 * np.log10(carriers / 52) + 3


def test_pilots_and_dc_stay_while_a_tone_goes(rng):
    wanted = s.ofdm(rng, COUNT, pilots=(-21, -7, 7, 21)) + 0.3
    assert s.power_db(cancel(wanted + s.tone(COUNT, 0.23), ocsparse.NarrowbandCanceller()) - wanted) < -32


def test_a_faint_tone_is_found_in_the_gaps_between_frames(rng):
    wanted = s.in_frames(rng, s.ofdm(rng, COUNT)) + 0.01 * s.gaussian(rng, COUNT)
    assert s.power_db(cancel(wanted + s.tone(COUNT, 0.23, -22), ocsparse.NarrowbandCanceller()) - wanted) < -35


def test_dc_that_comes_and_goes_stays(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, COUNT) + 0.8 * (TIMES % 12_000 > 1800)
    assert s.power_db(cancel(wanted, ocsparse.NarrowbandCanceller()) - wanted) < -35
