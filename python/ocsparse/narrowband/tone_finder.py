"""Finding tones in a stretch of samples, and leaving alone the lines that the wanted signal makes itself.

Pilots and preambles make lines too, but each has little of the signal's power, they come in families, and they
vanish between frames. So a line is foreign if it is strong, or alone, or strong in the quiet stretches. DC stays.
"""

import numpy as np
import scipy.fft

from ..impulses.levels import robust_mean
from ..recovery.engine import Engine
from ..recovery.jit import kernel, step
from ..recovery.model import make_plan, make_prior
from ..recovery.sensing import PartialDFT

BLOCK = 32  # samples that share a weight
QUIETEST = 3e-3  # of the mean power: quieter stretches count as this loud
GROUP = 64  # bins that share a background
LINE, CLEAR_LINE = 11.0, 36.0  # times the background
MAX_TONES, AT_ONCE = 16, 4
FAINTEST = 3e-3  # of the signal's power: a weaker line does no harm
HUMP = 4.0  # times the typical group, for the power of a thirty-second of the band
OVERSAMPLING = 4


@kernel
def _weigh(rows: np.ndarray, weights: np.ndarray) -> None:
    for b in range(len(rows)):
        row, total = rows[b], 0.0
        for k in range(weights.shape[1]):
            block, energy = row[2 * BLOCK * k : 2 * BLOCK * (k + 1)], np.float32(0)
            for i in range(2 * BLOCK):
                energy += block[i] * block[i]
            weights[b, k] = energy
            total += energy / weights.shape[1]
        for k in range(weights.shape[1]):
            weights[b, k] = QUIETEST * total / (weights[b, k] + QUIETEST * total) if total > 0 else 1.0


def quiet_weights(rows: np.ndarray) -> np.ndarray:
    """For each block of each row, a weight up to 1 that is in inverse proportion to its power."""
    weights = np.empty((len(rows), rows.shape[1] // BLOCK), np.float32)
    _weigh(rows.view(np.float32), weights)
    return weights


def weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Rows less their DC, times the weights of their blocks."""
    blocks = rows.reshape(len(rows), -1, BLOCK)
    offset = (blocks.sum(axis=2) * weights).sum(axis=1) / (BLOCK * weights.sum(axis=1))
    return ((blocks - offset[:, None, None]) * weights[:, :, None]).reshape(rows.shape)


@step
def _power_around(powers: np.ndarray, centre: int) -> float:
    total = 0.0
    for k in range(centre - GROUP // 4, centre + GROUP // 4 + 1):
        total += powers[k % len(powers)]
    return total


@step
def _foreign_line(powers: np.ndarray, groups: np.ndarray, total: float, rule: tuple) -> float:
    """The power in the bin of the strongest foreign line, or zero."""
    (share, sharpness), n, lines, in_lines, top, top_bin = rule, len(powers), 0, 0.0, 0.0, 0
    for group in range(len(groups)):
        groups[group] = robust_mean(powers[group * GROUP : (group + 1) * GROUP])
    for group in range(len(groups)):
        background = max(groups[group - 1], groups[group], groups[(group + 1) % len(groups)], 1e-6 * total / n)
        for k in range(group * GROUP, (group + 1) * GROUP):
            if powers[k] > LINE * background and powers[k - 1] < powers[k] >= powers[(k + 1) % n]:
                line = powers[k - 1] + powers[k] + powers[(k + 1) % n]
                lines, in_lines = lines + 1, in_lines + line
                if line > max(top, CLEAR_LINE * background) and line > sharpness * _power_around(powers, k):
                    top, top_bin = line, k
    rest = total - in_lines if lines <= MAX_TONES else total
    needed = 1.0 if min(top_bin, n - top_bin) <= 3 else FAINTEST if lines <= 2 else share  # DC may come and go
    return powers[top_bin] if top > needed * rest else 0.0


@step
def _has_hump(powers: np.ndarray, groups: np.ndarray) -> bool:
    """Whether some narrow band stands well over what most of the spectrum reaches."""
    width, top = len(powers) // len(groups), 0.0
    for group in range(len(groups)):
        part, total = powers[group * width : (group + 1) * width], np.float32(0)
        for k in range(width):
            total += part[k]
        groups[group] = total
    for group in range(len(groups)):
        top = max(top, groups[group - 1] + groups[group])
    high = 0
    for total in groups:
        high += 2 * HUMP * total > top
    return top > 0 and high <= len(groups) // 4


@step
def _may_have_line(powers: np.ndarray, bands: np.ndarray, total: float) -> bool:
    """A quick test for a bin that stands over both the whole spectrum and the bands on each side of its own."""
    width = len(powers) // len(bands)
    for band in range(len(bands)):
        beside = 0.5 * (bands[band - 2] + bands[(band + 2) % len(bands)])
        limit = np.float32(0.45 * CLEAR_LINE * max(beside / width, total / len(powers)))
        part, count = powers[band * width : (band + 1) * width], np.int32(0)
        for k in range(width if bands[band] > limit else 0):
            count += part[k] > limit
        if count:
            return True
    return False


@kernel
def _screen(spectra: np.ndarray, rule: tuple, space: tuple, lines: np.ndarray, humps: np.ndarray) -> None:
    (shares, sharpness), (powers, groups, bands) = rule, space
    for b in range(len(spectra)):
        row, total = spectra[b], 0.0
        for k in range(len(powers)):
            powers[k] = row[2 * k] ** 2 + row[2 * k + 1] ** 2
        powers[0] = 0
        humps[b], lines[b] = _has_hump(powers, bands), 0.0
        for band in bands:
            total += band
        if _may_have_line(powers, bands, total):
            lines[b] = _foreign_line(powers, groups, total, (shares[b], sharpness))


def screen(rows: np.ndarray, share: float | np.ndarray, sharpness: float = 0.33) -> tuple[np.ndarray, np.ndarray]:
    """For each row: (the peak |FFT|² of a foreign line or zero, whether a narrow band stands out).

    A line is strong if it has more than `share` of the power of the rest. To be a line at all, and not the
    peak of a modulated band, it must have `sharpness` of the power around it.
    """
    length = rows.shape[1]
    lines, humps = np.empty(len(rows)), np.empty(len(rows), bool)
    space = np.empty(length, np.float32), np.empty(length // GROUP), np.empty(64)
    _screen(
        scipy.fft.fft(rows, norm="forward").view(np.float32),
        (np.full(len(rows), share, float), sharpness),
        space,
        lines,
        humps,
    )
    return lines * length**2, humps


def foreign_lines(rows: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`screen`, repeated with the quiet stretches weighted up where it finds no line. Adds the weights that told."""
    lines, humps = screen(rows, share)
    weights = quiet_weights(rows)
    mean = weights.mean(axis=1)
    uneven = (mean * (1 / weights).mean(axis=1) > 2) & (lines == 0)
    if uneven.any():
        duty = mean[uneven] ** 2 / np.mean(weights[uneven] ** 2, axis=1)  # short gaps make low, wide lines
        peaks = screen(weighted(rows[uneven], weights[uneven]), share * duty, 0.1)[0]
        loudness = np.einsum("ij,ij->i", *[rows[uneven].view(np.float32)] * 2)
        lines[uneven] = peaks * (peaks > 0.3 * FAINTEST * loudness * rows.shape[1] * mean[uneven] ** 2)
    weights[~uneven] = 1
    return lines, humps, weights


def find_tones(samples: np.ndarray, share: float) -> tuple[list[float], bool]:
    """(the strongest foreign lines in complex64 `samples`, in cycles a sample; whether a narrow band stands out)."""
    lines, humps, weights = foreign_lines(samples[None], share)
    if not lines[0]:
        return [], humps[0]
    return _resolve(weighted(samples[None], weights)[0], np.repeat(weights[0], BLOCK).astype(float), lines[0]), humps[0]


def _resolve(tapered: np.ndarray, weights: np.ndarray, peak: float) -> list[float]:
    """Tell tones from one another's sidelobes with the engine: the samples are rows of a DFT on a fine grid."""
    n = OVERSAMPLING * len(tapered)
    sensing = PartialDFT(n, np.arange(len(tapered)))
    gram, z = sensing.gram(weights), sensing.adjoint(tapered.conj().astype(complex))
    energy = float(gram.diagonal[0])
    strongest = peak / n / energy
    plan = make_plan(gram, 1e-4, cluster_len=3 * OVERSAMPLING)._replace(budget=20_000)
    # The noise is set 25 dB under the line, which covers the grid's coarseness. Weaker tones wait their turn.
    posterior = Engine(gram, make_prior(n, 1e-4), plan=plan).solve(z[None], strongest / 300, strongest / energy)
    mass = np.abs(posterior.x[0]) * (posterior.probability[0] > 0.05)
    frequencies: list[float] = []
    offsets = np.arange(-OVERSAMPLING // 2, OVERSAMPLING // 2 + 1)
    while len(frequencies) < AT_ONCE:
        centre = int(mass.argmax())
        near = mass[(centre + offsets) % n]
        if near.sum() ** 2 * energy < 0.4 * strongest:
            break
        frequencies.append(float(((centre + near @ offsets / near.sum()) / n + 0.5) % 1 - 0.5))
        mass[(centre + np.arange(1 - OVERSAMPLING, OVERSAMPLING)) % n] = 0
    return frequencies
