"""The impulse canceller for streams. The gate says where the stream is struck, and the estimators work there."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from ...recovery import checks
from ...recovery.jit import serial_blas, share_rows
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.rails import Rails, count_overloaded
from ...signals.spectrum import BINS, Spectrum, periodograms
from ...signals.stream import Effort, StreamCanceller, flat_numbers
from ..gate.features import HOP, PAST
from ..gate.gate import Gate
from ..gate.held import STRIDE, HeldBlanker
from .holes import NO_FILLER
from .hops import CONTEXT, Hops, blank_hops, row_of
from .model import SourceModel, impulses_in
from .search import MOST_HOPS, Search

FIRST_EPOCH, LONGEST_EPOCH = 4, 512  # hops between two updates of what is learnt. They grow from one to the other
YOUNG_EPOCH = 32  # at most, while the pulse or the budget moves. An update costs as much as searching so many
AGEING = 4  # epochs, at least, in a source's age
STUDIED_HOPS = 16  # of an epoch, whose spectrum is measured
CALIBRATION_ROUNDS = 2
LEVEL_STEP_DB = 6  # frames closer in level than this share one learnt spectrum


class ImpulseCanceller(StreamCanceller):
    """Removes impulses from a stream of samples. It learns the signal's spectrum and the impulses' ways by itself.

    What is learnt changes only between epochs, whose ends depend on the samples alone. So the hops of an epoch can be
    searched in any groups, and on any threads.

    Args:
        layout: It must have a guard band. The canceller finds that by itself, and makes no other use of it.
        threads: Threads that share a long chunk. The output does not depend on it.
        real: The samples are real-valued, as from a power line.
    """

    hop, past, future = HOP, CONTEXT, CONTEXT

    def __init__(self, layout: OfdmLayout | str | None = None, *, threads: int = 1, real: bool = False) -> None:
        if layout is not None:
            with_nulls(layout)
        self.threads, self._real = checks.thread_count(threads), real
        self._counts = Counter(events=0, hurried_samples=0, overloaded_samples=0)
        super().__init__()

    def _learn_afresh(self) -> None:
        self._gate, self._rails, self._source = Gate(self._real), Rails(), SourceModel(self._real)
        self._held_blanker = HeldBlanker()
        self._spectra: dict[int, Spectrum] = {}  # by class of level: frames differ from gaps, and strong from weak
        self._searches: dict[int, Search] = {}
        self._renewed: set[int] = set()  # the classes whose search is that of this epoch
        self._first_level = 0.0
        self._main = Spectrum(np.ones(BINS))  # that of the class with most of the signal
        self._epoch = self._left = FIRST_EPOCH
        self._age = 0  # hops since the source began
        self._was_struck = False  # in the last epoch
        self._is_struck = False  # in this one

    def stats(self) -> dict:
        counts = dict(self._counts, bad_values=self.bad_values, errors=self._errors)
        return counts | self._main.guard() | self._source.stats()

    def calibrate(self, samples: ArrayLike, removed: np.ndarray | None = None) -> None:
        """Learn from the start of a recording before it is processed, so that the start is as good as the rest."""
        samples, counts = flat_numbers(samples)[: self.calibration_len], self._counts.copy()
        for _ in range(CALIBRATION_ROUNDS):
            self.process_behind(samples, None if removed is None else removed[: len(samples)])
            with serial_blas:
                self._learn()
                self._source.rehearse(self._main.autocorrelation())
            self.rewind()
            self._epoch = self._left = min(self._epoch, YOUNG_EPOCH)
            if self._counts["events"] == counts["events"]:
                break
        self._counts, self.bad_values, self.error_energy = counts, 0, 0.0

    def rewind(self) -> None:
        self._time = 0  # of the next hop
        super().rewind()

    def _pass_over(self, hops: int) -> None:
        self._time += hops * HOP

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        stride = STRIDE if self.effort == Effort.LEAST else 1
        marks = self._gate.mark(samples[CONTEXT - PAST :], -(-len(out) // stride), stride)
        self._held_blanker.note(marks)
        if self.effort == Effort.LEAST:
            self.error_energy += self._held_blanker.blank(samples[CONTEXT:], out.reshape(-1))
        else:
            rails = self._rails.follow(received[2 * CONTEXT :].reshape(out.shape))
            self._cancel(Hops(samples, received, marks, rails, self._time, NO_FILLER, out))
        if self._real:
            out.imag = 0
        self._pass_over(len(out))

    def _cancel(self, hops: Hops) -> None:
        received = hops.received[CONTEXT:-CONTEXT].reshape(hops.out.shape)
        self._counts["overloaded_samples"] += count_overloaded(received, hops.rails, hops.marks.level)
        if self.effort == Effort.FULL:
            self._search_hops(hops)
        else:
            cuts, lost = blank_hops(self._with_filler(hops))
            self._counts["events"] += cuts
            self.error_energy += lost
            self._is_struck |= cuts > 0

    def _with_filler(self, hops: Hops) -> Hops:
        """Real samples go to no DAB receiver, and a listener would hear the tone."""
        emptiest = self._main.emptiest
        return hops if self._real or emptiest is None else hops._replace(filler=emptiest)

    def _search_hops(self, hops: Hops) -> None:
        """Up to the next end of an epoch or new class of level, again and again."""
        levels = hops.marks.level
        pending = np.flatnonzero(levels > 1e-36)
        if not len(pending):
            return
        self._first_level = self._first_level or levels[pending[0]]
        classes = np.rint(10 * np.log10(levels[pending] / self._first_level) / LEVEL_STEP_DB).astype(int)
        while len(pending):
            if classes[0] not in self._spectra:
                self._meet(int(classes[0]), row_of(hops, int(pending[0])) * (1 - hops.marks.blanked[pending[0]]))
            known = [level_class in self._spectra for level_class in classes[: self._left].tolist()]
            count = known.index(False) if False in known else len(known)
            self._run(self._with_filler(hops), pending[:count], classes[:count])
            pending, classes = pending[count:], classes[count:]
            self._left -= count
            if not self._left:
                self._learn()

    def _meet(self, level_class: int, row: np.ndarray) -> None:
        """Start a class of level from what the blanker leaves of one row."""
        self._spectra[level_class] = Spectrum(periodograms(row).mean(axis=0, dtype=float))
        if not self._main.frames:
            self._main = self._spectra[level_class]
        self._epoch, self._left = min(self._epoch, FIRST_EPOCH), min(self._left, FIRST_EPOCH)

    def _run(self, hops: Hops, which: np.ndarray, classes: np.ndarray) -> None:
        """Cancel in these hops of one epoch, and note what they teach."""
        studied = (self._left - np.arange(len(which))) % -(-self._epoch // STUDIED_HOPS) == 0
        searched = studied | hops.marks.struck[which].any(axis=1)
        beliefs, jobs = self._source.beliefs(), []
        for level_class in sorted(set(classes[searched].tolist())):
            if level_class not in self._renewed:
                self._renew_search(level_class)
            places = np.flatnonzero(searched & (classes == level_class))
            shares = max(-(-len(places) // MOST_HOPS), min(self.threads, len(places) // 4))
            jobs += [(level_class, part) for part in np.array_split(places, shares)]

        def run_job(number: slice) -> tuple:
            level_class, places = jobs[number.start]
            found = self._searches[level_class].run(hops, which[places], studied[places], beliefs)
            return periodograms(found.cleaned), found.error, self._source.lesson(found, hops)

        results = share_rows(run_job, len(jobs), self.threads, 1) if jobs else []
        for (level_class, _), (frames, error, lesson) in zip(jobs, results, strict=True):
            events, count = lesson.events, int(impulses_in(lesson.events).sum())
            self._spectra[level_class].observe(frames)
            self._counts.update(
                events=count, hurried_samples=int((events["stop"] - events["first"]) @ events["hurried"])
            )
            self.error_energy += error
            self._is_struck |= count > 0
        self._source.observe([lesson for *_, lesson in results], len(which))

    def _renew_search(self, level_class: int) -> None:
        noise = self._source.floor(self._first_level * 10 ** (level_class * LEVEL_STEP_DB / 10))
        # The likelihood of real samples has half the exponent. Without that, noise would often pass for sparks.
        model = self._source.pulse, self._spectra[level_class].whitener(noise, self._main) / np.sqrt(1 + self._real)
        if level_class not in self._searches or not self._searches[level_class].suits(*model):
            self._searches[level_class] = Search(*model)
        self._renewed.add(level_class)

    def _learn(self) -> None:
        """End an epoch. Epochs grow while nothing changes, and are short again when a source starts."""
        for spectrum in self._spectra.values():
            spectrum.update()
        energies = {level_class: spectrum.recent * 4.0**level_class for level_class, spectrum in self._spectra.items()}
        if any(energies.values()):
            self._main = self._spectra[max(energies, key=energies.__getitem__)]
        is_changing = self._source.update(self._main.autocorrelation())
        is_new = self._is_struck and not self._was_struck
        self._renewed, self._was_struck, self._is_struck = set(), self._is_struck, False
        self._age = 0 if is_new else self._age + self._epoch
        longest = max(self._age // AGEING * (not is_changing), YOUNG_EPOCH) if self._was_struck else LONGEST_EPOCH
        self._epoch = self._left = min(2 * self._epoch, longest, LONGEST_EPOCH)
