"""A modem's audio: at any sound card's rate, through mutes, and with a short delay."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.chains.audio import live_cleaner
from gnuradio.ocsparse.chains.zoom import Resampler
from scipy import signal

from benchmarks import signals as s

RATES = 8000, 11_025, 44_100, 48_000, 96_000
VOICE_CHANNEL = signal.firwin(101, [300, 2700], pass_zero=False, fs=8000)


def modem(rng, seconds):
    """At 8 kS/s and power 1, on a receiver's noise."""
    count = seconds * 8000
    wanted = np.sqrt(2) * (s.ofdm(rng, count, 128, 32, 18) * s.tone(count, 1500 / 8000)).real
    return np.convolve(wanted + 0.2 * rng.standard_normal(count), VOICE_CHANNEL, "same")


def at_rate(audio, rate):
    return signal.resample_poly(audio, rate, 8000, window=("kaiser", 8.0))


def cleaner_for(rate, has_deadline=True):
    cleaner = live_cleaner(None, rate=rate, has_deadline=has_deadline, narrowband=True, impulses=True, real=True)
    cleaner.set_rate(0)  # so that the machine's load has no say
    return cleaner


def run(cleaner, samples, cuts=1):
    parts = [cleaner.process(chunk)[0] for chunk in np.array_split(samples.astype(np.float32), cuts)]
    return np.concatenate([*parts, cleaner.flush()[0]]).real


def sparks(rng, count):
    return np.convolve(s.white_impulses(rng, count, 1 / 200, 33).real, VOICE_CHANNEL, "same")


@pytest.mark.parametrize("ratio", [Fraction(1, 4), Fraction(3, 2), Fraction(3, 11), Fraction(8)])
def test_the_resampler_keeps_a_sine_and_its_timing_however_it_is_cut(ratio, rng):
    resampler, frequency = Resampler(ratio), 0.3 * min(float(ratio), 1)
    chunks = np.split(np.sin(2 * np.pi * frequency * np.arange(5000)), np.sort(rng.integers(5000, size=40)))
    out = np.concatenate([*map(resampler.process, chunks), resampler.process(np.zeros(0), is_last=True)])
    expected = np.sin(2 * np.pi * frequency / float(ratio) * np.arange(np.ceil(5000 * float(ratio))))
    np.testing.assert_allclose(out[300:-300], expected[300:-300], atol=2e-3)


def test_the_result_does_not_depend_on_the_rate(rng):
    quiet = modem(rng, 8)
    dirty = quiet + sparks(rng, len(quiet))
    errors = [s.power_db(run(cleaner_for(rate), at_rate(dirty, rate)) - at_rate(quiet, rate)) for rate in RATES]
    assert max(errors) < min(min(errors) + 1.5, s.power_db(dirty - quiet) - 12)


@pytest.mark.parametrize("rate", RATES)
def test_a_clean_modem_stays_and_is_held_for_under_150_ms(rate, rng):
    samples, cleaner, parts, held = at_rate(modem(rng, 6), rate).astype(np.float32), cleaner_for(rate), [], [0]
    for chunk in np.array_split(samples, 300):  # of 20 ms
        parts.append(cleaner.process(chunk)[0])
        held.append(held[-1] + len(chunk) - len(parts[-1]))
    assert max(held) / rate < 0.13
    assert s.power_db(np.concatenate([*parts, cleaner.flush()[0]]) - samples + 1e-9) < -35


@pytest.mark.parametrize("has_deadline", [False, True])
def test_the_output_does_not_depend_on_how_the_input_is_cut(has_deadline, rng):
    quiet = modem(rng, 5)
    dirty = at_rate(quiet + sparks(rng, len(quiet)) + 3 * s.tone(len(quiet), 0.1797).real, 44_100)
    whole, cut = (run(cleaner_for(44_100, has_deadline), dirty, cuts) for cuts in (1, 337))
    assert s.power_db(whole - cut + 1e-9) < -50


@pytest.mark.parametrize("has_deadline", [False, True])
def test_mains_harmonics_go_across_mutes_and_nothing_is_added_to_those(has_deadline, rng):
    quiet = modem(rng, 30)
    is_heard, later = np.arange(len(quiet)) % 48_000 < 36_000, slice(96_000, None)
    hum = sum(s.tone(len(quiet), 100.02 * line / 8000, 0, line**2).real for line in range(3, 27))
    heard = at_rate((quiet + hum) * is_heard, 48_000) + 0.003 * rng.standard_normal(6 * len(quiet))
    error = signal.resample_poly(run(cleaner_for(48_000, has_deadline), heard), 1, 6) - quiet * is_heard
    assert s.power_db(error[later]) < s.power_db(hum) - 15
    assert s.power_db(error[np.convolve(is_heard, np.ones(1601), "same") == 0]) < -20


def test_what_is_told_is_in_the_input_s_units(rng):
    quiet, cleaner = modem(rng, 12), cleaner_for(48_000)
    dirty = at_rate(quiet + 3 * s.tone(len(quiet), 1437.3 / 8000).real, 48_000)
    run(cleaner, dirty)
    stats = cleaner.stats()
    assert stats["frequencies"] * 48_000 == pytest.approx([1437.3], abs=0.5)
    assert stats["symbol_len"] == pytest.approx(6 * 128, abs=4)
    assert ocsparse.clean(dirty).gain_db > 10


@pytest.mark.parametrize("offset", [0, 100])
def test_a_signal_above_the_voice_channel_is_cleaned_at_the_input_s_rate(offset, rng):
    voice, wide = at_rate(modem(rng, 2), 48_000), 3 * s.as_audio(s.lowpass(s.ofdm(rng, 100_000, 256, 64, 104), 0.45))
    noise = np.r_[0 * voice, s.white_impulses(rng, len(wide), 1e-3, 35).real]
    quiet = np.r_[voice, wide] + offset
    assert s.power_db(run(cleaner_for(48_000), quiet + noise, 50) - quiet) < s.power_db(noise) - 12
    assert s.power_db(ocsparse.clean(quiet + noise).cleaned - quiet) < s.power_db(noise) - 12


@pytest.mark.parametrize("count", [0, 1, 100, 3000])
def test_a_short_stream_with_bad_values_comes_out_whole(count):
    samples, cleaner = np.where(np.arange(count) == 50, np.nan, 0.01), cleaner_for(48_000)
    for _ in range(2):
        output = run(cleaner, samples)
        assert len(output) == count
        assert np.isfinite(output).all()
    assert cleaner.stats()["bad_values"] == 2 * (count > 50)
    assert len(ocsparse.clean(samples).cleaned) == count


@pytest.mark.parametrize(("rate", "centre"), [(48_000, 0.0), (192_000, -0.3123)])
def test_a_narrow_channel_of_wide_iq_is_cleaned_as_well_as_at_its_own_rate(rate, centre, rng):
    quiet = signal.hilbert(modem(rng, 10)) / np.sqrt(2)
    dirty = quiet + signal.hilbert(sparks(rng, len(quiet))) + s.tone(len(quiet), 1437.3 / 8000)
    own_rate = s.power_db((ocsparse.clean(dirty).cleaned - quiet)[40_000:])
    quiet, dirty = (at_rate(each, rate) * s.tone(10 * rate, centre) for each in (quiet, dirty))
    cleaner = live_cleaner(None, rate=rate, has_deadline=False, narrowband=True, impulses=True, real=False)
    parts = [cleaner.process(chunk)[0] for chunk in np.array_split(dirty.astype(np.complex64), 37)]
    assert cleaner.stats()["frequencies"][0] * rate == pytest.approx(centre * rate + 1437.3, abs=0.5)
    for cleaned in (ocsparse.clean(dirty).cleaned, np.concatenate([*parts, cleaner.flush()[0]])):
        assert s.power_db((cleaned - quiet)[5 * rate :]) < own_rate + 2


def test_a_recording_that_begins_with_a_mute_is_cleaned_from_its_first_sound(rng):
    quiet = modem(rng, 12)
    hum = sum(s.tone(len(quiet), 100.02 * line / 8000, 0, line**2).real for line in range(3, 27))
    is_heard = np.arange(len(quiet)) > 12_000
    error = ocsparse.clean((quiet + hum) * is_heard).cleaned - quiet * is_heard
    assert s.power_db(error[:32_000]) < s.power_db(hum) - 15


def test_a_strong_narrow_station_does_not_draw_the_zoom_away_from_a_wide_signal(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 200_000)
    station = s.tone(len(wanted), 0.2 + 0.1 * s.lowpass(rng.standard_normal(len(wanted)), 0.002, 2001), 35)
    assert s.power_db(ocsparse.clean(wanted + station).cleaned - wanted) < 15
