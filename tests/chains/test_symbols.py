"""The cancellers behind the FFT, as array functions."""

import numpy as np
import pytest
from gnuradio import ocsparse

from benchmarks import signals as s
from benchmarks import simple_cures
from benchmarks.symbols import CHANNELS, EVIDENCE, LAYOUT, Link, spectra_of

both = pytest.mark.parametrize("name", ["cancel_impulses", "cancel_narrowband"])


def impulses(rng, link, rate=0.01, db=20):
    return spectra_of(s.white_impulses(rng, link.spectra.size, rate, db).reshape(link.spectra.shape))


def tones(symbols, carriers, levels_db, layout=LAYOUT):
    period = layout.fft_len + layout.cp_len
    waves = sum(s.tone(symbols * period, k / layout.fft_len, db) for k, db in zip(carriers, levels_db, strict=True))
    return spectra_of(waves.reshape(symbols, period)[:, layout.cp_len :])


def dirty(rng, name, link, layout=LAYOUT):
    return link.spectra + (
        impulses(rng, link) if name == "cancel_impulses" else tones(len(link.spectra), [3.4], [0], layout)
    )


@pytest.mark.parametrize("channel", CHANNELS)
def test_more_evidence_removes_more_of_the_impulses(channel, rng):
    link = Link(rng, 600, 30, CHANNELS[channel])
    spectra = link.spectra + impulses(rng, link, 0.025, 12)
    left = [
        s.power_db(ocsparse.cancel_impulses(spectra, LAYOUT, kind, s.QAM16, link.channel).cleaned - link.spectra)
        for kind in EVIDENCE
    ]
    assert left[2] < left[1] - 0.3 < left[0] - 2 < -17


def test_a_dc_spur_and_a_neighbour_do_no_harm(rng):
    link = Link(rng, 500, 30)
    link.spectra[:, 0] += 2
    link.spectra[:, [27, 28]] += s.gaussian(rng, 500, 2)
    assert s.power_db(ocsparse.cancel_impulses(link.spectra, LAYOUT).interference) < -40
    assert link.errors(ocsparse.cancel_impulses(link.spectra + impulses(rng, link), LAYOUT).cleaned) < 5e-3
    assert not ocsparse.cancel_narrowband(link.spectra[:32], LAYOUT).interference.any()


def test_the_symbol_canceller_learns_a_filtered_pulse(rng):
    link = Link(rng, 1000, 30)
    noise = s.shaped_impulses(rng, 80_000, 0.005, 20, s.butterworth_response(0.9)).reshape(-1, 80)[:, 16:]
    samples = np.fft.ifft(link.spectra, norm="ortho") + noise
    blanker = min(s.power_db(spectra_of(cured) - link.spectra) for cured in simple_cures.blankers(samples))
    assert s.power_db(ocsparse.cancel_impulses(spectra_of(samples), LAYOUT).cleaned - link.spectra) < blanker - 4


@pytest.mark.parametrize("evidence", ["all", "decisions"])
def test_tones_on_and_off_the_grid_are_reported(evidence, rng):
    link = Link(rng, 32, 30)
    spectra = link.spectra + tones(32, [-11.37, 8, 20.5], [10, 3, -5])
    result = ocsparse.cancel_narrowband(spectra, LAYOUT, evidence, s.QAM16, link.channel)
    np.testing.assert_allclose(result.frequencies, [-11.37, 8, 20.5], atol=3e-3)
    np.testing.assert_allclose(result.powers, 64 * 10 ** np.array([1, 0.3, -0.5]), rtol=0.15)
    assert s.power_db(result.cleaned - link.spectra) < (-24 if evidence == "all" else -40)


def test_nulls_see_a_tone_between_carriers_but_not_one_on_a_carrier(rng):
    link = Link(rng, 32, 30)
    between, on = (ocsparse.cancel_narrowband(link.spectra + tones(32, [k], [0]), LAYOUT, "nulls") for k in (9.4, 9))
    assert s.power_db(between.cleaned - link.spectra) < -22
    assert not on.interference.any()


@both
@pytest.mark.parametrize("evidence", EVIDENCE)
@pytest.mark.parametrize("symbols", [1, 3, 100])
def test_clean_symbols_with_steady_pilots_are_left_alone(name, evidence, symbols, rng):
    link = Link(rng, symbols, 25, CHANNELS["multipath"])
    link.spectra[:, [-21, -7, 7, 21]] = link.channel[[-21, -7, 7, 21]]
    result = getattr(ocsparse, name)(link.spectra, LAYOUT, evidence, s.QAM16, link.channel)
    assert s.power_db(result.interference) < -35


@both
@pytest.mark.parametrize(("fft_len", "used"), [(16, range(-4, 6)), (45, range(-8, 22)), (8192, range(-3000, 3000))])
def test_odd_lopsided_and_large_layouts(name, fft_len, used, rng):
    layout = ocsparse.OfdmLayout(fft_len, fft_len // 8, used)
    link = Link(rng, max(4096 // fft_len, 4), 30, layout=layout)
    spectra = dirty(rng, name, link, layout)
    assert (
        s.power_db(getattr(ocsparse, name)(spectra, layout).cleaned - link.spectra)
        < s.power_db(spectra - link.spectra) - 20
    )


@both
@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_scaling_the_input_scales_the_output(name, scale, rng):
    link, cancel = Link(rng, 40, 25), getattr(ocsparse, name)
    spectra = dirty(rng, name, link)
    kept, plain = spectra.copy(), cancel(spectra, LAYOUT, "decisions", s.QAM16, link.channel)
    scaled = cancel(scale * spectra, LAYOUT, "decisions", s.QAM16, scale * link.channel)
    np.testing.assert_allclose(scaled.cleaned / scale, plain.cleaned, atol=1e-4)
    np.testing.assert_allclose(plain.cleaned + plain.interference, kept, atol=1e-12)
    np.testing.assert_array_equal(spectra, kept)


@both
@pytest.mark.parametrize("shape", [(0, 64), (64,), (5, 64)])
def test_empty_and_silent_input(name, shape):
    np.testing.assert_array_equal(getattr(ocsparse, name)(np.zeros(shape), "wifi").cleaned, np.zeros(shape))


@both
@pytest.mark.parametrize(
    ("spectra", "options", "cause"),
    [
        (np.ones((2, 63)), {}, "symbols, 64"),
        (np.full((2, 64), np.nan), {}, "NaN"),
        (np.ones((2, 64)), {"evidence": "pilots"}, "evidence must be"),
        (np.ones((2, 64)), {"evidence": "decisions"}, "constellation"),
        (np.ones((2, 64)), {"evidence": "decisions", "constellation": [1, -1]}, "channel"),
        (np.ones((2, 64)), {"channel": np.ones(5)}, "64 bins"),
    ],
)
def test_bad_arguments_name_their_cause(name, spectra, options, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(ocsparse, name)(spectra, "wifi", **options)


def burst_in_each(rng, link, length, db):
    since = np.arange(64) - rng.integers(64 - length, size=(len(link.spectra), 1))
    return spectra_of(10 ** (db / 20) * s.gaussian(rng, *since.shape) * ((since >= 0) & (since < length)))


def test_decisions_decode_through_a_burst_and_no_evidence_does_harm(rng):
    link = Link(rng, 400, 28)
    spectra = link.spectra + burst_in_each(rng, link, 6, 12)
    errors = {
        kind: link.errors(ocsparse.cancel_impulses(spectra, LAYOUT, kind, s.QAM16, link.channel).cleaned)
        for kind in EVIDENCE
    }
    samples = np.fft.ifft(spectra, norm="ortho")
    assert errors["decisions"] < 0.05 * min(link.errors(spectra_of(cured)) for cured in simple_cures.blankers(samples))
    assert max(errors.values()) <= link.errors(spectra)


def test_decisions_decode_through_a_long_burst_under_the_signal(rng):
    layout = ocsparse.OfdmLayout(fft_len=512, cp_len=32, used_carriers=np.r_[-210:0, 1:211])
    sent, burst = rng.choice(s.QAM16, (12, 420)), s.gaussian(rng, 12, 512) * (np.arange(512) // 110 == 2)
    spectra = 0.04 * s.gaussian(rng, 12, 512) + 0.5 * np.fft.fft(burst, norm="ortho")
    spectra[:, layout.used_carriers] += sent
    cleaned = ocsparse.cancel_impulses(spectra, layout, "decisions", s.QAM16, np.ones(512)).cleaned
    before, after = (
        np.mean(s.QAM16[np.abs(part[:, layout.used_carriers, None] - s.QAM16).argmin(axis=2)] != sent)
        for part in (spectra, cleaned)
    )
    assert after < 0.06 * before


@pytest.mark.parametrize("evidence", EVIDENCE)
def test_a_wrong_channel_does_not_run_away(evidence, rng):
    link = Link(rng, 200, 28)
    spectra, guess = link.spectra + burst_in_each(rng, link, 8, 0), link.channel * (1 + 0.3 * s.gaussian(rng, 64))
    assert link.errors(ocsparse.cancel_impulses(spectra, LAYOUT, evidence, s.QAM16, guess).cleaned) <= link.errors(
        spectra
    )


@pytest.mark.parametrize("evidence", ["all", "decisions"])
@pytest.mark.parametrize("kind", ["sparks", "bursts"])
def test_the_variance_left_is_near_the_error(kind, evidence, rng):
    link = Link(rng, 500, 25)
    noise = impulses(rng, link, 0.01, 15) if kind == "sparks" else burst_in_each(rng, link, 4, 10)
    result = ocsparse.cancel_impulses(link.spectra + noise, LAYOUT, evidence, s.QAM16, link.channel)
    error = np.mean(np.abs(result.cleaned - link.spectra)[:, LAYOUT.used_carriers] ** 2)
    assert result.error_var.shape == (500,)
    noise_var = 10**-2.5  # a decoder adds the two
    assert s.decibels(result.error_var.mean() + noise_var) == pytest.approx(s.decibels(error + noise_var), abs=2)


def test_a_tone_runs_on_through_the_longer_prefixes_of_lte(rng):
    layout = ocsparse.OfdmLayout.preset("lte-3")
    link, starts = Link(rng, 28, 30, layout=layout), np.cumsum(256 + np.resize([18, 18, 20, 18, 18, 18, 18], 28))
    spectra = link.spectra + spectra_of(s.tone(9000, 0.2371, 5)[starts[:, None] + np.arange(256)])
    assert s.power_db(ocsparse.cancel_narrowband(spectra, layout).cleaned - link.spectra) < -28


@pytest.mark.parametrize("carriers", [-3.198, 3.201, 1.6, -11.212])
def test_a_tone_that_is_steady_from_symbol_to_symbol_is_no_offset(carriers, rng):
    link = Link(rng, 32, 25)
    link.spectra[:, 0] += 2
    noise = np.fft.fft(s.tone(32 * 80, carriers / 64).reshape(32, 80)[:, 16:], norm="ortho")
    result = ocsparse.cancel_narrowband(link.spectra + noise, LAYOUT)
    np.testing.assert_allclose(result.frequencies, [carriers], atol=2e-3)
    assert link.errors(result.cleaned) < 0.01
