"""The FFT of the samples' loop: Stockham's, of radix four, on lanes. A row's result does not depend on the others.

No kernel can call SciPy's, which is built for the oldest processors and takes several times as long. FFTW is about as
fast as this, but its planner and its settings would be shared with GNU Radio's blocks.
"""

import threading
from functools import cache

import numpy as np

from ..recovery.jit import aligned_zeros, kernel, step
from ..recovery.lanes import LANES, load_at, store_at, times, unzip, zip_fours, zip_ones

PACK = 2 * LANES  # floats: the real parts of LANES numbers, and then the imaginary ones
SHORTEST = 4 * LANES  # every length is a multiple of this

_own = threading.local()


@cache
def _tables(length: int) -> tuple[np.ndarray, np.ndarray]:
    """(the twiddles of all passes, as packs; the DFT matrix of what the powers of four leave)."""
    if length % SHORTEST or not length:
        raise ValueError(f"The FFT's length must be a multiple of {SHORTEST}, not {length}.")
    stride, turns = 1, []
    while length % (4 * stride) == 0:
        turns.append(np.arange(0, length // 4, stride).repeat(min(stride, LANES)) / length)
        stride *= 4
    values = np.exp(-2j * np.pi * np.concatenate(turns)).reshape(-1, LANES)
    twiddles = aligned_zeros((len(values), PACK), np.float32)
    twiddles[:] = np.hstack([values.real, values.imag])
    return twiddles, np.fft.fft(np.eye(length // stride)).astype(np.complex64)


def plan(length: int) -> tuple:
    """Tables and work space, for this thread alone."""
    plans = vars(_own)
    if (key := str(length)) not in plans:
        plans[key] = *_tables(length), aligned_zeros((2, length // LANES, PACK), np.float32)
    return plans[key]


@step
def _get(packs: np.ndarray, number: int) -> tuple:
    return load_at(packs, PACK * number), load_at(packs, PACK * number + LANES)


@step
def _put(packs: np.ndarray, number: int, value: tuple) -> None:
    store_at(value[0], packs, PACK * number)
    store_at(value[1], packs, PACK * number + LANES)


@step
def _butterfly(packs: np.ndarray, number: int, twiddle: tuple) -> tuple:
    quarter = len(packs) >> 2
    a, b = _get(packs, number), _get(packs, number + quarter)
    c, d = _get(packs, number + 2 * quarter), _get(packs, number + 3 * quarter)
    even_sum, even_step = (a[0] + c[0], a[1] + c[1]), (a[0] - c[0], a[1] - c[1])
    odd_sum, odd_step = (b[0] + d[0], b[1] + d[1]), (b[0] - d[0], b[1] - d[1])
    squared = times(twiddle, twiddle)
    return (
        (even_sum[0] + odd_sum[0], even_sum[1] + odd_sum[1]),
        times((even_step[0] + odd_step[1], even_step[1] - odd_step[0]), twiddle),
        times((even_sum[0] - odd_sum[0], even_sum[1] - odd_sum[1]), squared),
        times((even_step[0] - odd_step[1], even_step[1] + odd_step[0]), times(twiddle, squared)),
    )


@step
def _zipped(left: tuple, right: tuple, stride: int) -> tuple:
    real = zip_ones(left[0], right[0]) if stride == 1 else zip_fours(left[0], right[0])
    imag = zip_ones(left[1], right[1]) if stride == 1 else zip_fours(left[1], right[1])
    return (real[0], imag[0]), (real[1], imag[1])


@step
def _narrow_pass(source: np.ndarray, twiddles: np.ndarray, stride: int, target: np.ndarray) -> None:
    """One whose stride is under a pack, so that a butterfly's outputs take turns in the lanes."""
    for number in range(len(source) >> 2):
        a, b, c, d = _butterfly(source, number, _get(twiddles, number))
        evens, odds = _zipped(a, c, stride), _zipped(b, d, stride)
        (a, b), (c, d) = _zipped(evens[0], odds[0], stride), _zipped(evens[1], odds[1], stride)
        for place, value in enumerate((a, b, c, d)):
            _put(target, 4 * number + place, value)


@step
def _wide_pass(source: np.ndarray, twiddles: np.ndarray, stride: int, target: np.ndarray) -> int:
    """The stride is in packs. Returns how many twiddles it has used."""
    groups = len(source) // (4 * stride)
    for group in range(groups):
        twiddle = _get(twiddles, group)
        for number in range(group * stride, (group + 1) * stride):
            for place, value in enumerate(_butterfly(source, number, twiddle)):
                _put(target, number + (3 * group + place) * stride, value)
    return groups


@step
def _last_pass(source: np.ndarray, matrix: np.ndarray, target: np.ndarray) -> None:
    stride = len(source) // len(matrix)
    for row in range(len(matrix)):
        for number in range(stride):
            real, imag = _get(source, number)
            for column in range(1, len(matrix)):
                entry = matrix[row, column]
                term = times(_get(source, number + column * stride), (entry.real, entry.imag))
                real, imag = real + term[0], imag + term[1]
            _put(target, number + row * stride, (real, imag))


@step
def transform(planned: tuple, row: np.ndarray, gains: np.ndarray, is_inverse: bool, out: np.ndarray) -> None:
    """That of a row's first samples times real `gains`, unscaled, under a `plan`. `out` may be the row.

    The inverse is the same transform with the real and the imaginary parts swapped.
    """
    twiddles, matrix, space = planned
    here, there, values, quarter = space[0], space[1], row.view(np.float32), space.shape[1] >> 2
    for number in range(len(here)):
        (real, imag), gain = unzip(*_get(values, number)), load_at(gains, LANES * number)
        _put(here, number, (gain * imag, gain * real) if is_inverse else (gain * real, gain * imag))
    _narrow_pass(here, twiddles, 1, there)
    _narrow_pass(there, twiddles[quarter:], 4, here)
    stride, used = 1, 2 * quarter
    while stride * len(matrix) < len(here):
        used += _wide_pass(here, twiddles[used:], stride, there)
        here, there, stride = there, here, 4 * stride
    if len(matrix) > 1:
        _last_pass(here, matrix, there)
        here = there
    results = out.view(np.float32)
    for number in range(len(here)):
        real, imag = _get(here, number)
        _put(results, number, zip_ones(imag, real) if is_inverse else zip_ones(real, imag))


@kernel
def _transform_rows(planned: tuple, rows: np.ndarray, gains: np.ndarray, is_inverse: bool, out: np.ndarray) -> None:
    for number in range(len(rows)):
        transform(planned, rows[number], gains, is_inverse, out[number])


@cache
def level_gains(length: int, exponent: float = 0.0) -> np.ndarray:
    """Gains that are all the length to this power."""
    return np.full(length, float(length) ** exponent, np.float32)


def _transformed(rows: np.ndarray, gains: np.ndarray, is_inverse: bool) -> np.ndarray:
    out, length = np.empty(rows.shape, np.complex64), rows.shape[-1]
    if len(gains) != length:
        raise ValueError(f"There are {len(gains)} gains for {length} values.")
    if rows.dtype != np.complex64 or not rows.flags.carray:
        out[...], rows = rows, out
    _transform_rows(plan(length), rows.reshape(-1, length), gains, is_inverse, out.reshape(-1, length))
    return out


def fft(rows: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """Along the last axis, in single precision, after `gains` such as a taper."""
    return _transformed(rows, level_gains(rows.shape[-1]) if gains is None else gains, False)


def ifft(spectra: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """Its inverse. `gains` take the place of one over the length."""
    return _transformed(spectra, level_gains(spectra.shape[-1], -1) if gains is None else gains, True)


def plan_filter(gains: np.ndarray) -> tuple:
    """What `filter_row` needs on this thread, for a filter with these real gains by bin."""
    return plan(len(gains)), level_gains(len(gains), -1), gains


@step
def filter_row(planned_filter: tuple, row: np.ndarray, out: np.ndarray) -> None:
    """The row is taken as cyclic."""
    planned, scale, gains = planned_filter
    transform(planned, row, scale, np.bool_(False), out)
    transform(planned, out, gains, np.bool_(True), out)
