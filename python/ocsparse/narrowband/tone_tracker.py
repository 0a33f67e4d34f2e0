"""Following known tones through a window of samples, as they drift, start and stop.

A tone is mixed down and averaged over blocks. Its amplitude is a random walk with at most one jump, smoothed in both
directions. The walk's step is chosen by its likelihood, so a steady tone costs the signal next to nothing.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .tone_finder import BLOCK, MAX_TONES, QUIETEST

STEPS = (0.0, 3e-6, 3e-5, 2e-4, 1.5e-3, 1e-2, 1e-1)  # variance of the walk a block, over the tone's power
JUMP_COST = 14.0  # nats
PULL = 3  # bins of the window by which a frequency may move at a time


class Tracks(NamedTuple):
    """Work space and results. Arrays run over blocks."""

    amplitude: np.ndarray  # (tones, blocks), relative to the frequency that the tone was mixed down by
    certainty: np.ndarray  # (tones, blocks): |amplitude|² over its error variance
    noise: np.ndarray  # the variance of a block's mean
    observed: np.ndarray
    change: np.ndarray
    mean: np.ndarray  # (2, blocks): the forward and backward filters,
    variance: np.ndarray
    evidence: np.ndarray  # and their running log likelihoods
    carrier: np.ndarray  # one block of the tone


def make_tracks(length: int) -> Tracks:
    blocks = length // BLOCK
    return Tracks(
        amplitude=np.zeros((MAX_TONES, blocks), complex),
        certainty=np.zeros((MAX_TONES, blocks)),
        noise=np.zeros(blocks),
        observed=np.zeros(blocks, complex),
        change=np.zeros(blocks, complex),
        mean=np.zeros((2, blocks), complex),
        variance=np.zeros((2, blocks)),
        evidence=np.zeros((2, blocks)),
        carrier=np.zeros(BLOCK, np.complex64),
    )


@step
def _phasor(cycles: float) -> complex:
    return cmath.exp(2j * math.pi * cycles)


@step
def _measure_noise(residual: np.ndarray, tracks: Tracks) -> None:
    total = 0.0
    for k in range(len(tracks.noise)):
        block, energy = residual[k * BLOCK : (k + 1) * BLOCK], np.float32(0)
        for i in range(BLOCK):
            energy += block[i].real ** 2 + block[i].imag ** 2
        tracks.noise[k] = energy / BLOCK**2
        total += tracks.noise[k] / len(tracks.noise)
    for k in range(len(tracks.noise)):
        tracks.noise[k] += QUIETEST * total + 1e-12


@step
def _mix_down(residual: np.ndarray, frequency: float, amplitude: np.ndarray, tracks: Tracks) -> None:
    """The block means of the tone: those of the residual, plus what has been taken out already."""
    for i in range(BLOCK):
        tracks.carrier[i] = _phasor(frequency * i)
    turn, phase = _phasor(-frequency * BLOCK), 1 / BLOCK + 0j
    for k in range(len(amplitude)):
        block, total = residual[k * BLOCK : (k + 1) * BLOCK], np.complex64(0)
        for i in range(BLOCK):
            total += block[i] * tracks.carrier[i].conjugate()
        tracks.observed[k] = amplitude[k] + total * phase
        phase *= turn


@step
def _subtract(residual: np.ndarray, frequency: float, change: np.ndarray, carrier: np.ndarray) -> None:
    """Take out a tone whose amplitude at the middle of each block is `change`."""
    turn, phase, last = _phasor(frequency * BLOCK), 1 + 0j, len(change) - 1
    for k in range(len(change)):
        rise, fall = change[min(k + 1, last)] - change[k], change[k] - change[max(k - 1, 0)]
        jumps = max(power(rise), power(fall)) > 9 * min(power(rise), power(fall))
        slope = np.complex64(0 if jumps else phase * (rise + fall) * (0.5 / BLOCK))
        start, block = np.complex64(phase * change[k] - slope * (BLOCK - 1) / 2), residual[k * BLOCK : (k + 1) * BLOCK]
        for i in range(BLOCK):
            block[i] -= (start + slope * np.float32(i)) * carrier[i]
        phase *= turn


@step
def _coherent_sum(tracks: Tracks, rate: float) -> complex:
    turn, phase, total = cmath.exp(-1j * rate), 1 + 0j, 0j
    for k in range(len(tracks.noise)):
        total += tracks.observed[k] * phase * (1 / tracks.noise[k])
        phase *= turn
    return total


@step
def _best_rate(tracks: Tracks) -> float:
    """The turn a block, in radians, that makes the observed amplitude steadiest."""
    spacing, best, top = math.pi / len(tracks.noise), 0.0, -1.0
    for index in range(-2 * PULL, 2 * PULL + 1):
        height = power(_coherent_sum(tracks, index * spacing)) * (1 - 0.02 * abs(index))
        if height > top:
            best, top = index * spacing, height
    for width in (spacing / 2, spacing / 8):
        left, right = power(_coherent_sum(tracks, best - width)), power(_coherent_sum(tracks, best + width))
        bend = 2 * power(_coherent_sum(tracks, best)) - left - right
        if bend > 0:
            best += max(min(0.5 * width * (right - left) / bend, spacing), -spacing)
    return best


@step
def _rotate(values: np.ndarray, rate: float) -> None:
    turn, phase = cmath.exp(1j * rate), 1 + 0j
    for k in range(len(values)):
        values[k] *= phase
        phase *= turn


@step
def _colour(tracks: Tracks) -> float:
    """The residual's spectrum near the tone over its mean, from the differences of neighbouring blocks."""
    colour = 1.0
    for _ in range(2):
        total = 0.0
        for k in range(1, len(tracks.noise)):
            ratio = power(tracks.observed[k] - tracks.observed[k - 1]) / (tracks.noise[k] + tracks.noise[k - 1])
            total += min(ratio, 5 * colour)
        colour = max(total / len(tracks.noise), 0.05)
    return colour


@step
def _filter(tracks: Tracks, backward: int, colour: float, walk: float, size: float) -> None:
    """A Kalman filter over the blocks, in one direction."""
    blocks, mean, variance, evidence = len(tracks.noise), 0j, size, 0.0
    for count in range(blocks):
        k = blocks - 1 - count if backward else count
        noise, surprise = colour * tracks.noise[k], tracks.observed[k] - mean
        gain = (variance + walk) / (variance + walk + noise)
        # log(1 − gain), by a series that is close enough wherever the choice of step is in doubt
        widening = math.log(1 - gain + 1e-30) if gain > 0.2 else -gain * (1 + gain * (0.5 + gain / 3))
        evidence += widening - power(surprise) * (1 - gain) / noise
        mean, variance = mean + gain * surprise, gain * noise
        tracks.mean[backward, k], tracks.variance[backward, k], tracks.evidence[backward, k] = mean, variance, evidence


@step
def _best_jump(tracks: Tracks, colour: float, walk: float, size: float) -> tuple:
    """Run both filters. Returns (the log likelihood, the first block after a jump, or zero for none)."""
    for backward in range(2):
        _filter(tracks, backward, colour, walk, size)
    top, jump = tracks.evidence[0, len(tracks.noise) - 1], 0
    for k in range(1, len(tracks.noise)):
        split = tracks.evidence[0, k - 1] + tracks.evidence[1, k] - JUMP_COST
        if split > top:
            top, jump = split, k
    return top, jump


@step
def _smooth(tracks: Tracks, steps: int, certainty: np.ndarray) -> int:
    """Replace the observed amplitudes by their posterior means, under the best of the first `steps` walks.

    Returns the first block after a jump, or zero.
    """
    blocks, colour, size = len(tracks.noise), _colour(tracks), 1e-30
    for value in tracks.observed:
        size += power(value) / blocks
    top, walk, jump = -1e300, 0.0, 0
    for index in range(steps):
        evidence, cut = _best_jump(tracks, colour, STEPS[index] * size, size)
        if evidence > top + 1:
            top, walk, jump = evidence, STEPS[index] * size, cut
        elif evidence < top - 3:
            break
    for first, stop in ((0, jump), (jump, blocks)):
        mean, variance = 0j, 1e6 * size
        for k in range(first, stop):
            gain = (variance + walk) / (variance + walk + colour * tracks.noise[k])
            mean, variance = mean + gain * (tracks.observed[k] - mean), gain * colour * tracks.noise[k]
            tracks.mean[0, k], tracks.variance[0, k] = mean, variance
        for k in range(stop - 1, first - 1, -1):
            if k < stop - 1:
                own = tracks.variance[0, k]
                gain = own / (own + walk)
                mean, variance = gain * mean + (1 - gain) * tracks.mean[0, k], own + gain**2 * (variance - own - walk)
            certainty[k] = power(mean) / max(variance, 1e-30)
            tracks.observed[k] = mean * min(certainty[k] / 9, 1.0)
    return jump


@step
def _place_jump(residual: np.ndarray, frequency: float, amplitude: np.ndarray, jump: int) -> None:
    """Move a jump from the edge of its block to the sample where it fits best."""
    edge, height = jump * BLOCK, amplitude[jump] - amplitude[jump - 1]
    top, cut = 0.0, edge
    for direction in (-1, 1):
        gain = 0.0
        for at in range(edge - (direction < 0), edge + direction * BLOCK - (direction < 0), direction):
            gain += power(residual[at]) - power(residual[at] + direction * height * _phasor(frequency * at))
            if gain > top:
                top, cut = gain, at + (direction > 0)
    for at in range(min(cut, edge), max(cut, edge)):
        residual[at] += (height if cut > edge else -height) * _phasor(frequency * at)


@step
def _any_close(frequencies: np.ndarray, distance: float) -> bool:
    for tone in range(len(frequencies)):
        for other in frequencies[:tone]:
            if abs(frequencies[tone] - other) < distance:
                return True
    return False


@kernel
def track(residual: np.ndarray, frequencies: np.ndarray, arrays: tuple, moved: np.ndarray) -> None:
    """Subtract tones, strongest first, from `residual`, which has about unit power. `moved` gets their frequencies.

    The first passes take each as steady, so that neighbours do not pass for wander.
    """
    tracks = Tracks(*arrays)
    tracks.amplitude[:] = 0
    for sweep in range(-4 if _any_close(frequencies, 16 / len(residual)) else 0, 3):
        _measure_noise(residual, tracks)
        for tone, frequency in enumerate(frequencies):
            amplitude = tracks.amplitude[tone]
            _mix_down(residual, frequency, amplitude, tracks)
            rate = _best_rate(tracks)
            _rotate(tracks.observed, -rate)
            jump = _smooth(tracks, len(STEPS) if sweep > 0 else 1, tracks.certainty[tone])
            _rotate(tracks.observed, rate)
            for k in range(len(amplitude)):
                tracks.change[k], amplitude[k] = tracks.observed[k] - amplitude[k], tracks.observed[k]
            _subtract(residual, frequency, tracks.change, tracks.carrier)
            if jump and sweep == 2:
                _place_jump(residual, frequency, amplitude, jump)
            moved[tone] = frequency + rate / (2 * math.pi * BLOCK)
