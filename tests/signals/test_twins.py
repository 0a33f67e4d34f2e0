"""The two audits, on estimates whose origin is known."""

import numpy as np
import pytest
from gnuradio.ocsparse.signals.prefix import find_prefixes
from gnuradio.ocsparse.signals.repetition import LOOK, Repetition
from gnuradio.ocsparse.signals.twins import LAG, MEMORY, SPAN, find_twins, judge
from gnuradio.ocsparse.signals.view import View
from scipy.signal import firwin

from benchmarks import links
from benchmarks import signals as s
from helpers import lightly_loaded_cell


def lags_of(samples):
    repetition = Repetition()
    repetition.observe(View(samples.astype(np.complex64), False))
    return [lag.samples for lag in repetition.lags]


@pytest.mark.parametrize(("fft_len", "cp_len", "used"), [(64, 16, 52), (1024, 72, 600), (2048, 504, 1536)])
def test_the_fft_length_is_found_under_impulses_and_a_tone(fft_len, cp_len, used, rng):
    dirty = s.ofdm(rng, LOOK, fft_len, cp_len, used) + s.white_impulses(rng, LOOK, 3e-3, 25) + s.tone(LOOK, 0.11)
    assert fft_len in lags_of(dirty)


def test_noise_and_a_tone_have_no_lag(rng):
    assert not lags_of(s.gaussian(rng, LOOK) + s.tone(LOOK, 0.11))


def test_twins_are_the_sums_of_their_definition(rng):
    samples, estimates = s.gaussian(rng, 2, MEMORY).astype(np.complex64)
    spans = np.array([(1000, 1040, np.inf), (5000, 5003, np.inf)], SPAN)
    twins = find_twins(samples, estimates, spans, np.array([64]), (0, MEMORY), False)
    for (first, stop, _), twin in zip(spans, twins[:, 0], strict=True):
        part = estimates[first:stop]
        both = np.vdot(part, samples[first + 64 : stop + 64]) + np.vdot(samples[first - 64 : stop - 64], part)
        assert twin["sum"] == pytest.approx(both / np.vdot(part, part), abs=1e-4)


def test_the_signal_cancels_on_its_prefixes_and_the_noise_stays(rng):
    turn = s.tone(LOOK, 0.003)
    samples = (s.ofdm(rng, LOOK, 256, 64, 200) * turn + 0.05 * s.gaussian(rng, LOOK)).astype(np.complex64)
    (prefix,) = find_prefixes(View(samples, False), [256])
    mismatch = prefix.mismatch(np.fft.fft(samples).astype(np.complex64))[0]
    surest = prefix.weights >= np.quantile(prefix.weights[prefix.weights > 0], 0.7)
    assert s.power_db(mismatch[surest]) == pytest.approx(s.decibels(2 * 0.05**2), abs=3)


@pytest.mark.parametrize("packet_len", [20, 60, 140])
@pytest.mark.parametrize("gap", [0, 400, 3000])
def test_the_preambles_of_frames_that_keep_time_are_no_prefix(gap, packet_len, rng):
    sent = links.transmit(links.random_packets(rng, 200, packet_len), gap, scramble_bits=True)
    view, repetition = View((sent[:LOOK] + 0.01 * s.gaussian(rng, LOOK)).astype(np.complex64), False), Repetition()
    repetition.observe(view)
    lags = [lag.samples for lag in repetition.lags]
    assert [lag for lag in lags if find_prefixes(view, [lag], lags)] == [64]


@pytest.mark.parametrize("fft_len", [512, 640, 1024])
@pytest.mark.parametrize("hopper_db", [-100, 15])
def test_a_part_loaded_cell_shows_its_prefix_even_under_a_hopper(fft_len, hopper_db, rng):
    hopper = s.tone(3 * LOOK, rng.uniform(-120, 120, 32).repeat(3072) / fft_len, hopper_db)
    dirty = lightly_loaded_cell(rng, 3 * LOOK, fft_len) + hopper + 0.03 * s.gaussian(rng, 3 * LOOK)
    repetition = Repetition()
    for look in dirty.astype(np.complex64).reshape(-1, LOOK):
        repetition.observe(view := View(look, False))
    (prefix,) = repetition.find_prefixes(view)
    assert (prefix.lag, prefix.period) == pytest.approx((fft_len, fft_len * 137 / 128), rel=0.01)


@pytest.mark.parametrize("band", [(0.0375, 0.3375), (0.15, 0.35), (0.001, 0.499)])
def test_real_noise_seems_to_have_a_twin_about_as_seldom_as_complex_noise(band, rng):
    noise = np.convolve(rng.standard_normal(MEMORY), firwin(101, band, pass_zero=False, fs=1), "same")
    ring = noise.astype(np.complex64)
    spans = np.array([(first, first + 200, np.inf) for first in range(1000, MEMORY - 1000, 200)], SPAN)
    twins = find_twins(ring, ring, spans, np.array([700]), (0, MEMORY), True)
    assert 0.1 < np.mean(np.abs(twins["sum"]) ** 2 > 3 * twins["variance"]) / np.exp(-3) < 1


@pytest.mark.parametrize(("gain", "burst", "own"), [(1, 3**0.5, 0), (2, 0, 1)], ids=["bursts", "louder symbols"])
def test_only_what_is_louder_than_the_signal_is_judged(gain, burst, own, rng):
    is_loud = np.arange(MEMORY) % 1600 >= 800
    ring = s.ofdm(rng, MEMORY) * np.where(is_loud, gain, 1) + burst * is_loud * s.gaussian(rng, MEMORY)
    ring = ring.astype(np.complex64)
    spans = np.array([(first, first + 800, np.inf) for first in range(800, 200_000, 1600)], SPAN)
    twins = find_twins(ring, ring, spans, np.array([64]), (0, MEMORY), False)
    lengths, lags = np.full(len(spans), 800), np.array([(64, 0.2, True)], LAG)
    assert judge(twins, lengths, lags, np.ones((1, len(spans))), 1.0).own == pytest.approx([own], abs=0.1)


def test_a_strong_tone_is_not_the_level_of_the_prefixes(rng):
    sent = s.ofdm(rng, LOOK, 256, 64, 200)
    dirty = (sent + s.tone(LOOK, 0.11, 12) * (np.arange(LOOK) < LOOK // 2)).astype(np.complex64)
    (prefix,) = find_prefixes(View(dirty, False), [256])
    assert prefix.level(dirty) == pytest.approx(1.5, abs=1)  # the tone has 16
