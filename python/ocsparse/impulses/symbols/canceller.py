"""The impulse canceller for synchronised OFDM symbols: the engine for sparks, and message passing for bursts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...recovery import checks
from ...recovery.jit import share_rows
from ...signals.layout import OfdmLayout
from ...signals.stream import Cancellation
from ...signals.symbols import Carriers, Sync
from ...signals.usable import copy_usable
from ..columns import LEAD, TAPS
from ..envelope import STATES
from .autoregression import decode_afresh
from .envelopes import ChainEnvelope
from .levels import row_levels
from .model import QUIETEST, Lesson, SymbolModel
from .propagation import Belief, Plan, groups_of, in_time, propagate

PIECE = 2**15  # samples solved at a time
LONGEST_EPOCH = 2**19  # samples
CALIBRATION_LEN, CALIBRATION_ROUNDS = 2**15, 6
STUDIED = 2**14  # samples of an epoch, at most, whose carriers are measured
ROUNDS = {"nulls": 0, "all": 3, "decisions": 60}  # of message passing
CAUTION = 1.5
# The doubt falls only so fast in a round: the slower for long symbols, whose many carriers let decoding creep on.
SHORT_FALL, LONG_FALL, LONG = 0.7, 0.9, 256
LOCK_IN = 2.5  # wrong decisions agree with the burst that they imply, so its error is about this much over its variance
DOUBTFUL = 3.0  # times the noise: the summed variance of soft decisions, of which about one is then wrong
CROWD = 2.6  # sparks within three times the null carriers' resolution, past which they are a burst
PEAK = 11.0  # power over the level that marks a symbol as hit, whatever its nulls say
NULL_MARGIN = 3.0  # standard deviations of the nulls' power that do


@dataclass(frozen=True)
class ImpulseCancellation(Cancellation):
    """Adds, for each symbol, the variance of the interference that is left on each used carrier."""

    error_var: np.ndarray


class SymbolImpulseCanceller:
    """Removes impulses from consecutive spectra with no delay, and learns from those that have passed."""

    def __init__(
        self, layout: OfdmLayout | str, evidence: str = "all", constellation: Any = None, *, threads: int = 1
    ) -> None:
        self.carriers = Carriers(layout, evidence, constellation)
        self.threads = checks.thread_count(threads)
        self._length = self.carriers.layout.fft_len
        self._model = SymbolModel(self.carriers)
        self._lessons: list[Lesson] = []
        self._epoch = self._left = 1
        self._events = self._hurried = self._bad_values = 0

    def use(self, carriers: Carriers) -> None:
        """Go on with another kind of evidence on the same layout."""
        if carriers is not self.carriers:
            self.carriers = carriers
            self._model.use(carriers)

    def stats(self) -> dict:
        counts = {"events": self._events, "hurried_samples": self._hurried, "bad_values": self._bad_values}
        return counts | self._model.stats()

    def calibrate(self, spectra: np.ndarray, sync: Sync) -> None:
        """Learn from a sample of the spectra, several times over, before they are processed."""
        sample = spectra[:: 1 + spectra.size // CALIBRATION_LEN].astype(np.complex64)
        self._epoch = self._left = len(sample)
        for _ in range(CALIBRATION_ROUNDS):
            self._run(sample, sync.channel)
            self._learn(replace=True)
        self._epoch = self._left = max(LONGEST_EPOCH // self._length, 16)
        self._events = self._hurried = 0

    def process(self, spectra: np.ndarray, sync: Sync, negligible: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """(the impulses' part of `spectra`, the variance that this leaves on each symbol's used carriers).

        A variance under the `negligible` share of the noise is given as zero.
        """
        usable, layout = np.empty(spectra.shape, np.complex64), self.carriers.layout
        self._bad_values += copy_usable(spectra, usable)
        aligned, done = sync.align(usable, layout), 0
        estimate, variance = np.zeros(spectra.shape, np.complex64), np.zeros(len(spectra))
        while done < len(spectra):
            part = slice(done, min(done + self._left, len(spectra)))
            estimate[part], variance[part] = self._run(aligned[part], sync.channel)
            variance[part] *= variance[part] >= negligible * self._model.noise * self._model.level
            done, self._left = part.stop, self._left - (part.stop - done)
            if not self._left:
                longest = 8 if self._learn() else max(LONGEST_EPOCH // self._length, 16)
                self._epoch = self._left = min(2 * self._epoch, longest)
        return sync.restore(estimate, layout), variance

    def _learn(self, replace: bool = False) -> bool:
        lessons, self._lessons = self._lessons, []
        return self._model.update(lessons, replace)

    def _run(self, spectra: np.ndarray, channel: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Cancel in symbols of one epoch, and note what they teach."""
        estimate, variance = np.zeros(spectra.shape, np.complex64), np.zeros(len(spectra))
        left = self._left - np.arange(len(spectra))
        studied = left <= max(STUDIED // self._length, 16)
        self._model.search()

        def run_share(share: slice) -> _Batch:
            batch = _Batch(self._model, spectra[share], channel, studied[share], left[share] % 8 == 0)
            estimate[share], variance[share] = batch.result()
            return batch

        for batch in share_rows(run_share, len(spectra), self.threads, max(PIECE // self._length, 1)):
            self._lessons.append(batch.lesson())
            self._events += int(np.where(batch.crowded, 1, np.rint(batch.sparks)).sum())
            self._hurried += batch.hurried * self._length
        return estimate, variance


class _Batch:
    """Some symbols under one model. Their spectra are held unitary and over their levels.

    Args:
        studied: The symbols whose carriers are to be measured.
        probed: Those that the engine tries even while the interference is known to come in bursts.
    """

    def __init__(
        self,
        model: SymbolModel,
        spectra: np.ndarray,
        channel: np.ndarray | None,
        studied: np.ndarray,
        probed: np.ndarray,
    ) -> None:
        self._model, self._carriers, count = model, model.carriers, len(spectra)
        samples = scipy.fft.ifft(spectra, norm="ortho")
        self._level, peak = row_levels(samples)
        self._scale = np.where(peak > 0, np.maximum(self._level, 1e-6 * peak + 1e-60) ** -0.5, 1).astype(np.float32)[
            :, None
        ]
        self._samples, self._spectra = samples, spectra * self._scale
        self._peak, self._studied = peak * self._scale[:, 0] ** 2, studied & (peak > 0)
        self._gain = (
            None
            if channel is None or self._carriers.evidence != "decisions"
            else channel[self._carriers.data] * self._scale
        )
        self._belief = Belief(np.zeros(spectra.shape, np.complex64), np.zeros((count, 1)))
        self.sparks, self.crowded, self.hurried = np.zeros(count), np.zeros(count, bool), 0
        self._crowd, self._optimism = np.zeros(count), np.ones(count)  # the second is the error over the variance
        self._overlap = np.zeros((1, 2))
        self._counts = np.zeros((1, STATES, STATES))
        self._hit = self._find_hits()
        self._searched = self._hit & (probed | (not model.is_bursty))
        self._find_sparks()
        self._pass_messages()
        if self._gain is not None:
            self._try_again()

    def _find_hits(self) -> np.ndarray:
        nulls = ~self._carriers.used
        part = self._spectra[:, nulls]
        excess = np.mean((part.real**2 + part.imag**2) / (self._model.density[nulls] + QUIETEST), axis=1) - 1
        # In a long symbol one spark is lost in the nulls' sum, so where sparks are due all are searched.
        due = self._model.rate * len(nulls) > 0.5
        return (self._peak > 0) & ((excess > NULL_MARGIN / np.sqrt(nulls.sum())) | (self._peak > PEAK) | due)

    def _find_sparks(self) -> None:
        rows, used = np.flatnonzero(self._searched), self._carriers.used
        self.crowded = self._hit & ~self._searched
        if len(rows):
            peak = self._peak[rows]
            found = self._model.search().run(
                self._spectra[rows], np.clip(self._model.energy, 0.25 * peak + 3, 30 * peak)
            )
            self.sparks[rows], self.crowded[rows], self.hurried = (
                found.count,
                found.crowd > CROWD,
                int(found.hurried.sum()),
            )
            self._crowd[rows] = found.crowd
            # Taking out real interference lowers the power by the estimate's own; what is made up raises it.
            shared = np.sum((self._spectra[rows] * found.estimate.conj()).real, axis=1)
            self._overlap = np.array([[shared.sum(), np.sum(np.abs(found.estimate) ** 2)]])
            self._belief.mean[rows], self._belief.variance[rows, 0] = found.estimate, found.error / used.sum()

    def _pass_messages(self) -> None:
        """Start afresh on bursts. With decisions, also go on from the sparks where they have left much doubt."""
        evidence = self._carriers.evidence
        if evidence == "nulls":  # they cannot resolve a burst, and what the engine made of it is worse than nothing
            rows = self._hit & (self._model.is_bursty | self._model.overfits)
            nulls = self._spectra[rows][:, ~self._carriers.used]
            self._belief.mean[rows], self._belief.variance[rows, 0] = 0, np.mean(np.abs(nulls) ** 2, axis=1)
            return
        doubtful = self._belief.variance[:, 0] > 0.1 * self._model.noise
        rows = np.flatnonzero(self.crowded | doubtful & (self._gain is not None))
        if not len(rows):
            return
        is_burst = (self._belief.variance[rows, 0] > 0.03) | (self._crowd[rows] > 2 * CROWD) | self._model.is_bursty
        afresh = self.crowded[rows] & is_burst
        if self._gain is None:
            rows, afresh = rows[afresh], afresh[afresh]

        samples = self._samples[rows] * self._scale[rows]
        envelope = ChainEnvelope(len(rows), samples.shape[1], self._model.transitions.both_ways)
        rounds = ROUNDS["all" if self._gain is None else evidence]
        fall = 0 if self._gain is None else LONG_FALL if samples.shape[1] >= LONG else SHORT_FALL
        start = self._start(rows, samples, afresh, envelope)
        heard = propagate(samples, start, envelope, partial(self._signal, rows), Plan(rounds, CAUTION, fall))
        self._belief.mean[rows] = self._spectra[rows] - heard.mean
        self._belief.variance[rows, 0] = heard.variance.mean(axis=1)
        self._counts = envelope.counts.sum(axis=0, dtype=float)[None]

    def _start(self, rows: np.ndarray, samples: np.ndarray, afresh: np.ndarray, envelope: ChainEnvelope) -> Belief:
        """The signal as the sparks leave it, or as a soft blanker does in the symbols that start `afresh`."""
        mean, variance = self._spectra[rows] - self._belief.mean[rows], CAUTION * self._belief.variance[rows] + 1e-9
        unknown = Belief(np.zeros_like(mean[afresh]), np.ones((afresh.sum(), 1)))
        blanked = in_time(np.flatnonzero(afresh), samples[afresh], unknown, envelope)
        unexplained = np.mean(np.abs(blanked.mean[:, ~self._carriers.used]) ** 2, axis=1, keepdims=True)
        mean[afresh] = blanked.mean
        variance[afresh] = np.maximum(blanked.variance, unexplained)  # a weak burst shows only there
        return Belief(mean, variance.repeat(groups_of(mean.shape[1]), axis=1))

    def _try_again(self) -> None:
        """Decode anew the bursts that have left decisions in doubt, and keep the better of the two results."""
        noise, data = self._model.noise + self._model.mismatch, self._carriers.data
        rows = self._in_doubt(np.flatnonzero(self._hit), noise)
        if not len(rows):
            return
        first, density = self._belief.mean[rows], self._model.density + QUIETEST
        second = decode_afresh(self._spectra[rows], first, density, noise, partial(self._signal, rows))
        better = self._misfit(rows, second.mean, noise) < self._misfit(rows, first, noise)
        self._belief.mean[rows[better]] = second.mean[better]
        self._belief.variance[rows[better], 0] = second.variance[better][:, data].mean(axis=1)
        self._optimism[self._in_doubt(rows, noise)] = LOCK_IN

    def _in_doubt(self, rows: np.ndarray, noise: float) -> np.ndarray:
        """Those of the symbols whose interference may have left wrong decisions."""
        rows = rows[LOCK_IN * self._belief.variance[rows, 0] > 0.5 * noise]
        if not len(rows):
            return rows
        cleaned = (self._spectra[rows] - self._belief.mean[rows])[:, self._carriers.data]
        _, spread = self._decide(rows, cleaned, LOCK_IN * self._belief.variance[rows] + noise)
        return rows[spread.sum(axis=1) > DOUBTFUL * noise]

    def _misfit(self, rows: np.ndarray, burst: np.ndarray, noise: float) -> np.ndarray:
        """How far what the decisions leave is spread in time. Right ones leave the burst alone, and noise."""
        left, data = np.where(self._carriers.used, burst, self._spectra[rows]), self._carriers.data
        received = self._spectra[rows][:, data]
        left[:, data] = received - self._decide(rows, received - burst[:, data], np.array(0.01 * noise))[0]
        return np.log(np.abs(scipy.fft.ifft(left, norm="ortho")) ** 2 + 2 * noise).sum(axis=1)

    def _signal(
        self, among: np.ndarray, chosen: np.ndarray, received: np.ndarray, doubt: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior of signal plus noise on each carrier, seen through interference of variance `doubt`."""
        density, data = self._model.density + QUIETEST, self._carriers.data
        share = density / (density + doubt)
        mean, variance = share * received, share * doubt
        if self._gain is not None:
            noise, part, doubt = self._model.noise + self._model.mismatch, received[:, data], doubt[:, data]
            points, spread = self._decide(among[chosen], part, doubt + noise)
            share = noise / (noise + doubt)
            mean[:, data], variance[:, data] = (
                points + share * (part - points),
                (1 - share) ** 2 * spread + share * doubt,
            )
        return mean.astype(np.complex64, order="C"), variance.astype(np.float32, order="C")

    def _decide(self, rows: np.ndarray, received: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Soft decisions, which also follow the phase that a small frequency error adds to each symbol."""
        assert self._gain is not None
        points, spread = self._carriers.decide(received, self._gain[rows], noise)
        turn = np.sum(received * points.conj(), axis=1, keepdims=True)
        angle, doubt = np.angle(turn), 2 * noise / (np.abs(turn) + 1e-30)
        self._gain[rows] *= np.exp(1j * angle * np.maximum(1 - doubt / (angle**2 + 1e-30), 0))
        return points, spread

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self._belief.mean / self._scale, self._optimism * self._belief.variance[:, 0] / self._scale[:, 0].astype(
            float
        ) ** 2

    def lesson(self) -> Lesson:
        model, rows, nulls = self._model, np.flatnonzero(self._studied), ~self._carriers.used
        cleaned, doubt = (
            self._spectra[rows] - self._belief.mean[rows],
            self._belief.variance[rows] * self.crowded[rows, None],
        )
        # One step of expectation-maximisation. Each spark has also fitted one null's worth of the noise.
        share = (model.density + QUIETEST) / (model.density + QUIETEST + doubt)
        left = np.abs(share * cleaned) ** 2 + share * doubt
        left += np.minimum(self.sparks[rows] * ~self.crowded[rows] / nulls.sum(), 0.5)[:, None] * (
            model.density * nulls
        )
        misfit = np.full(len(rows), np.nan)
        if self._gain is not None and len(rows):
            part, doubt = cleaned[:, self._carriers.data], self._belief.variance[rows]
            points, spread = self._decide(rows, part, doubt + model.noise + model.mismatch)
            misfit = np.mean(np.abs(part - points) ** 2 + spread, axis=1) - 1.5 * doubt[:, 0]
        struck = np.flatnonzero(self._studied & (self._peak > PEAK))
        places = np.abs(self._samples[struck]).argmax(axis=1)[:, None] + np.arange(-LEAD, TAPS - LEAD)
        snippets = self._samples[struck[:, None], places % len(nulls)] * self._scale[struck]
        removed = np.sum(np.abs(self._belief.mean[self._searched]) ** 2, axis=1)
        energy = np.zeros(len(self.sparks))
        energy[self._searched] = removed
        return Lesson(
            self._level[rows],
            left,
            misfit,
            self.sparks,
            energy,
            self._searched,
            self.crowded,
            self._counts,
            self._overlap,
            snippets,
            self._spectra[struck],
        )


def cancel_impulses(
    spectra: ArrayLike,
    layout: OfdmLayout | str,
    evidence: str = "all",
    constellation: Any = None,
    channel: ArrayLike | None = None,
    *,
    threads: int = 1,
) -> ImpulseCancellation:
    """Remove impulsive noise from synchronised OFDM symbols. Noise, impulse rate, power and shape are all learnt.

    Args:
        spectra: (symbols, fft_len), in NumPy's bin order, at any scale. More symbols teach it more.
        layout: An `OfdmLayout`, or the name of a preset.
        evidence: "nulls" reads the null carriers alone. "all" adds the others, with the signal as their noise.
            "decisions" also decides on the data carriers, which lets it decode through long bursts.
        constellation: The data carriers' points, for "decisions".
        channel: (fft_len,), such that a data carrier reads channel · point, for "decisions".
        threads: Threads that share the symbols. The result does not depend on it.
    """
    canceller = SymbolImpulseCanceller(layout, evidence, constellation, threads=threads)
    values, gain = canceller.carriers.check_spectra(spectra), canceller.carriers.check_channel(channel)
    rows, scale = np.atleast_2d(values), float(np.abs(values).max(initial=0))
    estimate, error_var = np.zeros_like(values), np.zeros(values.shape[:-1])
    if scale:
        sync = Sync(None if gain is None else gain / scale)
        canceller.calibrate(rows / scale, sync)
        found, variance = canceller.process(rows / scale, sync)
        estimate += found.reshape(values.shape)
        estimate *= scale
        error_var += variance.reshape(error_var.shape) * scale**2
    return ImpulseCancellation(values - estimate, estimate, error_var)
