"""A small DFT for use inside kernels, where SciPy is out of reach."""

import numpy as np

from ..recovery.jit import step

FRAME = 32  # samples: enough to show a guard band, and few enough that most frames escape even dense sparks


def make_basis() -> tuple[np.ndarray, np.ndarray]:
    """Real and imaginary parts of the DFT matrix under a Hann taper, scaled so that white noise keeps its power."""
    length, times = FRAME, np.arange(FRAME)
    taper = np.sin(np.pi * (times + 0.5) / length) ** 2 / np.sqrt(3 / 8 * length)
    matrix = taper[:, None] * np.exp(-2j * np.pi * np.outer(times, times) / length)
    return matrix.real.astype(np.float32), matrix.imag.astype(np.float32)


@step
def _entry(basis: tuple, time: int, k: int) -> complex:
    return np.complex64(complex(basis[0][time, k], basis[1][time, k]))


@step
def periodogram(samples: np.ndarray, offset: complex, basis: tuple, real: np.ndarray, out: np.ndarray) -> None:
    """The power spectrum of one frame of samples less `offset`. `real` is work space."""
    real[:] = 0
    out[:] = 0
    for i in range(0, FRAME, 4):  # four samples at a time, since so short a loop costs most to enter
        a, b = np.complex64(samples[i] - offset), np.complex64(samples[i + 1] - offset)
        c, d = np.complex64(samples[i + 2] - offset), np.complex64(samples[i + 3] - offset)
        for k in range(len(out)):
            total = a * _entry(basis, i, k) + b * _entry(basis, i + 1, k)
            total += c * _entry(basis, i + 2, k) + d * _entry(basis, i + 3, k)
            real[k], out[k] = real[k] + total.real, out[k] + total.imag
    for k in range(len(out)):
        out[k] = real[k] * real[k] + out[k] * out[k]
