"""`recover` on problems of full size."""

import sys

import numpy as np
import pytest
from gnuradio import ocsparse

from benchmarks import rivals
from benchmarks.paper import Setting
from benchmarks.signals import gaussian, power_db
from helpers import shell

DFT = ocsparse.PartialDFT(800, range(200))


@pytest.mark.parametrize("kind", ["DFT", "Toeplitz"])
def test_probability_and_error_are_calibrated(kind):
    sensing, x, y, levels = Setting(kind, snr_db=22).draw(3000)
    result = ocsparse.recover(sensing, y, *levels)
    for low, high in ((0.05, 0.15), (0.4, 0.6), (0.85, 0.95)):
        given = (result.probability > low) & (result.probability < high)
        assert np.mean(x[given] != 0) == pytest.approx(result.probability[given].mean(), abs=0.04)
    assert 10 * np.log10(result.error_var.mean()) == pytest.approx(power_db(result.x - x), abs=1)


def test_error_keeps_falling_with_snr_to_the_known_support_bound():
    sensing, x, y, levels = Setting(snr_db=60).draw(200)
    matrix = sensing.forward(np.eye(800)).T
    bound = [rivals.on_support(matrix, row, np.flatnonzero(truth), levels) for row, truth in zip(y, x, strict=True)]
    ratio = np.linalg.norm(ocsparse.recover(sensing, y, *levels).x - x, axis=1) / np.linalg.norm(bound - x, axis=1)
    assert np.quantile(ratio, 0.95) < 1.1


def test_crowded_entries_do_not_make_the_search_diverge(rng):
    x = 300 * gaussian(rng, 30, 800) * (rng.random((30, 800)) < 0.08)
    y = DFT.forward(x) + gaussian(rng, 30, 200)
    for prior in ("gaussian", "unknown"):
        best = ocsparse.recover(DFT, y, 0.01, 9e4, 1, prior, "map", effort=0.3).x
        assert power_db(DFT.forward(best) - y) < power_db(y) - 15


def test_more_effort_lowers_the_error():
    sensing, x, y, levels = Setting(sparsity=0.03).draw(150)
    errors = [power_db(ocsparse.recover(sensing, y, *levels, effort=effort).x - x) for effort in (0.1, 2)]
    assert errors[1] < errors[0] - 1


@pytest.mark.parametrize("told", [(), ("sparsity",), ("noise_var",), ("signal_var", "noise_var")])
def test_levels_are_learnt_from_a_batch(told):
    sensing, _, y, levels = Setting().draw(100)
    result = ocsparse.recover(sensing, y, **{name: getattr(levels, name) for name in told})
    for name, truth in levels._asdict().items():
        assert getattr(result, name) == (truth if name in told else pytest.approx(truth, rel=0.15))


def test_levels_are_learnt_from_one_vector():
    sensing, x, y, levels = Setting().draw(30)
    alone = np.array([ocsparse.recover(sensing, row).x for row in y])
    assert power_db(alone - x) < power_db(ocsparse.recover(sensing, y, *levels).x - x) + 1


def test_noise_alone_or_no_noise_or_nothing(rng):
    noise = ocsparse.recover(DFT, gaussian(rng, 20, 200))
    assert noise.noise_var == pytest.approx(1, rel=0.15)
    assert power_db(DFT.forward(noise.x)) < -15
    x = np.zeros(800, complex)
    x[[0, 799, 300]] = 1, 2j, -1
    np.testing.assert_allclose(ocsparse.recover(DFT, DFT.forward(x)).x, x, atol=1e-5)
    assert not ocsparse.recover(DFT, np.zeros(200)).x.any()


def test_block_prior_helps_on_blocks(rng):
    x = 6 * gaussian(rng, 60, 400) * np.repeat(rng.random((60, 100)) < 0.04, 4, axis=1)
    sensing = ocsparse.PartialDFT(400, range(200))
    y = sensing.forward(x) + gaussian(rng, 60, 200)
    errors = [power_db(ocsparse.recover(sensing, y, 0.04, 36, 1, run_len=run).x - x) for run in (None, 4)]
    assert errors[1] < errors[0] - 0.7


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_scale_threads_and_batches_change_nothing(scale):
    sensing, _, y, levels = Setting().draw(9)
    kept, whole = y.copy(), ocsparse.recover(sensing, y, *levels).x
    np.testing.assert_array_equal(ocsparse.recover(sensing, y, *levels, threads=4).x, whole)
    np.testing.assert_allclose(ocsparse.recover(sensing, y[3], *levels).x, whole[3], atol=1e-9)
    np.testing.assert_allclose(
        ocsparse.recover(sensing, scale * y).x / scale, ocsparse.recover(sensing, y).x, atol=1e-6
    )
    np.testing.assert_array_equal(y, kept)


def test_65536_columns_fit_in_300_mb():
    program = """
import numpy as np
from gnuradio import ocsparse
rng = np.random.default_rng(0)
x = np.zeros(65536, complex)
x[::500] = 100
pulse = rng.standard_normal(20)
n = len(x)
for sensing in (ocsparse.PartialDFT(n, range(n // 4)), ocsparse.Toeplitz(pulse, n, 2), ocsparse.Hankel(pulse, n, 2)):
    y = sensing.forward(x) + rng.standard_normal(sensing.shape[0])
    assert np.abs(ocsparse.recover(sensing, y, 0.002, 1e4, 1.0).x - x).max() < 10
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    ocsparse.recover(DFT, np.ones(200, complex), 0.01, 1, 1)  # compiling is not what is measured
    assert int(shell(sys.executable, "-c", program)) < 300_000


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (np.ones(199), {}, "200 measurements"),
        (np.ones((2, 2, 200)), {}, "1 or 2 dimensions"),
        (np.ones((0, 200)), {}, "no rows"),
        (np.r_[np.ones(199), np.nan], {}, r"NaN or infinity, first at \[199\]"),
        (["a"] * 200, {}, "numbers"),
        (np.ones(200), {"sparsity": 1.5}, "between 0 and 1"),
        (np.ones(200), {"sparsity": [0.1, 0.1]}, "800 entries"),
        (np.ones(200), {"signal_var": -1}, "signal_var"),
        (np.ones(200), {"noise_var": 0}, "noise_var"),
        (np.ones(200), {"prior": "laplace"}, "'gaussian', 'unknown'"),
        (np.ones(200), {"effort": 1e9}, "effort"),
        (np.ones(200), {"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_name_their_cause(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        ocsparse.recover(DFT, y, **options)


def test_arrays_need_no_gnu_radio():
    program = """
import sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from gnuradio import ocsparse
print(ocsparse.cancel_impulses([[1] * 64], "wifi").cleaned.shape)
"""
    assert shell(sys.executable, "-c", program).strip() == "(1, 64)"


SCATTERED = {
    "Gaussian": lambda rng: ocsparse.Dense(rng.standard_normal((64, 256)) / 8),
    "random rows of a DFT": lambda rng: ocsparse.PartialDFT(256, rng.choice(256, 64, replace=False)),
    "random rows of a DCT": lambda rng: ocsparse.PartialDCT(256, rng.choice(256, 64, replace=False)),
    "a long code": lambda rng: ocsparse.Toeplitz(rng.standard_normal(128) / 11, 256, 4),
}


@pytest.mark.parametrize("name", SCATTERED)
@pytest.mark.parametrize("effort", [1, 10])
def test_columns_that_form_no_clusters_come_near_the_known_support(name, effort, rng):
    sensing = SCATTERED[name](rng)
    draw = (lambda *shape: rng.standard_normal(shape)) if sensing.is_real else (lambda *shape: gaussian(rng, *shape))
    x, matrix = 100 * draw(40, 256) * (rng.random((40, 256)) < 0.03), sensing.forward(np.eye(256)).T
    y = sensing.forward(x) + draw(40, len(matrix))
    known = [np.linalg.pinv(matrix * (truth != 0)) @ row for row, truth in zip(y, x, strict=True)]
    result = ocsparse.recover(sensing, y, 0.03, 1e4, 1, effort=effort)
    assert power_db(result.x - x) < power_db(known - x) + 2
    assert 10 * np.log10(result.error_var.mean()) == pytest.approx(power_db(result.x - x), abs=1.5)


@pytest.mark.parametrize("name", SCATTERED)
@pytest.mark.parametrize("clusters", ["merged", "fixed"])
def test_the_papers_clusters_are_refused_where_there_are_none(name, clusters, rng):
    sensing = SCATTERED[name](rng)
    with pytest.raises(ValueError, match="no such clusters"):
        ocsparse.recover(sensing, np.ones(sensing.shape[0]), clusters=clusters)
