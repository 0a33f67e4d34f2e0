"""Sorting a recording's impulses into sources: trains at a steady rate, and the irregular rest."""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

MOST_TRAINS = 3
FEWEST = 12  # impulses, that can show a steady rate
SEARCHED = 4096  # impulses in which it is sought
FEWEST_CYCLES, MOST_CYCLES = 4, 2**15  # of a rate, across those
FINE = 8  # timings in the shortest cycle, and frequencies in one resolved
CHANCE = 1e-3  # that irregular impulses pass for a train
NEIGHBOURS = 17  # impulses, which give a train's phase. The mains wander
ROUNDS = 5  # of choosing its members
COHERENT = 0.25, 0.7  # the least size of the neighbours' mean phasor: in those rounds, and after them
SPREAD, JITTER = 4, 0.01  # how far a member may be out of step: times the median, and in any case of a cycle
MISSED = 10  # cycles in a row, after which an impulse is no part of a train
STRAYS = 0.05  # of the impulses and of their energy. A rest that is under both has only slipped out of a train
MAINS, MAINS_TOLERANCE = (50, 60), 0.005  # hertz, and the share by which a grid or a sound card may be off
MAINS_MULTIPLES = 1, 2, 6  # impulses in a cycle: from one half, from both, and from three phases


def _period(times: np.ndarray) -> float | None:
    """The longest at which the times line up nearly as well as at any."""
    span = times[-1] - times[0]
    cycles = min(int(4 * span / np.median(np.diff(times))), MOST_CYCLES)
    train = np.bincount(np.rint((times - times[0]) / span * FINE * cycles).astype(int))
    length = scipy.fft.next_fast_len(FINE**2 * cycles)
    powers = np.abs(scipy.fft.rfft(train, length)[: FINE * cycles]) ** 2
    # Impulses that come in bouts raise all low frequencies.
    chance = np.maximum(median_filter(powers[::FINE], 15).repeat(FINE) / math.log(2), len(times))
    powers *= powers > chance * math.log(cycles / CHANCE)
    powers[: FINE * FEWEST_CYCLES] = 0
    if not powers.any():
        return None
    first = int(np.argmax(powers > 0.5 * powers.max()))
    peak = first + int(powers[first : first + FINE].argmax())
    return span * length / (FINE * cycles * peak)


def _mean_of_neighbours(values: np.ndarray) -> np.ndarray:
    sums, counts = (
        NEIGHBOURS * uniform_filter1d(each, NEIGHBOURS, mode="constant") - each
        for each in (values, np.ones(len(values)))
    )
    return sums / np.maximum(counts, 1)


def _members(times: np.ndarray, period: float) -> np.ndarray:
    """Which of the times keep in step with their neighbours. Each round leaves fewer strangers among those."""
    phasors, places = np.exp(2j * np.pi * times / period), np.arange(len(times))
    for _ in range(ROUNDS):
        around = np.interp(times, times[places], _mean_of_neighbours(phasors[places]))
        errors = np.abs(np.angle(phasors * around.conj())) / (2 * np.pi)
        is_in_step = errors < max(SPREAD * np.median(errors[places]), JITTER)
        if not len(places := np.flatnonzero(is_in_step & (np.abs(around) > COHERENT[0]))):
            return places
    places = places[np.abs(around[places]) > COHERENT[-1]]
    gaps = np.diff(times[places], prepend=-np.inf, append=np.inf)
    return places[np.minimum(gaps[:-1], gaps[1:]) < MISSED * period]


def _refined(times: np.ndarray, period: float) -> float:
    """From the first member of a train to its last."""
    steps = np.diff(times)
    steps = steps[steps < MISSED * period]
    cycles = np.rint(steps / period).sum()
    return float(steps.sum() / cycles) if cycles else period


def _mains(period: float | None, rate: float | None) -> int | None:
    if period and rate:
        for hertz in MAINS:
            if any(abs(rate / period / (times * hertz) - 1) < MAINS_TOLERANCE for times in MAINS_MULTIPLES):
                return hertz
    return None


def _source(impulses: np.ndarray, period: float | None, rate: float | None, level: float) -> dict:
    span = impulses["centre"][-1] - impulses["centre"][0]
    return {
        "count": len(impulses),
        "first": int(impulses["first"][0]),
        "stop": int(impulses["stop"][-1]),
        "rate": (len(impulses) - 1) / span if span else None,
        "period": period,
        "mains_hz": _mains(period, rate),
        "length": round(math.sqrt(12 * np.median(impulses["variance"])), 1),  # that of a level burst with this spread
        "db": round(10 * math.log10(np.median(impulses["peak"]) / level), 1),
    }


def find_sources(impulses: np.ndarray, rate: float | None, level: float) -> list[dict]:
    """From a census's list, the one with most energy first. `level` is the power that their peaks are set against."""
    groups: list[tuple[np.ndarray, float | None]] = []
    count, energy = len(impulses), impulses["energy"].sum()
    while len(impulses) >= FEWEST and len(groups) < MOST_TRAINS:
        times = impulses["centre"]
        if not (period := _period(times[:SEARCHED])) or len(members := _members(times, period)) < FEWEST:
            break
        groups.append((impulses[members], _refined(times[members], period)))
        impulses = np.delete(impulses, members)
    if len(impulses) > STRAYS * count or impulses["energy"].sum() > STRAYS * energy:
        groups.append((impulses, None))
    groups.sort(key=lambda group: -group[0]["energy"].sum())
    return [_source(members, period, rate, level) for members, period in groups]
