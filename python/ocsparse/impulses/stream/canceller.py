"""The impulse canceller for streams, which reads impulses from the guard band and needs no synchronisation."""

import numpy as np
from numpy.typing import ArrayLike

from ...recovery import checks
from ...recovery.jit import serial_blas, share_rows
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.levels import Levels
from ...signals.newcomers import Newcomers
from ...signals.spectrum import BINS, Spectrum, periodograms
from ...signals.stream import Effort, StreamCanceller, flat_numbers
from ...signals.twins import MEMORY
from ...signals.wanted import BROADCAST, WantedSignal
from . import floor
from .audit import Audit
from .budget import Budget
from .hops import CONTEXT, HEADROOM, Hops, row_of
from .mending import mend
from .model import SourceModel
from .passes import NO_FILLER
from .rows import HOP
from .search import MOST_HOPS, Search

FIRST_EPOCH, LONGEST_EPOCH = 3, 256  # hops between two updates of what is learnt. The first look for lags comes sooner
OLD = 4096  # hops after which epochs may be twice as long again. Updates still took a sixth of the time
YOUNG_EPOCH = 32  # at first, and while the pulse or the budget moves. An update costs as much as searching so many
AUDIO_EPOCH = 11  # the second, for real samples. They come slowly, so waiting costs more than the update
SURVEYED_HOPS = 16  # of an epoch, whose spectrum is measured. On a calm stream only they are searched in full
WATCHFUL = 256  # hops at the start that are all searched, since a weak source shows only by its numbers
CONSPICUOUS = 12.0  # power over the level that has any hop searched; one clean hop in a hundred reaches it
STARTLING = 25.0  # the same, that Gaussian noise never reaches
PATIENCE = 2  # such hops on a calm stream; it doubles each time that they turn out to be the signal's own
STARTLED_HOPS = 2  # that the epoch then still has, so that a burst is in it whole
CALIBRATION_LEN = 2**18  # samples that `calibrate` looks at
COUNTS = "events", "hurried_samples"  # in `stats`, which run from the start of the stream
LEVEL_STEP_DB = 6  # frames closer in level than this share one learnt spectrum


class ImpulseCanceller(StreamCanceller):
    """Removes impulses from a stream of samples. It learns the signal's spectrum and the impulses' ways by itself.

    What is learnt changes only between epochs, whose ends depend on the samples alone. So the hops of an epoch can be
    searched in any groups, and on any threads.

    Args:
        layout: A hint at the lag of the signal's cyclic prefix. It must have a guard band.
        threads: Threads that share a long chunk. The output does not depend on it.
        real: The samples are real-valued, as from a power line.
    """

    hop, past, future = HOP, CONTEXT, CONTEXT

    def __init__(self, layout: OfdmLayout | str | None = None, *, threads: int = 1, real: bool = False) -> None:
        self.threads = checks.thread_count(threads)
        self._fft_len = 0 if layout is None else with_nulls(layout).fft_len
        self._real = real
        self._overloaded = 0
        self._earlier_counts = dict.fromkeys(COUNTS, 0)  # from before it last learnt afresh
        self._spectra: dict[int, Spectrum] = {}  # by class of level: frames differ from gaps, and strong from weak
        self._space = floor.make_space()
        super().__init__()

    def _learn_afresh(self) -> None:
        self._signal = WantedSignal(HOP, CONTEXT, self._real, self._fft_len)
        self._newcomers = Newcomers(HOP, self._real)
        self._candidates = np.zeros(MEMORY, np.complex64)  # a ring of every estimate, whether taken out or not
        self._earlier_counts = {key: self.stats()[key] for key in COUNTS} if self._spectra else self._earlier_counts
        self._source = SourceModel(Audit(self._signal, self._candidates), Budget())
        self._spectra = {}
        self._searches: dict[int, Search] = {}
        self._renewed: set[int] = set()  # the classes whose search is that of this epoch
        self._first_level = 0.0
        self._main = Spectrum(np.ones(BINS))  # that of the class with most of the signal
        self._main_class = 0
        self._flatness = 1.0  # until the signal has been seen, nothing is known to be empty
        self._epoch = self._left = FIRST_EPOCH  # little is taken out before the first audit
        self._age = 0  # hops in the epochs so far
        self._searched_since = 0  # the time from which no hop has gone without full effort
        self._startles = 0  # startling hops in this epoch
        self._patience = PATIENCE  # how many will end it

    @property
    def _knows_source(self) -> bool:
        return not self._source.is_calm

    def stats(self) -> dict:
        counts = {"bad_values": self.bad_values, "errors": self._errors, "overloaded_samples": self._overloaded}
        source = self._source.stats()
        totals = {key: source[key] + earlier for key, earlier in self._earlier_counts.items()}
        return counts | self._main.guard() | source | totals

    def calibrate(self, samples: ArrayLike) -> None:
        """Learn from the start of a recording before it is processed, so that the start is as good as the rest."""
        self._calibrate(flat_numbers(samples), None)

    def _calibrate(self, samples: np.ndarray, removed: np.ndarray | None) -> None:
        head = samples[:CALIBRATION_LEN]
        for _ in range(2 if len(head) > CALIBRATION_LEN // 2 else 3):
            self._process(head, None if removed is None else removed[:CALIBRATION_LEN])
            self.flush()
            with serial_blas:
                self._learn(self._signal.now)
                self._source.rehearse(self._main.autocorrelation())
            self.rewind()
            self._epoch = self._left = min(self._epoch, YOUNG_EPOCH)
            if self._source.is_calm:
                break
        self._overloaded = self.bad_values = 0
        self._earlier_counts = dict.fromkeys(COUNTS, 0)
        self._error = 0.0

    def rewind(self) -> None:
        self._signal.rewind()
        super().rewind()

    def _pass_over(self, hops: int) -> None:
        if hops:  # what comes next does not go on from what was seen, so neither has its twins in the other
            self._signal.rewind()

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        if self._effort == Effort.FULL:
            self._review_if_due()  # it is learning, so the floor has left it waiting
            first = 0
            while first < len(out):
                signal = self._signal
                coming = samples[CONTEXT:-CONTEXT][first * HOP :][: signal.hops_to_review * HOP]
                stop = first + self._newcomers.hops_to_glance(coming, signal.now, signal.broadcast_level)
                span = slice(first * HOP, stop * HOP + 2 * CONTEXT)
                self._search_hops(self._follow(samples[span], received[span], out[first:stop]))
                self._review_if_due()
                first = stop
        else:
            self._cancel_quickly(self._follow(samples, received, out))
        if self._real:
            out.imag = 0

    def _follow(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> Hops:
        time = self._signal.now
        levels = self._signal.follow(samples, received)
        self._count_overload(received[CONTEXT:-CONTEXT].reshape(-1, HOP), levels)
        return Hops(samples, received, levels, time, out)

    def _review_if_due(self) -> None:
        if self._newcomers.has_come(self._signal.ring, self._signal.now, BROADCAST):
            self._learn_afresh()
        if not self._signal.hops_to_review:
            self._signal.review(self._knows_source, self._source.is_hidden)

    def _cancel_quickly(self, hops: Hops) -> None:
        self._searched_since = self._signal.now
        if not self._knows_source:
            return
        columns = tuple(self._searches.get(self._main_class, next(iter(self._searches.values()))).columns)
        floor.cancel_quickly(hops.samples[CONTEXT - floor.REACH :], tuple(hops.levels), columns, self._space, hops.out)

    def _search_hops(self, hops: Hops) -> None:
        levels = hops.levels
        pending = np.flatnonzero(levels.level > 1e-36)
        if not len(pending):
            return
        self._first_level = self._first_level or levels.level[pending[0]]
        classes = np.rint(10 * np.log10(levels.level[pending] / self._first_level) / LEVEL_STEP_DB).astype(int)
        while len(pending):
            if not self._left:  # not at the epoch's end, so that a review which falls there comes first
                self._learn(hops.time + HOP * int(pending[0]))
            if classes[0] not in self._spectra:
                self._meet(int(classes[0]), row_of(hops, int(pending[0])))
            known = [level_class in self._spectra for level_class in classes[: self._left].tolist()]
            count = known.index(False) if False in known else len(known)
            startling = (levels.peak > STARTLING * levels.level)[pending[:count]] & self._source.is_calm
            startles = self._startles + np.cumsum(startling)
            count = min(count, int(np.searchsorted(startles, self._patience)) + 1)
            self._run(hops, pending[:count], classes[:count])
            pending, classes = pending[count:], classes[count:]
            self._left -= count
            self._startles = int(startles[count - 1])
            if self._startles == self._patience:  # a source may have started, so do not wait for a long epoch's end
                self._left = min(self._left, STARTLED_HOPS)
                self._startles = 0
                self._patience *= 2

    def _count_overload(self, hops: np.ndarray, levels: Levels) -> None:
        low = np.flatnonzero(levels.rail < np.sqrt(HEADROOM * levels.level))
        if len(low):
            railed = np.abs(hops[low].view(np.float32)) >= 0.99 * levels.rail[low, None]
            self._overloaded += int(np.count_nonzero(railed[:, ::2] | railed[:, 1::2]))

    def _meet(self, level_class: int, row: np.ndarray) -> None:
        """Start a class of level from a row's own spectrum, impulses and all, which errs towards changing nothing."""
        limited = row * np.minimum(1, 2.5 / (np.abs(row) + 1e-9))
        density = np.minimum(
            *(Spectrum(periodograms(part).mean(axis=0, dtype=float)).density for part in (row, limited))
        )
        self._spectra[level_class] = Spectrum(density)
        if not self._main.frames:
            self._main = self._spectra[level_class]
        self._epoch, self._left = min(self._epoch, FIRST_EPOCH), min(self._left, FIRST_EPOCH)

    def _run(self, hops: Hops, which: np.ndarray, classes: np.ndarray) -> None:
        """Cancel in these hops of one epoch, and note what they teach."""
        levels, left = hops.levels, self._left - np.arange(len(which))
        surveyed = (left <= SURVEYED_HOPS) | (self._age < WATCHFUL) | (not self._source.is_calm)
        studied = surveyed & (left % (1 if self._source.is_calm else -(-self._epoch // SURVEYED_HOPS)) == 0)
        searched = surveyed | (levels.peak[which] > CONSPICUOUS * levels.level[which])
        beliefs, jobs = self._source.beliefs(self._level_of(self._main_class), self._flatness, self._real), []
        # The synchronisers of shorter symbols, which look for what repeats, would take the filler for a frame.
        emptiest = self._main.emptiest if self._signal.is_broadcast else None
        filler = NO_FILLER if emptiest is None else emptiest
        for level_class in sorted(set(classes[searched].tolist())):
            if level_class not in self._renewed:
                self._renew_search(level_class)
            places = np.flatnonzero(searched & (classes == level_class))
            shares = max(-(-len(places) // MOST_HOPS), min(self.threads, len(places) // 4))
            jobs += [(level_class, part) for part in np.array_split(places, shares)]

        is_surveyed = np.zeros(len(hops.out), bool)
        is_surveyed[which] = surveyed

        def run_job(number: slice) -> tuple:
            level_class, places = jobs[number.start]
            search = self._searches[level_class]
            found = search.run(hops, which[places], studied[places], beliefs, self._candidates, filler)
            return periodograms(found.cleaned), found.events, self._source.lesson(found, hops, is_surveyed)

        results = share_rows(run_job, len(jobs), self.threads, 1) if jobs else []
        for (level_class, _), (frames, events, lesson) in zip(jobs, results, strict=True):
            self._spectra[level_class].observe(frames)
            self._mend(hops, events)  # only now, since a twin may lie in another job's hop
            self._error += float(lesson.events["error"].sum())
        self._source.observe([lesson for *_, lesson in results], len(which), int(surveyed.sum()))

    def _mend(self, hops: Hops, events: np.ndarray) -> None:
        signal = self._signal
        if signal.prefix and self._knows_source:
            since = max(signal.began, self._searched_since)
            mend(hops, events, signal.prefix, (signal.ring, self._candidates), since)

    def _level_of(self, level_class: int) -> float:
        return self._first_level * 10 ** (level_class * LEVEL_STEP_DB / 10)

    def _renew_search(self, level_class: int) -> None:
        noise = self._source.floor(self._level_of(level_class))
        model = self._source.pulse, self._spectra[level_class].whitener(noise, self._main)
        if level_class not in self._searches or not self._searches[level_class].suits(*model):
            self._searches[level_class] = Search(*model)
        self._renewed.add(level_class)

    def _learn(self, now: int) -> None:
        """End an epoch. Epochs grow while nothing changes."""
        for spectrum in self._spectra.values():
            spectrum.update()
        energies = {level_class: spectrum.recent * 4.0**level_class for level_class, spectrum in self._spectra.items()}
        if any(energies.values()):
            main = self._main_class = max(energies, key=energies.__getitem__)
            self._main = self._spectra[main]
            # An idle cell sends few symbols that fill its band, and they are louder than the rest.
            louder = [each for level_class, each in self._spectra.items() if level_class >= main and each.recent > 0.5]
            self._flatness = max(spectrum.flatness() for spectrum in [self._main, *louder])
        was_calm = self._source.is_calm
        changing = self._source.update(self._main.autocorrelation(), now)
        self._renewed = set()
        self._age += self._epoch
        self._startles = 0
        if not self._source.is_calm:
            self._patience = PATIENCE
        longest = LONGEST_EPOCH if self._age > 2 * LONGEST_EPOCH and not changing else YOUNG_EPOCH
        longest *= 2 if self._age > OLD and not changing else 1
        if was_calm and not self._source.is_calm:  # a source that starts late is learnt as fast as at the start
            self._epoch = FIRST_EPOCH
        shortest = AUDIO_EPOCH if self._real else YOUNG_EPOCH
        self._epoch = self._left = min(max(2 * self._epoch, shortest), longest)
