import numpy as np
import pytest
from gnuradio import ocsparse
from scipy.signal import max_len_seq

from benchmarks.channels import simulated
from benchmarks.signals import QPSK, gaussian, power_db

CARRIERS = np.r_[-26:0, 1:27]
TRAINING = 2.0 * max_len_seq(7)[0] - 1


def response(delays, gains, carriers=CARRIERS, fft_len=64):
    return np.exp(-2j * np.pi * np.outer(carriers, delays) / fft_len) @ gains


@pytest.mark.parametrize("snr", [10, 25])
def test_sparse_channels_beat_the_linear_estimate(snr):
    errors = simulated("3 paths, FFT 64", snr, 60)
    assert errors["ours"] < errors["linear MMSE"] - 2.5


@pytest.mark.parametrize("snr", [0, 15, 30])
def test_dense_channels_cost_under_half_a_decibel(snr):
    errors = simulated("200 paths, FFT 64", snr, 60)
    assert errors["ours"] < min(errors["linear MMSE"] + 0.5, errors["least squares"])


@pytest.mark.parametrize("snr", [5, 45])
@pytest.mark.parametrize(
    "delays", [np.arange(-6, 2, 0.3), np.arange(0, 64, 0.5), [1, 2.3, 40.6]], ids=["early", "endless", "far"]
)
def test_never_worse_than_least_squares(delays, snr, rng):
    truth = response(delays, gaussian(rng, len(delays), 20) / np.sqrt(len(delays))).T
    seen = truth + 10 ** (-snr / 20) * gaussian(rng, *truth.shape)
    ours = np.array([ocsparse.estimate_channel(row, CARRIERS, "wifi").response[CARRIERS] for row in seen])
    assert power_db(ours - truth) < power_db(seen - truth) + 0.1


@pytest.mark.parametrize("offset", [-5, 0, 7])
def test_paths_between_samples_are_reported(offset, rng):
    delays, gains, order = offset + np.array([0.3, 4.65, 9.1]), np.array([1, 0.5j, -0.4]), rng.permutation(52)
    seen = response(delays, gains) + 0.03 * gaussian(rng, 52)
    estimate = ocsparse.estimate_channel(1e6 * seen[order], CARRIERS[order] % 64, "wifi")
    np.testing.assert_allclose(estimate.delays, delays, atol=0.15)
    np.testing.assert_allclose(estimate.gains / 1e6, gains, atol=0.05)
    assert estimate.noise_var / 1e12 == pytest.approx(9e-4, rel=0.6)


def test_many_carriers_are_estimated_in_bands(rng):
    layout = ocsparse.OfdmLayout.preset("lte-15")
    carriers = layout.used_carriers
    truth = response([3.3, 50.7], [1, 0.6j], carriers, 1536)
    estimate = ocsparse.estimate_channel(truth + 0.1 * gaussian(rng, 900), carriers, layout)
    assert power_db(estimate.response[carriers] - truth) < -33
    assert power_db(response(estimate.delays, estimate.gains, carriers[450:], 1536) - truth[450:]) < -15


def test_silence_gives_no_channel():
    assert not ocsparse.estimate_channel(np.zeros((2, 52)), CARRIERS, "wifi").response.any()


@pytest.mark.parametrize("decimation", [1, 2, 3])
def test_sounding_is_blind_to_the_data_around_the_training(decimation, rng):
    taps = np.zeros(24, complex)
    taps[[0, 7, 23]] = 1, 0.4j, -0.3
    sent = np.r_[30 * rng.choice(QPSK, 100), TRAINING, 30 * rng.choice(QPSK, 100)]
    received = np.convolve(sent, taps)[100::decimation]
    result = ocsparse.estimate_response(received + 0.05 * gaussian(rng, len(received)), TRAINING, 24, decimation)
    assert list(result.delays) == [0, 7, 23]
    assert result.probabilities.min() > 0.99
    np.testing.assert_allclose(result.taps, taps, atol=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ocsparse.estimate_channel(np.ones(13), CARRIERS[::4], "wifi", delay_span=20), "cannot be resolved"),
        (lambda: ocsparse.estimate_channel(np.ones(5), CARRIERS, "wifi"), "carriers lists 52"),
        (lambda: ocsparse.estimate_channel(np.ones(2), [1, 2], "wifi"), "4 or more"),
        (lambda: ocsparse.estimate_response(np.ones(127), np.zeros(127), 8), "all zero"),
        (lambda: ocsparse.estimate_response(np.ones(127), TRAINING, 125), "cannot be resolved"),
        (lambda: ocsparse.estimate_response(np.ones(127), np.tile([1, 1, -1], 40), 8), "0 and 3 cannot be told apart"),
        (lambda: ocsparse.estimate_response(np.ones(100), TRAINING, 8), "cut short"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
