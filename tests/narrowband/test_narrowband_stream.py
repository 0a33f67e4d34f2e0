import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.narrowband.stream import exciser
from gnuradio.ocsparse.narrowband.stream.crowds import resolve
from gnuradio.ocsparse.narrowband.stream.description import describe
from gnuradio.ocsparse.narrowband.stream.survey import survey
from gnuradio.ocsparse.narrowband.stream.tracks import new_tracks
from scipy.signal import resample_poly

from benchmarks import narrowband
from benchmarks import signals as s
from benchmarks.impulses import cancel
from helpers import lightly_loaded_cell

COUNT = 80_000
TIMES = np.arange(COUNT)
INTERFERERS = {  # with the error that may be left, in dB
    "steady": (s.tone(COUNT, 0.1234), -32),
    "on a carrier": (s.tone(COUNT, 10 / 64), -32),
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
    assert s.power_db(cancel(wanted + s.tone(COUNT, 0.23, -22), ocsparse.NarrowbandCanceller(), True) - wanted) < -34


@pytest.mark.parametrize(("period", "off"), [(12_000, 1800), (32_785, 25_572), (8685, 1737), (29_866, 2090)])
@pytest.mark.parametrize("signal", ["filtered OFDM", "LTE-like"])
def test_dc_that_comes_and_goes_stays(signal, period, off, rng):
    wanted = s.SIGNALS[signal](rng, COUNT) + 0.8 * (TIMES % period > off)
    assert s.power_db(cancel(wanted, ocsparse.NarrowbandCanceller()) - wanted) < -35


@pytest.mark.parametrize("name", narrowband.INTERFERERS)
def test_beside_the_best_exciser(name):
    exciser, alone, sparks, both = narrowband.compare(name, 2**17)
    assert alone < exciser + (3.5 if name == "hopping carrier" else 0.5)  # a hop to nearby is followed late
    assert both < s.decibels(10 ** (alone / 10) + 10 ** (sparks / 10)) + (3.5 if name == "hopping carrier" else 2)


def assert_stays(samples, layout=None):
    """The gate takes a few of the clicks between unfiltered symbols for sparks."""
    assert s.power_db(ocsparse.clean(samples, layout, impulses=False).interference + 1e-9) < -40
    assert s.power_db(ocsparse.clean(samples, layout).interference + 1e-9) < -24


def booked_symbols(rng, booked, cp_len):
    waves = np.fft.ifft(booked * rng.choice(s.QPSK, booked.shape))
    samples = np.hstack([waves[:, -cp_len:], waves]).ravel()
    return samples / samples.std()


def part_loaded_cell(rng):
    booked = np.zeros((140, 1024))
    booked[:, 100:136] = booked[::4, np.r_[-300:0:6, 1:301:6]] = 1
    return booked_symbols(rng, booked, 72)


def hopping_uplink(rng):
    booked = np.zeros((140, 1024))
    for first in range(0, 140, 14):
        booked[first : first + 14, rng.integers(-300, 276) + np.arange(24)] = 1
    return booked_symbols(rng, booked, 72)


def dab_with_identification(rng):
    booked = np.zeros((60, 2048))
    booked[:, np.r_[-768:0, 1:769]] = 1
    booked[5::20] = np.isin(np.arange(2048), (np.arange(-760, 768, 96)[:, None] + [0, 1]) % 2048)
    return booked_symbols(rng, booked, 504)


def steady_pilots(rng):
    return s.ofdm(rng, 150_000, 256, 32, 200, pilots=range(-96, 97, 8))


def lone_fm(rng):
    return narrowband.INTERFERERS["narrow FM"](rng, 150_000)


@pytest.mark.parametrize(
    ("make", "layout"),
    [
        *((make, layout) for make in (part_loaded_cell, hopping_uplink) for layout in (None, "lte-10")),
        *((dab_with_identification, layout) for layout in (None, "dab")),
        (steady_pilots, None),
        (lone_fm, None),
    ],
)
def test_a_wanted_signal_that_looks_like_interference_stays(make, layout, rng):
    wanted = make(rng)
    wanted = wanted + 0.03 * s.gaussian(rng, len(wanted))
    assert_stays(wanted, layout)


def test_a_comb_is_one_thing_and_a_sweep_a_sweep(rng):
    wanted, canceller = s.SIGNALS["LTE-like"](rng, COUNT), ocsparse.NarrowbandCanceller()
    comb = sum(s.tone(COUNT, -0.2 + 0.0171 * line, -5, line**2) for line in range(12))
    canceller.process(wanted + comb + s.tone(COUNT, 0.05 + 2e-6 * TIMES, 3))
    seen = {interferer.kind: interferer for interferer in canceller.take_seen()}
    assert (seen["comb"].lines, canceller.stats()["comb_lines"]) == (12, 12)
    assert seen["comb"].spacing == pytest.approx(0.0171, rel=1e-3)
    assert seen["sweep"].rate == pytest.approx(2e-6, rel=0.02)


def test_a_sweep_is_described_inside_the_band():
    tracks = new_tracks(np.array([0.4]), np.ones(1), 4e-5)
    tracks["hops"] = 100
    (seen,) = describe(tracks, [], real=False)
    assert (seen.frequency - seen.width / 2, seen.frequency + seen.width / 2) == pytest.approx((-0.5, 0.4))


def test_the_engine_splits_the_peaks_of_a_crowd_that_hold_two_lines(rng):
    places = np.r_[
        np.arange(-10, 10) / 30 + rng.uniform(0.005, 0.02, 20),
        0.1 + np.array([0, 2.2]) / 2**15,
        -0.2 + np.array([0, 3.1]) / 2**15,
    ]
    values = np.exp(2j * np.pi * rng.random(len(places)))
    found = survey((s.ofdm(rng, 2**15) + np.exp(2j * np.pi * np.outer(np.arange(2**15), places)) @ values).astype("F"))
    peaks = found.lines[found.lines["power"] > 0.1]
    frequencies, seen = resolve(found, peaks["frequency"], peaks["power"], 2**14)
    assert len(peaks) < len(frequencies) == len(places)
    np.testing.assert_allclose(np.sort(frequencies), np.sort(places), atol=0.2 / 2**15)
    expected = values * np.exp(2j * np.pi * places * 2**14)
    np.testing.assert_allclose(seen[frequencies.argsort()], expected[places.argsort()], atol=0.4)


def test_two_dozen_steady_lines_take_little_of_the_signal(rng):
    """Fitting them in each window alone would leave about −21 dB."""
    wanted = s.SIGNALS["DAB-like, steep filter"](rng, 300_000)
    lines = sum(s.tone(300_000, place, -14, place**-1) for place in np.linspace(-0.34, 0.3567, 24))
    assert s.power_db((narrowband.clean(wanted + lines) - wanted)[150_000:-8192]) < -28.5


def test_a_carrier_that_is_on_for_moments_is_found(rng):
    wanted, noise = s.SIGNALS["LTE-like"](rng, 200_000), s.tone(200_000, 0.17, -5) * (np.arange(200_000) % 9001 < 1500)
    assert s.power_db(narrowband.clean(wanted + noise) - wanted) < s.power_db(noise) - 10


def test_a_weak_sweep_is_followed(rng):
    wanted, noise = s.SIGNALS["LTE-like"](rng, 200_000), s.tone(200_000, np.arange(200_000) / 1e5 % 0.5 - 0.25, -10)
    assert s.power_db(narrowband.clean(wanted + noise) - wanted) < s.power_db(noise) - 10


def test_fm_costs_less_than_any_exciser_does():
    exciser, ours, *_ = narrowband.compare("narrow FM", 2**17, seed=3)
    assert ours < exciser - 1


def test_the_reference_carriers_of_an_idle_cell_stay(rng):
    booked = np.zeros((210, 512))
    booked[::7, np.r_[-150:0:6, 1:151:6]] = booked[4::7, np.r_[-147:0:6, 4:151:6]] = 1
    wanted = booked_symbols(rng, booked, 36) + 0.03 * s.gaussian(rng, 210 * 548)
    assert s.power_db(narrowband.clean(wanted) - wanted) < -40


@pytest.mark.parametrize(("bins_apart", "limit"), [(0.7, -20), (2, -32), (4.7, -32), (7, -32)])
@pytest.mark.parametrize("signal", ["LTE-like", "frames of mixed strength"])
def test_two_lines_that_beat_both_go(signal, bins_apart, limit, rng):
    wanted = s.SIGNALS[signal](rng, 150_000)
    pair = s.tone(150_000, 0.1234, 5) + s.tone(150_000, 0.1234 + bins_apart / 4096, 5, 1)
    assert s.power_db((narrowband.clean(wanted + pair) - wanted)[50_000:-8192]) < limit


@pytest.mark.parametrize("period", [7001, 9001, 12_007])
def test_a_keyed_carrier_goes_from_a_recording_with_its_sidebands(period, rng):
    wanted = s.SIGNALS["frames of mixed strength"](rng, COUNT)
    keyed = s.tone(COUNT, -0.17, 10) * (TIMES % period > 0.43 * period)
    assert s.power_db((narrowband.clean(wanted + keyed) - wanted)[:-1024]) < -33


@pytest.mark.parametrize("seed", [304, 305, 309])
def test_two_lines_that_cancel_in_the_gaps_keep_their_tracks(seed):
    wanted = s.SIGNALS["frames of mixed strength"](np.random.default_rng(seed), 150_000)
    pair = s.tone(150_000, 0.1234, 5) + s.tone(150_000, 0.1234 + 2 / 4096, 5, 1)
    assert s.power_db((narrowband.clean(wanted + pair) - wanted)[50_000:-8192]) < -28


def test_a_steady_line_leaves_the_preambles_of_the_carrier_under_it(rng):
    wanted = s.ofdm(rng, 160_000).reshape(-1, 1600)
    wanted[:, :160] = sum(s.tone(160, carrier / 64, -10.8, carrier**2) for carrier in range(-24, 25, 4) if carrier)
    wanted = (wanted * np.exp(2j * np.pi * rng.random((100, 1)))).ravel()
    assert s.power_db((narrowband.clean(wanted + s.tone(160_000, -8.02 / 64, 5)) - wanted)[60_000:-8192]) < -36


@pytest.mark.parametrize("frequency", [-5e-4, 3e-4, 1.5e-3])
def test_a_line_beside_dc_goes_and_dc_stays(frequency, rng):
    wanted = s.SIGNALS["LTE-like"](rng, 200_000) + 0.5
    assert s.power_db((narrowband.clean(wanted + s.tone(200_000, frequency)) - wanted)[:-8192]) < -27


def test_a_large_offset_changes_nothing_at_the_start(rng):
    wanted, noise = s.SIGNALS["LTE-like"](rng, COUNT), s.tone(COUNT, 0.004)
    output = cancel(wanted + noise + 10, ocsparse.NarrowbandCanceller(), calibrate=True)
    assert s.power_db((output - wanted - 10)[:8192]) < -25


def test_a_comb_does_not_hide_the_cyclic_prefix(rng):
    wanted = s.SIGNALS["LTE-like"](rng, 200_000)
    comb = sum(s.tone(200_000, (40.01 * line - 200.3) / 1024, -20, line**2) for line in range(12))
    assert s.power_db(narrowband.clean(wanted + comb) - wanted) < s.power_db(comb) - 10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("fft_len", "cp_len", "used"), [(1024, 72, 600), (2048, 128, 1704)])
def test_a_dense_comb_goes_from_a_signal_whose_pilots_are_lines_too(fft_len, cp_len, used, seed):
    rng = np.random.default_rng(seed)
    wanted = s.ofdm(rng, COUNT, fft_len, cp_len, used, rng.choice(used, used // 13, replace=False) - used // 2)
    comb = 2 * narrowband.INTERFERERS["comb of 128"](rng, COUNT)
    assert s.power_db(narrowband.clean(wanted + comb) - wanted) < s.power_db(comb) - 10


@pytest.mark.parametrize("seed", range(4))
def test_a_pilot_that_comes_every_fourth_symbol_is_no_comb(seed):
    rng, booked = np.random.default_rng(seed), np.zeros((300, 512))
    booked[:, -150:-30], booked[::4, 1:151:6] = 1, 0.3
    pilot = s.tone(548, 130 / 512, -19) * (np.arange(300) % 4 == 0)[:, None]
    wanted = booked_symbols(rng, booked, 36) + pilot.ravel() + 0.03 * s.gaussian(rng, 300 * 548)
    assert_stays(wanted)


def test_a_narrow_faint_signal_is_worth_cleaning_from_the_start(rng):
    wanted = 0.4 * s.ofdm(rng, COUNT, 512, 128, 76) + 0.5 * s.gaussian(rng, COUNT)
    assert s.power_db(narrowband.clean(wanted + s.tone(COUNT, 0.03)) - wanted) < -25


def test_a_band_follows_a_fading_signal(rng):
    fading = 10 ** (0.4 * np.sin(np.arange(200_000) / 12_000 - 2))
    wanted = s.SIGNALS["LTE-like"](rng, 200_000) * fading
    noise = s.tone(200_000, 0.1 + 0.012 * np.sin(np.arange(200_000) / 97 + 3 * np.sin(np.arange(200_000) / 333)))
    loud = fading > 2
    assert s.power_db((narrowband.clean(wanted + noise) - wanted)[loud]) < s.power_db(noise) - 5


@pytest.mark.parametrize("seed", range(4))
def test_a_ridge_on_the_weaker_of_two_channels_stays(seed):
    """The stronger one's prefixes show, and the weaker one does not repeat on those."""
    rng, count = np.random.default_rng(seed), 2**17
    weak, strong = (s.ofdm(rng, count + 1000, 2048, 144, 300)[first:][:count] for first in (0, 1000))
    ridge = s.lowpass(weak, 0.024, 513)
    samples = (weak + 0.8 * ridge) * s.tone(count, -0.08) + 3 * strong * s.tone(count, 0.08)
    samples += 0.1 * s.gaussian(rng, count)
    assert_stays(samples)


def test_a_hopper_on_a_part_loaded_cell_goes(rng):
    wanted = lightly_loaded_cell(rng, 2**18, 640) + 0.03 * s.gaussian(rng, 2**18)
    dirty = wanted + s.tone(2**18, rng.uniform(-0.2, 0.2, 256).repeat(1024), 15)
    assert s.power_db((cancel(dirty, ocsparse.NarrowbandCanceller()) - wanted)[2**16 :]) < -2


def test_dense_sparks_under_a_strong_tone_do_not_hide_a_narrow_signal(rng):
    wanted = s.ofdm(rng, COUNT, 2048, 144, 300)
    dirty = wanted + s.tone(COUNT, 0.03, 15) + s.white_impulses(rng, COUNT, 0.02, 32)
    canceller = ocsparse.NarrowbandCanceller()
    canceller.process(dirty)
    assert canceller.stats()["frequencies"][:1] == pytest.approx([0.03], abs=1e-4)


def test_the_exciser_knows_each_of_two_channels_while_it_is_on(rng):
    count, times = 2**15, np.arange(2**15)
    weak, strong = (s.ofdm(rng, count, 256, 64, 52) * s.tone(count, centre) for centre in (-0.15, 0.15))
    samples = weak * (times % 8192 < 3000) + 3 * strong * (times % 8192 > 2500) + 0.03 * s.gaussian(rng, count)
    density = exciser.usual_density(samples.astype(np.complex64))
    np.testing.assert_allclose(density[[-5, 5]], np.array([1, 9]) * 256 / 52, rtol=0.4)


@pytest.mark.parametrize(("dwell", "count", "limit"), [(8192, 2**20, -20), (512, 2**18, -6)])
def test_a_lasting_hopper_goes(dwell, count, limit, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, count)
    dirty = wanted + s.tone(count, rng.uniform(-0.35, 0.35, count // dwell).repeat(dwell), 10)
    assert s.power_db((cancel(dirty, ocsparse.NarrowbandCanceller()) - wanted)[count // 2 :]) < limit


def station(rng, name, count):
    """On a receiver's noise, which rolls off at the band's edges as a wide signal would."""
    return narrowband.INTERFERERS[name](rng, count) + 0.3 * s.lowpass(s.gaussian(rng, count), 0.85, 15)


@pytest.mark.parametrize("name", ["AM", "narrow FM", "keyed carrier", "sweep", "comb of 24"])
def test_nothing_goes_unless_an_ofdm_signal_shows(name, rng):
    samples = station(rng, name, 2**18)
    result = ocsparse.clean(samples)
    assert s.power_db(result.interference + 1e-9) < -40
    assert result.gain_db is None
    assert s.power_db(cancel(samples, ocsparse.NarrowbandCanceller()) - samples) < -100


@pytest.mark.parametrize("name", ["AM", "narrow FM"])
def test_a_station_stays_after_a_retune_with_no_notice(name, rng):
    samples = np.r_[s.SIGNALS["LTE-like"](rng, 200_000), 3 * station(rng, name, 200_000)]
    assert s.power_db((cancel(samples, ocsparse.NarrowbandCanceller()) - samples)[200_000 + 2**15 :]) < -100


def test_a_tone_stays_out_while_the_signal_pauses(rng):
    times = np.arange(600_000)
    wanted = s.ofdm(rng, len(times)) * (times % 500_000 < 100_000) + 0.03 * s.gaussian(rng, len(times))
    error = cancel(wanted + s.tone(len(times), 0.1234, 5), ocsparse.NarrowbandCanceller()) - wanted
    assert s.power_db(error[100_000:]) < -32


def test_a_layout_vouches_for_a_signal_with_no_prefix(rng):
    wanted = s.lowpass(s.gaussian(rng, COUNT), 0.8)
    assert s.power_db(narrowband.clean(wanted + s.tone(COUNT, 0.03), "wifi") - wanted) < -30


def test_slow_narrow_stations_go_better_than_behind_a_short_exciser(rng):
    count = 2**19
    wanted = s.ofdm(rng, count, 128, 32, 64) + 0.03 * s.gaussian(rng, count)
    keys = rng.integers(9, size=(24, count // 4096)).repeat(4096, axis=1)
    stations = sum(s.tone(count, rng.uniform(-0.24, 0.24) + each / 8192, -12) for each in keys)
    assert s.power_db(narrowband.clean(wanted + stations) - wanted) < s.power_db(stations) - 6


def test_a_carrier_goes_from_a_narrow_modem_at_a_sound_card_s_rate(rng):
    modem = s.ofdm(rng, 2**17, 128, 48, 10) + 0.3 * s.lowpass(s.gaussian(rng, 2**17), 0.3)
    wanted = resample_poly((modem * s.tone(2**17, 3 / 16)).real, 6, 1, window=("kaiser", 8.0))
    wanted += 0.003 * rng.standard_normal(len(wanted))
    result = ocsparse.clean(wanted + 3 * s.tone(len(wanted), 0.0299).real)
    assert s.power_db(result.cleaned - wanted) < s.power_db(wanted) - 12
    assert result.gain_db > 10


@pytest.mark.parametrize("seed", range(3))
def test_the_skirt_of_a_wandering_tone_does_not_turn_the_exciser_on(seed):
    """It would then take the lines that the preambles of frames make."""
    rng, canceller = np.random.default_rng(seed), ocsparse.NarrowbandCanceller()
    wanted = s.SIGNALS["filtered OFDM"](rng, 300_000)
    canceller.process(
        wanted + s.tone(len(wanted), 0.1234, 5) * np.exp(0.003j * np.cumsum(rng.standard_normal(len(wanted))))
    )
    assert len(canceller.stats()["frequencies"]) == 1
    assert not canceller.stats()["excising"]
