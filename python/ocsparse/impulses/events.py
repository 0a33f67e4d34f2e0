"""From the engine's posterior to impulses in time: group the entries into events, and sum them."""

from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .pulses import LEAD, TAPS

LIKELY = 0.005  # an entry less probable than this is left out
LONGEST = 64  # samples that one event may span

# `at` is the sample of the peak, `energy` is over the signal's level, and `entries` is how many atoms it took.
EVENT = np.dtype([("row", "i8"), ("at", "i8"), ("energy", "f8"), ("entries", "f8")])


class Findings(NamedTuple):
    """What a search of some rows gives."""

    estimate: np.ndarray  # of the interference
    events: np.ndarray  # of dtype EVENT, gated or not
    outliers: np.ndarray  # of dtype OUTLIER_EVENT: peaks that the search left standing
    hurried: np.ndarray  # whether each row got less than a full search

    def without(self, rows: np.ndarray) -> "Findings":
        """The same, with nothing found in the rows that are flagged."""
        events, outliers = (table[~rows[table["row"]]] for table in (self.events, self.outliers))
        return Findings(self.estimate, events, outliers, self.hurried & ~rows)

    def head(self, rows: int) -> "Findings":
        """Those of the first rows."""
        events, outliers = (table[table["row"] < rows] for table in (self.events, self.outliers))
        return Findings(self.estimate[:rows], events, outliers, self.hurried[:rows])


def join_events(tables: list[np.ndarray]) -> np.ndarray:
    """Tables of events from different rows as one, in the order of the rows."""
    if len(tables) == 1:
        return tables[0]
    joined = np.concatenate(tables)
    return joined[np.argsort(joined["row"], kind="stable")]


class Dictionary(NamedTuple):
    """Column j is atoms[j % phases], with its peak at sample origin + j // phases of a cyclic row."""

    atoms: np.ndarray
    slopes: np.ndarray
    scatter: np.ndarray
    first_tap: int
    stop_tap: int
    origin: int
    bursts: bool  # whether every event is to be taken for a burst


@step
def ring(index: int, length: int) -> int:
    """index mod length, without a division where it is in range already."""
    return index if 0 <= index < length else index % length


@step
def _waveform(words: Dictionary, x: np.ndarray, chance: np.ndarray, first: int, stop: int, out: np.ndarray) -> tuple:
    """Sum the atoms of columns [first, stop) into `out`. Returns the row's sample at out[0], and the length."""
    phases, taps = len(words.atoms), words.stop_tap - words.first_tap
    length = (stop - 1) // phases - first // phases + taps
    out[:length] = 0
    for j in range(first, stop):
        if chance[j] > LIKELY:
            offset, atom = j // phases - first // phases, words.atoms[j % phases, words.first_tap :]
            for tap in range(taps):
                out[offset + tap] += x[j] * atom[tap]
    return words.origin + first // phases - LEAD + words.first_tap, length


@step
def expected_count(chance: np.ndarray) -> float:
    """The summed probability of the likely entries."""
    total = np.float32(0)
    for j in range(len(chance)):
        total += chance[j] if chance[j] > np.float32(LIKELY) else np.float32(0)
    return total


@step
def _next_group(chance: np.ndarray, first: int, phases: int) -> tuple:
    """[first, stop) of the next likely columns with no gap of over two samples, and their summed probability."""
    while first + 32 <= len(chance) and expected_count(chance[first : first + 32]) <= LIKELY:
        first += 32
    while first < len(chance) and chance[first] <= LIKELY:
        first += 1
    stop, total, j = first, 0.0, first
    while j < min(len(chance), stop + 2 * phases, first + LONGEST * phases):
        if chance[j] > LIKELY:
            stop, total = j + 1, total + chance[j]
        j += 1
    return first, stop, total


@step
def _describe(event: np.ndarray, samples: np.ndarray, start: int, wave: np.ndarray) -> None:
    """Fill in an event's energy, and its peak: where both its waveform and the samples are large."""
    energy, loudest, peak = 0.0, -1.0, 0
    for i in range(len(wave)):
        at = ring(start + i, len(samples))
        energy += power(wave[i])
        size = power(wave[i]) * power(samples[at])
        if size > loudest:
            loudest, peak = size, at
    event["at"], event["energy"] = peak, energy


@kernel
def collect(
    dictionary: tuple,
    posterior: tuple,
    samples: np.ndarray,
    gate: float,
    wave: np.ndarray,
    estimate: np.ndarray,
    events: np.ndarray,
) -> int:
    """List the events of each row, and add those of at least `gate` energy to `estimate`. Returns their number.

    The others are struck from the posterior's probabilities.
    """
    words = Dictionary(*dictionary)
    count, phases = 0, len(words.atoms)
    for b in range(len(samples)):
        x, chance, stop = posterior[0][b], posterior[1][b], 0
        while stop < len(x):
            first, stop, total = _next_group(chance, stop, phases)
            if total > 0.1:
                event, count = events[count], count + 1
                event["row"], event["entries"] = b, total
                start, length = _waveform(words, x, chance, first, stop, wave)
                _describe(event, samples[b], start, wave[:length])
                if event["energy"] >= gate:
                    for i in range(length):
                        estimate[b, ring(start + i, samples.shape[1])] += wave[i]
                    continue
            chance[first:stop] = 0
    return count


def make_wave() -> np.ndarray:
    """Work space for `collect`."""
    return np.zeros(LONGEST + TAPS + 1, complex)
