"""Impulses that leave no trace in the guard band, as when the receiver's filter is no wider than the signal.

They show only as samples far over the signal's level. But OFDM makes such peaks too, from unscrambled data. Its own
peaks draw their energy from the rest of the symbol or come again with their surroundings, so the outliers
vote on what they are.
"""

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .events import EVENT, ring

OUTLIER = 22.0  # times the signal's level
NEAR, FAR = 8, 40  # the samples between these distances are an outlier's surroundings
OUTLIER_EVENT = np.dtype([*EVENT.descr, ("foreign", "?")], align=True)


@step
def _mean_power(samples: np.ndarray, estimate: np.ndarray, first: int, stop: int) -> float:
    total = 0.0
    for at in range(first, stop):
        total += power(samples[ring(at, len(samples))] - estimate[ring(at, len(samples))])
    return total / (stop - first)


@step
def _any_loud(samples: np.ndarray, estimate: np.ndarray, limit: float) -> bool:
    count = 0
    for at in range(len(samples)):
        count += power(samples[at] - estimate[at]) > limit
    return count > 0


@step
def _likeness(samples: np.ndarray, first: int, second: int, length: int) -> complex:
    """The correlation coefficient of two stretches, their means apart."""
    a, b = samples[first : first + length], samples[second : second + length]
    sum_a, sum_b, product, energy_a, energy_b = 0j, 0j, 0j, 0.0, 0.0
    for i in range(length):
        sum_a, sum_b, product = sum_a + a[i], sum_b + b[i], product + a[i] * b[i].conjugate()
        energy_a, energy_b = energy_a + power(a[i]), energy_b + power(b[i])
    spread = (energy_a - power(sum_a) / length) * (energy_b - power(sum_b) / length)
    return (product - sum_a * sum_b.conjugate() * (1 / length)) * max(spread, 1e-30) ** -0.5


@step
def _is_repeated(samples: np.ndarray, peak: int) -> bool:
    """Whether a peak comes again, in phase with the same signal on both sides, which no foreign impulse does."""
    top = power(samples[peak])
    for at in range(FAR, len(samples) - FAR if FAR <= peak < len(samples) - FAR else 0):
        if 0.7 * top < power(samples[at]) < 1.4 * top and abs(at - peak) > FAR:
            before = _likeness(samples, peak - FAR, at - FAR, FAR - 4)
            after = _likeness(samples, peak + 4, at + 4, FAR - 4)
            turn = (before + after).conjugate() * samples[peak] * samples[at].conjugate()
            if min(power(before), power(after)) > 0.3 and abs(turn.imag) < 0.3 * turn.real:
                return True
    return False


@kernel
def spare_own_peaks(samples: np.ndarray, work: np.ndarray, probability: np.ndarray) -> None:
    """Strike out all that was found in rows whose highest peak is the signal's own, as when it sends only zeros."""
    for b in range(len(samples)):
        row, peak, top = samples[b], 0, 0.0
        for at in range(FAR, len(row) - FAR if work[b] else 0):
            if power(row[at]) > top:
                peak, top = at, power(row[at])
        if 0.5 * OUTLIER < top < 30 * OUTLIER and _is_repeated(row, peak):
            probability[b, :] = 0


@kernel
def find_outliers(samples: np.ndarray, estimate: np.ndarray, keep: tuple, level: float, found: np.ndarray) -> int:
    """List the peaks that `estimate` leaves in samples [keep[0], keep[1]) of each row. Returns their number.

    `level` is that of the signal between its peaks.
    """
    count = 0
    for b in range(len(samples)):
        row, taken, peak, top = samples[b], estimate[b], 0, 0.0
        for at in range(keep[0], keep[1] if _any_loud(row, taken, OUTLIER * level) else 0):
            size = power(row[at] - taken[at])
            if size > max(top, OUTLIER * level):
                peak, top = at, size
            if top and (at == peak + NEAR or at == keep[1] - 1) and count < len(found):
                before = _mean_power(row, taken, peak - FAR, peak - NEAR)
                after = _mean_power(row, taken, peak + NEAR, peak + FAR)
                beside = min(before, after) if top > 10 * OUTLIER * level else max(before, after)
                towers = top > 0.5 * OUTLIER * beside
                event, count, top = found[count], count + 1, 0.0
                event["row"], event["at"], event["entries"] = b, peak, 1.0
                event["energy"] = (2 * NEAR + 1) * max(_mean_power(row, taken, peak - NEAR, peak + NEAR + 1) - 1, 1.0)
                event["foreign"] = min(before, after) > 0.6 * level and towers and not _is_repeated(row, peak)
    return count
