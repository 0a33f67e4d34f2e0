"""The level of the wanted signal, against the one that was sent."""

import numpy as np
import pytest
from gnuradio.ocsparse.signals.repetition import Repetition
from gnuradio.ocsparse.signals.wanted import WantedSignal
from scipy.signal import resample

from benchmarks import signals as s

HOP, CONTEXT, COUNT = 1024, 320, 2**18
TIMES = np.arange(COUNT)


def levels_db(samples, is_struck=False, reviewed_every=1):
    """One for each hop. Under a deadline, reviews wait for the hops that have full effort."""
    signal, levels = WantedSignal(HOP, CONTEXT, False, 0), []
    padded = np.pad(samples, CONTEXT).astype(np.complex64)
    for first in range(0, len(samples), HOP):
        hop = padded[first : first + HOP + 2 * CONTEXT]
        levels += signal.follow(hop, hop).level.tolist()
        if not signal.hops_to_review and first // HOP % reviewed_every == 0:
            signal.review(is_struck, is_hidden=is_struck)
    return s.decibels(levels)


def cell(rng):
    return s.ofdm(rng, COUNT, 1024, 72, 600) + 0.03 * s.gaussian(rng, COUNT)


def in_band(rng):
    return s.lowpass(s.gaussian(rng, COUNT), 0.55)


@pytest.mark.parametrize("colour", [in_band, lambda rng: s.gaussian(rng, COUNT)], ids=["in the band", "white"])
@pytest.mark.parametrize(("reviewed_every", "settled"), [(1, 100), (24, 224)])
def test_a_start_in_dense_bursts_does_not_stick(colour, reviewed_every, settled, rng):
    dirty = cell(rng) + 20 * colour(rng) * (TIMES % 1700 < 700)
    assert np.abs(levels_db(dirty, True, reviewed_every)[settled:]).max() < 4  # the bursts are 26 dB over it


def test_the_first_burst_inside_the_band_does_not_raise_a_steady_level(rng):
    dirty = cell(rng) + 20 * in_band(rng) * (np.abs(TIMES - 100_000) < 500)
    assert np.abs(levels_db(dirty)).max() < 2


def test_a_step_in_gain_is_followed_within_three_hops(rng):
    levels = levels_db(cell(rng) * np.where(TIMES < 100 * HOP, 1, 30))
    assert np.abs(levels[103:] - s.decibels(900)).max() < 2


def test_louder_frames_on_a_steady_signal_are_followed_once_they_have_repeated(rng):
    is_loud = TIMES // HOP % 20 >= 18
    levels = levels_db(cell(rng) * np.where(is_loud & (TIMES > 50_000), 30, 1))
    assert levels[150:][is_loud[150 * HOP :: HOP]].min() > s.decibels(900) - 2


@pytest.mark.parametrize("seed", range(4))
def test_fading_is_followed_at_a_low_snr_while_a_source_is_known(seed):
    rng = np.random.default_rng(seed)
    fading = resample(s.gaussian(rng, 12), COUNT)
    samples = fading * s.ofdm(rng, COUNT, 2048, 256, 430) + 0.4 * s.gaussian(rng, COUNT)
    true = s.decibels(np.mean(np.abs(fading.reshape(-1, HOP)) ** 2, axis=1) + 0.16)
    assert np.min(levels_db(samples, is_struck=True) - true) > -3


def test_the_level_falls_back_after_a_burst_that_passed_for_the_signal(rng):
    early, late = np.abs(TIMES - 9000) < 700, np.abs(TIMES - 70_000) < 500
    dirty = cell(rng) + in_band(rng) * (100 * early + 10 * late)
    assert np.abs(levels_db(dirty, is_struck=True)[40:]).max() < 2


def test_only_the_first_of_many_steps_in_gain_passes_for_a_burst(rng):
    is_loud = (TIMES // HOP % 32 >= 16) & (TIMES > 64 * HOP)
    levels = levels_db(cell(rng) * np.where(is_loud, 10, 1), is_struck=True)
    assert levels[96:][is_loud[96 * HOP :: HOP]].min() > 20 - 2


@pytest.mark.parametrize("seed", range(3))
def test_the_first_burst_of_a_hidden_source_does_not_pass_for_a_near_station(seed):
    rng = np.random.default_rng(seed)
    frames = s.in_frames(rng, s.ofdm(rng, COUNT)) + 0.03 * s.gaussian(rng, COUNT)
    dirty = frames + 30 * s.lowpass(s.gaussian(rng, COUNT), 0.75) * (np.abs(TIMES - 100_000) < 400)
    assert levels_db(dirty, is_struck=True).max() < 3


@pytest.mark.parametrize("seed", range(3))
def test_the_reference_symbols_of_an_idle_cell_are_no_bursts_of_a_known_source(seed, monkeypatch):
    """They repeat at a third of the FFT length, each with a turn of its own. Prefixes may be too few to show."""
    monkeypatch.setattr(Repetition, "find_prefixes", lambda *_: [])
    rng, symbols = np.random.default_rng(seed), COUNT // 548 + 1
    spectra, carriers = np.zeros((symbols, 512), complex), np.arange(-150, 150, 6)
    spectra[::7, carriers] = 1
    spectra[np.arange(4, symbols, 7)[:, None], carriers + 3] = 1
    spectra[np.arange(symbols) % 70 >= 42] = 0  # the uplink's turn
    waves = np.fft.ifft(spectra * rng.choice(s.QPSK, spectra.shape)) * 512 / np.sqrt(50)
    sent = np.hstack([waves[:, -36:], waves]).ravel()[:COUNT]
    sent = sent * np.exp(2j * np.pi * 1.5e-7 * np.maximum(TIMES - 140_000, 0) ** 2)
    levels = levels_db(sent + 0.1 * s.gaussian(rng, COUNT), is_struck=True)
    holds_one = np.mean(np.abs(sent.reshape(-1, HOP)) ** 2, axis=1) > 0.4
    assert levels[holds_one].min() > -3


def test_a_burst_on_a_rising_fade_does_not_pass_for_a_step_in_gain(rng):
    gain = np.interp(TIMES, [100_000, 104_000], [1, 3])
    bursts = (np.abs(TIMES - 100_700) < 700) | (np.abs(TIMES - 120_000) < 400)
    assert levels_db(cell(rng) * gain + 30 * in_band(rng) * bursts, is_struck=True)[110:].max() < s.decibels(9) + 2
