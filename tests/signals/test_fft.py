from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from gnuradio.ocsparse.signals.fft import fft, filter_row, ifft, plan_filter

from benchmarks import signals as s


def gaussian(rng, *shape):
    return s.gaussian(rng, np.prod(shape)).reshape(shape).astype(np.complex64)


@pytest.mark.parametrize("length", [64, 128, 192, 256, 1280, 2048, 8192, 32768])
def test_the_transforms_are_numpys(length, rng):
    rows, gains = gaussian(rng, 3, length), rng.random(length, np.float32)
    assert fft(rows).dtype == np.complex64
    np.testing.assert_allclose(fft(rows), np.fft.fft(rows), atol=2e-6 * length**0.5)
    np.testing.assert_allclose(ifft(rows), np.fft.ifft(rows), atol=2e-6 / length**0.5)
    np.testing.assert_allclose(fft(rows, gains), np.fft.fft(rows * gains), atol=2e-6 * length**0.5)


def test_any_array_of_numbers_is_taken_and_left_as_it_was(rng):
    rows = gaussian(rng, 4, 256)
    before, frozen = rows.copy(), np.frombuffer(rows.tobytes(), np.complex64)
    for values in (rows, frozen, rows[:, ::2], rows.real, rows.astype(complex), rows[:0]):
        np.testing.assert_allclose(fft(values), np.fft.fft(values), atol=1e-4)
    assert np.array_equal(rows, before)


@pytest.mark.parametrize("length", [32, 100])
def test_a_length_that_fills_no_lanes_is_refused(length):
    with pytest.raises(ValueError, match=f"multiple of 64, not {length}"):
        fft(np.ones(length))


def test_gains_of_another_length_are_refused():
    with pytest.raises(ValueError, match="64 gains for 128"):
        fft(np.ones(128), np.ones(64, np.float32))


def test_a_row_depends_on_neither_its_batch_nor_other_threads(rng):
    rows = gaussian(rng, 64, 8192)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(fft, rows)), fft(rows))


def test_a_filter_is_a_cyclic_convolution(rng):
    row, out = gaussian(rng, 2, 1280)
    gains = 2 + 2 * np.cos(2 * np.pi * 3 * np.fft.fftfreq(1280)).astype(np.float32)
    numba.njit(lambda planned, row, out: filter_row(planned, row, out))(plan_filter(gains), row, out)
    np.testing.assert_allclose(out, np.roll(row, -3) + 2 * row + np.roll(row, 3), atol=1e-5)
