"""What the converter delivers around each hop: the wanted signal's level, the DC offset, and the rails."""

from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import GEOMETRIC_TO_MEAN, power, ranked, under_log
from ..recovery.jit import kernel, step
from .flatness import FLAT, flatness, make_space
from .rails import RAIL, follow_rail

BLOCK = 64  # samples measured together
STRETCH = 4  # blocks that a frame fills at least; anything shorter is an event
UNDER_FOUR = 0.925  # the mean of its power, less what is over four times the mean
STRUCK = 10.0  # a peak over a block's mean, which that noise reaches in one block of 300
EVEN = 2.4  # the ratio of a stretch's two middle blocks, from which their mean would be an abrupt rise
RISE = 1.4  # over the usual level, from which a stretch might be a burst
ABRUPT = 1.7  # the same, that fading is too slow for
GAP = 0.5  # the same, under which a stretch lies between frames, or is a weaker one
FADED = 0.5  # of the signal's known level, the least that is assumed under a burst. It may be a frame after a fade
LEAP = 8.0  # over the usual level, to which neither fading nor load takes any steady signal at once
LONGEST_LEAP = 40  # blocks. What lasts longer is a step in gain, which loses that much
SMOOTHED = 6  # blocks, over which the usual level is a mean
FORGETTING = 1 - BLOCK / 2**15  # so that it is remembered over gaps of some 30,000 samples
FLATTER = 3.0, 1.5  # times the signal's flatness, that a burst has as it starts, and as it goes on
SAMPLED = 64  # blocks between two measurements of that flatness, each of which costs as much as reading forty
LONGEST_BURST = 2**16 // BLOCK  # whatever lasts longer is the new background
FAINTEST_PIECE = 0.1  # of a frame's level. Nine samples in ten are louder, so a piece of it peaks higher
NO_CEILING = 1e300

_STATE = np.dtype(
    [
        ("offset", complex),
        ("usual", float),
        ("burst_len", int),
        ("onset", float),  # the level of a burst's first whole stretch
        ("blocks", np.int64),
        ("flatness", float),  # the signal's
        ("known", float),  # its level, where it has been seen to repeat
        ("leap", float),  # the rise that it does not make at once
        ("has_leapt", bool),  # whether it has done so after all
        ("ceiling", float),  # the level over which the stream has been loud without repeating
        ("longest", int),  # blocks for which a burst may lie over that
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
    elif spread > 4 * state["usual"] > 0:
        rate *= 4 * state["usual"] / spread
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
    if mean > RISE * state["usual"] > 0 and peak > STRUCK * mean:
        mean = min(mean, max(_power_under_tails(block, state["offset"], mean), state["usual"]))
    return mean, peak


@step
def _is_too_loud(level: float, state: np.ndarray) -> bool:
    """Whether a stretch is over the ceiling, or a leap, or in the tail of either."""
    usual, length = state["usual"], state["burst_len"]
    goes_on = length > 0 and level > RISE * usual
    is_over = length < state["longest"] and (goes_on or level > max(state["ceiling"], ABRUPT * usual))
    leaps = length < LONGEST_LEAP and (goes_on or level > state["leap"] * max(usual, FADED * state["known"]))
    return is_over or (leaps and state["leap"] < NO_CEILING and not state["has_leapt"])


@step
def _fills_guard(stretch: np.ndarray, level: float, state: np.ndarray, space: tuple) -> bool:
    """Whether a stretch is louder and far flatter than the signal, whose flatness is learnt from those that are not."""
    usual, goes_on = state["usual"], state["burst_len"] > 0
    is_idle = usual < GAP * state["known"]  # the signal may then come back to its known level, and fill its band again
    is_louder = level > (usual if goes_on else RISE * (state["known"] if is_idle else usual))
    if not (is_louder or (level > GAP * usual and state["blocks"] % SAMPLED == 0)):
        return False
    flat, least = flatness(stretch, state["offset"], 0.3 * level, space), FLATTER[int(goes_on)] * state["flatness"]
    if is_louder and usual > 0 and flat > max(FLAT, least) and state["burst_len"] < LONGEST_BURST:
        return True
    state["flatness"] += (flat - state["flatness"]) / 4
    return False


@step
def _signal_level(stretch: np.ndarray, level: float, state: np.ndarray, space: tuple) -> float:
    """A running mean of the stretches that are neither bursts nor gaps. It is always free to fall."""
    if level < state["ceiling"] < state["usual"]:  # what passed for the level was bursts
        state["usual"] = max(level, state["ceiling"] / ABRUPT)
    usual = state["usual"]
    is_too_loud = _is_too_loud(level, state)
    if is_too_loud or _fills_guard(stretch, level, state, space):
        state["burst_len"] += 1
        state["onset"] = level if state["burst_len"] == STRETCH else state["onset"]
        return max(usual, FADED * state["known"] * is_too_loud)
    if state["burst_len"] >= state["longest"] and level > state["ceiling"]:  # it has lasted, so it is a louder station
        state["ceiling"], state["longest"] = NO_CEILING, 0
    if state["burst_len"] == LONGEST_LEAP and level > ABRUPT * usual:
        # A step in gain stays where it went, and others will follow. A burst on a rising fade does not.
        state["has_leapt"] |= GAP < level / state["onset"] < 1 / GAP
    state["burst_len"] = 0
    if level < GAP * usual:
        is_signal = level > GAP * state["known"] > 0  # and no gap, so what passed for the level was a burst
        state["usual"] = level if is_signal else FORGETTING * usual
        return level
    abrupt = state["leap"] if state["leap"] <= LEAP else ABRUPT  # lest a burst climb a steady signal in smaller steps
    state["usual"] = level if level > abrupt * usual else usual + (level - usual) / SMOOTHED
    return state["usual"]


@step
def _may_be_cut_frame(stretch: np.ndarray, state: np.ndarray) -> bool:
    """Whether a stretch may hold a piece of a frame like the recent ones. A recording's ends cut them to any length."""
    if (state["recent"][STRETCH - 1] == 0) == (state["recent"][STRETCH - 2] == 0):
        return False
    return _robust_power(stretch, state["offset"])[1] > FAINTEST_PIECE * state["usual"]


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
        if third > EVEN * second and _is_too_loud(third, state):  # the edge of a burst, and no frame of twice the level
            reading["level"] = min(reading["stretch"], state["usual"])
        else:
            reading["level"] = _signal_level(stretch, reading["stretch"], state, space)
        if _may_be_cut_frame(stretch, state):
            reading["level"] = max(reading["level"], state["usual"])
        reading["offset"] = state["offset"]
        reading["rail"] = follow_rail(received[(number + STRETCH - 1) * BLOCK :][:BLOCK], state["rail"])


@kernel
def _greatest(readings: np.ndarray, stride: int, length: int, levels: np.ndarray, peaks: np.ndarray) -> None:
    for hop in range(len(levels)):
        for reading in readings[hop * stride : hop * stride + length]:
            levels[hop], peaks[hop] = max(levels[hop], reading["level"]), max(peaks[hop], reading["peak"])


class LevelTracker:
    """Follows a stream in hops that come with `context` samples on both sides."""

    def __init__(self, hop: int, context: int) -> None:
        self._hop, self._context = hop, context
        self._state = np.zeros(1, _STATE)
        self._state["ceiling"] = self._state["leap"] = NO_CEILING
        self._space = make_space()
        self._earlier = np.zeros(0, READING)  # of the stretches that the next hop shares with the last

    def expect(self, level: float, leap: float) -> None:
        """The signal has repeated at this level, and what rises by `leap` at once is a burst."""
        self._state["known"], self._state["leap"] = level, leap

    def allow(self, level: float, has_leapt: bool) -> None:
        """The signal may have been louder than this, so no ceiling under it holds."""
        self._state["has_leapt"] |= has_leapt
        if self._state["ceiling"][0] < 1.5 * level:
            self._state["ceiling"], self._state["longest"] = NO_CEILING, 0

    def limit(self, ceiling: float, blocks: int) -> None:
        """Take what is over `ceiling` for a burst, unless it far outlasts so many blocks."""
        self._state["ceiling"], self._state["longest"] = ceiling, 3 * blocks + 4 * STRETCH

    def measure(self, samples: np.ndarray, received: np.ndarray) -> tuple[Levels, np.ndarray]:
        """(the next hops, which `samples` holds with their context; the power around each of their blocks)."""
        blocks = self._hop // BLOCK
        count = (len(samples) - 2 * self._context) // self._hop
        kept, known = 2 * self._context // BLOCK - STRETCH + 1, len(self._earlier)
        readings = np.empty(kept + count * blocks, READING)
        readings[:known] = self._earlier
        _measure(samples[known * BLOCK :], received[known * BLOCK :], self._state, self._space, readings[known:])
        self._earlier = readings[-kept:]
        last, (level, peak) = readings[kept + blocks - 1 :: blocks], np.zeros((2, count))
        _greatest(readings, blocks, kept + blocks, level, peak)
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
