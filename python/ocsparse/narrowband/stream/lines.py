"""Which lines are interference, and finding the strong ones as they appear.

Pilots are lines too, but they repeat in the cyclic prefix, and none is much stronger than a carrier.
"""

from typing import TypeVar

import numpy as np
import scipy.fft

from ...recovery.jit import kernel
from ...signals.fft import fft
from ...signals.fourier import powers_of, taper
from ...signals.prefix import Share
from .combs import Comb
from .survey import HINT, LONGEST, Survey, at_frequencies, interpolate, louder_side
from .tracks import MOST_TRACKS
from .window import CENTRE, HOP, WINDOW

CARRIERS_WORTH = 3.5  # that a line must have to be no pilot. DVB-T's have 1.8
CROWD = 8  # foreign lines, among which one that the audit cannot judge is likelier another than a pilot
SEARCHED = 2 * HOP  # the end of a window, in which new lines are sought
SIDES = np.arange(4, 11), np.arange(4, 25)  # bins
NEAR_DC = 2.5 / SEARCHED
DC_STEP_RATE = 6e-6  # cycles a sample². A step in DC looks like a slower sweep through it
ONE_SIDED = 10.0  # times the density at its mirror image, that a line there needs
STRONGEST_LEAK = 0.05  # of the signal's power, that a transmitter's own carrier may have. Wi-Fi allows 0.03
SHORT = 256  # samples of a frame in which a sweep stands still
SLOPES = 64  # bins that a sweep may cross in the searched samples: 6e-5 cycles a sample²

Frequency = TypeVar("Frequency", float, np.ndarray)


def _whole_comb(found: Survey, comb: Comb) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, powers) of the comb's lines that are too weak to be found by themselves."""
    length, known = len(found.heights), found.lines["frequency"][comb.members]
    places = np.rint((known - known.min()) / comb.spacing)
    origin = np.mean(known - places * comb.spacing)
    others = origin + comb.spacing * np.setdiff1d(np.arange(-2, places.max() + 3), places)
    heights = found.heights.take(np.rint(others * length).astype(int)[:, None] + np.arange(-1, 2), mode="wrap").max(
        axis=1
    )
    powers = 1.5 * (heights - 1) * at_frequencies(found.floor, others) / length
    heard = heights > np.where((known.min() < others) & (others < known.max()), 3, HINT)
    return others[heard], powers[heard]


def _are_dc(found: Survey, frequencies: np.ndarray, powers: np.ndarray, in_comb: np.ndarray) -> np.ndarray:
    """Which lines may be the receiver's offset, its swings, which lie on both sides, or the transmitter's leak."""
    densities = found.look.densities
    bins = np.rint(frequencies * len(densities)).astype(int)
    is_one_sided = densities.take(bins, mode="wrap") > ONE_SIDED * densities.take(-bins, mode="wrap")
    is_apart = (np.abs(bins) > 1) & is_one_sided & (in_comb | (powers > STRONGEST_LEAK * found.floor.mean()))
    return (np.abs(frequencies) < NEAR_DC) & ~is_apart


def foreign_lines(
    found: Survey, share: Share, beyond_pilots: np.ndarray, clear: float
) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, powers) of the lines that are interference.

    They are those that the audit finds foreign, and the rest of their comb. Where it cannot tell, they are those that
    are too strong for a pilot. A line that is in no comb needs to be so `clear` of its floor.
    """
    frequencies, powers, clearances = (found.lines[name] for name in ("frequency", "power", "clearance"))
    # A signal that is played over and over is all lines, so harmonics that are not known to be foreign count as signal.
    harmonics = np.isin(np.arange(len(powers)), found.comb.members if found.comb else [])
    is_all_lines = len(powers) > MOST_TRACKS or len(found.heights) < LONGEST  # as a few symbols are in a short look
    harmonics |= is_all_lines
    others = powers @ (harmonics & ~share.is_foreign) - powers * (harmonics & ~share.is_foreign)
    limits = beyond_pilots.max() if is_all_lines else at_frequencies(beyond_pilots, frequencies)
    worth = powers / (limits * (1 + others / found.floor.mean()))
    is_strong = worth * (1 - 2 / np.sqrt(clearances)) > (0.8 if share.is_foreign.sum() < CROWD else 0.2)
    foreign = (share.is_foreign | is_strong & ~share.is_own) & (clearances > clear)
    in_comb = np.zeros(len(frequencies), bool)
    comb = found.comb
    if comb and np.mean((foreign | share.is_foreign)[comb.members]) > 0.15 + 3 * np.mean(share.is_own[comb.members]):
        in_comb[comb.members] = True
        frequencies, powers = np.hstack([(frequencies, powers), _whole_comb(found, comb)])
        in_comb = np.pad(in_comb, (0, len(powers) - len(in_comb)), constant_values=True)
        foreign = np.pad(foreign, (0, len(powers) - len(foreign))) | in_comb
    foreign &= ~_are_dc(found, frequencies, powers, in_comb)
    return frequencies[foreign], powers[foreign]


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


def turned_back(samples: np.ndarray, frequency: float, rate: float) -> np.ndarray:
    phases = (2 * np.pi * ((frequency * _TIMES + 0.5 * rate * _TIMES**2) % 1)).astype(np.float32)
    return samples * (np.cos(phases) - 1j * np.sin(phases))


def may_be_dc(frequency: Frequency, rate: float) -> np.ndarray:
    """Whether a line is slow, and touches DC in the searched samples."""
    return (np.abs(frequency) < NEAR_DC + abs(rate) * SEARCHED / 2) & (abs(rate) < DC_STEP_RATE)


def to_centre(frequency: Frequency, rate: float) -> Frequency:
    """A frequency in the middle of the searched samples, as it is at their window's CENTRE."""
    return frequency + rate * (CENTRE - (WINDOW - SEARCHED / 2))


def likeliest_rate(samples: np.ndarray, floor: np.ndarray) -> float:
    """That of the clearest sweep, in cycles a sample², if there is one. `floor` has SHORT values."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, SHORT)[:: SHORT // 2]
    densities = powers_of(fft(frames, taper(SHORT))) / floor
    densities = np.sqrt(densities / (densities.mean(axis=1, keepdims=True) + 1e-30)).astype(np.float32)
    middle, slope = _best_ridge(np.tile(densities, 2), np.empty(SHORT, np.float32))
    rate = slope / (SHORT * SEARCHED)
    blocks = turned_back(samples, middle / SHORT, rate).reshape(-1, 32).sum(axis=1)
    return rate + _FINE_RATES[powers_of(scipy.fft.fft(blocks * _FINE_CHIRPS, 512)).max(axis=1).argmax()]


def new_lines(
    straight: np.ndarray, rate: float, least: np.ndarray, share: float, clearance: float
) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies at a window's CENTRE, powers) of the clear lines of this rate, strongest first.

    `straight` is the window's end, turned back by the rate. `least` is the power that a line needs, in groups across
    the band, `share` that of all the other power, and `clearance` its height over its sides.
    """
    densities = powers_of(fft(straight, taper(SEARCHED)))
    peaks = np.flatnonzero(densities.reshape(len(least), -1) > 0.4 * SEARCHED * least[:, None])
    if not len(peaks):
        return np.zeros(0), np.zeros(0)
    peaks = peaks[
        densities[peaks] >= densities.take(peaks[:, None] + np.arange(-8, 9), mode="wrap").max(axis=1, initial=0)
    ]
    peaks = peaks[densities[peaks] > clearance * np.maximum(*(louder_side(densities, peaks, side) for side in SIDES))]
    frequencies, powers = interpolate(densities, peaks[np.argsort(-densities[peaks])])
    chosen = (powers > 0.003 * powers.max(initial=0)) & ~may_be_dc(frequencies, rate)
    chosen &= powers > share * (densities.mean() - powers)
    return to_centre(frequencies[chosen], rate), powers[chosen]
