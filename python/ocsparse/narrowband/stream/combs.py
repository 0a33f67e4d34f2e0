"""Lines that lie on an even grid."""

from typing import NamedTuple

import numpy as np


class Comb(NamedTuple):
    members: np.ndarray  # indices of the lines
    spacing: float


def _line_through(places: np.ndarray, frequencies: np.ndarray) -> tuple[float, float]:
    """(the slope, the value at place zero), by least squares."""
    middle = places.sum() / len(places)
    slope = float((places - middle) @ frequencies / ((places - middle) @ (places - middle)))
    return slope, float(frequencies.sum() / len(places) - slope * middle)


def find_comb(frequencies: np.ndarray, tolerance: float) -> Comb | None:
    """The most lines, five at least, that lie on an even grid and fill a third of it."""
    if len(frequencies) < 5:
        return None
    ordered = np.sort(frequencies)
    steps, best = np.diff(ordered), None
    support = np.sum(np.abs(np.subtract.outer(steps, steps)) < 2 * tolerance, axis=1) * (steps > 8 * tolerance)
    for index in np.argsort(-support, kind="stable")[:3].tolist():
        spacing, origin = float(steps[np.abs(steps - steps[index]) < 2 * tolerance].mean()), ordered[index]
        for reach in (3, 12, 1000):
            places = np.rint((frequencies - origin) / max(spacing, tolerance))
            on_grid = (np.abs(frequencies - origin - places * spacing) < 1.5 * tolerance) & (np.abs(places) <= reach)
            if len(set(places[on_grid].tolist())) > 1:
                spacing, origin = _line_through(places[on_grid], frequencies[on_grid])
        members = np.flatnonzero(on_grid)
        fills = support[index] > 1 and len(members) >= 5 and 3 * len(members) > np.ptp(places[members])
        if fills and (best is None or len(members) > len(best.members)):
            best = Comb(members, float(spacing))
    return best
