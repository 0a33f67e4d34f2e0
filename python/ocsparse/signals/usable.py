"""Samples that kernels may see: finite, not too large to square, and no denormals."""

import numpy as np

from ..recovery.jit import kernel

_LARGEST = int(np.float32(1e16).view(np.int32))
_SMALLEST = int(np.finfo(np.float32).tiny.view(np.int32))


@kernel
def _copy_usable(source: np.ndarray, target: np.ndarray) -> int:
    """Copy the bits of floats, but zero for denormals and those too large. Counts the large ones and NaN."""
    count = 0
    for i in range(len(source)):
        size = source[i] & 0x7FFFFFFF
        target[i] = source[i] if _SMALLEST <= size <= _LARGEST else 0
        count += size > _LARGEST
    return count


def copy_usable(samples: np.ndarray, out: np.ndarray) -> int:
    """Copy samples into complex64 `out`, with zero for NaN, infinities and denormals. Counts the bad values."""
    if not (samples.dtype == np.complex64 and samples.flags.c_contiguous and samples.flags.aligned):
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.array(samples, np.complex64, order="C")
    bits = samples.reshape(-1).view(np.int32)
    bits.flags.writeable = False  # as those from a file are, so that one kernel serves all
    return _copy_usable(bits, out.reshape(-1).view(np.int32))


def as_usable(samples: np.ndarray) -> np.ndarray:
    """A copy, as `copy_usable` makes it."""
    out = np.empty(samples.shape, np.complex64)
    copy_usable(samples, out)
    return out
