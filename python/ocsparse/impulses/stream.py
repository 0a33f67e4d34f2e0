"""The impulse canceller for streams, which reads impulses from the guard band and needs no synchronisation."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..recovery import checks
from ..recovery.jit import share_rows
from ..signals.layout import OfdmLayout, with_nulls
from ..signals.stream import StreamCanceller, windows
from .events import Findings, join_events
from .impulse_model import ImpulseModel
from .impulse_search import ImpulseSearch
from .levels import BLOCK, FrameLevels
from .spectrum import BINS, ORDER, Spectrum, expected_spectrum, periodograms

HOP, CONTEXT = 1024, 320
MARGIN = 128  # of the context, the part that is transformed with the hop
ROW = HOP + 2 * MARGIN
SEARCHED = slice(MARGIN - 56, ROW - MARGIN + 56)
KEPT = slice(MARGIN, ROW - MARGIN)
SHORT_EPOCH, LONG_EPOCH = 4, 128  # hops between two updates of what is learnt
CALM_SHARE, MOST_CALM = 12, 12  # an epoch may be one part in so many of a calm spell, up to this factor longer
BATCH, SHARE = 512, 64  # hops searched at once, at most: by all threads, and by one
STUDIED_HOPS = 16  # of an epoch, at most, whose spectrum is measured
PRACTICE_ROUNDS = 4
CALIBRATION_LEN = 2**18  # samples that `calibrate` looks at


class _Hops(NamedTuple):
    samples: np.ndarray  # (hops, HOP + 2 CONTEXT)
    level: np.ndarray
    peak: np.ndarray
    duty: np.ndarray  # the hop's own robust power over the level, which is under 1 where it has gaps
    grade: np.ndarray  # the level in steps of 6 dB
    swamped: np.ndarray  # whether it holds a burst as long as a frame, which tells nothing of the impulses


class _Grade:
    """What is known of hops of about one level. Frames differ from idle gaps, and strong frames from weak ones."""

    def __init__(self, spectrum: Spectrum, energy: float) -> None:
        self.spectrum = spectrum
        self.energy = energy  # of a typical impulse, over the level
        self.excess = 1.0  # the signal's power over its robust level, which misses the peaks of unscrambled data
        self.energies: list[np.ndarray] = []
        self.search: ImpulseSearch | None = None
        self.lags = np.zeros(0)
        self.learn()

    def learn(self, replace: bool = False) -> float:
        """Returns how much signal there was to learn from."""
        energies = np.concatenate([[], *self.energies])
        if len(energies) > 2:
            self.energy = float(np.median(energies) / np.log(2))
        self.energies, self.search = [], None
        amount, before = self.spectrum.update(replace), self.excess
        self.excess = min(max(before * float(self.spectrum.density.mean()), 1.0), 30.0)
        self.spectrum.density = self.spectrum.density * (before / self.excess)
        return amount


class ImpulseCanceller(StreamCanceller):
    """Removes impulses from a stream of samples. It learns the signal's spectrum and the impulses' ways by itself.

    What is learnt changes only between epochs, whose ends depend on the samples alone. So the hops of an epoch can be
    searched in any groups, and on any threads.

    Args:
        layout: A first guess at where the guard band is. None finds it.
        threads: Threads that share a long chunk. The output does not depend on it.
        real: The samples are real-valued, as from a power line.
    """

    hop, past, future = HOP, CONTEXT, CONTEXT

    def __init__(self, layout: OfdmLayout | str | None = None, *, threads: int = 1, real: bool = False) -> None:
        super().__init__()
        self.threads = checks.thread_count(threads)
        self._guess = None if layout is None else expected_spectrum(with_nulls(layout))
        self._real = real
        self._model = ImpulseModel()
        self._grades: dict[int, _Grade] = {}
        self._unit = 0.0  # the level of grade 0
        self._levels = FrameLevels(HOP)
        self._guarded = False  # whether the signal has a guard band, so that whatever has none is a burst
        self._main = Spectrum(np.ones(BINS))  # that of the grade with most of the signal
        self._epoch = self._left = 1
        self._calm = 0  # hops since the last news
        self._counts = {"events": 0, "hurried_samples": 0}

    def stats(self) -> dict:
        return {**self._counts, "bad_values": self.bad_values, **self._main.guard(), **self._model.stats()}

    def calibrate(self, samples: ArrayLike) -> None:
        """Learn from the start of a recording before it is processed, so that the start is as good as the rest."""
        chunk = np.asarray(samples)[:CALIBRATION_LEN]
        for _ in range(2):
            self._model.forget_events()
            self.process(chunk)
            self.flush()
            self._model.refit_soon()
            self._learn()
            self._rewind()
            if self._model.is_plain:
                break
        self._counts, self.bad_values = dict.fromkeys(self._counts, 0), 0

    def _measure(self, samples: np.ndarray, count: int) -> tuple[_Hops, _Hops]:
        """The hops, with the loud stretches that have no guard band taken for frames, and taken for bursts."""
        found, rows = self._levels.measure(samples, count), windows(samples, HOP + 2 * CONTEXT, HOP)
        if not self._unit and found.level.any():
            self._unit = float(found.level[np.flatnonzero(found.level)[0]])
        blocks = found.blocks[CONTEXT // BLOCK : -CONTEXT // BLOCK].reshape(count, -1)

        def graded(level: np.ndarray) -> _Hops:
            duty = np.minimum(blocks / (level[:, None] + 1e-300), 2).mean(axis=1)
            grade = np.rint(np.log2(np.maximum(level, 1e-300) / (self._unit or 1)) / 2).astype(int)
            return _Hops(rows, level, found.peak, duty, grade, level < found.level)

        frames = graded(found.level)
        return frames, graded(np.where(found.beneath, found.beneath, found.level)) if found.beneath.any() else frames

    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        frames, bursts = self._measure(samples, len(out))
        pending = np.flatnonzero(frames.level)
        while len(pending):
            hops = bursts if self._guarded else frames
            if hops.grade[pending[0]] not in self._grades:
                self._practise(hops, pending[:1])
            known = [grade in self._grades for grade in hops.grade[pending[: min(self._left, BATCH)]].tolist()]
            count = self._run(hops, pending[: known.index(False) if False in known else len(known)], out)
            pending = pending[count:]
            if not self._left:
                self._learn()

    def _prepare(self, grade: _Grade) -> ImpulseSearch:
        if grade.search is None:
            weights = grade.spectrum.weights(ROW, self._model.noise_floor(grade.energy))
            grade.search = ImpulseSearch(self._model, weights, SEARCHED, ORDER, self._real)
            grade.lags = grade.spectrum.autocorrelation()[None]
        return grade.search

    def _find(self, hops: _Hops, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, Findings]:
        """Search hops of one grade. Returns their levels, their rows over those, and what was found, in those units."""
        grade = self._grades[hops.grade[which[0]]]
        level = hops.level[which] * grade.excess
        search, rows = self._prepare(grade), hops.samples[which, CONTEXT - MARGIN : MARGIN - CONTEXT]
        rows.view(np.float32)[:] *= (level**-0.5).astype(np.float32)[:, None]
        posterior = search.solve(scipy.fft.fft(rows), self._model.variance(level, hops.peak[which]))
        found = search.render(posterior, rows, KEPT, grade.lags, 1 / grade.excess, hops.swamped[which])
        if self._real:
            found.estimate.imag = 0
        return level, rows, found

    def _run(self, hops: _Hops, batch: np.ndarray, out: np.ndarray) -> int:
        """Cancel in these hops of one epoch, up to any that ends it early. Returns how many that was."""
        level, rows, grades = np.empty(len(batch)), np.empty((len(batch), ROW), np.complex64), hops.grade[batch]
        estimate, hurried = np.empty((len(batch), HOP), np.complex64), np.empty(len(batch), bool)
        for grade in set(grades.tolist()):
            self._prepare(self._grades[grade])

        def run_share(share: slice) -> list[Findings]:
            results = []
            for grade in set(grades[share].tolist()):
                places = share.start + np.flatnonzero(grades[share] == grade)
                level[places], rows[places], found = self._find(hops, batch[places])
                estimate[places], hurried[places] = found.estimate, found.hurried
                size = np.sqrt(level[places]).astype(np.float32)[:, None]
                out[batch[places]] = (found.estimate.view(np.float32) * size).view(np.complex64)
                for table in (found.events, found.outliers):
                    table["row"] = places[table["row"]]
                results.append(found)
            return results

        findings = [found for share in share_rows(run_share, len(batch), self.threads, SHARE) for found in share]
        events = join_events([found.events for found in findings])
        outliers = join_events([found.outliers for found in findings])
        found, swamped = Findings(estimate, events, outliers, hurried), hops.swamped[batch]
        lesson = found.without(swamped) if swamped.any() else found
        surprise = self._model.first_surprise(lesson) if self._epoch > SHORT_EPOCH else None
        count = len(batch) if surprise is None else surprise + 1
        if surprise is not None:
            found, lesson = found.head(count), lesson.head(count)
        self._count(found)
        self._note(lesson, rows, level[:count], grades[:count], hops.duty[batch] * ~swamped)
        self._left, self._calm = (self._left - count, self._calm + count) if surprise is None else (0, 0)
        return count

    def _count(self, found: Findings) -> None:
        removed = np.count_nonzero(found.events["energy"] >= self._model.gate)
        self._counts["events"] += int(removed) + len(found.outliers) * self._model.trusts_outliers
        self._counts["hurried_samples"] += HOP * int(found.hurried.sum())

    def _note(self, found: Findings, rows: np.ndarray, level: np.ndarray, grades: np.ndarray, duty: np.ndarray) -> None:
        """Keep what the next hops of the epoch teach."""
        self._model.observe(found, rows, level)
        events = found.events[found.events["energy"] >= self._model.gate]
        studied = (self._left - np.arange(len(level))) % -(-self._epoch // STUDIED_HOPS) == 0
        for number in set(grades.tolist()):
            grade, chosen = self._grades[number], np.flatnonzero(studied & (grades == number))
            grade.energies.append(events["energy"][grades[events["row"]] == number])
            if len(chosen):
                grade.spectrum.observe(periodograms(rows[chosen, KEPT] - found.estimate[chosen]), duty[chosen])

    def _practise(self, hops: _Hops, which: np.ndarray) -> None:
        """Meet a new grade: start from the hop's own spectrum, impulses and all, and clean it a few times over."""
        number, level, whole = int(hops.grade[which[0]]), hops.level[which[0]], 6 * BINS
        around = hops.samples[which[0]] / np.sqrt(level)
        raw = periodograms(np.array([around[:whole], around[-whole:]])).mean(axis=0)
        raw /= min(raw.mean(), 1) + 1e-30
        density = raw if self._guess is None else np.minimum(raw, 4 * raw.mean() * self._guess)
        grade = self._grades[number] = _Grade(Spectrum(density), min(self._model.energy, hops.peak[which[0]]) / level)
        for _ in range(PRACTICE_ROUNDS if hops.duty[which[0]] > 0.3 else 0):
            _, rows, found = self._find(hops, which)
            grade.spectrum.observe(periodograms(rows[:, KEPT] - found.estimate), hops.duty[which])
            grade.learn(replace=True)
            if not len(found.events):
                break
        self._epoch, self._left = min(self._epoch, SHORT_EPOCH), min(self._left, SHORT_EPOCH)

    def _learn(self) -> None:
        """End an epoch. Epochs grow while nothing changes."""
        amounts = {number: grade.learn() * 4.0**number for number, grade in self._grades.items()}
        if any(amounts.values()):
            self._main = self._grades[max(amounts, key=amounts.__getitem__)].spectrum
            self._guarded = self._main.has_guard()
        changed = self._model.update(self._main.autocorrelation())
        self._calm = 0 if changed else self._calm
        usual = min(max(round(self._model.patience / HOP), 3 * SHORT_EPOCH), LONG_EPOCH)
        longest = min(max(self._calm // CALM_SHARE, usual), MOST_CALM * usual)
        self._epoch = self._left = SHORT_EPOCH if changed else min(2 * self._epoch, longest)
