"""The kernels under the decisions, against plain sums."""

import numpy as np
import pytest
from gnuradio.ocsparse.decisions.ramps import fit_ratio, strongest_ramp
from gnuradio.ocsparse.impulses.symbols.envelopes import keep_marked_stretches
from gnuradio.ocsparse.signals.constellation import Constellation, decide
from gnuradio.ocsparse.signals.moving import moving_mean
from gnuradio.ocsparse.signals.resampling import resample, turned
from scipy.ndimage import label

from benchmarks import signals as s
from benchmarks.steady import points


def test_soft_decisions_are_the_posterior(rng):
    table, gain, noise = points(16), s.gaussian(rng, 500), rng.uniform(0.02, 0.3, 500)
    received = gain * rng.choice(table, 500) + noise**0.5 * s.gaussian(rng, 500)
    known = Constellation(table.astype(np.complex64), np.full(16, 0.9 / 16, np.float32), 0.1)
    found = decide(received.astype(np.complex64), gain.astype(np.complex64), noise.astype(np.float32), known)

    total = np.abs(gain) ** 2 + noise
    means = np.c_[np.outer(gain, table), (1 - noise / total) * received]
    odds = np.c_[
        0.9 / 16 * np.exp(-(np.abs(received[:, None] - means[:, :16]) ** 2) / noise[:, None]) / noise[:, None],
        0.1 * np.exp(-(np.abs(received) ** 2) / total) / total,
    ]
    odds /= odds.sum(axis=1, keepdims=True)
    mean = np.sum(odds * means, axis=1)
    spread = np.sum(odds * np.abs(means - mean[:, None]) ** 2, axis=1) + odds[:, 16] * noise * (1 - noise / total)
    np.testing.assert_allclose(found.mean, mean, atol=5e-3)
    np.testing.assert_allclose(found.variance, spread, atol=5e-3)
    np.testing.assert_allclose(found.stray, odds[:, 16], atol=1e-2)


def test_resampling_gives_the_tones_between_their_samples(rng):
    def tones(times):
        return np.exp(2j * np.pi * np.outer(times, np.linspace(-0.44, 0.43, 9))).mean(axis=1)

    found = resample(tones(np.arange(600)).astype(np.complex64), 20.3, 0.9371, 500)
    assert s.power_db(found - tones(20.3 + 0.9371 * np.arange(500))) < -58
    with pytest.raises(IndexError):
        resample(found, 3.0, 1.0, 10)


@pytest.mark.parametrize("length", [1, 127, 128, 3001])
def test_turning_is_a_product_with_a_ramp(length, rng):
    values = s.gaussian(rng, length).astype(np.complex64)
    np.testing.assert_allclose(
        turned(values, 1.2, -2.9), values * np.exp(1j * (1.2 - 2.9 * np.arange(length))), atol=1e-5
    )


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_the_moving_mean_shortens_at_the_ends(kind, rng):
    values = rng.standard_normal(200).astype(np.float32).view(kind)
    expected = [values[max(k - 4, 0) : k + 5].mean() for k in range(len(values))]
    np.testing.assert_allclose(moving_mean(values, 9), expected, atol=1e-6)


def test_the_ratio_fit_is_least_squares(rng):
    values, reference = s.gaussian(rng, 2, 300).astype(np.complex64)
    expected = np.linalg.lstsq(np.c_[reference, np.arange(300) * reference], values, rcond=None)[0]
    np.testing.assert_allclose(fit_ratio(values, reference), expected, rtol=1e-3)


def test_a_ramp_is_found_under_noise(rng):
    values = np.exp(1j * (0.7 - 0.0123 * np.arange(1024))) + s.gaussian(rng, 1024)
    ramp = strongest_ramp(values.astype(np.complex64), 0.1)
    assert ramp == (pytest.approx(0.7, abs=0.15), pytest.approx(-0.0123, abs=3e-4), pytest.approx(512, rel=0.2))


def test_only_stretches_with_a_mark_are_kept(rng):
    envelope, marks = np.maximum(rng.normal(0.5, size=2000), 0).astype(np.float32), rng.random(2000) < 0.2
    labels, _ = label(envelope)
    expected = envelope * np.isin(labels, labels[marks])
    keep_marked_stretches(envelope, marks)
    np.testing.assert_array_equal(envelope, expected)
