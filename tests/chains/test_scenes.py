"""Random scenes, whole and live from a cold start."""

import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.chains.cleaner import Cleaner

from benchmarks import decoders, scenes
from benchmarks import signals as s
from helpers import RECORDINGS

COUNT = 2**17


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", scenes.WANTED)
def test_a_clean_signal_stays(name, seed):
    assert max(scenes.harm(name, seed, COUNT)) < -35


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are absent")
@pytest.mark.parametrize("name", ["drm.ci16", "droneid.ci16", "lte_idle.ci8", "nbiot.ci16"])
def test_a_signal_from_the_air_stays(name):
    words = np.fromfile(RECORDINGS / "air" / name, np.int8 if name.endswith("8") else np.int16, 2**20)
    samples = words.astype(np.float32).view(np.complex64)
    if name == "lte_idle.ci8":  # its radio has a spur at 9.2 MHz, as strong between the cell's symbols as on them
        spur = s.tone(len(samples), 0.47916794)
        samples = samples - np.vdot(spur, samples) / len(samples) * spur
    for cleaned in (ocsparse.clean(samples).cleaned, scenes.live(samples)):
        assert s.power_db(cleaned - samples) < s.power_db(samples) - 35


@pytest.mark.parametrize("noise", scenes.NOISES)
def test_no_kind_is_left_much_worse_than_by_its_simple_cure(noise):
    untreated, cure, whole, _, settled = np.mean([scenes.losses(noise, seed, COUNT) for seed in range(2)], axis=0)
    assert max(whole, settled) < min(cure + 1.5, untreated - 1)


def test_clean_measures_its_gain_and_keeps_the_type(rng):
    scene = scenes.Scene.draw(rng, "broadcast with pilots")
    dirty = scene.quiet + s.shaped_impulses(rng, scenes.COUNT, 2e-3, 25, s.fir_response(1))
    result = ocsparse.clean(dirty)
    true_gain = scene.loss_db(dirty) - scene.loss_db(result.cleaned)
    assert true_gain - 5 < result.gain_db < true_gain + 4.5  # the MER does not see errors in the prefixes
    np.testing.assert_allclose(result.cleaned + result.interference, dirty, atol=1e-4)
    assert ocsparse.clean(s.gaussian(rng, COUNT)).gain_db is None
    assert ocsparse.clean(dirty.real).cleaned.dtype == np.float32


def test_a_spike_180_db_over_the_signal_goes(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 50_000)
    assert np.abs(scenes.live(wanted + 1e9 * (np.arange(50_000) == 30_000)) - wanted).max() < 1e4


def test_a_cleaner_with_no_stages_is_a_wire(rng):
    cleaner, samples = Cleaner(None, narrowband=False, impulses=False), s.gaussian(rng, 100).astype(np.complex64)
    np.testing.assert_array_equal(np.r_[cleaner.process(samples)[0], cleaner.flush()[0]], samples)


def test_codec2_hears_more_behind_canceller_ff_than_untreated():
    whole, untreated, ours, *_ = decoders.delivered("codec2, DATAC3", "50 sparks a second, at 12 dB in all", 1)
    assert untreated + 3 < ours <= whole
