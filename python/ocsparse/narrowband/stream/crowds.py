"""Lines so crowded that one peak of the spectrum may hold several. That is the partial DFT problem, for the engine."""

import numpy as np

from ...recovery.recover import recover
from ...recovery.sensing import PartialDFT
from .survey import Survey

FINER = 4  # the engine's frequencies for each bin
SAME_LINE = 3  # of those, within which its entries are one line between them
REACH = 6  # bins from a peak, within which a line may have hidden in it
WEAKEST = 0.05  # of the peak's power, that such a line has. Less is what a wandering line leaves


def _steady_lines(found: Survey, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, values in the middle of the surveyed samples) of the lines that the engine finds."""
    look, length = found.look, len(found.heights)
    grid, busy = FINER * length, float(look.floor @ look.floor / look.floor.sum())
    typical = float(np.abs(powers).mean()) / look.power_unit
    x = recover(PartialDFT(grid, range(length)), look.samples, len(powers) / grid, typical * grid, 2 * busy).x
    places = np.flatnonzero(np.abs(x) ** 2 > 10 * FINER * busy)  # ten times what the signal puts in a bin
    lines, sizes = np.cumsum(np.diff(places, prepend=-grid) > SAME_LINE) - 1, np.abs(x[places])
    middles = x[places] * np.exp(-1j * np.pi * places / FINER) * np.sqrt(look.power_unit / grid)
    values = np.bincount(lines, middles.real) + 1j * np.bincount(lines, middles.imag)
    return (0.5 - np.bincount(lines, sizes * places) / np.bincount(lines, sizes) / grid) % 1 - 0.5, values


def resolve(found: Survey, frequencies: np.ndarray, powers: np.ndarray, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, values at this one of the surveyed samples) of the lines in some peaks.

    A peak that holds one line gives its frequency more finely than the engine's grid does, and is kept.
    """
    length = len(found.heights)
    bins, middle = np.rint(frequencies * length).astype(int), (length - 1) / 2
    values = np.sqrt(np.maximum(powers, 0)) * np.exp(
        1j * np.angle(found.look.spectrum[bins]) + 2j * np.pi * bins * middle / length
    )
    if not found.comb or 2 * len(found.comb.members) < len(powers):  # a comb's lines keep their distance
        others, their_values = _steady_lines(found, powers)
        distances = np.abs(np.subtract.outer(others, frequencies))
        peaks = distances.argmin(axis=1)
        is_inside = (distances.min(axis=1) < REACH / length) & (np.abs(their_values) ** 2 > WEAKEST * powers[peaks])
        is_split = np.bincount(peaks[is_inside], minlength=len(powers)) > 1
        parts = is_inside & is_split[peaks]
        frequencies, values = (
            np.r_[frequencies[~is_split], others[parts]],
            np.r_[values[~is_split], their_values[parts]],
        )
    return frequencies, values * np.exp(2j * np.pi * frequencies * (sample - middle))
