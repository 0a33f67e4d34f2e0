"""Which lines are interference, and finding the strong ones as they appear.

Pilots are lines too, but no pilot is much stronger than a carrier, and they keep to the carriers' grid.
"""

from typing import TypeVar

import numpy as np
import scipy.fft

from ...recovery.jit import kernel
from .combs import Comb
from .survey import FEWEST_CARRIERS, HINT, Survey, at_frequencies, interpolate, louder_side, powers_of, taper
from .window import CENTRE, HOP, WINDOW

CARRIERS_WORTH = 3.5  # that a line must have to be no pilot. DVB-T's have 1.8
FEW_PILOTS = 7  # lines. Pilots keep to the symbols' rate, so a few of them can pass for a comb off the carriers
NARROWEST_COMB = 0.012  # of the band. A pilot that comes every few symbols makes a comb two carriers wide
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
    found: Survey, carrier_power: np.ndarray, symbol_len: int, clear: float
) -> tuple[np.ndarray, np.ndarray]:
    """(frequencies, powers) of the lines that are interference.

    They are the strong, those that go on between frames, a weak one with no siblings, and a comb off the grid.
    A line that is in no comb needs to be so `clear` of its floor.
    """
    frequencies, powers, clearances = (found.lines[name] for name in ("frequency", "power", "clearance"))
    others = powers @ ~found.lines["in_gaps"] - powers * ~found.lines["in_gaps"]  # they too may be the signal
    worth = powers / (at_frequencies(carrier_power, frequencies) * (1 + others / found.floor.mean()))
    if found.repeats:  # then its floor says nothing of its carriers
        worth = FEWEST_CARRIERS * powers / np.maximum(found.power - powers, 1e-3 * powers)
    foreign = (worth * (1 - 2 / np.sqrt(clearances)) > 0.8 * CARRIERS_WORTH) | found.lines["in_gaps"] & (
        not found.repeats
    )
    foreign &= clearances > clear * np.where(worth > 10 * CARRIERS_WORTH, 0.5, 1)
    foreign &= ~found.lines["in_frames"]
    weak = np.flatnonzero(~foreign & (np.abs(frequencies) > NEAR_DC))
    if len(weak) and not found.repeats and clearances[weak[0]] > 150:
        foreign[weak[0]] = np.sum(worth[weak] > 0.05 * worth[weak[0]]) == 1
    in_comb = np.zeros(len(frequencies), bool)
    if comb := found.comb:
        in_carriers = comb.spacing * symbol_len
        # Symbols or frames that repeat make a comb too, but one that is finer than the carriers.
        off_grid = abs(in_carriers - round(in_carriers)) * len(comb.members) > 0.8 and in_carriers > 1.6
        off_grid &= len(comb.members) > FEW_PILOTS
        between = comb.spacing * at_frequencies(found.floor, frequencies[comb.members]).sum()
        outweighs = powers[comb.members].sum() > between and comb.spacing * len(comb.members) > NARROWEST_COMB
        goes_on = found.lines["in_frames"][comb.members].mean() < 0.3
        if (goes_on and (off_grid or outweighs)) or foreign[comb.members].mean() > 0.2:
            in_comb[comb.members] = True
            frequencies, powers = np.hstack([(frequencies, powers), _whole_comb(found, comb)])
            in_comb = np.pad(in_comb, (0, len(powers) - len(in_comb)), constant_values=True)
            foreign = np.pad(foreign, (0, len(powers) - len(foreign))) | in_comb
    foreign &= ~_are_dc(found, frequencies, powers, in_comb)
    foreign[: len(found.lines)] &= ~found.lines["in_frames"]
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
    densities = powers_of(scipy.fft.fft(frames * taper(SHORT))) / floor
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
    densities = powers_of(scipy.fft.fft(straight * taper(SEARCHED)))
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
