"""What `inspect` says, against scenes whose truth is known."""

import numpy as np
import pytest
from gnuradio.ocsparse.chains.census import Census
from gnuradio.ocsparse.chains.stage import Piece
from gnuradio.ocsparse.cli.job import Job, run_job
from gnuradio.ocsparse.cli.sources import find_sources
from gnuradio.ocsparse.cli.summary import describe
from scipy import signal
from scipy.io import wavfile

from benchmarks import signals as s
from benchmarks import simple_cures
from benchmarks.steady import broadcast, crashes
from helpers import RECORDINGS, in_chunks

VOICE_CHANNEL = signal.firwin(101, [300, 2700], pass_zero=False, fs=8000)
TIMES = np.arange(20 * 8000)


@pytest.fixture
def on_a_modem(rng, tmp_path):
    """Inspects 20 s of a modem at 48 kS/s, with some interference at 8 kS/s. The modem has power 1."""

    def inspect(noise, gain=1e-3):
        wanted = np.sqrt(2) * (s.ofdm(rng, len(TIMES), 128, 32, 18) * s.tone(len(TIMES), 1500 / 8000)).real
        audio = np.convolve(wanted + 0.2 * rng.standard_normal(len(TIMES)), VOICE_CHANNEL, "same") + noise
        wavfile.write(
            tmp_path / "in.wav", 48_000, np.clip(gain * signal.resample_poly(audio, 6, 1), -1, 1).astype("f4")
        )
        return run_job(Job(str(tmp_path / "in.wav"), None))

    return inspect


def inspected(samples, folder, **options):
    samples.astype(np.complex64).tofile(folder / "in.cf32")
    return run_job(Job(str(folder / "in.cf32"), str(folder / "out.cf32"), **options))


def test_a_fence(on_a_modem):
    ticks = np.convolve(150.0 * (TIMES % 9600 == 2400), VOICE_CHANNEL, "same")
    summary = on_a_modem(ticks)
    (fence,) = summary["impulses"]["sources"]
    assert summary["impulses"]["count"] == fence["count"] == 17
    assert (fence["first"], fence["stop"]) == pytest.approx((6 * 2400, 6 * 156_000), abs=300)
    assert fence["db"] == pytest.approx(s.decibels(ticks.max() ** 2), abs=1)
    assert summary["left_db"] is None
    assert "17: 0.833 a second, regular, throughout" in describe(summary)
    assert "electric fence" in describe(summary)


@pytest.mark.parametrize("mains", [50, 60])
def test_pulses_that_are_locked_to_the_mains_for_a_while(mains, on_a_modem, rng):
    train = np.zeros(len(TIMES))
    places = np.rint(np.arange(40_000, 88_000, 4000 / (mains + 0.03))).astype(int)
    train[places] = rng.choice([-1, 1], len(places)) * rng.uniform(15, 40, len(places))
    source = on_a_modem(np.convolve(train, VOICE_CHANNEL, "same"))["impulses"]["sources"][0]
    assert source["mains_hz"] == mains
    assert 48_000 / source["period"] == pytest.approx(2 * mains + 0.06, abs=0.02)
    assert source["count"] == pytest.approx(len(places), rel=0.03)
    assert (source["first"] / 48_000, source["stop"] / 48_000) == pytest.approx((5, 11), abs=0.1)


def test_mains_harmonics(on_a_modem):
    summary = on_a_modem(sum(s.tone(len(TIMES), line / 80, 0, line**2).real for line in range(3, 27)))
    assert "24 lines, 100.0 Hz apart, from +300.0 to +2,600.0 Hz (50 Hz mains), +11 dB" in describe(summary)
    assert len(summary["tones"]) == 1


@pytest.mark.parametrize("stop", [100_000, len(TIMES)])
def test_a_carrier_in_audio(stop, on_a_modem):
    summary = on_a_modem(3 * np.cos(2 * np.pi * 1437.3 / 8000 * TIMES) * (stop > TIMES))
    (tone,) = summary["tones"]
    assert 48_000 * tone["frequency"] == pytest.approx(1437.3, abs=0.2)
    assert tone["db"] == pytest.approx(s.decibels(4.5), abs=1)
    assert summary["left_db"] is None


@pytest.mark.parametrize(("gain", "is_overloaded"), [(0.1, False), (0.8, True)])
def test_an_overloaded_sound_card(gain, is_overloaded, on_a_modem):
    assert any("overload" in warning for warning in on_a_modem(0, gain)["warnings"]) == is_overloaded


@pytest.mark.skipif(not RECORDINGS.exists(), reason="needs the real recordings")
def test_a_real_pulse_train_with_no_ofdm_signal():
    summary = run_job(Job(str(RECORDINGS / "noise" / "df0kl_77500hz_iq.wav"), None))
    source = summary["impulses"]["sources"][0]
    assert (source["mains_hz"], summary["gain_db"], summary["blanker_gain_db"]) == (50, None, None)
    assert source["count"] == pytest.approx(600, abs=20)
    assert source["stop"] / summary["sample_rate"] == pytest.approx(6, abs=0.2)


def test_the_mer_and_both_gains_on_a_broadcast_with_null_symbols(rng, tmp_path):
    """The recording is long enough for the learning to cross several null symbols."""
    wanted = broadcast(rng, 900_000, 4, 2048, 504, null_every=77)
    dirty = wanted + 0.15 * s.gaussian(rng, len(wanted)) + 8 * crashes(rng, len(wanted), 5000, 100)
    summary = inspected(dirty, tmp_path, report=str(tmp_path / "report.png"))
    before, after = (-s.in_band_db(each - wanted, wanted) for each in (dirty, np.fromfile(tmp_path / "out.cf32", "F")))
    blanked = max(-s.in_band_db(each - wanted, wanted) for each in simple_cures.blankers(dirty))
    assert after > 16
    assert summary["signal"]["mer_before_db"] == pytest.approx(before, abs=1)
    assert summary["signal"]["mer_db"] == pytest.approx(after, abs=1)
    assert summary["blanker_gain_db"] == pytest.approx(blanked - before, abs=1.5)
    assert [source["period"] for source in summary["impulses"]["sources"]] == [None]


def test_a_blanker_gains_next_to_nothing_on_a_carrier(rng, tmp_path):
    summary = inspected(s.SIGNALS["plain OFDM"](rng, 100_000) + s.tone(100_000, 0.1234, 5), tmp_path)
    assert summary["blanker_gain_db"] < 1 < 15 < summary["gain_db"]


def counted(removed, rng):
    census = Census(10**6)
    for chunk in in_chunks(rng, removed.astype(np.complex64), 20_000):
        census.add(Piece(np.ones_like(chunk), {"impulses": chunk}, {}))
    return find_sources(census.listed(), 1e6, 1.0)


def test_two_trains_and_random_bursts_are_told_apart(rng):
    times, removed = np.arange(2_000_000), np.zeros(2_000_000, complex)
    removed[times % 10_000 == 77] += 30
    removed[np.rint(np.arange(5, 1e6, 7321.7)).astype(int)] += 10
    for start in rng.integers(len(times) - 50, size=40):
        removed[start : start + 50] += 20 * np.exp(2j * np.pi * rng.random(50))
    bursts, mains, motor = counted(removed, rng)
    assert (bursts["period"], bursts["length"], bursts["db"]) == (
        None,
        pytest.approx(50, abs=1),
        pytest.approx(26, abs=0.1),
    )
    assert (mains["mains_hz"], mains["length"]) == (50, 1)
    assert (motor["mains_hz"], motor["period"]) == (None, pytest.approx(7321.7, abs=0.5))
    assert [bursts["count"], mains["count"], motor["count"]] == pytest.approx([40, 200, 137], abs=15)


@pytest.mark.parametrize("seed", range(8))
def test_random_impulses_in_bouts_are_no_train(seed):
    rng = np.random.default_rng(seed)
    is_on = np.repeat(rng.random(100) < (0.3 if seed % 2 else 1), 5000)
    sources = counted(30.0 * is_on * (rng.random(len(is_on)) < 2e-3), rng)
    assert [source["period"] for source in sources] == [None]
