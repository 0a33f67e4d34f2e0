"""Lanes against NumPy."""

import numba
import numpy as np
import pytest
from gnuradio.ocsparse.recovery.jit import CACHE_LINE, aligned_zeros
from gnuradio.ocsparse.recovery.lanes import LANES, at_least, load, store, total


@numba.njit
def _mixed(one, other, out):
    lanes = at_least(2 * load(one) - load(other) / 3.0, -0.5)
    lanes *= 1 / (load(other) * load(other) + np.float32(1))
    lanes += load(one)
    store(lanes, out)
    return total(lanes), at_least(1.5, 2.5)


def test_arithmetic_goes_lane_by_lane_at_any_address(rng):
    (one, other), out = rng.standard_normal((2, LANES + 3), np.float32), np.zeros(LANES + 2, np.float32)
    expected = np.maximum(2 * one[3:] - other[3:] / 3, -0.5) / (other[3:] ** 2 + 1) + one[3:]
    assert _mixed(one[3:], other[3:], out[1:]) == pytest.approx((expected.sum(), 2.5), abs=1e-5)
    np.testing.assert_allclose(out, np.pad(expected, 1), atol=1e-6)


@pytest.mark.parametrize("row", [np.zeros(LANES), np.zeros(2 * LANES, np.float32)[::2]], ids=["double", "strided"])
def test_other_arrays_do_not_compile(row):
    with pytest.raises(numba.TypingError):
        numba.njit(lambda row: total(load(row)))(row)


def test_work_space_starts_on_a_cache_line():
    arrays = [aligned_zeros((size, 3), np.float32) for size in range(1, 20)]
    assert all(array.ctypes.data % CACHE_LINE == 0 and array.shape[1] == 3 and not array.any() for array in arrays)
