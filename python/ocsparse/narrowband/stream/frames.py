"""The lines that a wanted signal makes when its frames keep time: harmonics of their rate, all over its band."""

from typing import NamedTuple

import numpy as np
import scipy.fft

SHORTEST_FRAME = 4  # symbols: two to synchronise, a header, and data
FEWEST_HARMONICS = SHORTEST_FRAME * 48  # across the band, so many for each carrier of the smallest OFDM in use
FEWEST_LINES = 60  # of those, that must show. Fewer could be two combs, which have a common period
LONGEST_COMB = 400  # samples. A switching supply's period can be told from a frame's only under this
COHERENT = 0.45  # of the best period's coherence, from which a shorter one is preferred


class Frames(NamedTuple):
    period: float  # samples
    members: np.ndarray  # whether each line is a harmonic


def keep_period(frequencies: np.ndarray, period: int) -> bool:
    """Whether the lines are harmonics of something that comes so often. Pilots keep their FFT length about half."""
    total, count = abs(np.exp(2j * np.pi * period * frequencies).sum()), len(frequencies)
    return bool(total > 0.6 * count and total**2 > 4.1 * count)  # one random set in 60 passes the second


def find_frames(frequencies: np.ndarray, length: int, symbol_len: int) -> Frames | None:
    """From the lines in a spectrum of this length. `symbol_len` is zero if unknown."""
    if len(frequencies) < FEWEST_LINES:
        return None
    low, high = np.quantile(frequencies, (0.1, 0.9))
    extent = (high - low) / 0.8
    marks = np.bincount(np.rint(frequencies * length).astype(int) % length, minlength=length).astype(np.float32)
    first = int(4 / extent)  # at shorter lags any lines agree
    coherence = np.abs(scipy.fft.rfft(marks))[first:]
    periods = first + np.argmax(coherence > COHERENT * coherence.max()) + np.arange(-8, 25) / (8 * extent)
    turns = np.exp(2j * np.pi * np.outer(periods, frequencies))
    best = int(np.abs(turns.sum(axis=1)).argmax())
    period, mean = float(periods[best]), turns[best].mean()
    is_comb = period * extent < FEWEST_HARMONICS or period < min(LONGEST_COMB, SHORTEST_FRAME * symbol_len)
    if is_comb or abs(mean) < 0.5:
        return None
    return Frames(period, np.abs(np.angle(turns[best] / mean)) < 0.2 + 2 * np.pi * period / length)  # within a bin
