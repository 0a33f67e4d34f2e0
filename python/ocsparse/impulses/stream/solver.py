"""The posterior of the amplitudes on some columns, given their variances: a banded Hermitian solve.

With G = HᴴQH and D the variances, the mean is (G + D⁻¹)⁻¹ HᴴQy.
"""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step
from ...signals.spectrum import ORDER
from ..columns import PLAIN, REACH, Columns, add_column, correlate, place

BAND = 96  # columns that one may be coupled with
MOST_COLUMNS = 1536
UNKNOWN = 1e6  # the variance of a sample that says nothing, and is not estimated
# A pivot is at least one over its column's variance. Under an impulse of 80 dB, cutting G to a band can break that,
# and dividing by such a pivot would overflow. This much of it must be left.
SOUND_PIVOT = 0.5
LOADING = 1e-9  # of G's diagonal, that is added at least. It keeps pivots off zero

COLUMN = np.dtype(
    [("time", int), ("kind", int), ("variance", float), ("mean", complex), ("error", float), ("coupled", int)]
)


class System(NamedTuple):
    """Work space. Entries are in order of time."""

    entries: np.ndarray  # of COLUMN
    real: np.ndarray  # [i, d] is entry (i, i + d) of the matrix, and then of its factor
    imag: np.ndarray
    inverse_real: np.ndarray  # [i mod 128, BAND + d] is entry (i, i + d) of the inverse
    inverse_imag: np.ndarray


def make_system() -> System:
    return System(
        np.zeros(MOST_COLUMNS, COLUMN), *np.zeros((2, MOST_COLUMNS, BAND + 8)), *np.zeros((2, 128, 2 * BAND + 8))
    )


@step
def enter(system: System, count: int, time: int, kind: int, variance: float) -> int:
    """Append a column if there is room. Returns the new count."""
    if count == MOST_COLUMNS:
        return count
    entry = system.entries[count]
    entry["time"], entry["kind"], entry["variance"] = time, kind, variance
    return count + 1


@step
def plan(system: System, count: int) -> int:
    """Find the later columns that each is coupled with. Returns the multiplications of a solve, or −1 past BAND."""
    entries, reach, last, work = system.entries, ORDER, 0, 0
    for i in range(count):
        reach = reach if entries[i]["kind"] == PLAIN else REACH
    for i in range(count):
        while last + 1 < count and entries[last + 1]["time"] - entries[i]["time"] <= reach:
            last += 1
        if last - i >= BAND:
            return -1
        entries[i]["coupled"] = last - i
        work += (last - i + 8) ** 2
    return work


@step
def _fill(system: System, count: int, columns: Columns, weighted: np.ndarray) -> None:
    entries = system.entries
    for i in range(count):
        own = entries[i]
        products = columns.gram[own["kind"]]
        for d in range(own["coupled"] + 1):
            value = products[place(entries[i + d]["time"] - own["time"], entries[i + d]["kind"])]
            system.real[i, d], system.imag[i, d] = value.real, -value.imag
        system.real[i, 0] += max(1 / own["variance"], LOADING * system.real[i, 0])
        own["mean"] = correlate(columns, weighted, own["time"], own["kind"])


@step
def _subtract_scaled(factor: complex, source: tuple, target: tuple, length: int) -> None:
    (a, b), (real, imag) = source, target
    for k in range(np.uint64(length)):
        c, d = a[k], b[k]
        real[k] -= factor.real * c - factor.imag * d
        imag[k] -= factor.real * d + factor.imag * c


@step
def _eliminate(system: System, count: int) -> float:
    """Factorise, and substitute forwards. Returns the log evidence over that of no interference."""
    entries, real, imag, evidence = system.entries, system.real, system.imag, 0.0
    for i in range(count):
        own = entries[i]
        pivot = real[i, 0]
        if pivot * own["variance"] < SOUND_PIVOT:  # the earlier columns span this one, so it is left out
            real[i, 0], own["mean"], own["coupled"] = UNKNOWN, 0, 0
            continue
        evidence += power(own["mean"]) / pivot - math.log(pivot * own["variance"])
        for d in range(1, own["coupled"] + 1):
            factor = complex(real[i, d], -imag[i, d]) * (1 / pivot)
            entries[i + d]["mean"] -= factor * own["mean"]
            _subtract_scaled(factor, (real[i, d:], imag[i, d:]), (real[i + d], imag[i + d]), own["coupled"] + 1 - d)
    return evidence


@step
def solve(system: System, count: int, columns: Columns, weighted: np.ndarray) -> float:
    """Set the means of planned columns from `weighted`, Qy. Returns the log evidence over that of no interference."""
    _fill(system, count, columns, weighted)
    evidence, entries = _eliminate(system, count), system.entries
    for i in range(count - 1, -1, -1):
        value = entries[i]["mean"]
        for d in range(1, entries[i]["coupled"] + 1):
            value -= complex(system.real[i, d], system.imag[i, d]) * entries[i + d]["mean"]
        entries[i]["mean"] = value * (1 / system.real[i, 0])
    return evidence


@step
def find_errors(system: System, count: int, columns: Columns) -> float:
    """Set each solved column's posterior variance, by Takahashi's recursion.

    Returns the squared error of the waveform, of which UNKNOWN samples are no part.
    """
    entries, real, imag, total = system.entries, system.inverse_real, system.inverse_imag, 0.0
    for i in range(count - 1, -1, -1):
        own, inverse_pivot = entries[i], 1 / system.real[i, 0]
        coupled, overlap = own["coupled"], columns.overlap[own["kind"]]
        row = real[i & 127, BAND + 1 :], imag[i & 127, BAND + 1 :]
        row[0][:coupled] = 0
        row[1][:coupled] = 0
        for d in range(1, coupled + 1):
            factor, other = complex(system.real[i, d], system.imag[i, d]) * inverse_pivot, (i + d) & 127
            _subtract_scaled(factor, (real[other, BAND + 1 - d :], imag[other, BAND + 1 - d :]), row, coupled)
        variance, shared = inverse_pivot, 0.0
        for d in range(1, coupled + 1):
            a, b, later = row[0][d - 1], row[1][d - 1], entries[i + d]
            real[(i + d) & 127, BAND - d], imag[(i + d) & 127, BAND - d] = a, -b
            variance -= (system.real[i, d] * a + system.imag[i, d] * b) * inverse_pivot
            product = complex(a, b) * overlap[place(later["time"] - own["time"], later["kind"])]
            shared += product.real * (later["variance"] != UNKNOWN)
        real[i & 127, BAND], imag[i & 127, BAND], own["error"] = variance, 0.0, variance
        total += (variance * overlap[place(0, own["kind"])].real + 2 * shared) * (own["variance"] != UNKNOWN)
    return total


@step
def render(system: System, count: int, columns: Columns, wave: np.ndarray) -> None:
    """Add the solved columns' mean to a waveform."""
    for i in range(count):
        entry = system.entries[i]
        add_column(columns, entry["time"], entry["kind"], entry["mean"], wave)
