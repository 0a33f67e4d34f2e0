"""The decisions stage, through the public ways in."""

import json

import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.chains.cleaner import Cleaner
from gnuradio.ocsparse.cli.main import main

from benchmarks import links, simple_cures
from benchmarks import signals as s
from benchmarks.steady import broadcast, crashes

COUNT = 2**18
LATE = slice(5 * COUNT // 8, -8192)  # by then a cold start has its lock


def scene(rng, size=4, snr_db=25, spacing=3000, decay=20, count=COUNT, **shape):
    """(wanted, with noise, with crashes too)."""
    wanted = broadcast(rng, count, size, **shape)
    quiet = wanted + 10 ** (-snr_db / 20) * s.gaussian(rng, count)
    dirty = quiet + s.lowpass(8 * crashes(rng, count, spacing, decay), 0.9, 31)
    return wanted, quiet.astype(np.complex64), dirty.astype(np.complex64)


def live(samples, chunks=1, **options):
    cleaner = Cleaner(None, narrowband=True, impulses=True, **options)
    parts = [cleaner.process(chunk) for chunk in np.array_split(samples, chunks)]
    stats = cleaner.stats()
    assert not stats["errors"]
    return *map(np.concatenate, zip(*parts, cleaner.flush(), strict=True)), stats


@pytest.mark.parametrize(
    ("size", "snr_db", "decay", "shape"),
    [
        (2, 22, 30, {}),
        (4, 22, 30, {"fft_len": 256, "cp_len": 32}),
        (4, 22, 30, {"pilots": True, "cp_len": 32}),
        (4, 22, 30, {"fft_len": 2048, "cp_len": 504, "rate": 2.4 / 2.048, "null_every": 77}),
        (4, 22, 30, {"fft_len": 600, "cp_len": 100, "rate": 3.3}),
        (8, 26, 20, {}),
        (16, 28, 10, {"pilots": True}),
        (64, 33, 6, {"pilots": True, "fft_len": 2048, "cp_len": 256}),
        (256, 40, 3, {"fft_len": 2048, "cp_len": 256}),
    ],
)
def test_a_cold_start_finds_the_signal_and_restores_what_crashes_hid(size, snr_db, decay, shape, rng):
    wanted, _, dirty = scene(rng, size, snr_db, decay=decay, **shape)
    (cleaned, removed, stats), (without, *_) = live(dirty), live(dirty, decisions=False)
    rate = shape.get("rate", 1)
    assert stats["points"] == size
    assert stats["symbol_len"] == pytest.approx(rate * shape.get("fft_len", 1024), abs=0.3)
    assert stats["cp_len"] == pytest.approx(rate * shape.get("cp_len", 128), abs=0.3)
    assert s.power_db((cleaned - wanted)[LATE]) < s.power_db((without - wanted)[LATE]) - 3
    np.testing.assert_allclose(cleaned + removed, dirty, atol=1e-4)


def test_the_lock_outlasts_dropouts_even_one_in_which_the_learning_ends(rng, caplog):
    wanted, _, dirty = scene(rng, count=2 * COUNT)
    for start in 150_000, 2 * COUNT - 8000:
        wanted[start:][:12_000] = dirty[start:][:12_000] = 0
    cleaned, without = (ocsparse.clean(dirty, decisions=decisions).cleaned for decisions in (True, False))
    after_gap = slice(165_000, 210_000)
    assert s.power_db((cleaned - wanted)[after_gap]) < s.power_db((without - wanted)[after_gap]) - 3
    assert not caplog.records


@pytest.mark.parametrize("size", [2, 4, 8])
@pytest.mark.parametrize("dropped", [150, 270, 500, 5000])
def test_after_a_radio_has_dropped_samples_no_symbol_is_mended_with_its_neighbour(size, dropped, rng):
    wanted, _, dirty = (
        np.delete(each, np.s_[200_000 : 200_000 + dropped]) for each in scene(rng, size, count=2 * COUNT)
    )
    ours, without = (live(dirty, decisions=decisions)[0] - wanted for decisions in (True, False))
    assert s.power_db(ours[203_000:260_000]) < s.power_db(without[203_000:260_000]) + 0.2
    assert s.power_db(ours[400_000:-8192]) < s.power_db(without[400_000:-8192]) - 3


@pytest.mark.parametrize(("fft_len", "cp_len"), [(256, 16), (512, 32)])
def test_short_symbols_do_not_stay_locked_in_the_wrong_place_after_a_drop(fft_len, cp_len, rng):
    whole = scene(rng, count=COUNT + 16_384, fft_len=fft_len, cp_len=cp_len)
    for dropped in range(cp_len, fft_len, fft_len // 8):
        wanted, _, dirty = (np.delete(each, np.s_[200_000 : 200_000 + dropped]) for each in whole)
        ours, without = ((live(dirty, decisions=each)[0] - wanted)[203_000:260_000] for each in (True, False))
        assert s.power_db(ours) < s.power_db(without) + 1


@pytest.mark.parametrize("start", range(200_000, 201_152, 200))
def test_what_a_dropout_leaves_of_a_symbol_stays(start, rng):
    wanted, _, dirty = scene(rng, spacing=1500, decay=5)
    wanted[start:][:3000] = dirty[start:][:3000] = 0
    assert s.power_db((live(dirty)[0] - wanted)[start - 1000 : start + 4000]) < -17


def test_an_fft_of_8192_locks_in_a_recording_whose_start_is_restored_too(rng):
    wanted, _, dirty = scene(rng, 16, 28, count=2**19, fft_len=8192, cp_len=1024, pilots=True)
    errors = [(ocsparse.clean(dirty, decisions=each).cleaned - wanted)[20_000:120_000] for each in (True, False)]
    assert s.power_db(errors[0]) < s.power_db(errors[1]) - 6


@pytest.mark.parametrize("flaw", ["DC", "a second transmitter", "phase noise", "a moving echo", "unequal I and Q"])
def test_a_real_radio_s_flaws_do_not_prevent_the_gain(flaw, rng):
    wanted, _, dirty = scene(rng, 4, 18, decay=80, count=2**19, fft_len=2048, cp_len=504, null_every=77)
    flawed = {
        "DC": lambda: wanted + 3,
        "a second transmitter": lambda: 0.8 * wanted + 0.6 * np.roll(wanted, 330),
        "phase noise": lambda: wanted * np.exp(2e-3j * np.cumsum(rng.standard_normal(2**19))),
        "a moving echo": lambda: 0.9 * wanted + 0.45 * np.roll(wanted, 25) * s.tone(2**19, 5 / 2.048e6),
        "unequal I and Q": lambda: wanted + 0.05 * wanted.conj(),
    }[flaw]()
    errors = [(live(dirty - wanted + flawed, decisions=each)[0] - flawed)[2**18 : -8192] for each in (True, False)]
    assert s.power_db(errors[0]) < s.power_db(errors[1]) - 3


def test_real_samples_gain_too(rng):
    wanted, _, dirty = scene(rng, rate=3, decay=60, fft_len=512)
    wanted, dirty = (2**0.5 * (each * s.tone(COUNT, 0.22)).real for each in (wanted, dirty))
    errors = [ocsparse.clean(dirty, decisions=each).cleaned - wanted for each in (True, False)]
    assert s.power_db(errors[0]) < s.power_db(errors[1]) - 3


def test_dense_sparks_go_from_qam(rng):
    wanted, quiet, _ = scene(rng, 16, 28, fft_len=2048, pilots=True)
    dirty = quiet + s.shaped_impulses(rng, COUNT, 1 / 50, 20, s.fir_response(1))
    errors = [(live(dirty, decisions=each)[0] - wanted)[LATE] for each in (True, False)]
    assert s.power_db(errors[0]) < s.power_db(errors[1]) - 3


def test_null_symbols_come_out_empty_and_the_symbols_after_them_whole(rng):
    wanted, _, dirty = scene(rng, snr_db=18, spacing=1200, decay=40, count=2**19, null_every=60)
    cleaned, late = live(dirty)[0], np.arange(2**19) > 2**18
    is_null = np.convolve(np.abs(wanted), np.ones(201), "same") < 1e-6
    assert s.power_db(cleaned[late & is_null]) < -16
    assert s.power_db((cleaned - wanted)[late & np.roll(is_null, 1250)]) < -15


@pytest.mark.parametrize("null_every", range(54, 78, 4))
def test_the_constellation_is_told_right_wherever_a_null_symbol_falls(null_every, rng):
    assert live(scene(rng, snr_db=18, spacing=1200, decay=40, null_every=null_every)[2])[2]["points"] == 4


def test_the_output_depends_neither_on_chunks_nor_on_whether_the_gain_is_measured(rng):
    dirty = scene(rng, null_every=90)[2]
    cleaner = Cleaner(None, narrowband=True, impulses=True)
    cleaner.measures_gain = False
    whole = np.concatenate([cleaner.process(dirty)[0], cleaner.flush()[0]])
    np.testing.assert_allclose(live(dirty, 371)[0], whole, atol=1e-3)


def test_a_lock_holds_back_one_symbol_more(rng):
    cleaner, held = Cleaner(None, narrowband=True, impulses=True), [0]
    for chunk in scene(rng)[2].reshape(-1, 512):
        held.append(held[-1] + 512 - len(cleaner.process(chunk)[0]))
    assert cleaner.delay + 512 < max(held) <= cleaner.delay + 1152 + 130


def test_only_struck_stretches_change(rng):
    _, quiet, dirty = scene(rng, spacing=6000)
    is_far = np.convolve(np.abs(dirty - quiet) > 0.01, np.ones(201), "same") == 0
    is_changed = live(dirty)[0] != live(dirty, decisions=False)[0]
    assert is_changed[~is_far].mean() > 0.05
    assert is_changed[is_far].mean() < 0.005


@pytest.mark.parametrize("kind", ["clean", "Gaussian carriers", "too noisy"])
def test_without_cause_or_lock_the_output_is_as_without_the_stage(kind, rng):
    _, quiet, dirty = scene(rng, 64, 12 if kind == "too noisy" else 30)
    if kind == "Gaussian carriers":
        symbols = np.fft.ifft(s.gaussian(rng, 256, 1024) * (np.abs(np.fft.fftfreq(1024)) < 0.4), norm="ortho")
        dirty = dirty - quiet + np.hstack([symbols[:, -128:], symbols]).ravel()[:COUNT]
    samples = quiet if kind == "clean" else dirty
    np.testing.assert_array_equal(live(samples)[0], live(samples, decisions=False)[0])


@pytest.mark.parametrize("upset", ["lost samples", "a gain step", "another signal", "silence", "a wild value"])
def test_an_upset_does_no_harm_and_the_lock_returns(upset, rng):
    (wanted, _, dirty), (other, _, other_dirty) = scene(rng, count=2**19), scene(rng, 16, fft_len=512, decay=6)
    wanted, dirty = (
        {
            "lost samples": np.delete(each, slice(200_000, 200_555)),
            "a gain step": each * np.where(np.arange(2**19) < 200_000, 1, 0.6),
            "another signal": np.r_[each[:200_000], new],
            "silence": np.insert(each, 200_000, np.zeros(30_000)),
            "a wild value": each,
        }[upset]
        for each, new in ((wanted, other), (dirty, other_dirty))
    )
    dirty[200_000] += 1e15 * (upset == "a wild value")
    ours, without = (live(dirty, decisions=each)[0] - wanted for each in (True, False))
    after = slice(201_200, 260_000)  # the symbol that is cut may be completed as it began
    assert s.power_db(ours[after]) < s.power_db(without[after]) + 0.3
    assert s.power_db(ours[-70_000:-8192]) < s.power_db(without[-70_000:-8192]) - 2


def test_the_gain_is_the_rise_in_mer(rng):
    wanted, _, dirty = scene(rng)
    result, band = ocsparse.clean(dirty), np.abs(np.fft.fftfreq(COUNT)) < 0.375
    before, after = (s.power_db(np.fft.fft(each - wanted)[band]) for each in (dirty, result.cleaned))
    assert result.gain_db == pytest.approx(before - after, abs=1.5)


def test_carriers_that_a_notch_has_spoilt_do_not_flatter_the_gain(rng):
    wanted, _, dirty = scene(rng, 16, 30, spacing=20_000, decay=3)
    dirty = dirty + s.tone(COUNT, rng.uniform(-0.33, 0.33, COUNT // 512).repeat(512), 12)
    result = ocsparse.clean(dirty)
    before, after = (s.in_band_db(each - wanted, wanted) for each in (dirty, result.cleaned))
    assert result.gain_db == pytest.approx(before - after, abs=2)


def test_the_command_describes_a_clean_signal_unless_told_not_to_decide(rng, tmp_path, capsys):
    scene(rng, 16, 24, pilots=True)[1].tofile(path := tmp_path / "in.cf32")
    signals = []
    for options in ([], ["--no-decisions"]):
        assert main(["clean", str(path), str(tmp_path / "out.cf32"), "--force", "--json", *options]) == 0
        signals.append(json.loads(capsys.readouterr().out)["signal"])
    assert signals[0].pop("mer_before_db") is None  # since only its start is decided
    assert signals[0] == {"fft_len": 1024, "cp_len": 128, "points": 16, "mer_db": pytest.approx(25.2, abs=1)}
    assert signals[1] is None


def test_the_block_is_far_ahead_of_a_blanker_unless_told_not_to_decide(rng):
    wanted, _, dirty = scene(rng)
    ours, without = (links.through(ocsparse.canceller_cc(decisions=each), dirty) for each in (True, False))
    blanker = min(s.power_db((each - wanted)[LATE]) for each in simple_cures.blankers(dirty))
    assert s.power_db((ours - wanted)[LATE]) < blanker - 6 < s.power_db((without - wanted)[LATE])
