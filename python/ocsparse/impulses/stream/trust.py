"""Whether events of some size are interference, or the wanted signal's own.

Foreign and own events are Poisson processes, whose rates are learnt by size. An event that stands far over the
signal is foreign. A weak one looks exactly like the edge of an OFDM symbol, but edges keep to the symbol clock.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...recovery.jit import step

SIZES = 10  # classes of energy, 6 dB apart
SMALLEST = 4.0**-4  # over the signal's level
WEAK = 6  # the classes under 16 times the level, which an edge can reach
RATES = np.r_[0, 10 ** np.arange(-6, -1.4, 0.25)]  # events a sample, among which the posterior is kept
RATE_PRIOR = np.r_[1, np.full(len(RATES) - 1, 0.01)]
FLAGGED_OWN, FLAGGED_FOREIGN = 0.6, 0.02  # the shares of each that lookalikes.py takes for own
# Rates that are always allowed for: a new source shows by its strong events.
FLOOR = np.array([(1e-9 if size < WEAK else 4e-8, 1e-6, 1e-6 * (size >= WEAK - 1)) for size in range(SIZES)])
MEMORY = 2**20  # samples
DECISIVE = 30.0  # nats, past which evidence is not counted
CLEAR = 8.0  # nats from which an event is more than a fluctuation
EDGE_GAIN = 5.0  # nats of gain that an edge may show by chance
SHOWN = 1.7  # strong events that show a source; one far past any edge counts twice, a modest one less
KEPT = 768  # weak events in which a clock is sought
PERIODS = 32, 2**14  # the shortest and longest symbol, in samples
JITTER = 3  # samples by which an edge's peak may be off
TICKS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])  # periods over which an edge looks for another
LONE_RATE = 4e-4  # weak events make a source by themselves only if they are more frequent than frames are


@step
def size_class(energy: float) -> int:
    return min(int(math.log(max(energy / SMALLEST, 1.0)) / math.log(4)), SIZES - 1)


@step
def probability_foreign(rates: np.ndarray, event: np.ndarray) -> float:
    """An event's `evidence` is its log likelihood over that of none, and its `gain` that over an edge's."""
    foreign, edges, lookalikes = rates[event["size"]]
    edges *= math.exp(min(min(max(event["gain"], -2.0), EDGE_GAIN) - event["gain"], DECISIVE))
    foreign *= FLAGGED_FOREIGN + event["accident"] if event["flagged"] else 1 - FLAGGED_FOREIGN
    if not (event["flagged"] or event["modest"]):  # it is one of them only if such have been seen
        lookalikes = 0.05 * (lookalikes - FLOOR[event["size"], 2])
    lookalikes *= FLAGGED_OWN if event["flagged"] else 1 - FLAGGED_OWN
    return foreign / (foreign + edges + lookalikes + math.exp(min(-event["evidence"], DECISIVE)))


def _symbol_period(times: np.ndarray) -> int:
    """The distance that sorted times keep most often, along with twice and thrice it. Zero if there is none."""
    distances = np.concatenate([times[apart:] - times[:-apart] for apart in range(1, 13)])
    longest = min(PERIODS[1], int(distances.max()) // 3)
    if longest <= PERIODS[0]:
        return 0
    counts = np.bincount(distances[distances < 3 * longest], minlength=3 * longest).astype(np.float32)
    near, around = (uniform_filter1d(counts, width) * (2 * JITTER + 1) for width in (2 * JITTER + 1, 63))
    excess = (near - around) / np.sqrt(np.abs(around) + 0.5)
    score = np.minimum(np.minimum(excess[:longest], excess[: 2 * longest : 2]), excess[::3])[PERIODS[0] :]
    if score.max() < 2.5:  # short frames at random times have too few edges in a row, but still keep a distance
        score = excess[PERIODS[0] : longest] * (excess[PERIODS[0] : longest] > 7)
    if not score.any():
        return 0
    first = int(np.argmax(score > 0.6 * score.max()))
    return PERIODS[0] + first + int(score[first : first + 2 * JITTER].argmax())


def _clocked_shares(times: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The share of the events of each weak size that keep to a symbol clock, beyond those that do by chance."""
    period = _symbol_period(times) if len(times) > 12 else 0
    if not period:
        return np.zeros(WEAK)

    def with_partner(shift: int) -> np.ndarray:
        due, slack = times[:, None] + TICKS * period + shift, JITTER + 1 + period // 500
        return np.any(np.searchsorted(times, due + slack) > np.searchsorted(times, due - slack), axis=1)

    # The period found may be a multiple of the true one, so the controls avoid its simple fractions.
    chance = min(float(np.mean([with_partner(round(share * period)) for share in (0.38, 0.45)])), 0.9)
    excess = (with_partner(0) - chance) / (1 - chance)
    pooled = 3  # events' worth of the overall share, for the sizes that have few
    return (np.bincount(sizes, excess, WEAK) + pooled * excess.mean()) / (np.bincount(sizes, minlength=WEAK) + pooled)


def _own_share(flagged: np.ndarray) -> np.ndarray:
    """The share of some events that are lookalikes, from the share that is flagged. Where a third are, all are own."""
    return np.clip((flagged - 0.1) / 0.2, 0, 1)


class Trust:
    """`rates[size]` is that of foreign events, of edges, and of other lookalikes."""

    def __init__(self) -> None:
        self._scores = np.zeros((SIZES, len(RATES)))  # the log likelihood of each total rate
        self._gains = np.zeros(WEAK)
        self._flagged, self._clear = np.zeros((2, SIZES))  # recent events by size
        self._strong = 0.0  # foreign events of late that no edge could be
        self._times, self._sizes = np.zeros(0, int), np.zeros(0, int)
        self._clocked = np.zeros(WEAK)
        self._unclocked = 0  # weak events since a clock was last sought
        self.rates = FLOOR

    @property
    def is_calm(self) -> bool:
        """Whether nothing but a strong event would be taken out."""
        return bool(self.rates[:, 0].sum() < 10 * FLOOR[:, 0].sum())

    def update(self, events: np.ndarray, samples: int, surveyed: int) -> None:
        """Learn from the events in so many samples. Weak ones come from the `surveyed` samples alone."""
        kept = math.exp(-samples / MEMORY)
        totals = self._total_rates(events, kept, np.where(np.arange(SIZES) < WEAK, surveyed, samples))
        clear = events.compress(events["evidence"] > CLEAR)
        weak = clear.compress(clear["size"] < WEAK)
        self._flagged = kept * self._flagged + np.bincount(clear["size"], clear["flagged"] - clear["accident"], SIZES)
        self._clear = kept * self._clear + np.bincount(clear["size"], minlength=SIZES)
        flags, counts = (np.convolve(by_size, [0.3, 1, 0.3], "same") for by_size in (self._flagged, self._clear))
        flagged = (flags - (self._strong > 4 * SHOWN)) / (counts + 1e-9)  # a busy source earns one flag by accident
        alike = _own_share(flagged)
        telling = np.interp(clear["gain"] / EDGE_GAIN, (1.5, 2.5, 10), (0, 1, 2))
        overall = _own_share(self._flagged[WEAK - 1 :].sum() / (self._clear[WEAK - 1 :].sum() + 1e-9))
        telling = np.where(clear["modest"], np.minimum(telling, 0.7) * (1 - overall), telling)
        strong = telling * ~clear["flagged"]
        self._strong = kept * self._strong + float(strong.sum())
        gains = np.maximum(weak["gain"], -2 * EDGE_GAIN)  # one ill-determined event must not outvote its size
        self._gains = kept * self._gains + np.bincount(weak["size"], gains, WEAK)
        if len(weak):
            weak = weak.take(np.argsort(weak["time"]))
            self._times = np.concatenate([self._times, weak["time"]])[-KEPT:]
            self._sizes = np.concatenate([self._sizes, weak["size"]])[-KEPT:]
            self._unclocked += len(weak)
            if len(self._times) < KEPT or self._unclocked > KEPT // 2:
                self._clocked, self._unclocked = _clocked_shares(self._times, self._sizes), 0
        # A source's sizes spread, so a size that has not come yet is about as likely as a fifth of the one below.
        totals[WEAK + 1 :] = np.maximum(totals[WEAK + 1 :], 0.2 * (totals * (1 - alike))[WEAK:-1])
        stands_alone = len(self._times) > 40 and totals[:WEAK] @ np.clip(1 - self._clocked / 0.4, 0, 1) > LONE_RATE
        shares = np.full(SIZES, float(stands_alone or self._strong > SHOWN))
        # Not every edge finds a partner, so 70% that do stand for all.
        shares[:WEAK] *= np.clip(1 - self._clocked / 0.7, 0, 1) * (self._gains > -3)
        self.rates = (
            totals[:, None] * np.column_stack([(1 - alike) * shares, (1 - alike) * (1 - shares), alike]) + FLOOR
        )

    def _total_rates(self, events: np.ndarray, kept: float, samples: np.ndarray) -> np.ndarray:
        self._scores -= self._scores.max(axis=1, keepdims=True)
        # No past outweighs decisive new evidence, so that a source is followed when it starts or stops.
        self._scores = np.maximum(kept * self._scores, -DECISIVE) - np.outer(samples, RATES)
        likelihood = np.exp(np.minimum(events["evidence"], DECISIVE))
        self._scores += (events["size"] == np.arange(SIZES)[:, None]) @ np.log1p(np.outer(likelihood, RATES + 1e-8))
        posterior = np.exp(self._scores - self._scores.max(axis=1, keepdims=True)) * RATE_PRIOR
        return posterior @ RATES / posterior.sum(axis=1)
