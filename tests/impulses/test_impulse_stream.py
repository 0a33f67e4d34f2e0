import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.impulses.stream.budget import WORK_A_HOP, Budget
from scipy.signal import lfilter, resample, resample_poly

from benchmarks import links, simple_cures
from benchmarks import signals as s
from benchmarks.impulse_cases import Case
from benchmarks.impulses import cancel, compare


@pytest.mark.parametrize(
    ("case", "gain"),
    [
        (Case("filtered OFDM", "single samples", 0.02, 20), 5),
        (Case("filtered OFDM", "full-band filter", 0.005, 20), 8),
        (Case("filtered OFDM", "ringing", 0.003, 20), 5),
        (Case("filtered OFDM", "ringing", 0.003, 30), 3),
        (Case("filtered OFDM", "ringing", 0.003, 40), 0),
        (Case("filtered OFDM", "half-band filter", 0.003, 20), 3),
        (Case("frames of mixed strength", "half-band filter", 0.001, 30), 2),
        (Case("frames of mixed strength", "ringing", 0.001, 30), 2),
        (Case("filtered OFDM", "full-band filter", 0.003, 30, rail=5), 3),
        (Case("filtered OFDM", "bursts of 30", 0.001, 15), 1),
        (Case("filtered OFDM", "bursts of 3", 0.007, 15), 3),
        (Case("filtered OFDM", "bursts of 3", 0.007, 30), 0),
        (Case("filtered OFDM", "bursts of 80", 5e-4, 15), 2),
        (Case("filtered OFDM", "bursts of 400", 1e-4, 15), 2),
        (Case("frames of mixed strength", "single samples", 0.01, 15), 9),
        (Case("plain OFDM", "single samples", 0.01, 15), 0),  # the clicks between its symbols go too
        (Case("no guard band", "single samples", 0.01, 15), -0.5),
    ],
    ids=str,
)
def test_gain_over_the_best_blanker_and_clipper(case, gain):
    _, blanker, clipper, _, ours = compare(case, 80_000)
    assert ours < min(blanker, clipper) - gain


def test_weak_impulses_mostly_go():
    errors = [compare(Case("filtered OFDM", "single samples", 0.01, 6), 80_000, seed) for seed in (11, 12, 13)]
    assert np.median([min(blanker, clipper) - ours for _, blanker, clipper, _, ours in errors]) > 3


def test_rate_energy_and_shape_are_learnt(rng):
    response, canceller = s.butterworth_response(0.9), ocsparse.ImpulseCanceller()
    canceller.process(s.SIGNALS["filtered OFDM"](rng, 120_000) + s.shaped_impulses(rng, 120_000, 0.003, 20, response))
    stats = canceller.stats()
    assert stats["rate"] == pytest.approx(0.003, rel=0.3)
    assert stats["impulse_energy"] == pytest.approx(100, rel=0.3)
    assert stats["pulse_oversampling"] == 16
    learnt = resample_poly(stats["pulse"], s.FINE, 16)
    assert (
        np.abs(np.correlate(response, learnt, "full")).max() / np.linalg.norm(response) / np.linalg.norm(learnt) > 0.98
    )


@pytest.mark.parametrize(
    ("first", "second", "margin"),
    [
        ("ringing", "single samples", 4),
        ("bursts of 10", "full-band filter", 4.5),
        (None, "Butterworth filter", 4.5),  # the part of a pulse that aliases takes dozens of rounds to learn
    ],
)
def test_a_new_source_is_learnt_within_200_impulses(first, second, margin):
    rate = 0.004
    before = Case("filtered OFDM", first or "single samples", rate if first else 0, 20).draw(1, 250_000)[1]
    wanted, after = Case("filtered OFDM", second, rate, 20).draw(2, 120_000)
    settled = slice(round(200 / rate), None)
    error = s.power_db((cancel(np.r_[before, after])[len(before) :] - wanted)[settled])
    assert error < max(s.power_db((cancel(after, calibrate=True) - wanted)[settled]) + margin, -35)
    assert error < s.power_db(after - wanted) - 15


def test_real_valued_samples(rng):
    wanted = np.sqrt(2) * s.lowpass(s.gaussian(rng, 60_000), 0.7).real
    dirty = wanted + s.white_impulses(rng, 60_000, 0.01, 23).real
    output = cancel(dirty, ocsparse.ImpulseCanceller(real=True), calibrate=True)
    assert not output.imag.any()
    assert s.power_db(output - wanted) < -27


def test_threads_do_not_change_the_output():
    dirty = Case("frames of mixed strength", "Butterworth filter", 0.003, 20).draw(1, 100_000)[1]
    np.testing.assert_allclose(cancel(dirty, ocsparse.ImpulseCanceller(threads=3)), cancel(dirty), rtol=0, atol=1e-4)


def test_stats_say_when_the_search_was_cut_short():
    canceller = ocsparse.ImpulseCanceller()
    canceller.process(Case("filtered OFDM", "bursts of 30", 1 / 100, 30).draw(1, 100_000)[1])
    assert canceller.stats()["hurried_samples"] > 0


@pytest.mark.parametrize("kind", ["single samples", "full-band filter", "bursts of 10"])
def test_dense_impulses_take_bounded_work_and_still_beat_a_blanker(kind, monkeypatch):
    wanted, dirty = Case("filtered OFDM", kind, 0.01 if "bursts" in kind else 0.03, 20).draw(1, 400_000)
    epochs, update = [], Budget.update
    monkeypatch.setattr(Budget, "update", lambda self, *spent: (epochs.append(spent), update(self, *spent)))
    error = s.power_db((cancel(dirty) - wanted)[4096:])
    work, hops = np.sum(epochs[len(epochs) // 2 :], axis=0)
    assert 0.5 * WORK_A_HOP < work / hops < 1.5 * WORK_A_HOP
    assert error < min(s.power_db(output - wanted) for output in simple_cures.blankers(dirty))


def test_pulses_are_recognised_after_single_samples_and_bursts():
    """Each of the two beliefs would keep the evidence against the other from being gathered."""
    canceller = ocsparse.ImpulseCanceller()
    for seed, kind in enumerate(["single samples", "bursts of 30"]):
        canceller.process(Case("filtered OFDM", kind, 1e-3, 20).draw(seed, 200_000)[1])
    assert canceller.stats()["pulse_kind"] == "burst"
    canceller.process(Case("filtered OFDM", "full-band filter", 1e-3, 30).draw(2, 900_000)[1])
    assert canceller.stats()["pulse_kind"] == "pulse between samples"


def test_weak_dense_impulses_go_beside_the_edges_of_stock_frames():
    rng = np.random.default_rng(5)
    wanted = links.over_the_air(rng, links.transmit(links.random_packets(rng, 100)), 25, 0.3)
    dirty = wanted + s.white_impulses(rng, len(wanted), 0.02, 5)
    assert s.power_db((cancel(dirty) - wanted)[50_000:]) < -14.8  # taken for the frames' clicks, they leave −14.2


def test_a_cell_of_nothing_but_brief_reference_symbols_stays():
    """With no guard band, each is much like a burst."""
    changes = []
    for rng in map(np.random.default_rng, range(20, 40)):
        spectra = np.zeros((600, 128), complex)
        for first, carriers in ((0, np.arange(-63, 63, 6)), (4, np.arange(-60, 63, 6))):
            spectra[first::7, carriers] = 2 * rng.choice(s.QPSK, spectra[first::7, carriers].shape)
        spectra[rng.integers(140) :: 140] = 1.5 * rng.choice(s.QPSK, 128)
        waves = np.fft.ifft(spectra, norm="ortho")
        wanted = np.hstack([waves[:, -9:], waves]).ravel() + 0.05 * s.gaussian(rng, 600 * 137)
        changes.append(s.power_db(cancel(wanted) - wanted) - s.power_db(wanted))
    assert np.median(changes) < -40
    assert max(changes) < -18


@pytest.mark.xfail(reason="The gate takes it for frames of zeros")
def test_a_train_of_like_pulses_inside_the_band_goes(rng):
    wanted, train = s.lowpass(s.gaussian(rng, 120_000), 0.5) * np.sqrt(2), np.zeros(120_000, complex)
    train[::80] = 30 * rng.uniform(0.5, 1.2, 1500) * np.exp(1j * np.cumsum(1.3 * rng.standard_normal(1500)))
    noise = s.lowpass(train, 0.5, taps=25)
    assert s.power_db(cancel(wanted + noise, calibrate=True) - wanted) < s.power_db(noise) - 18


def test_mains_pulses_of_one_size_behind_a_narrow_filter(rng):
    wanted, train = s.lowpass(s.gaussian(rng, 60_000), 0.5) * np.sqrt(2), np.zeros(60_000, complex)
    train[::120] = 20 * np.exp(2j * np.pi * rng.random(500))
    noise = s.lowpass(train, 0.5, taps=25)
    assert s.power_db(cancel(wanted + noise, calibrate=True) - wanted) < s.power_db(noise) - 10


def test_pulses_that_miss_the_guard_band_do_not_pass_for_single_samples(rng):
    wanted = 1 + 0.25 * s.lowpass(s.gaussian(rng, 100_000), 0.5)
    train = np.zeros(100_000, complex)
    train[:60_000:120] = 10 * np.exp(2j * np.pi * rng.random(500))
    noise = s.lowpass(train, 0.5, taps=65)
    assert s.power_db(cancel(wanted + noise, calibrate=True) - wanted) < s.power_db(noise) - 10


def test_impulses_between_any_two_timings_stay_on_their_sample(rng):
    """On a signal that droops towards its edges, as real ones do, four timings a sample leave −24 dB."""
    wanted = np.convolve(s.SIGNALS["filtered OFDM"](rng, 120_000), [0.7, 0.7], "same")
    dirty = wanted + s.shaped_impulses(rng, 120_000, 0.005, 10, s.fir_response(1))
    assert s.power_db(cancel(dirty, calibrate=True) - wanted) < -25.5


def test_a_louder_frame_with_bursts_in_it_is_no_burst(rng):
    gain = np.where(np.arange(200_000) % 40_000 > 37_000, 1, 0.03)
    wanted = gain * s.SIGNALS["filtered OFDM"](rng, 200_000)
    dirty = wanted + s.bursts(rng, 200_000, 0.003, 15, 8)
    assert s.power_db((cancel(dirty) - wanted)[gain == 1]) < -12


def test_a_large_offset_neither_hides_impulses_nor_is_changed(rng):
    wanted, dirty = Case("filtered OFDM", "full-band filter", 0.002, 20).draw(1, 80_000)
    errors = [s.power_db(cancel(dirty + offset, calibrate=True) - offset - wanted) for offset in (0, 10)]
    assert errors[1] < errors[0] + 0.5 < s.power_db(dirty - wanted) - 15
    assert s.power_db(cancel(wanted + 10)[-2000:] - 10 - wanted[-2000:]) < -60


def test_pops_are_counted_as_a_listener_would(rng):
    samples, canceller = s.SIGNALS["LTE-like"](rng, 200_000), ocsparse.ImpulseCanceller()
    for start in range(5000, 195_000, 9500):
        samples[start : start + 400] += 12 * np.exp(-np.arange(400) / 40) * s.gaussian(rng, 400)
    cancel(samples, canceller, calibrate=True)
    assert 17 <= canceller.stats()["events"] <= 23


@pytest.mark.xfail(reason="The gate takes level noise that lasts so long for another signal")
def test_a_burst_of_20000_samples_is_no_frame(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 80_000)
    dirty = wanted + 10 * s.gaussian(rng, 80_000) * (np.abs(np.arange(80_000) - 50_000) < 10_000)
    assert s.power_db((cancel(dirty) - wanted)[40_000:60_000]) < 1


def test_the_tails_of_crashes_inside_the_band_go(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 200_000)
    envelope = lfilter([1], [1, -np.exp(-1 / 80)], rng.random(200_000) < 1 / 1600)
    dirty = wanted + s.lowpass(15 * envelope * s.gaussian(rng, 200_000), 0.7)
    cures = [*simple_cures.blankers(dirty), *simple_cures.wide_blankers(dirty)]
    ours, *others = (s.in_band_db(each - wanted, wanted) for each in [cancel(dirty, calibrate=True), *cures])
    assert ours < min(others)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_crash_inside_the_band_of_a_broadcast_goes(seed):
    rng = np.random.default_rng(seed)
    wanted, since = s.SIGNALS["DAB-like, steep filter"](rng, 80_000), np.arange(80_000) - 60_000
    dirty = wanted + s.lowpass(40 * np.exp(-np.abs(since) / 200) * (since > 0) * s.gaussian(rng, 80_000), 0.7)
    assert s.power_db(cancel(dirty) - wanted) < s.power_db(dirty - wanted) - 12


@pytest.mark.parametrize("seed", range(4))
def test_the_tops_of_fades_are_no_bursts(seed):
    rng = np.random.default_rng(seed)
    fading = resample(s.gaussian(rng, 24), 2**18)
    wanted = fading * s.ofdm(rng, 2**18, 2048, 144, 300) + 0.05 * s.gaussian(rng, 2**18)
    assert s.power_db(cancel(wanted, calibrate=True) - wanted) < -40


@pytest.mark.parametrize(("rail", "share"), [(1.2, 0.17), (6, 0)])
def test_overload_is_told_from_clipped_impulses(rail, share, rng):
    canceller = ocsparse.ImpulseCanceller()
    canceller.process(s.clip(s.SIGNALS["LTE-like"](rng, 60_000) + s.white_impulses(rng, 60_000, 0.002, 30), rail))
    assert canceller.stats()["overloaded_samples"] / 60_000 == pytest.approx(share, abs=0.02)


def test_the_peak_of_a_mostly_empty_symbol_stays(rng):
    spectra = np.zeros((80, 1024), complex)
    spectra[:, np.r_[-400:0, 1:401]] = rng.choice(s.QPSK, (80, 800))
    spectra[4::5, np.r_[-368:0, 1:401]] = -1
    waves = np.fft.ifft(spectra) * 1024 / np.sqrt(800)
    wanted = np.hstack([waves[:, -64:], waves]).ravel() + 0.05 * s.gaussian(rng, 80 * 1088)
    assert s.power_db(cancel(wanted) - wanted) < -40


@pytest.mark.xfail(reason="The gate takes some of them for a cell's lone symbols")
def test_long_bursts_are_weighed_down_at_a_low_snr(rng):
    wanted = s.SIGNALS["LTE-like"](rng, 200_000) + 0.3 * s.gaussian(rng, 200_000)
    inside = np.arange(200_000) % 20_000 > 18_000
    dirty = wanted + 5 * s.gaussian(rng, 200_000) * inside
    in_band = s.lowpass(cancel(dirty, calibrate=True) - wanted, 0.6)  # the guard band holds the filler
    assert s.power_db(in_band[inside]) < 0.5  # zeroing them leaves about that


def test_sparks_are_found_in_a_part_loaded_cell(rng):
    booked = np.zeros((180, 1024))
    booked[:, 40:112] = booked[::4, np.r_[-300:0:6, 1:301:6]] = 1
    waves = np.fft.ifft(booked * rng.choice(s.QPSK, booked.shape))
    wanted = np.hstack([waves[:, -72:], waves]).ravel() / waves.std() + 0.05 * s.gaussian(rng, 180 * 1096)
    noise = s.shaped_impulses(rng, len(wanted), 1e-3, 22, s.fir_response(0.9))
    assert s.power_db(cancel(wanted + noise, calibrate=True) - wanted) < s.power_db(noise) - 18


def test_crowded_single_samples_never_come_to_pass_for_pulses():
    wanted, dirty = Case("filtered OFDM", "single samples", 1 / 30, 20).draw(11, 250_000)
    canceller = ocsparse.ImpulseCanceller()
    assert s.power_db(cancel(dirty, canceller, calibrate=True) - wanted) < -18  # draws vary by 6 dB; a blanker: −13
    assert canceller.stats()["pulse_kind"] == "single sample"


def test_single_samples_on_stock_frames_do_not_stay_bursts_after_a_bad_start():
    rng, canceller = np.random.default_rng(7), ocsparse.ImpulseCanceller()
    wanted = links.over_the_air(rng, links.transmit(links.random_packets(rng, 200)))
    dirty = wanted + s.white_impulses(rng, len(wanted), 0.02, 15)
    assert s.power_db((cancel(dirty, canceller) - wanted)[100_000:]) < -18  # as bursts they leave −17


def test_single_samples_that_give_way_to_pulses_are_forgotten_within_500_impulses():
    before = Case("filtered OFDM", "single samples", 0.004, 20).draw(1, 250_000)[1]
    wanted, after = Case("filtered OFDM", "full-band filter", 0.004, 20).draw(2, 250_000)
    assert s.power_db((cancel(np.r_[before, after])[250_000:] - wanted)[125_000:]) < -24


@pytest.mark.parametrize("piece", [140, 400])
def test_the_pieces_of_frames_at_a_recording_s_ends_stay(piece, rng):
    times = np.arange(51_000 + 2 * piece) - piece
    on = (times < 0) | (times % 3000 >= 1500) & (times < 48_000) | (times >= 51_000)
    wanted = s.ofdm(rng, len(times)) * on + 0.03 * s.gaussian(rng, len(times))
    change = cancel(wanted, calibrate=True) - wanted
    assert max(s.power_db(change[:piece]), s.power_db(change[-piece:])) < -20


def test_the_clicks_of_abrupt_frames_are_no_source(rng):
    wanted = s.in_frames(rng, s.lowpass(s.ofdm(rng, 2**20), 0.87)) + 0.02 * s.gaussian(rng, 2**20)
    assert s.power_db(cancel(wanted) - wanted) < -60


@pytest.mark.parametrize(
    "case",
    [
        Case("filtered OFDM", "full-band filter", 0.003, 30, rail=5),  # few are unclipped, and each is seen again
        Case("DAB-like, steep filter", "single samples", 0.01, 15),  # which have no pulse to learn
    ],
    ids=str,
)
def test_a_calibration_does_not_spoil_the_pulse(case):
    wanted, dirty = case.draw(11, 250_000)
    error = s.power_db(cancel(dirty, calibrate=True) - wanted)
    assert error < min(s.power_db(cancel(dirty) - wanted) + 1, s.power_db(dirty - wanted) - 10)


def test_a_budget_that_was_cut_too_far_keeps_epochs_short_until_it_has_recovered():
    budget = Budget()
    budget.update(4 * WORK_A_HOP * 32, 32)
    moving = []
    for _ in range(6):
        budget.update(WORK_A_HOP * 32 // 4, 32)
        moving.append(budget.is_moving)
    assert moving == [True, True, False, False, False, False]


@pytest.mark.parametrize("seed", range(6))
def test_static_crashes_on_audio_are_blanked_all_along(seed):
    """They lie inside the band, where only their shape tells them from frames."""
    rng, count = np.random.default_rng(seed), 2**18
    wanted = s.as_audio(s.in_frames(rng, s.ofdm(rng, count, 64, 24, 28)))
    envelope = lfilter([1], [1, -np.exp(-1 / 80)], rng.random(2 * count) < 1 / 1600)
    dirty = (
        wanted + 15 * envelope * s.as_audio(s.lowpass(s.gaussian(rng, count), 0.6)) + 0.1 * rng.normal(size=2 * count)
    )
    errors = (cancel(dirty, ocsparse.ImpulseCanceller(real=True)) - wanted).reshape(8, -1)[1:]
    assert max(map(s.power_db, errors)) < s.power_db(dirty - wanted) - 12


def test_bursts_whose_filter_leaves_a_skirt_in_the_guard_band_go_better_than_behind_a_blanker(rng):
    count = 2**17
    wanted = s.lowpass(s.ofdm(rng, count, 256, 64, 52), 0.24) + 0.02 * s.gaussian(rng, count)
    dirty = wanted + s.lowpass(s.bursts(rng, count, 5e-4, 24, 10), 0.22, 33)
    blanker = min(s.power_db((each - wanted)[count // 2 :]) for each in simple_cures.blankers(dirty))
    assert s.power_db((cancel(dirty) - wanted)[count // 2 :]) < blanker - 1.5


def test_an_in_band_source_that_starts_late_is_halved_within_a_dozen_impulses(rng):
    count, start = 2**20, 2**20 - 30_000
    wanted = s.ofdm(rng, count, 1024, 72, 600)
    noise = s.lowpass(s.white_impulses(rng, count, 1e-3, 25), 0.5) * (np.arange(count) > start)
    soon = slice(start + 12_000, start + 21_000)
    assert s.power_db((cancel(wanted + noise) - wanted)[soon]) < s.power_db(noise[soon]) - 3


def test_learning_is_timed_from_the_end_of_a_leading_silence(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 30_000)
    dirty, silence = wanted + s.white_impulses(rng, 30_000, 0.005, 20), 2**18
    assert s.power_db((cancel(np.pad(dirty, (silence, 0)))[silence:] - wanted)[4096:]) < -25


def test_bursts_that_passed_for_louder_frames_speak_against_the_next(rng):
    count, starts = 48_000, (3000, 15_000, 27_000, 39_000)
    wanted, envelope = s.ofdm(rng, count, 256, 64, 52) * (np.arange(count) % 12_000 < 10_000), np.zeros(count)
    for start in starts:
        envelope[start : start + 1200] = 20 * np.exp(-np.arange(1200) / 600)
    noise = s.lowpass(envelope * s.gaussian(rng, count), 0.2) + 0.03 * s.gaussian(rng, count)
    last = slice(starts[-1], starts[-1] + 800)
    assert s.power_db((cancel(wanted + noise) - wanted)[last]) < s.power_db(noise[last]) - 9
