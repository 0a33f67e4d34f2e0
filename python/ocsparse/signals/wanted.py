"""What is known of the wanted signal in time: its level, how it repeats, and the latest samples to audit against."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..recovery.jit import kernel
from .levels import ABRUPT, BLOCK, LEAP, NO_CEILING, STRETCH, Levels, LevelTracker
from .prefix import Prefix, find_prefixes
from .recurrence import recurs
from .repetition import LOOK, Repetition
from .twins import LAG, MEMORY, SPAN, Verdict, find_twins, judge, judge_edges
from .view import View

LONGEST_STEP = 2**17  # samples between two reviews
AUDITED = MEMORY - LONGEST_STEP - LOOK  # the age up to which a sample and its twins are still in the ring
FIRST_LOOK = 2048  # samples, which show the prefix of short symbols
YOUNG = 2**17  # samples within which all are looked at until a prefix shows
LOOK_PAUSE = 2**21, 2**19  # samples between looks at how the signal repeats: once it does, and while it does not
FAINTEST = 0.035  # correlation, under which a lag that is no prefix's may be an accident of a looped recording
SURE = 0.2  # correlation, that limited impulses cannot make. An idle cell has more, and too few prefixes to show
NEAR = 8  # samples by which a narrow signal's lag may differ from look to look
SUSTAINED = 1024  # samples. Signals that come in shorter frames have short symbols, whose prefix shows at once
RUNS, LONGEST_RUN = 12, 2**14  # loud runs that are audited at each height, and samples from which one is no burst
RINGS = 0.3  # the tonal share from which a run is a ring
HEADROOM = 1.5  # times the level of the signal's loudest prefixes, that it is always allowed
FADING = 0.7  # of that level, that is kept at a look which does not show it
# Times a height, that a run over it must reach: among frames, whose payload may have four times the power of the
# preamble on which the level was measured; and in a steady signal, or with a source known.
TOWERING = 3.5, 2.0
BESIDE = 8, 48  # samples on each side of a symbol's edge that lie on a prefix, in short symbols and in long
BROADCAST = 256  # DAB's shortest FFT. Shorter ones are those of packet radios, whose stations take turns
PAUSE = 0.25  # of the level around it, under which a stretch is a pause
PAUSES = 0.05  # the share of those that a steady signal stays under, as DAB does with its null symbols
CONVINCING = 2.5  # nats that loud runs are foreign
NO_CHANCE = 9.0  # nats that one of them is not, which none reaches by luck in thousands
FRAMES_LEAP = 4 * LEAP  # that a hidden source is blamed for among frames. One may come at the top of a fade
SCATTERS = 4  # times the upper quartile of a steady signal's steps in log power, which is 4.6 sigmas


@kernel
def _record(hops: np.ndarray, offsets: np.ndarray, time: int, ring: np.ndarray) -> None:
    for number, hop in enumerate(hops):
        target, offset = ring[(time + number * len(hop)) % MEMORY :], np.complex64(offsets[number])
        for t in range(len(hop)):
            target[t] = hop[t] - offset if hop[t] != 0 else 0


def _sustained(stretches: np.ndarray) -> float:
    """The level that the louder parts of the stream keep up, for a signal whose prefix has not shown."""
    count = SUSTAINED // BLOCK
    levels = np.sort(stretches[len(stretches) % count :].reshape(-1, count))[:, count // 3]
    return float(np.sort(levels)[len(levels) * 9 // 10])


def _is_steady(stretches: np.ndarray) -> bool:
    """Whether the signal has gone on for a whole look, and has faded at most. It is then one station's."""
    if len(stretches) < LOOK // BLOCK:
        return False
    count = 2 * SUSTAINED // BLOCK
    groups = stretches[len(stretches) % count :].reshape(-1, count)
    around = maximum_filter1d(np.sort(groups)[:, count // 2], 3)
    return bool(np.mean(groups <= PAUSE * around[:, None]) < PAUSES)


def _least_leap(stretches: np.ndarray) -> float:
    """The rise that a steady signal does not make at once, going by how it steps from one stretch to the next."""
    steps = np.abs(np.diff(np.log(stretches[-LOOK // BLOCK :: STRETCH] + 1e-300)))
    return float(np.exp(np.clip(SCATTERS * np.sort(steps)[len(steps) * 3 // 4], np.log(ABRUPT), np.log(LEAP))))


def _towering_runs(stretches: np.ndarray, height: float, towering: float) -> np.ndarray:
    """(first, stop) of those over a height that leap far over it. The top of a fade comes slowly."""
    runs = np.flatnonzero(np.diff(stretches > height, prepend=False, append=False)).reshape(-1, 2)
    onsets = stretches.take(runs[:, :1] + np.arange(STRETCH), mode="clip").max(axis=1)
    return runs[(runs[:, 1] < len(stretches)) & (onsets >= towering * height)]


class WantedSignal:
    """Follows a stream in hops that come with `context` samples on both sides. Times count all samples shown.

    What it knows changes only in `review`, at times that depend on the samples alone.
    """

    def __init__(self, hop: int, context: int, real: bool, hint: int) -> None:
        self._hop, self._context, self._real = hop, context, real
        self._repetition, self._lags = Repetition(hint), np.zeros(0, LAG)
        self._levels = LevelTracker(hop, context)
        self.ring = np.zeros(MEMORY, np.complex64)  # less DC
        self._stretches = np.zeros(MEMORY // BLOCK)  # a ring of the power around each block, bursts and all
        self._repeating = 0.0  # the highest level at which prefixes have lately been seen
        self._duty = 1.0  # the share of a symbol that its prefix is
        self.now = self.began = 0  # `began` is the first time of this stream
        self._first_heard = 0  # learning is timed from here
        self.has_looked = False
        self.foreign_runs = 0  # of the latest loud ones, those whose missing twins have proved them bursts
        self.prefix: Prefix | None = None  # that of the shortest symbols, as last seen
        self._next_review = self._next_look = FIRST_LOOK

    @property
    def hops_to_review(self) -> int:
        return max(self._next_review - self.now, 0) // self._hop

    @property
    def symbol_len(self) -> int:
        """The FFT length in samples, or zero until a cyclic prefix has shown."""
        return int(min(self._lags["samples"][self._lags["is_prefix"]], default=0))

    @property
    def is_broadcast(self) -> bool:
        return self.symbol_len >= BROADCAST

    @property
    def broadcast_level(self) -> float:
        """The power of a broadcast, or zero if there is none."""
        return self._repeating if self.is_broadcast else 0.0

    @property
    def are_sure(self) -> np.ndarray:
        """For each lag at which twins are sought, whether it can be the signal's only, and no pulse train's."""
        is_in_symbol = self._lags["samples"] < (self.symbol_len or LOOK)
        return self._lags["is_prefix"] | (is_in_symbol & (self._lags["correlation"] > SURE))

    def audit_due(self, now: int) -> int:
        """When to renew an audit made now: once the samples that it saw are replaced, or sooner on a young stream."""
        return now + min((now - self._first_heard) // 2, AUDITED)

    def rewind(self) -> None:
        self._levels.rewind()
        self.began = self.now
        self._next_review = max(self._next_review, self.now + FIRST_LOOK)

    def follow(self, samples: np.ndarray, received: np.ndarray) -> Levels:
        """Take the next hops. Unless time is short, they go no further than the next review."""
        levels, stretches = self._levels.measure(samples, received)
        hops = samples[self._context : -self._context].reshape(-1, self._hop)
        _record(hops, levels.offset, self.now, self.ring)
        self._stretches.put(self.now // BLOCK + np.arange(len(stretches)), stretches, mode="wrap")
        self.now += hops.size
        return levels

    def review(self, is_struck: bool, is_hidden: bool) -> None:
        """`is_struck` says that a source of impulses is known, and `is_hidden` that no guard band shows it."""
        age = self.now - self._first_heard
        if not self.has_looked and not self._latest(self.ring, min(age, LOOK), self.now).any():  # as behind a delay
            self._first_heard = self.began = self.now
            self._next_review = self.now + FIRST_LOOK
            return
        if self.now >= self._next_look:
            self._look(self._latest(self.ring, min(1 << (self.now - self.began).bit_length() >> 1, LOOK), self.now))
            if age < YOUNG and not self.symbol_len:
                self._next_look = self.now + min(3 * age, LOOK)
            else:
                self._next_look = self.now + min(max(7 * age, YOUNG // 2), LOOK_PAUSE[not self.symbol_len])
        count = min(self.now - self.began, AUDITED) // BLOCK
        stretches = self._latest(self._stretches, count, self.now // BLOCK)
        is_known = (self.symbol_len or is_struck) and count >= SUSTAINED // BLOCK
        level = self._repeating or _sustained(stretches) if is_known else 0.0
        is_steady = self.is_broadcast and _is_steady(stretches)
        if level:
            self._review_ceiling(stretches, HEADROOM * level, TOWERING[is_struck or is_steady], is_struck)
        self._levels.expect(level, self._leap(stretches, is_steady, is_struck, is_hidden))
        self._next_review = self.now + min(3 * age, LOOK if age < 2 * YOUNG else LONGEST_STEP)

    def _leap(self, stretches: np.ndarray, is_steady: bool, is_struck: bool, is_hidden: bool) -> float:
        """The rise from which a stretch is a burst, though none so loud has been audited."""
        if not self.symbol_len:
            return NO_CEILING
        if is_steady:
            return _least_leap(stretches) if is_struck else LEAP  # with no source, a small one is a step in gain
        return FRAMES_LEAP if is_hidden else NO_CEILING

    def _look(self, samples: np.ndarray) -> None:
        """Renew the lags. One that has been a prefix's stays so while it shows, and no other prefix does."""
        view, self.has_looked = View(samples, self._real), True
        self._repetition.observe(view)
        known = self._lags["samples"][self._lags["is_prefix"]]
        shown = [lag.samples for lag in self._repetition.lags if np.any(np.abs(known - lag.samples) < NEAR)]
        prefixes = find_prefixes(view, shown)
        if not prefixes and (prefixes := self._repetition.find_prefixes(view)):  # another signal has taken its place
            shown = []
        lags = np.array([(*lag, False) for lag in self._repetition.lags], LAG)
        known = np.r_[shown, [prefix.lag for prefix in prefixes]]
        self._repeating = max([FADING * self._repeating, *(prefix.level(samples) for prefix in prefixes)])
        lags["is_prefix"] = np.any(np.abs(np.subtract.outer(lags["samples"], known)) < NEAR, axis=1)
        self.prefix = prefixes[0] if prefixes else self.prefix
        # Narrow carriers can add to the measure by chance, and the signal's own events would then seem short of twins.
        self._duty = max((1 - prefix.lag / prefix.period for prefix in prefixes), default=self._duty)
        lags["correlation"] = np.minimum(lags["correlation"], np.where(lags["is_prefix"], self._duty, 1))
        self._lags = lags[lags["is_prefix"] | (lags["correlation"] > FAINTEST)]

    def twins(self, estimates: np.ndarray, spans: np.ndarray, now: int) -> np.ndarray:
        """Those of spans of a ring of `estimates`, in the samples up to `now`."""
        known = max(self.began, now - AUDITED - LOOK // 2), now
        return find_twins(self.ring, estimates, spans, self._lags["samples"].copy(), known, self._real)

    def judge(self, twins: np.ndarray, lengths: np.ndarray, weights: np.ndarray, beneath: float = 0.0) -> Verdict:
        return judge(twins, lengths, self._lags, weights, beneath)

    def recurs(self, peaks: np.ndarray) -> np.ndarray:
        return recurs(self.ring, peaks)

    def judge_edges(self, times: np.ndarray, limits: np.ndarray, weights: np.ndarray, now: int) -> Verdict:
        """How far each class of these times lies between two symbols."""
        width, spans = int(np.clip(self.symbol_len // 24, *BESIDE)), np.zeros((2, len(times)), SPAN)
        spans["first"], spans["stop"], spans["limit"] = [times - width, times + 1], [times, times + width + 1], limits
        before, after = (self.twins(self.ring, side, now) for side in spans)
        return judge_edges(before, after, self._lags, weights)

    @staticmethod
    def _latest(ring: np.ndarray, count: int, stop: int) -> np.ndarray:
        stop = (stop - 1) % len(ring) + 1
        return ring[stop - count : stop] if count <= stop else np.concatenate([ring[stop - count :], ring[:stop]])

    def _review_ceiling(self, stretches: np.ndarray, lowest: float, towering: float, is_struck: bool) -> None:
        """From the top down, find the level over which the stream has been loud without repeating."""
        count, top, self.foreign_runs = len(stretches), stretches.max(), 0
        if top <= towering * lowest:
            return
        for height in lowest * 2.0 ** np.arange(int(np.log2(top / lowest / towering)), -1, -1):
            runs = _towering_runs(stretches, height, towering)
            lengths = runs[:, 1] - runs[:, 0]
            if not len(runs):
                continue
            runs = runs[np.argsort(lengths, kind="stable")[-RUNS:]]
            own, foreign, nats = self._audit_runs(runs - count, height, is_struck)
            if own:
                self._levels.allow(float(np.median(stretches[runs.sum(axis=1) // 2])), has_leapt=True)
                break
            if foreign:
                self._levels.limit(height, int(lengths.max()))
                if nats.sum() >= CONVINCING:
                    self.foreign_runs = max(self.foreign_runs, int(np.count_nonzero(nats > 0)))
            else:
                self._levels.allow(height, has_leapt=False)

    def _audit_runs(self, runs: np.ndarray, height: float, is_struck: bool) -> tuple[bool, bool, np.ndarray]:
        """Of runs of blocks, counted back from now.

        Returns (whether any is the signal's own, whether none can be, the nats of each for being foreign).
        """
        spans = np.zeros(len(runs), SPAN)
        spans["first"] = np.maximum(self.now + BLOCK * (runs[:, 0] - 1), self.began)
        spans["stop"] = np.minimum(self.now + BLOCK * runs[:, 1], spans["first"] + LONGEST_RUN)
        spans["limit"] = 4 * height  # so that a burst does not outweigh the frame that it lies on
        lengths = spans["stop"] - spans["first"]
        twins = self.twins(self.ring, spans, self.now)
        # Each run also speaks alone. Stations are off tune by different amounts, and reference symbols turn either way.
        weights = np.vstack([np.eye(len(spans)), np.ones(len(spans))])
        if is_struck or not self.symbol_len:
            twins[:, ~self.are_sure] = 0
        if not self.symbol_len:
            is_own = self.judge(twins, lengths, weights).own > 0.6
            are_own = is_own[-1] or 3 * is_own[:-1].sum() > len(runs) or lengths.max() >= SUSTAINED
            return bool(are_own), True, np.zeros(len(runs))
        # A louder symbol is no briefer than its FFT, and does not ring.
        is_other = (lengths < self.symbol_len - STRETCH * BLOCK // 2) | (twins["tonal"][:, 0] > RINGS)
        verdict = self.judge(twins, lengths, weights * ~is_other, self._repeating * is_struck)
        is_own = verdict.own[:-1] > 0.6
        if is_struck:  # among many bursts, some brief one has a twin by chance
            is_own &= (verdict.foreign[:-1] < -NO_CHANCE) & (lengths >= min(4 * self.symbol_len, SUSTAINED))
        # Brief runs in doubt are a known source's. Long ones may be steps in gain, and much would be lost with them.
        needed = -CONVINCING if is_struck and lengths.max() < SUSTAINED else CONVINCING
        is_foreign = (is_other.all() or verdict.foreign[:-1].sum() >= needed) and lengths.max() < LONGEST_RUN
        return bool(is_own.any() or verdict.own[-1] > 0.6), bool(is_foreign), verdict.foreign[:-1]
