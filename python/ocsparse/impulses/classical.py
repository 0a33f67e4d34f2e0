"""The classical cures for impulses, which a study compares with."""

import numpy as np


def blanked(samples: np.ndarray, threshold: float) -> np.ndarray:
    """Zero wherever the magnitude is over the threshold, or is NaN."""
    return np.where(np.abs(samples) <= threshold, samples, 0)


def clipped(samples: np.ndarray, threshold: float) -> np.ndarray:
    """With the magnitude limited and the phase kept. NaN and infinities become zero."""
    samples = np.where(np.isfinite(samples), samples, 0)
    sizes = np.abs(samples)
    return samples * np.divide(threshold, sizes, out=np.ones_like(sizes), where=sizes > threshold)


CURES = {"blank": blanked, "clip": clipped}
