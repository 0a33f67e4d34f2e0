"""What the gate sees of a window of samples: sixteen numbers for each block of sixteen samples.

Powers are logarithms over the window's own mean, so the stream's scale does not matter.
A change here needs new weights.
"""

import math
from typing import NamedTuple

import numpy as np

from ...recovery.arithmetic import power, under_log
from ...recovery.jit import aligned_zeros, step
from ...recovery.lanes import LANES
from ...signals import fft
from ...signals.fourier import taper

HOP, PAST, FUTURE = 1024, 192, 320  # samples that a window is for, and those that it holds before and after them
WINDOW = PAST + HOP + FUTURE
BLOCK = FEATURES = LANES
BLOCKS = WINDOW // BLOCK
FRAME = 128  # samples of a spectrum
FRAMES = WINDOW // FRAME
SILENT = 1e-36  # the power under which a block is digital silence
FAINTEST, LOUDEST = np.float32(1e-6), np.float32(1e4)  # over the window's mean: the least power, the greatest amplitude
DEEPEST = np.float32(1e-4)  # no frequency is trusted to be quieter than this, over the spectrum's mean
NOISE_DIP = 0.6  # nepers by which the mean logarithm of a flat spectrum lies under the logarithm of its mean
SPECTRUM_KEPT, OFFSET_MEMORY = 0.97, 16  # of the spectrum at each hop; hops
LEVEL_MEMORIES = 4, 48  # hops, of the two running means that the window's is compared with
FARTHEST = 10.0  # nepers by which they may lag, so that no upset is remembered for long
YOUTH = 8  # hops for which a stream counts as new

MEMORY = np.dtype(
    [("hops", int), ("offset", complex), ("offset_weight", float), ("levels", float, 2), ("spectrum_weight", float)]
)


class Sight(NamedTuple):
    """The features' memory, their work space and their results."""

    memory: np.ndarray
    log_spectrum: np.ndarray  # the weighted sum of the frames' shapes
    window: np.ndarray  # less the offset, and over the mean
    weighted: np.ndarray  # by one over the spectrum, which brings out the guard band
    powers: np.ndarray  # of those two
    blocks: np.ndarray  # (mean, power) of the samples as they came
    frames: np.ndarray  # the logarithms of their spectra
    spectrum: np.ndarray
    gains: np.ndarray
    taper: np.ndarray


def make_sight() -> tuple:
    shapes = (WINDOW,), (WINDOW,), (2, WINDOW), (2, BLOCKS), (FRAMES + 1, FRAME), (FRAME,), (WINDOW,)
    kinds = np.complex64, np.complex64, np.float32, complex, np.float32, np.complex64, np.float32
    return np.zeros(1, MEMORY), np.zeros(FRAME, np.float32), *map(aligned_zeros, shapes, kinds), taper(FRAME)


def plan_transforms() -> tuple:
    """For this thread."""
    return fft.plan(FRAME), fft.plan(WINDOW), fft.level_gains(WINDOW, -1)


@step
def _measure_blocks(samples: np.ndarray, offset: complex, blocks: np.ndarray) -> None:
    centre = np.complex64(offset)
    for block in range(BLOCKS):
        part = samples[BLOCK * block :]
        real = imag = energy = raw = np.float32(0)
        for t in range(BLOCK):
            real, imag = real + part[t].real, imag + part[t].imag
            energy, raw = energy + power(part[t] - centre), raw + power(part[t])
        blocks[0, block], blocks[1, block] = complex(real, imag) / BLOCK, energy / BLOCK * (raw > SILENT)


@step
def _follow_offset(blocks: np.ndarray, memory: np.ndarray) -> None:
    """A mean in which each block counts by its quietness, so that impulses have no say and gaps decide."""
    total, weight = 0j, 1e-300
    for block in range(BLOCKS):
        quietness = 1 / blocks[1, block].real if blocks[1, block].real > SILENT else 0.0
        total, weight = total + quietness * (blocks[0, block] - memory["offset"]), weight + quietness
    has_jumped = power(total) > 0.5 * weight * BLOCKS  # the old offset's error is then most of the power
    memory["offset_weight"] = weight + min(memory["offset_weight"], OFFSET_MEMORY * weight) * (not has_jumped)
    memory["offset"] += total * (1 / memory["offset_weight"])


@step
def _mean_log(blocks: np.ndarray) -> tuple:
    """(that of the powers of the blocks that are not silent, their number)."""
    total, count = 0.0, 0
    for block in range(BLOCKS):
        if blocks[1, block].real > SILENT:
            total, count = total + under_log(blocks[1, block].real), count + 1
    return total / max(count, 1), count


@step
def _scale(samples: np.ndarray, offset: complex, scale: float, sight: Sight) -> None:
    centre = np.complex64(offset)
    for t in range(WINDOW):
        gain = scale * np.float32(samples[t] != 0)  # silence has no offset
        real, imag = (samples[t].real - centre.real) * gain, (samples[t].imag - centre.imag) * gain
        sight.window[t] = complex(min(max(real, -LOUDEST), LOUDEST), min(max(imag, -LOUDEST), LOUDEST))


@step
def _shape_of(frame: np.ndarray, planned: tuple, sight: Sight, logs: np.ndarray) -> float:
    """Fill in the logarithm of a frame's spectrum over its mean. Returns how far that lies under zero on average."""
    fft.transform(planned, frame, sight.taper, np.bool_(False), sight.spectrum)
    energy, dip = FAINTEST, np.float32(0)
    for k in range(FRAME):
        logs[k] = power(sight.spectrum[k]) + FAINTEST
        energy += logs[k]
    for k in range(FRAME):
        logs[k] = under_log(logs[k] * (np.float32(FRAME) / energy) + np.float32(0.1) * DEEPEST)
        dip -= logs[k]
    return dip / FRAME


@step
def _follow_spectrum(planned: tuple, sight: Sight, out: np.ndarray) -> None:
    """A flat frame is a gap or a burst, and has little say. The last row of `frames` becomes one over the spectrum."""
    memory, inverse, total = sight.memory[0], sight.frames[FRAMES], np.float32(0)
    memory["spectrum_weight"] *= SPECTRUM_KEPT
    for k in range(FRAME):
        sight.log_spectrum[k] *= np.float32(SPECTRUM_KEPT)
    for frame in range(FRAMES):
        logs = sight.frames[frame]
        dip = _shape_of(sight.window[FRAME * frame :], planned, sight, logs)
        weight = np.float32(min(max(dip - NOISE_DIP, 0.0), 1.0) ** 2 + 0.01)
        memory["spectrum_weight"] += weight
        for k in range(FRAME):
            sight.log_spectrum[k] += weight * logs[k]
        out[frame * FRAME // BLOCK, 8] = dip / 2
    for k in range(FRAME):
        inverse[k] = math.exp(sight.log_spectrum[k] / np.float32(memory["spectrum_weight"]))
        total += inverse[k]
    for k in range(FRAME):
        inverse[k] = np.float32(1) / (inverse[k] * np.float32(FRAME) / total + DEEPEST)


@step
def _strangeness(logs: np.ndarray, usual: np.ndarray, weight: float) -> float:
    """The spread of a frame's spectrum about the usual one, in nepers."""
    first = second = np.float32(0)
    for k in range(FRAME):
        distance = logs[k] - usual[k] * np.float32(1 / weight)
        first, second = first + distance, second + distance * distance
    return math.sqrt(max(second / FRAME - (first / FRAME) ** 2, 0.0))


@step
def _weigh(planned: tuple, unit_gains: np.ndarray, sight: Sight) -> float:
    """Fill `weighted`, in which the signal keeps its power. Returns by how much a white impulse's rises."""
    inverse, sharpness, each = sight.frames[FRAMES], np.float32(0), WINDOW // FRAME
    for k in range(FRAME):
        sharpness += inverse[k] / np.float32(FRAME)
    scale = np.float32(1) / math.sqrt(sharpness)
    for k in range(FRAME):
        gains, rise = sight.gains[each * k :], (inverse[(k + 1) % FRAME] - inverse[k]) / np.float32(each)
        for between in range(each):
            gains[between] = scale * (inverse[k] + np.float32(between) * rise)
    fft.transform(planned, sight.window, unit_gains, np.bool_(False), sight.weighted)
    fft.transform(planned, sight.weighted, sight.gains, np.bool_(True), sight.weighted)
    return sharpness


@step
def _describe_blocks(samples: np.ndarray, powers: np.ndarray, out: np.ndarray, first: int) -> None:
    """Four features from the `first`: the mean, peak and typical power, and how alike neighbouring samples are."""
    for t in range(WINDOW):
        powers[t] = min(power(samples[t]), LOUDEST * LOUDEST) + FAINTEST
    for block in range(BLOCKS):
        sizes, part, later = (
            powers[BLOCK * block :],
            samples[BLOCK * block :],
            samples[min(BLOCK * block + 1, WINDOW - BLOCK) :],
        )
        energy, peak, logs, turn = np.float32(0), np.float32(0), np.float32(0), np.complex64(0)
        for t in range(BLOCK):
            square = sizes[t] * sizes[t]
            energy, peak, logs = energy + sizes[t], peak + square * square, logs + under_log(sizes[t])
            turn += later[t] * part[t].conjugate()
        row, third = out[block, first:], np.float32(1 / 3)
        row[0], row[1] = under_log(energy / np.float32(BLOCK)) * third, under_log(peak) * third / np.float32(4)
        row[2], row[3] = logs * third / np.float32(BLOCK), min(power(turn) / (energy * energy), np.float32(1.5))


@step
def look(samples: np.ndarray, is_real: bool, transforms: tuple, sight: Sight, out: np.ndarray) -> float:
    """Fill `out`, (BLOCKS, FEATURES), for the window at the start of `samples`. Returns its mean power, or 0."""
    memory = sight.memory[0]
    for _ in range(1 if memory["hops"] else 2):
        _measure_blocks(samples, memory["offset"], sight.blocks)
        _follow_offset(sight.blocks, memory)
    mean, count = _mean_log(sight.blocks)
    if not count:
        return 0.0
    memory["hops"] += 1
    for number in range(2):
        rise = min(max(mean - memory["levels"][number], -FARTHEST), FARTHEST)
        memory["levels"][number] = mean - rise * (1 - 1 / min(memory["hops"], LEVEL_MEMORIES[number]))
    _scale(samples, memory["offset"], np.float32(math.exp(-mean / 2)), sight)
    _follow_spectrum(transforms[0], sight, out)
    sharpness = _weigh(transforms[1], transforms[2], sight)
    _describe_blocks(sight.window, sight.powers[0], out, np.int64(0))
    _describe_blocks(sight.weighted, sight.powers[1], out, np.int64(4))
    for block in range(0, BLOCKS, FRAME // BLOCK):
        row = out[block]
        row[9] = _strangeness(sight.frames[block * BLOCK // FRAME], sight.log_spectrum, memory["spectrum_weight"]) - 1.3
        row[10], row[11], row[12] = math.log(sharpness) / 4, math.exp(-memory["hops"] / YOUTH), is_real
        for number in range(2):
            row[13 + number] = (mean - memory["levels"][number]) / 3
        for other in range(block, block + FRAME // BLOCK):
            for feature in range(8, 15):
                out[other, feature] = row[feature]
            out[other, 15] = sight.blocks[1, other].real <= SILENT
    return math.exp(mean)
