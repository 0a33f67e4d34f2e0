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
def periodogram(samples: np.ndarray, offset: complex, basis: tuple, real: np.ndarray, out: np.ndarray) -> None:
    """The power spectrum of one frame of samples less `offset`. `real` is work space."""
    cosines, sines = basis
    real[:] = 0
    out[:] = 0
    for i in range(len(cosines)):
        a = np.float32(samples[i].real - offset.real)
        b = np.float32(samples[i].imag - offset.imag)
        for k in range(len(out)):
            real[k] += a * cosines[i, k] - b * sines[i, k]
            out[k] += a * sines[i, k] + b * cosines[i, k]
    for k in range(len(out)):
        out[k] = real[k] * real[k] + out[k] * out[k]
