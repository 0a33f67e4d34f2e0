"""Peaks that belong to a frame: they come again after the same stretch of signal, and in the same proportion to it.

An impulse knows nothing of the signal before it. A context is the samples around a peak, divided by the peak.
"""

import numpy as np
import scipy.fft

from ...recovery.arithmetic import power
from ...recovery.jit import kernel, step

NEAR, FAR = 16, 64  # distances from a peak between which a context lies, clear of a pulse's own taps
SIDE = FAR - NEAR
ALIKE = 0.25  # two contexts' squared distance over their summed energy. It is 1 for strangers, and this at 5 dB of SNR
COPIED = 0.01  # the same after the peak, under which a recording is being played over, impulses and all
WIDE = 8.0  # bins that a context must fill. Strangers that wide are alike less than once in 30,000 pairs
PLAUSIBLE = 0.1, 9.0  # over the level: a signal's least mean power, and its greatest peak
CANDIDATES = 96  # the latest peaks, among which pairs are sought
SOON = 2**17  # samples within which a frame must come again
TALL = 16.0  # a peak's power over its context's, which Gaussian data reach once in ten million samples
STRAYS = 8  # tall peaks with no partner, up to which a pair is no accident: they make only 28 pairs
MOST = 12  # landmarks: a frame has a few, and each may peak on either of two samples

SIGHTING = np.dtype([("time", int), ("context", np.complex64, 2 * SIDE)])


@step
def which_landmark(samples: np.ndarray, peak: int, landmarks: np.ndarray) -> int:
    """The index of the one that this peak is, or −1."""
    if peak < FAR:
        return -1
    for index in range(len(landmarks)):
        distance = energy = 0.0
        for i in range(SIDE):
            expected, seen = landmarks[index, i] * samples[peak], samples[peak - FAR + i]
            distance, energy = distance + power(seen - expected), energy + power(seen) + power(expected)
        if distance < ALIKE * energy:
            return index
    return -1


@kernel
def _sight(rows: np.ndarray, events: np.ndarray, found: np.ndarray) -> int:
    """Fill `found`, which is zeros, from the last event backwards. Returns how many that was."""
    count = 0
    for number in range(len(events) - 1, -1, -1):
        samples, peak = rows[events[number]["row"]], events[number]["peak"]
        if count == len(found) or power(samples[peak]) <= PLAUSIBLE[1] or peak + FAR > len(samples):
            continue
        found[count]["time"], context, total, top = events[number]["time"], found[count]["context"], 0.0, 0.0
        count += 1
        for i in range(SIDE):
            total, top = total + power(samples[peak - FAR + i]), max(top, power(samples[peak - FAR + i]))
        if total > SIDE * PLAUSIBLE[0] and top < PLAUSIBLE[1]:  # it follows signal
            scale = samples[peak].conjugate() * (1 / power(samples[peak]))
            for i in range(SIDE):
                context[i], context[SIDE + i] = scale * samples[peak - FAR + i], scale * samples[peak + NEAR + i]
    return count


def sightings(rows: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Of the latest events that peak over the signal, in rows of samples over its level."""
    found = np.zeros(min(len(events), CANDIDATES), SIGHTING)
    return found[: _sight(rows, events, found)]


def _distances(contexts: np.ndarray) -> np.ndarray:
    products = (contexts @ contexts.conj().T).real
    return 1 - 2 * products / (np.add.outer(products.diagonal(), products.diagonal()) + 1e-30)


def _beyond_chance(pairs: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Where frames repeat, two of many impulses will strike the same place alike. So among many, it takes three."""
    levels = np.mean(np.abs(before) ** 2, axis=1)
    if np.count_nonzero((levels > 0) & (levels < 1 / TALL) & ~pairs.any(axis=1)) <= STRAYS:
        return pairs
    links = pairs.astype(np.float32)
    return pairs & (links @ links > 0)


class Landmarks:
    """`known` holds the side before the peak of each landmark's context."""

    def __init__(self) -> None:
        self.known = np.zeros((0, SIDE), np.complex64)
        self._seen = np.zeros(0, SIGHTING)

    def update(self, fresh: list[np.ndarray], met: np.ndarray) -> np.ndarray:
        """Learn from more sightings. Returns the times of those that have turned out to be landmarks.

        `met` counts the visits to each known one since the last call. The least visited are the first to be forgotten.
        """
        self.known = self.known[np.argsort(met, kind="stable")]
        if not sum(map(len, fresh)):
            return np.zeros(0, int)
        seen = np.frombuffer(b"".join(part.tobytes() for part in (self._seen, *fresh)), SIGHTING)
        seen = seen.take(np.argsort(seen["time"], kind="stable")[-CANDIDATES:])
        before, after = seen["context"][:, :SIDE], seen["context"][:, SIDE:]
        spectra = np.abs(scipy.fft.fft(before)).astype(float) ** 2
        is_wide = spectra.sum(axis=1) ** 2 > WIDE * np.sum(spectra**2, axis=1)
        pairs = (_distances(before) < ALIKE) & (_distances(after) > COPIED) & np.outer(is_wide, is_wide)
        pairs &= np.abs(np.subtract.outer(seen["time"], seen["time"])) < SOON
        if not len(self.known):  # a signal that has one landmark is likely to have more
            pairs = _beyond_chance(pairs, before)
        paired = pairs.any(axis=1)
        while pairs.any():
            first = pairs.sum(axis=1).argmax()
            group = np.append(np.flatnonzero(pairs[first]), first)
            self.known = np.vstack([self.known, before[group].mean(axis=0)])[-MOST:]
            pairs[group], pairs[:, group] = False, False
        self._seen = seen.compress(~paired)
        return seen["time"][paired]
