"""Lines that no spectrum shows clearly: they are weak, or on for only part of the searched samples.

The test is whether one or two stretches of a steady tone explain all that stands over the floor nearby. They never
explain a hump of OFDM carriers.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...signals.fft import fft, level_gains
from ...signals.fourier import powers_of
from .lines import SEARCHED, may_be_dc, to_centre
from .survey import at_frequencies, louder_side
from .watch import DEEPEST_FADE

WIDTH = 64  # bins around a peak, and so blocks of the searched samples
STEP = SEARCHED // WIDTH
SIBLINGS = 256  # bins, which hold five reference carriers of the narrowest cell
TALLEST = 5.5  # the tallest peak of noise in twice as many, over its density
PADDED = 8 * WIDTH
SHORTEST = 8  # blocks. A preamble is shorter
NEAR = np.arange(1, 13)  # bins: about the narrowest hump that a cell makes
RIPPLE = 2.2  # times the floor that what is left may have, since echoes put ridges on the signal
IMPERFECT = 0.08  # of a tone's energy, that its fit may leave
GAP = 0.2  # of the signal's level, under which a block lies between frames
_BLOCKS = np.arange(WIDTH)
_LENGTHS = np.arange(WIDTH + 1) - np.arange(WIDTH + 1)[:, None]
_PER_LENGTH = (_LENGTHS >= SHORTEST) / np.maximum(_LENGTHS, 1)


class Stretch(NamedTuple):
    bins: float  # its frequency, from the peak
    blocks: slice
    energy: float  # as a spectral density


class BriefLine(NamedTuple):
    frequency: float  # at a window's CENTRE
    rate: float
    power: float  # while it is on
    height: float  # its energy over the noise
    is_hump: bool
    in_gaps: bool


def _take_stretch(baseband: np.ndarray) -> tuple[Stretch, np.ndarray]:
    """The stretch of a tone that explains most, and its waveform."""
    blocks = slice(0, WIDTH)
    for _ in range(2):  # frequency and time refine each other
        bins = (powers_of(scipy.fft.fft(baseband[blocks], PADDED)).argmax() * WIDTH / PADDED + WIDTH / 2) % WIDTH
        carrier = np.exp(2j * np.pi * (bins - WIDTH / 2) / WIDTH * _BLOCKS)
        sums = np.concatenate([[0], np.cumsum(baseband * carrier.conj())])
        energies = powers_of(sums - sums[:, None]) * _PER_LENGTH
        first, stop = divmod(int(energies.argmax()), WIDTH + 1)
        blocks = slice(first, max(stop, first + 1))
    wave = np.zeros(WIDTH, complex)
    wave[blocks] = carrier[blocks] * (sums[stop] - sums[first]) / (blocks.stop - first)
    return Stretch(float(bins) - WIDTH / 2, blocks, float(energies[first, stop])), wave


def _beside(left: np.ndarray, bins: float) -> float:
    """The density of what is left, on the louder side of a frequency."""
    return float(louder_side(powers_of(scipy.fft.fft(left, norm="ortho")), np.array([round(bins)]), NEAR)[0])


def _siblings(samples: np.ndarray, peak: int) -> float:
    """The density that the tallest other peak nearby suggests. An OFDM carrier never comes alone."""
    distances = np.arange(5 * SEARCHED // (2 * len(samples)) + 1, SIBLINGS)
    spectrum = scipy.fft.fft(samples, SEARCHED).take(peak + np.r_[-distances, distances], mode="wrap")
    return float(powers_of(spectrum).max(initial=1e-30)) / len(samples) / TALLEST


def brief_line(straight: np.ndarray, rate: float, floor: np.ndarray, least_height: float) -> BriefLine:
    """The likeliest line in samples that are turned back by a rate. They and `floor` are over the signal's level."""
    spectrum = fft(straight, level_gains(SEARCHED, -0.5))
    heights = uniform_filter1d((powers_of(spectrum).reshape(len(floor), -1) / floor[:, None]).ravel(), 3, mode="wrap")
    peak = int(heights.argmax())
    near = (_BLOCKS + WIDTH // 2) % WIDTH - WIDTH // 2
    baseband = scipy.fft.ifft(spectrum.take(peak + near, mode="wrap"), norm="ortho")
    stretch, wave = _take_stretch(baseband)
    power = stretch.energy / (stretch.blocks.stop - stretch.blocks.start) * WIDTH / SEARCHED
    frequency = ((peak + stretch.bins) / SEARCHED + 0.5) % 1 - 0.5
    levels = powers_of(straight).reshape(WIDTH, -1).mean(axis=1)[stretch.blocks] - power
    noise = float(at_frequencies(floor, np.array(frequency))) * max(float(levels.mean()), DEEPEST_FADE)

    left, explained = baseband - wave, stretch.energy
    if explained > least_height * noise:
        second, other = _take_stretch(left)
        if second.energy > least_height * max(noise, _beside(left - other, second.bins)):
            left, explained = left - other, explained + second.energy
    rest = float(powers_of(left).mean())
    height = stretch.energy / max(rest, noise)
    if height > least_height:
        on = straight[stretch.blocks.start * STEP : stretch.blocks.stop * STEP]
        nearby = max(_siblings(on, peak + round(stretch.bins)), _beside(left, stretch.bins))
        height = min(height, stretch.energy / nearby)
    gaps = np.flatnonzero(levels < GAP) + stretch.blocks.start
    in_gaps = len(gaps) >= 4 and np.vdot(wave[gaps], baseband[gaps]).real > 0.7 * powers_of(wave[gaps]).sum()
    return BriefLine(
        to_centre(frequency, rate),
        rate,
        power,
        0.0 if may_be_dc(frequency, rate) else height,
        rest > RIPPLE * noise + IMPERFECT * explained / WIDTH,
        bool(in_gaps),
    )
