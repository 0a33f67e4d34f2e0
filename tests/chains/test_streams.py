"""What holds for both stream cancellers."""

import numpy as np
import pytest
from gnuradio import ocsparse

from benchmarks import links
from benchmarks import signals as s
from benchmarks.impulses import cancel
from helpers import RECORDINGS, in_chunks

both = pytest.mark.parametrize("kind", ["ImpulseCanceller", "NarrowbandCanceller"])


def dirty_pair(rng, kind, count=60_000):
    wanted = s.SIGNALS["filtered OFDM"](rng, count)
    noise = s.white_impulses(rng, count, 0.005, 20) if kind == "ImpulseCanceller" else s.tone(count, 0.123, 3)
    return wanted, (wanted + noise).astype(np.complex64)


def fresh(kind):
    return getattr(ocsparse, kind)()


@both
@pytest.mark.parametrize("largest", [40, 3000, 50_000])
def test_any_chunking_gives_the_same_output(kind, largest, rng):
    count = 80_000
    dirty = s.SIGNALS["frames of mixed strength"](rng, count) + s.shaped_impulses(
        rng, count, 0.003, 15, s.fir_response(1)
    )
    dirty += s.tone(count, -0.2) * (np.arange(count) > 30_000) * (kind == "NarrowbandCanceller")
    kept, whole, canceller = dirty.copy(), fresh(kind).process(dirty), fresh(kind)
    pieces = [canceller.process(chunk).cleaned for chunk in in_chunks(rng, dirty, largest)]
    assert whole.interference.any()
    np.testing.assert_allclose(np.concatenate(pieces), whole.cleaned, rtol=0, atol=1e-4)
    np.testing.assert_array_equal(dirty, kept)


@pytest.mark.parametrize("kind", ["sweep", "hopper"])
def test_chunking_does_not_matter_while_tracks_and_the_exciser_work_together(kind, rng):
    count = 2**18
    sweep = 0.4 * (np.arange(count) / 9000 % 1) - 0.2
    frequency = sweep if kind == "sweep" else np.repeat(rng.uniform(-0.3, 0.3, count // 4096), 4096)
    dirty = s.SIGNALS["filtered OFDM"](rng, count) + 3 * np.exp(2j * np.pi * np.cumsum(frequency))
    whole, canceller = fresh("NarrowbandCanceller").process(dirty), fresh("NarrowbandCanceller")
    pieces = [canceller.process(chunk).cleaned for chunk in in_chunks(rng, dirty, 3000)]
    assert canceller.stats()["excising"]
    np.testing.assert_allclose(np.concatenate(pieces), whole.cleaned, rtol=0, atol=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_impulses_of_80_to_140_db_go_without_an_error(seed):
    rng, canceller = np.random.default_rng(seed), fresh("ImpulseCanceller")
    impulses = s.shaped_impulses(rng, 40_000, 0.01, 80 + 4 * seed, s.fir_response(1))
    output = cancel(s.SIGNALS["filtered OFDM"](rng, 40_000) + impulses, canceller)
    assert s.power_db(output) < s.power_db(impulses) - 8  # a cold start lets the first through
    assert np.isfinite(canceller.error_energy)


@pytest.mark.parametrize("scale", [1e-30, 1e-20, 1e20])
def test_a_recording_is_cleaned_alike_at_any_scale(scale, rng):
    wanted, dirty = dirty_pair(rng, "ImpulseCanceller")
    assert s.power_db(ocsparse.clean(dirty.astype(complex) * scale).cleaned.astype(complex) / scale - wanted) < -28


def test_a_recording_that_single_precision_cannot_hold_is_refused(rng):
    with pytest.raises(ValueError, match="single precision"):
        ocsparse.clean(1e-50 * s.gaussian(rng, 1000))


@both
@pytest.mark.parametrize("scale", [1e-19, 1e-22, 1e-30])
def test_a_stream_too_faint_to_measure_passes(kind, scale, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 60_000)
    assert s.power_db(cancel(scale * wanted, fresh(kind)).astype(complex) / scale - wanted) < -35


@pytest.mark.parametrize(("fft_len", "step_db"), [(2048, 12), (512, 6), (2048, 30)])
def test_louder_packets_after_a_broadcast_are_left_alone(fft_len, step_db, rng):
    count = 2**18
    broadcast = s.ofdm(rng, count, fft_len, fft_len // 8, 3 * fft_len // 4) + 0.05 * s.gaussian(rng, count)
    packets = 10 ** (step_db / 20) * s.in_frames(rng, s.ofdm(rng, count), 25)
    removed = ocsparse.clean(np.r_[broadcast, packets]).interference
    assert s.power_db(removed[count + 16_384 :] + 1e-9) < s.power_db(packets) - 35


@both
@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_scaling_the_input_scales_the_output(kind, scale, rng):
    dirty = dirty_pair(rng, kind, 20_000)[1]
    np.testing.assert_allclose(
        cancel(dirty * np.float32(scale), fresh(kind)) / scale, cancel(dirty, fresh(kind)), atol=1e-3
    )


@both
def test_the_parts_add_up_to_the_delayed_input(kind, rng):
    dirty, canceller = dirty_pair(rng, kind, 20_000)[1], fresh(kind)
    result = canceller.process(dirty)
    np.testing.assert_allclose(
        result.cleaned + result.interference, np.r_[np.zeros(canceller.delay), dirty][:20_000], atol=1e-5
    )


@both
@pytest.mark.parametrize("count", [0, 63, 300, 1000])
def test_input_shorter_than_a_window(kind, count, rng):
    samples = s.ofdm(rng, count).astype(np.complex64)
    np.testing.assert_array_equal(cancel(samples, fresh(kind)), samples)


def stock_frames(packets, **options):
    return lambda rng, count: links.over_the_air(rng, links.transmit(packets(rng), **options), 40)


CLEAN = {
    **s.SIGNALS,
    "steady pilots and DC": lambda rng, count: s.ofdm(rng, count, pilots=(-21, -7, 7, 21)) + 0.3,
    "abrupt, with digital silence": lambda rng, count: s.in_frames(rng, s.ofdm(rng, count, 256, 32, 120), 30),
    "narrow": lambda rng, count: s.lowpass(s.gaussian(rng, count), 0.04, 513) + 1e-3 * s.gaussian(rng, count),
    "stock frames": stock_frames(lambda rng: links.random_packets(rng, 60)),
    "short stock frames": stock_frames(lambda rng: links.random_packets(rng, 60, 8), gap=2000),
    "stock frames of BPSK": stock_frames(lambda rng: links.random_packets(rng, 40), bps_payload=1, gap=0),
    "stock frames of zeros": stock_frames(lambda rng: np.zeros((60, 96), np.uint8)),
    "stock frames that count": stock_frames(lambda rng: np.tile(np.arange(96, dtype=np.uint8), (60, 1)), gap=0),
}


@pytest.mark.parametrize(
    ("packet_len", "bps_payload", "snr_db", "seed"),
    [(8, 2, 40, seed) for seed in range(8)] + [(32, 1, 15, 216), (60, 1, 15, 264)],
)
def test_the_peaks_of_short_frames_are_no_source(packet_len, bps_payload, snr_db, seed):
    """An unscrambled header's peak is much like a spark inside the band."""
    rng = np.random.default_rng(seed)
    sent = links.transmit(links.random_packets(rng, 44, packet_len), gap=2000, bps_payload=bps_payload)
    wanted = links.over_the_air(rng, sent, snr_db)
    assert s.power_db(cancel(wanted, fresh("ImpulseCanceller")) - wanted + 1e-9) < s.power_db(wanted) - 35


@both
@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_signal_is_left_alone(kind, name, rng):
    wanted = CLEAN[name](rng, 100_000)
    is_pulsed = (name, kind) == ("stock frames of zeros", "ImpulseCanceller")  # the gate cuts a few of those pulses
    assert s.power_db(cancel(wanted, fresh(kind)) - wanted) < s.power_db(wanted) - (20 if is_pulsed else 35)


@both
@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are absent")
def test_real_wifi_is_left_alone(kind):
    words = np.concatenate([np.fromfile(path, "<i2") for path in sorted(RECORDINGS.glob("wifi/*.ci16"))])
    wanted = words.astype(np.float32).view(np.complex64)
    assert s.power_db(cancel(wanted, fresh(kind)) - wanted) < s.power_db(wanted) - 35


UPSETS = {
    "NaN": lambda part: np.nan,
    "infinity": lambda part: np.inf,
    "huge": lambda part: 1e15 * part,
    "zeros": lambda part: 0,
    "denormals": lambda part: 1e-42 * part,
    "tiny": lambda part: 1e-18 * part,
    "constant": lambda part: 5,
    "saturated": lambda part: s.clip(1e3 * part, 8),
    "60 dB louder": lambda part: 1e3 * part,
}


@both
@pytest.mark.parametrize("upset", UPSETS)
def test_output_is_back_to_normal_16384_samples_after_an_upset(kind, upset, rng):
    wanted, dirty = dirty_pair(rng, kind, 100_000)
    dirty[30_000:50_000] = UPSETS[upset](dirty[30_000:50_000])
    output = cancel(dirty, fresh(kind))
    assert np.isfinite(output).all()
    assert s.power_db((output - wanted)[50_000 + 16_384 :]) < -27


@pytest.mark.parametrize("seed", [5, 6])
def test_saturation_does_not_teach_for_long_that_impulses_are_bursts(seed):
    canceller = ocsparse.ImpulseCanceller()
    dirty = dirty_pair(np.random.default_rng(seed), "ImpulseCanceller", 150_000)[1]
    dirty[30_000:50_000] = UPSETS["saturated"](dirty[30_000:50_000])
    canceller.process(dirty)
    assert canceller.stats()["pulse_kind"] == "single sample"
    assert canceller.stats()["events"] > 100


@both
@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_a_lasting_jump_of_60_db(kind, gain, rng):
    wanted, dirty = dirty_pair(rng, kind, 150_000)
    dirty[90_000:] *= gain
    assert s.power_db((cancel(dirty, fresh(kind)) / gain - wanted)[90_000 + 16_384 :]) < -28


@both
def test_bad_chunks_are_refused(kind):
    with pytest.raises(ValueError, match="flat array"):
        fresh(kind).process(np.zeros((4, 4)))
