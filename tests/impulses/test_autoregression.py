import numpy as np
import pytest
import scipy.linalg
from gnuradio.ocsparse.impulses.symbols.autoregression import CARRIERS_AN_ORDER, HIGHEST_ORDER, Autoregression

from benchmarks import signals as s


def dense_covariance(envelope, order):
    """The burst's covariance across carriers, continued past the order by linear prediction."""
    lags = list(np.fft.fft(envelope)[: order + 1] / len(envelope))
    taps = np.linalg.solve(scipy.linalg.toeplitz(lags[:-1]), lags[1:])
    while len(lags) < len(envelope):
        lags.append(taps @ lags[: -order - 1 : -1])
    return scipy.linalg.toeplitz(lags)


@pytest.mark.parametrize("length", [16, 45, 200])
def test_each_carrier_is_told_what_a_dense_matrix_makes_of_the_others(length, rng):
    envelope = np.roll(np.arange(length) < length // 5, length // 7) * rng.uniform(1, 2, length)
    seen, weights, floor = s.gaussian(rng, length), 10 ** rng.uniform(-1, 2, length), 0.01
    model = Autoregression(envelope[None], np.array([[floor]]))
    belief = model.from_the_others(weights[None], (weights * seen)[None])

    prior = np.fft.ifftshift(dense_covariance(envelope + floor, min(length // CARRIERS_AN_ORDER, HIGHEST_ORDER)))
    for k in range(0, length, 3):
        others = np.arange(length) != k
        gains = prior[k, others] @ np.linalg.inv(prior[others][:, others] + np.diag(1 / weights[others]))
        assert belief.mean[0, k] == pytest.approx(gains @ seen[others], abs=1e-6)
        assert belief.variance[0, k] + floor == pytest.approx((prior[k, k] - gains @ prior[others, k]).real, rel=1e-6)
