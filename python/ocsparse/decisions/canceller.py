"""The decisions as a stage of a stream: when to look for a lock, and what to do with one."""

import sys
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ..signals.backlog import Backlog
from ..signals.fourier import floats
from ..signals.repetition import LOOK, Repetition
from ..signals.stream import log
from ..signals.view import View
from .acquisition import guesses, samples_needed
from .lock import TRIAL, Lock
from .meter import Meter
from .timing import MARGIN, Stretch

SHORTEST_FFT = 200  # samples. Shorter symbols are those of packet radios, which give no time to learn
CONVINCING = 0.25  # nats a carrier of evidence, that a lock must show after its trial
MOST_MISSES = 16  # symbols in a row whose decisions fail, after which the lock is given up
# Symbols over which the timing is carried blindly. Each of DAB's null symbols moves it by a twentieth of the FFT
# length, and QPSK looks the same a quarter away.
BLIND = 128
SELDOM, RECENT = 0.04, 64  # the share of so many symbols that may fail. DAB's null symbols are 0.013
PATIENCE = 2**24  # samples for which a lock is kept after an impulse: 8 s of DAB
SURVEYED = 32  # symbols for which it is kept in any case, to describe the signal
LONGEST_REST = 2**23  # samples between two tries, to which each failure doubles the rest
LONGEST_TRIAL = 2**21  # samples over which a try may be spread when time is short
OFFSET_MEMORY = 2**17  # samples over which DC is the mean
FAIR = 0.8  # the share of a recording that the meter must have seen
NEVER = sys.maxsize

# It yields each time up to which it needs samples, and returns the time that it has reached.
Job = Generator[int, None, int]


class Reading(NamedTuple):
    """What a lock tells of the signal. Lengths are in the stream's samples."""

    fft_len: float = 0.0
    cp_len: float = 0.0
    points: int = 0
    mer_db: float | None = None
    gain_db: float | None = None
    symbols: tuple = ()  # the meter's latest


class DecisionCanceller:
    """Takes out what the other cancellers have left of impulses. While locked, it holds a symbol back.

    Its work is one generator, which waits for samples. So the output does not depend on how the input is cut.

    Args:
        is_survey: Repair nothing, but lock on briefly now and then, to describe a signal that nothing strikes.
    """

    def __init__(self, real: bool, is_survey: bool = False) -> None:
        self._real, self._is_survey = real, is_survey
        self.measures = True  # whether to keep the meter
        self.has_time: Callable[[], bool] = lambda: True
        self.errors = 0
        self._backlog = Backlog()
        self.learn_afresh()

    @property
    def is_locked(self) -> bool:
        return self._lock is not None

    @property
    def is_sure(self) -> bool:
        """Whether the decisions have lately held for nearly all the symbols that there was time for."""
        return self.is_locked and self._missed < SELDOM

    def learn_afresh(self) -> None:
        self._found: Lock | None = None  # the last lock, unless its signal has gone
        self._meter = Meter()
        self.repaired_energy, self._offset = 0.0, 0j
        self.rewind()

    def rewind(self) -> None:
        """Drop the samples inside and the lock, before a new stream."""
        self._lock: Lock | None = None
        self._missed = 0.0  # the share of the latest symbols
        self._start = self._given = self._due = self._needed_from = self._backlog.end
        self._struck_at, self._held_from, self._job = -NEVER, NEVER, self._run()

    def calibrate(self, streams: list[np.ndarray]) -> None:
        """Lock on to the start of a recording, so that its first symbols are repaired too. It changes the streams."""
        trial = DecisionCanceller(self._real)
        for first in range(0, len(streams[0]), LOOK):
            trial.process([stream[first : first + LOOK] for stream in streams])
            if trial._found and not trial.is_locked:  # a second lock would lie too far from the start
                break
        self._lock = self._found = trial._found
        self._offset = trial._offset
        self._meter.is_live = False
        if self._lock:
            self._lock.rewind(BLIND)

    def process(self, streams: list[np.ndarray], is_last: bool = False) -> list[np.ndarray]:
        """Take (the cleaned samples, the impulses removed, anything else removed), and give those that are ready.

        Repairs move from the first stream to the second, in place.
        """
        self._backlog.append(streams)
        start, end = self._given, self._backlog.end
        try:
            while self._due <= end:
                self._due = next(self._job)
        except Exception:  # a fault of ours must not end a user's stream
            if not self.errors:
                log.exception("The decisions pass samples on and learn afresh, after this error.")
            self.errors += 1
            self.learn_afresh()
        self._given = end if is_last else min(self._held_from, end)
        ready = self._backlog.between(start, self._given)
        self._backlog.forget_before(min(self._needed_from, self._given))
        return ready

    def reading(self) -> Reading:
        """`gain_db` is None unless the meter has seen most of the stream that it would stand for."""
        if not (self._found and self._meter.samples):
            return Reading()
        timing, (mer_db, gain_db) = self._found.timing, self._meter.reading()
        is_fair = self.is_locked if self._meter.is_live else self._meter.samples > FAIR * (self._given - self._start)
        signal = timing.lag, timing.period - timing.lag, self._found.size
        return Reading(*signal, mer_db, gain_db if is_fair else None, tuple(self._meter.latest))

    def _run(self) -> Job:
        repetition, now, rest = Repetition(), self._start, 0
        while True:
            if not self._lock:
                now = yield from self._wait_for_cause(now + rest)
                now = yield from self._acquire(now, repetition)
                if self._lock or self._meter.is_live:
                    self._found = self._lock
            rest = min(2 * rest + LOOK // 4, LONGEST_REST)
            if self._lock:
                locked_at, now = now, (yield from self._keep_lock(self._lock, now))
                rest = max(rest - (now - locked_at), 0)
            self._lock, self._held_from = None, NEVER

    def _wait_for_cause(self, now: int) -> Job:
        """Returns the time of the next impulse, or that at which a survey is due."""
        if self._is_survey:
            return now + LONGEST_REST if self._found else now
        while True:
            self._needed_from = now
            yield now + 1
            impulses = self._backlog.between(now, self._backlog.end)[1].view(np.int64)
            if impulses.any():
                self._struck_at = now + int(impulses.astype(bool).argmax())
                return self._struck_at
            now = self._backlog.end

    def _stretches(self, span: range, margin: int = MARGIN) -> tuple[Stretch, Stretch]:
        """(the samples with their impulses, the cleaned ones), less DC."""
        first = span.start - margin
        cleaned, impulses, *_ = self._backlog.between(first, span.stop + margin)
        cleaned = cleaned - self._offset
        received = (floats(cleaned) + floats(impulses)).view(np.complex64)
        return Stretch(received, first, self._real), Stretch(cleaned, first, self._real)

    def _is_struck(self, span: range) -> bool:
        """A burst's tail may reach into the next symbol, too weak for the earlier stages to see."""
        if not self._is_survey and self._backlog.between(span.start, span.stop)[1].view(np.int64).any():
            self._struck_at = span.stop
        return self._struck_at > span.start - len(span) // 2

    def _acquire(self, start: int, repetition: Repetition) -> Job:
        """Set the lock, if the samples from the `start` give one."""
        self._needed_from, now = start, start + LOOK
        yield now
        if not self.has_time():
            return now
        view = View(self._backlog.between(start, now)[0], self._real)
        prefixes = [prefix for prefix in repetition.prefixes_in(view) if prefix.lag > SHORTEST_FFT]
        if not prefixes:
            return now
        now = start + samples_needed(prefixes[0])
        yield now
        self._offset = complex(self._backlog.between(start, now)[0].mean())
        _, cleaned = self._stretches(range(start, now), 0)
        for locks in guesses(cleaned, prefixes[0]) if self.has_time() else ():
            for lock in TRIAL * locks:
                while not self.has_time():
                    if now > start + LONGEST_TRIAL:
                        return now
                    yield (now := now + LOOK // 8)
                yield (now := max(now, lock.timing.due))
                now = yield from self._find_place(lock, now)
                lock.follow(self._stretches(lock.timing.span)[0])
            best = max(locks, key=lambda lock: lock.evidence)
            if best.evidence > CONVINCING:
                self._lock = best
                break
        return now

    def _find_place(self, lock: Lock, now: int) -> Job:
        """After a miss, the next symbol may lie elsewhere than it was due."""
        if lock.misses:
            lock.realign(self._stretches(lock.timing.span)[1])
            yield (now := max(now, lock.timing.due))
        return now

    def _keep_lock(self, lock: Lock, now: int) -> Job:
        """Follow the symbols, and repair those from `now`, until the lock is lost or has no more use."""
        self._held_from = now
        surveyed = now + SURVEYED * lock.timing.period
        while lock.misses < MOST_MISSES and now < max(surveyed, self._struck_at + PATIENCE):
            span = lock.timing.span
            self._needed_from = span.start - len(span)
            yield (now := max(now, lock.timing.due))
            if not self.has_time():
                lock.timing = lock.timing.advanced(1)
                lock.misses += MOST_MISSES / BLIND
            else:
                now = yield from self._find_place(lock, now)
                is_lost = not self._decide(lock)
                self._missed += (is_lost - self._missed) / RECENT
            self._held_from = max(self._held_from, span.stop)
        return now

    def _decide(self, lock: Lock) -> bool:
        """Decode, repair and measure the next symbol. Returns whether its decisions hold."""
        timing, span = lock.timing, lock.timing.span
        (received, cleaned), is_struck = self._stretches(span), self._is_struck(span)
        symbol = lock.follow(received)
        if is_struck and (symbol.holds or symbol.is_empty) and span.stop > self._held_from:
            marks = self._backlog.between(span.start, span.stop)[1] != 0
            marks[0] = True  # the last symbol's burst may go on
            repair = lock.repair(cleaned.around(span)[MARGIN:-MARGIN], marks, symbol, timing)
            start = max(span.start, self._held_from)
            repair = (repair.real if self._real else repair)[start - span.start :]
            samples, impulses, *_ = self._backlog.between(start, span.stop)
            samples -= repair
            impulses += repair
            self._held_from = span.stop
            self.repaired_energy += float(np.vdot(repair, repair).real)
        if self.measures:
            repaired, *removed = self._backlog.between(received.first, timing.due)
            after = cleaned._replace(samples=repaired - self._offset)
            before = cleaned._replace(samples=sum(removed, after.samples))
            spectra = [lock.grid.spectrum(stretch, timing) / lock.scale for stretch in (before, after)]
            self._meter.add(symbol, spectra, len(span))
        self._offset += complex(cleaned.samples.sum()) / OFFSET_MEMORY
        return symbol.holds
