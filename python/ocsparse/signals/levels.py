"""What the converter delivers around each hop: the wanted signal's level, the DC offset, and the rails."""

from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power, ranked, under_log
from ..recovery.jit import kernel, step
from .flatness import FLAT, flatness, make_space
from .rails import RAIL, follow_rail

BLOCK = 64  # samples measured together
STRETCH = 4  # blocks that a frame fills at least; anything shorter is an event
GEOMETRIC_TO_MEAN = 1.85  # of Gaussian noise's power: exp(Euler's constant), and the bias of `under_log`
UNDER_FOUR = 0.925  # the mean of its power, less what is over four times the mean
STRUCK = 10.0  # a peak over a block's mean, which that noise reaches in one block of 300
RISE = 1.4  # over the recent frames, from which a stretch might be a burst
ABRUPT = 1.7  # the same, that fading is too slow for
FADED = 0.5  # of the signal's known level, the least for what is over a ceiling. That may be a frame after a fade
FLATTER = 3.0, 1.5  # times the signal's share that it has as it starts, and as it goes on
FORGETTING = 1 - BLOCK / 2**15  # recent frames are remembered over gaps of some 30,000 samples
LONGEST_BURST = 2**16 // BLOCK  # whatever lasts longer is the new background
CLASSES = 32  # of level, 6 dB apart, that wrap around
FAINTEST_PIECE = 0.1  # of a frame's level. Nine samples in ten are louder, so a piece of it peaks higher

_STATE = np.dtype(
    [
        ("offset", complex),
        ("frames", float),
        ("cleared", float),
        ("flatness", float),
        ("by_level", float, CLASSES),
        ("burst_len", int),
        ("blocks", np.int64),
        ("ceiling", float),
        ("known", float),
        ("longest", int),
        ("rail", RAIL),
        ("recent", float, STRETCH),
    ]
)
READING = np.dtype([("level", float), ("offset", complex), ("rail", float), ("peak", float), ("stretch", float)])


class Levels(NamedTuple):
    """One value a hop."""

    level: np.ndarray  # the power of the loudest stretch of wanted signal in the hop and its context
    offset: np.ndarray
    rail: np.ndarray  # the size of I or Q at which the converter clips, or a huge number
    peak: np.ndarray  # the greatest power of a sample less the offset, in the hop and its context


@step
def _follow_offset(block: np.ndarray, state: np.ndarray) -> None:
    """A running mean that no one block moves far, unless the block itself is steady."""
    total, squares = np.complex64(0), np.float32(0)
    for i in range(len(block)):
        total += block[i]
        squares += power(block[i])
    if squares == 0:
        return  # digital silence has no offset
    mean = total / len(block)
    error, spread = mean - state["offset"], max(squares / len(block) - power(mean), 0.0)
    state["blocks"] += 1
    rate = 1 / min(state["blocks"], 16)
    if power(error) > 100 * spread:
        rate = 1.0
    elif spread > 4 * state["frames"] > 0:
        rate *= 4 * state["frames"] / spread
    state["offset"] += rate * error


@step
def _robust_power(block: np.ndarray, offset: complex) -> tuple:
    """(the mean power, with each sample's limited to a few times the typical one; the greatest power)."""
    centre, logs, live = np.complex64(offset), np.float32(0), np.float32(0)
    for i in range(len(block)):
        heard = np.float32(power(block[i]) > 0)
        logs += under_log(power(block[i] - centre) + np.float32(1e-36)) * heard
        live += heard
    if not live:
        return 0.0, 0.0
    top = np.int32(0)
    limit, total = np.float32(4 * GEOMETRIC_TO_MEAN * np.exp(logs / live)), np.float32(0)
    for i in range(len(block)):
        size = power(block[i] - centre)
        total += (size if size < limit else limit) * np.float32(power(block[i]) > 0)
        top = max(top, np.float32(size).view(np.int32))
    return total / len(block), float(np.int32(top).view(np.float32))


@step
def _power_under_tails(block: np.ndarray, offset: complex, estimate: float) -> float:
    """The mean power of the samples that do not stand out. An impulse that rings is too long for `_robust_power`."""
    for _ in range(4):  # each round about halves the excess
        total, count = np.float32(0), np.float32(1e-9)
        for i in range(len(block)):
            size = power(block[i] - np.complex64(offset))
            is_usual = np.float32(size < np.float32(4 * estimate))
            total, count = total + size * is_usual, count + is_usual
        estimate = total / count / UNDER_FOUR
    return estimate


@step
def _block_power(block: np.ndarray, state: np.ndarray) -> tuple:
    """(the signal's power, the greatest power). What an impulse leaves must not pass for a louder frame."""
    mean, peak = _robust_power(block, state["offset"])
    if mean > RISE * state["frames"] > 0 and peak > STRUCK * mean:
        mean = min(mean, max(_power_under_tails(block, state["offset"], mean), state["frames"]))
    return mean, peak


@step
def _signal_level(stretch: np.ndarray, level: float, state: np.ndarray, space: tuple) -> float:
    """A stretch's level, or that of the frames before it if it is louder and has filled their guard band."""
    if level < state["ceiling"] < state["frames"]:  # what passed for the level was bursts
        state["frames"] = max(level, state["ceiling"] / ABRUPT)
    usual = state["frames"]
    goes_on = state["burst_len"] > 0 and state["ceiling"] < 1e300 and level > RISE * usual
    if goes_on or level > max(state["ceiling"], ABRUPT * usual):
        state["burst_len"] += 1
        if state["burst_len"] < state["longest"]:
            return max(usual, FADED * state["known"])
        if level > state["ceiling"]:  # no foreign burst has lasted so long, so this may be a louder station
            state["ceiling"] = 1e300
    state["cleared"] *= 0.99
    rises = level > (usual if state["burst_len"] else RISE * max(usual, state["cleared"]))
    if rises or (level > 0 and state["blocks"] % 32 == 0):
        flat = flatness(stretch, state["offset"], 0.3 * level, space)
        least = FLAT * max(5 * usual / level, 1.0)  # a slight rise has less to gain
        level_class = int(np.floor(np.log(level) / np.log(4))) % CLASSES
        own = max(state["flatness"], state["by_level"][level_class])
        least = max(least, FLATTER[int(state["burst_len"] > 0)] * own)
        if rises and usual > 0 and flat > least and state["burst_len"] < LONGEST_BURST:
            state["burst_len"] += 1
            return usual
        known = state["by_level"][level_class]
        state["by_level"][level_class] = known + (flat - known) / 4 if known else flat
        is_even = ranked(state["recent"], STRETCH - 1) < 3 * ranked(state["recent"], 0)
        is_first = not 0.01 * flat < state["flatness"] < FLATTER[0] * flat  # after nothing but noise
        if level > 0.5 * usual:
            state["flatness"] += (flat - state["flatness"]) * (1.0 if level > 4 * usual and is_first else 0.25)
            state["cleared"] = level
        elif is_even and state["flatness"] > FLATTER[0] * max(FLAT, flat):  # what passed for a frame was a burst
            usual = state["frames"] = state["cleared"] = level
            state["flatness"] = flat
    state["burst_len"] = 0
    if level < 0.5 * usual:
        state["frames"] *= FORGETTING
        return level
    state["frames"] = level if level > ABRUPT * usual else usual + (level - usual) / 6
    return state["frames"]


@step
def _may_be_cut_frame(stretch: np.ndarray, state: np.ndarray) -> bool:
    """Whether a stretch may hold a piece of a frame like the recent ones. A recording's ends cut them to any length."""
    if (state["recent"][STRETCH - 1] == 0) == (state["recent"][STRETCH - 2] == 0):
        return False
    return _robust_power(stretch, state["offset"])[1] > FAINTEST_PIECE * state["frames"]


@kernel
def _measure(samples: np.ndarray, received: np.ndarray, states: np.ndarray, space: tuple, readings: np.ndarray) -> None:
    """Read each block after the first STRETCH − 1, which have been read before or precede the stream."""
    state = states[0]
    for number in range(len(readings)):
        stretch = samples[number * BLOCK : (number + STRETCH) * BLOCK]
        block = stretch[-BLOCK:]
        _follow_offset(block, state)
        recent = state["recent"]
        for i in range(STRETCH - 1):
            recent[i] = recent[i + 1]
        reading = readings[number]
        recent[STRETCH - 1], reading["peak"] = _block_power(block, state)
        second, third = ranked(recent, 1), ranked(recent, 2)
        reading["stretch"] = min(0.5 * (second + third), 2 * second)
        reading["level"] = _signal_level(stretch, reading["stretch"], state, space)
        if _may_be_cut_frame(stretch, state):
            reading["level"] = max(reading["level"], state["frames"])
        reading["offset"] = state["offset"]
        reading["rail"] = follow_rail(received[(number + STRETCH - 1) * BLOCK :][:BLOCK], state["rail"])


class LevelTracker:
    """Follows a stream in hops that come with `context` samples on both sides."""

    def __init__(self, hop: int, context: int) -> None:
        self._hop, self._context = hop, context
        self._state = np.zeros(1, _STATE)
        self._state["ceiling"] = 1e300
        self._space = make_space()
        self._earlier = np.zeros(0, READING)  # of the stretches that the next hop shares with the last

    def allow(self, level: float) -> None:
        """The signal has been louder than this, so no ceiling under it holds."""
        self._state["ceiling"][self._state["ceiling"] < 1.5 * level] = 1e300

    def limit(self, ceiling: float, longest: int, known: float) -> None:
        """Take what is over `ceiling` for a burst on the `known` level, unless it far outlasts `longest` blocks."""
        self._state["ceiling"], self._state["longest"] = ceiling, 3 * longest + 4 * STRETCH
        self._state["known"] = known

    def measure(self, samples: np.ndarray, received: np.ndarray) -> tuple[Levels, np.ndarray]:
        """(the next hops, which `samples` holds with their context; the power around each of their blocks)."""
        blocks = self._hop // BLOCK
        count = (len(samples) - 2 * self._context) // self._hop
        kept, known = 2 * self._context // BLOCK - STRETCH + 1, len(self._earlier)
        readings = np.empty(kept + count * blocks, READING)
        readings[:known] = self._earlier
        _measure(samples[known * BLOCK :], received[known * BLOCK :], self._state, self._space, readings[known:])
        self._earlier = readings[-kept:]
        spans, last = (
            blocks * np.arange(count)[:, None] + np.arange(kept + blocks),
            readings[kept + blocks - 1 :: blocks],
        )
        level, peak = (readings[name][spans].max(axis=1) for name in ("level", "peak"))
        stretches = readings["stretch"][(self._context // BLOCK - STRETCH // 2) :][: count * blocks]
        return Levels(level, last["offset"].copy(), last["rail"].copy(), peak), stretches

    def rewind(self) -> None:
        """Go back to the start of the stream, knowing the rails."""
        self._state["blocks"] = self._state["burst_len"] = self._state["recent"] = 0
        self._earlier = self._earlier[:0]


@kernel
def _row_levels(rows: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(rows)):
        out[0, number], out[1, number] = _robust_power(rows[number], 0j)


def row_levels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(the power of each row's signal, which impulses hardly move; its greatest power)."""
    out = np.empty((2, len(rows)))
    _row_levels(rows, out)
    return out[0], out[1]
