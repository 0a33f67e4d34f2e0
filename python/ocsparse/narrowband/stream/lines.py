"""Finding strong lines and sweeps in the end of a window, as they appear."""

import numpy as np
import scipy.fft

from ...recovery.jit import kernel
from ...signals.fft import fft
from ...signals.fourier import powers_of, taper
from .survey import interpolate, louder_side
from .window import CENTRE, HOP, WINDOW

SEARCHED = 2 * HOP  # the end of a window, in which new lines are sought
SIDES = np.arange(4, 11), np.arange(4, 25)  # bins
NEAR_DC = 2.5 / SEARCHED
DC_STEP_RATE = 6e-6  # cycles a sample². A step in DC looks like a slower sweep through it
CLEARANCE = 30.0  # that a new line needs over its sides. The humps of a part-loaded cell have less
SHORT = 256  # samples of a frame in which a sweep stands still
SLOPES = 64  # bins that a sweep may cross in the searched samples: 6e-5 cycles a sample²


@kernel
def _best_ridge(spectrogram: np.ndarray, sums: np.ndarray) -> tuple:
    """The straight line that gathers most power, as (its bin at the middle, the bins that it crosses).

    Each frame holds its spectrum twice over.
    """
    best, top, frames = (0, 0), np.float32(0), len(spectrogram)
    for slope in range(-SLOPES, SLOPES + 1):
        sums[:] = 0
        for frame in range(frames):
            row = spectrogram[frame, round(slope * (frame - frames // 2) / (frames + 1)) % SHORT :]
            for k in range(len(sums)):
                sums[k] += row[k]
        for k in range(len(sums)):
            if sums[k] > top:
                best, top = (k, slope), sums[k]
    return best


_TIMES = np.arange(SEARCHED) - SEARCHED / 2
_FINE_RATES = np.linspace(-1.5, 1.5, 49) / (SHORT * SEARCHED)
_FINE_CHIRPS = np.exp(-1j * np.pi * np.outer(_FINE_RATES, _TIMES[16::32] ** 2)).astype(np.complex64)


def _turned_back(samples: np.ndarray, frequency: float, rate: float) -> np.ndarray:
    phases = (2 * np.pi * ((frequency * _TIMES + 0.5 * rate * _TIMES**2) % 1)).astype(np.float32)
    return samples * (np.cos(phases) - 1j * np.sin(phases))


def likeliest_rate(samples: np.ndarray, floor: np.ndarray) -> float:
    """That of the clearest sweep, in cycles a sample², if there is one. `floor` has SHORT values."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, SHORT)[:: SHORT // 2]
    densities = powers_of(fft(frames, taper(SHORT))) / floor
    densities = np.sqrt(densities / (densities.mean(axis=1, keepdims=True) + 1e-30)).astype(np.float32)
    middle, slope = _best_ridge(np.tile(densities, 2), np.empty(SHORT, np.float32))
    rate = slope / (SHORT * SEARCHED)
    blocks = _turned_back(samples, middle / SHORT, rate).reshape(-1, 32).sum(axis=1)
    return rate + _FINE_RATES[powers_of(scipy.fft.fft(blocks * _FINE_CHIRPS, 512)).max(axis=1).argmax()]


def new_lines(samples: np.ndarray, rate: float, least: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies at a window's CENTRE, powers) of the clear lines of this rate in its end, strongest first.

    `least` is the power that a line needs, in groups across the band, and `share` that of all the other power.
    """
    densities = powers_of(fft(_turned_back(samples, 0, rate) if rate else samples, taper(SEARCHED)))
    peaks = np.flatnonzero(densities.reshape(len(least), -1) > 0.4 * SEARCHED * least[:, None])
    if not len(peaks):
        return np.zeros(0), np.zeros(0)
    peaks = peaks[
        densities[peaks] >= densities.take(peaks[:, None] + np.arange(-8, 9), mode="wrap").max(axis=1, initial=0)
    ]
    peaks = peaks[densities[peaks] > CLEARANCE * np.maximum(*(louder_side(densities, peaks, side) for side in SIDES))]
    frequencies, powers = interpolate(densities, peaks[np.argsort(-densities[peaks])])
    may_be_dc = (np.abs(frequencies) < NEAR_DC + abs(rate) * SEARCHED / 2) & (abs(rate) < DC_STEP_RATE)
    chosen = (powers > 0.003 * powers.max(initial=0)) & ~may_be_dc
    chosen &= powers > share * (densities.mean() - powers)
    return frequencies[chosen] + rate * (CENTRE - (WINDOW - SEARCHED / 2)), powers[chosen]
