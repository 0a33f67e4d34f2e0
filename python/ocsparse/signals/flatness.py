"""Whether a stretch of samples leaves part of the band empty, as a wanted signal does and a burst does not."""

import numpy as np

from ..recovery.arithmetic import ranked, ranked_in_columns
from ..recovery.jit import step
from .fourier import FRAME, make_basis, periodogram

FLAT = 0.02  # a burst's quietest frequency has at least this share of its mean power
FRAMES = 15  # that are measured, at most


def make_space() -> tuple:
    return make_basis(), *(np.zeros(shape, np.float32) for shape in ((FRAMES, FRAME), FRAME, FRAME))


@step
def flatness(stretch: np.ndarray, offset: complex, least: float, space: tuple) -> float:
    """The quietest frequencies' power over the mean, in the typical one of the frames that have the `least` power."""
    basis, spectra, real, counts = space
    loud, stride = 0, max((len(stretch) - FRAME) // (FRAMES - 1), FRAME // 2)
    for frame in range(min((len(stretch) - FRAME) // stride + 1, FRAMES)):
        periodogram(stretch[frame * stride :], offset, basis, real, spectra[loud])
        loud += spectra[loud].sum() > FRAME * least
    real[:] = 0 if loud else 1
    ranked_in_columns(spectra[:loud], (loud - 1) // 2, counts, real)
    total = 1e-300
    for k in range(FRAME):
        total += real[k]
    return (ranked(real, 1) + ranked(real, 2) + ranked(real, 3)) / 3 * FRAME / total
