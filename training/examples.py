"""What the gate sees of a scene, and what it should say. The features come from the package's own kernel."""

from typing import NamedTuple

import numpy as np
from gnuradio.ocsparse.impulses.gate import blanker, features
from gnuradio.ocsparse.impulses.gate.features import BLOCK, BLOCKS, FEATURES, FUTURE, HOP, PAST, WINDOW, Sight
from gnuradio.ocsparse.signals.fourier import powers_of
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

LEVEL_SPAN = 21  # blocks over which the signal's level is its mean power
# A block is struck where the interference's peak is over both of these: times the tolerance, and times the level.
OVER_TOLERANCE, OVER_LEVEL = 6.0, 0.03
FALSE_ALARM = 4.0  # times that a wrong mark weighs in a clean scene. The click between two symbols is much like a spark


class Example(NamedTuple):
    """A row is a hop."""

    features: np.ndarray
    powers: np.ndarray  # that the blanker reads
    costs: np.ndarray  # over the tolerance, by sample of the hop: of keeping it, and of blanking it
    is_struck: np.ndarray  # by block of the window, as the next ones are
    weight: np.ndarray  # of being wrong about that
    log_level: np.ndarray  # over the window's mean


@njit
def _see(samples, is_real, transforms, sight, seen, powers, means):
    named = Sight(*sight)
    for hop in range(len(means)):
        means[hop] = features.look(samples[hop * HOP :], is_real, transforms, named, seen[hop])
        for t in range(HOP + 2):
            powers[hop, 0, t], powers[hop, 1, t] = named.powers[0, PAST - 1 + t], named.powers[1, PAST - 1 + t]


@njit(fastmath=True)
def _by_block(powers):
    """(means, peaks)."""
    out = np.zeros((2, len(powers) // BLOCK), np.float32)
    for block in range(out.shape[1]):
        total = peak = np.float32(0)
        for value in powers[BLOCK * block : BLOCK * block + BLOCK]:
            total, peak = total + value, max(peak, value)
        out[0, block], out[1, block] = total / BLOCK, peak
    return out


def _windows(by_block):
    return sliding_window_view(np.pad(by_block, (PAST // BLOCK, FUTURE // BLOCK)), BLOCKS)[:: HOP // BLOCK]


def example_of(scene, real):
    """From a cold start, with silence on both sides as a finite stream has."""
    hops = len(scene.received) // HOP
    seen, powers = np.zeros((hops, BLOCKS, FEATURES), np.float32), np.ones((hops, 2, HOP + 2), np.float32)
    means, padded = np.zeros(hops), np.pad(scene.received, (PAST, WINDOW))
    _see(padded, real, features.plan_transforms(), features.make_sight(), seen, powers, means)

    own, foreign, tolerance = powers_of(scene.quiet), powers_of(scene.interference), scene.tolerance[::BLOCK]
    (own_mean, own_peak), (_, foreign_peak) = _by_block(own), _by_block(foreign)
    level = np.maximum(uniform_filter1d(own_mean.astype(float), LEVEL_SPAN), 1e-12)
    is_struck = foreign_peak > np.maximum(OVER_TOLERANCE * tolerance, OVER_LEVEL * level)
    is_near = maximum_filter1d(is_struck, 5) | (foreign_peak > 0.25 * OVER_LEVEL * level)
    # A mistake weighs by what it costs. Beside an impulse a mark costs nothing, since the estimators look closer.
    missed = np.clip(np.sqrt(foreign_peak / np.maximum(level, 30 * tolerance)), 0.5, 15)
    false = np.where(is_near, 0.2, 0.5 + np.clip(own_peak / (4 * level), 0, 2) ** 2)
    false *= 1 if is_struck.any() else FALSE_ALARM
    costs = np.stack([foreign * scene.in_band, own]) / scene.tolerance
    log_level = np.clip(np.log((_windows(level) + 1e-30) / (means[:, None] + 1e-30)), -10, 10)
    labels = (
        _windows(is_struck),
        _windows(np.where(is_struck, missed, false) * (own_mean > 0)),
        log_level,
    )
    return Example(
        seen, powers, costs.reshape(2, hops, HOP).swapaxes(0, 1), *(each.astype(np.float32) for each in labels)
    )


@njit(fastmath=True, error_model="numpy")
def blanker_error(outputs, powers, costs, gradient):
    """The mean error that the blanker leaves in these hops, over the tolerance. Fills in its gradient too."""
    error, scale = 0.0, np.float32(1 / (len(outputs) * HOP))
    for hop in range(len(outputs)):
        for block in range(HOP // BLOCK):
            row, first = outputs[hop, PAST // BLOCK + block], BLOCK * block
            own, weighted, keep, lose = (
                powers[hop, 0, first:],
                powers[hop, 1, first:],
                costs[hop, 0, first:],
                costs[hop, 1, first:],
            )
            total = a = b = c = d = np.float32(0)
            for t in range(BLOCK):
                cue = blanker.cues(own, weighted, t)
                drive = blanker.drive(row, cue)
                taken = blanker.share(drive)
                left, root = np.float32(1) - taken, np.sqrt(np.float32(1) + drive * drive)
                total += left * left * keep[t] + taken * taken * lose[t]
                slope = (taken * lose[t] - left * keep[t]) * scale / (root * root * root)
                a, b, c, d = a + slope, b + slope * cue[0], c + slope * cue[1], d + slope * cue[2]
            error += total * scale
            out = gradient[hop, PAST // BLOCK + block, blanker.BLANKER :]
            out[0], out[1], out[2], out[3] = a, b, c, d
    return error
