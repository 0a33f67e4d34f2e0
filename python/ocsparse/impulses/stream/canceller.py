"""The impulse canceller for streams, which reads impulses from the guard band and needs no synchronisation."""

import numpy as np
from numpy.typing import ArrayLike

from ...recovery import checks
from ...recovery.jit import kernel, serial_blas, share_rows
from ...signals.layout import OfdmLayout, with_nulls
from ...signals.levels import Levels, LevelTracker
from ...signals.spectrum import BINS, Spectrum, periodograms
from ...signals.stream import StreamCanceller
from .model import SourceModel
from .rows import HOP, MARGIN, ROW
from .search import Search

CONTEXT = 320
KEPT = slice(MARGIN, ROW - MARGIN)
FIRST_EPOCH, LONGEST_EPOCH = 3, 256  # hops between two updates of what is learnt
SHORTEST_EPOCH = 11  # after the first: an update costs as much as searching that many hops
YOUNG_EPOCH = 32  # the longest at first, and while the pulse or the budget still moves
SHARE = 64  # hops that a thread takes at once, which stay in its cache
SURVEYED_HOPS = 16  # of an epoch, whose spectrum is measured. On a calm stream only they are searched in full
WATCHFUL = 256  # hops at the start that are all searched, since a weak source shows only by its numbers
CONSPICUOUS = 12.0  # power over the level that has any hop searched; one clean hop in a hundred reaches it
STARTLING = 25.0  # the same, that Gaussian noise never reaches
PATIENCE = 3  # such hops on a calm stream; it doubles each time that they turn out to be the signal's own
CALIBRATION_LEN = 2**18  # samples that `calibrate` looks at
LEVEL_STEP_DB = 6  # frames closer in level than this share one learnt spectrum
HEADROOM = 4.0  # a rail's square over the level, under which the signal itself reaches it in 1 sample of 100


@kernel
def _cut_rows(samples: np.ndarray, hops: np.ndarray, levels: tuple, rows: np.ndarray, erased: np.ndarray) -> None:
    """Rows less their offset and over their level. Digital silence stays zero."""
    level, offset, rail, _ = levels
    for number, hop in enumerate(hops):
        source, scale = samples[hop * HOP + CONTEXT - MARGIN :].view(np.float32), np.float32(level[hop] ** -0.5)
        target, real, imag = rows[number].view(np.float32), np.float32(offset[hop].real), np.float32(offset[hop].imag)
        for t in range(ROW):
            gain = scale if (source[2 * t] != 0) | (source[2 * t + 1] != 0) else np.float32(0)
            target[2 * t] = min(max((source[2 * t] - real) * gain, np.float32(-1e7)), np.float32(1e7))
            target[2 * t + 1] = min(max((source[2 * t + 1] - imag) * gain, np.float32(-1e7)), np.float32(1e7))
        erased[number, 0] = offset[hop] * scale
        erased[number, 1] = 0.99 * rail[hop] * scale if 1e150 > rail[hop] > (HEADROOM * level[hop]) ** 0.5 else 1e30


@kernel
def _paste_rows(estimates: np.ndarray, level: np.ndarray, real: bool, hops: np.ndarray, out: np.ndarray) -> None:
    for number, hop in enumerate(hops):
        source, target = estimates[number, MARGIN:].view(np.float32), out[hop].view(np.float32)
        scale = np.float32(level[number] ** 0.5)
        for i in range(2 * HOP):
            target[i] = source[i] * scale
        if real:
            target[1::2] = 0


class ImpulseCanceller(StreamCanceller):
    """Removes impulses from a stream of samples. It learns the signal's spectrum and the impulses' ways by itself.

    What is learnt changes only between epochs, whose ends depend on the samples alone. So the hops of an epoch can be
    searched in any groups, and on any threads.

    Args:
        layout: Only checked for a guard band. The spectrum is learnt within a few thousand samples.
        threads: Threads that share a long chunk. The output does not depend on it.
        real: The samples are real-valued, as from a power line.
    """

    hop, past, future = HOP, CONTEXT, CONTEXT

    def __init__(self, layout: OfdmLayout | str | None = None, *, threads: int = 1, real: bool = False) -> None:
        super().__init__()
        self.threads = checks.thread_count(threads)
        if layout is not None:
            with_nulls(layout)
        self._real = real
        self._levels = LevelTracker(HOP, CONTEXT)
        self._source = SourceModel()
        self._spectra: dict[int, Spectrum] = {}  # by class of level: frames differ from gaps, and strong from weak
        self._searches: dict[int, Search] = {}
        self._renewed: set[int] = set()  # the classes whose search is that of this epoch
        self._first_level = 0.0
        self._main = Spectrum(np.ones(BINS))  # that of the class with most of the signal
        self._epoch = self._left = FIRST_EPOCH
        self._age = 0  # hops in the epochs so far
        self._startles, self._patience = 0, PATIENCE  # startling hops in this epoch, and how many will end it
        self._overloaded = 0

    def stats(self) -> dict:
        counts = {"bad_values": self.bad_values, "overloaded_samples": self._overloaded}
        return {**counts, **self._main.guard(), **self._source.stats()}

    def _error_energy(self) -> float:
        return self._source.error_energy

    def calibrate(self, samples: ArrayLike) -> None:
        """Learn from the start of a recording before it is processed, so that the start is as good as the rest."""
        head = np.asarray(samples)[:CALIBRATION_LEN]
        for _ in range(2 if len(head) > CALIBRATION_LEN // 2 else 3):
            self.process(head)
            self.flush()
            self._learn()
            with serial_blas:
                self._source.rehearse(self._main.autocorrelation())
            self.rewind()
            self._epoch = self._left = min(self._epoch, YOUNG_EPOCH)
            if self._source.is_calm:
                break
        self._overloaded = self.bad_values = 0

    def rewind(self) -> None:
        self._source.earlier_hops += self._hops_done
        self._levels.rewind()
        super().rewind()

    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        levels = self._levels.measure(samples)
        pending = np.flatnonzero(levels.level > 1e-36)
        if not len(pending):
            return
        self._count_overload(samples[CONTEXT:-CONTEXT].reshape(out.shape), levels)
        self._first_level = self._first_level or levels.level[pending[0]]
        classes = np.rint(10 * np.log10(levels.level[pending] / self._first_level) / LEVEL_STEP_DB).astype(int)
        while len(pending):
            if classes[0] not in self._spectra:
                self._meet(int(classes[0]), self._rows(samples, pending[:1], levels)[0])
            known = [level_class in self._spectra for level_class in classes[: self._left].tolist()]
            count = known.index(False) if False in known else len(known)
            startling = (levels.peak > STARTLING * levels.level)[pending[:count]] & self._source.is_calm
            startles = self._startles + np.cumsum(startling)
            count = min(count, int(np.searchsorted(startles, self._patience)) + 1)
            self._run(samples, pending[:count], classes[:count], levels, out)
            pending, classes, self._left = pending[count:], classes[count:], self._left - count
            self._startles = int(startles[count - 1])
            if self._startles == self._patience:  # a source may have started, so do not wait for a long epoch's end
                self._left, self._startles, self._patience = min(self._left, SURVEYED_HOPS), 0, 2 * self._patience
            if not self._left:
                self._learn()

    def _count_overload(self, hops: np.ndarray, levels: Levels) -> None:
        low = np.flatnonzero(levels.rail < np.sqrt(HEADROOM * levels.level))
        if len(low):
            railed = np.abs(hops[low].view(np.float32)) >= 0.99 * levels.rail[low, None]
            self._overloaded += int(np.count_nonzero(railed[:, ::2] | railed[:, 1::2]))

    @staticmethod
    def _rows(samples: np.ndarray, hops: np.ndarray, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
        rows, erased = np.empty((len(hops), ROW), np.complex64), np.empty((len(hops), 2), complex)
        _cut_rows(samples, hops, tuple(levels), rows, erased)
        return rows, erased

    def _meet(self, level_class: int, row: np.ndarray) -> None:
        """Start a class of level from a row's own spectrum, impulses and all, which errs towards changing nothing."""
        limited = row * np.minimum(1, 2.5 / (np.abs(row) + 1e-9))
        density = np.minimum(
            *(Spectrum(periodograms(part).mean(axis=0, dtype=float)).density for part in (row, limited))
        )
        self._spectra[level_class] = Spectrum(density)
        if not self._main.frames:
            self._main = self._spectra[level_class]
        self._epoch, self._left = min(self._epoch, 8), min(self._left, 4)

    def _run(self, samples: np.ndarray, hops: np.ndarray, classes: np.ndarray, levels: Levels, out: np.ndarray) -> None:
        """Cancel in these hops of one epoch, and note what they teach."""
        left = self._left - np.arange(len(hops))
        surveyed = (left <= SURVEYED_HOPS) | (self._age < WATCHFUL) | (not self._source.is_calm)
        studied = surveyed & (left % (1 if self._source.is_calm else -(-self._epoch // SURVEYED_HOPS)) == 0)
        searched = surveyed | (levels.peak[hops] > CONSPICUOUS * levels.level[hops])
        beliefs, jobs = self._source.beliefs(), []
        for level_class in sorted(set(classes[searched].tolist())):
            if level_class not in self._renewed:
                self._renew_search(level_class)
            places = np.flatnonzero(searched & (classes == level_class))
            shares = max(-(-len(places) // SHARE), min(self.threads, len(places) // 4))
            jobs += [(level_class, part) for part in np.array_split(places, shares)]

        def run_job(number: slice) -> tuple:
            level_class, places = jobs[number.start]
            rows, erased = self._rows(samples, hops[places], levels)
            found, level = self._searches[level_class].run(rows, erased, beliefs), levels.level[hops[places]]
            _paste_rows(found.estimate, level, self._real, hops[places], out)
            chosen = studied[places]
            frames = periodograms(rows[chosen, KEPT] - found.estimate[chosen, KEPT])
            return frames, self._source.lesson(found, rows, level, self._hops_done + hops[places], surveyed[places])

        results = share_rows(run_job, len(jobs), self.threads, 1) if jobs else []
        for (level_class, _), (frames, _) in zip(jobs, results, strict=True):
            self._spectra[level_class].observe(frames)
        self._source.observe([lesson for _, lesson in results], len(hops), int(surveyed.sum()))

    def _renew_search(self, level_class: int) -> None:
        floor = self._source.floor(self._first_level * 10 ** (level_class * LEVEL_STEP_DB / 10))
        model = self._source.pulse, self._spectra[level_class].whitener(floor, self._main)
        if level_class not in self._searches or not self._searches[level_class].suits(*model):
            self._searches[level_class] = Search(*model)
        self._renewed.add(level_class)

    def _learn(self) -> None:
        """End an epoch. Epochs grow while nothing changes."""
        frames = {level_class: spectrum.update() for level_class, spectrum in self._spectra.items()}
        if any(frames.values()):
            self._main = self._spectra[max(frames, key=lambda level_class: frames[level_class] * 4.0**level_class)]
        was_calm = self._source.is_calm
        with serial_blas:
            changing = self._source.update(self._main.autocorrelation())
        self._renewed, self._age = set(), self._age + self._epoch
        self._startles, self._patience = 0, self._patience if self._source.is_calm else PATIENCE
        longest = LONGEST_EPOCH if self._age > 2 * LONGEST_EPOCH and not changing else YOUNG_EPOCH
        if was_calm and not self._source.is_calm:  # a source that starts late is learnt as fast as at the start
            self._epoch = FIRST_EPOCH
        self._epoch = self._left = min(max(2 * self._epoch, SHORTEST_EPOCH), longest)
