"""The impulse canceller for synchronised OFDM symbols. Each symbol is a cyclic row, and its carriers are the bins."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..recovery import checks
from ..recovery.engine import Posterior
from ..recovery.jit import share_rows
from ..signals.layout import OfdmLayout
from ..signals.stream import Cancellation, copy_usable
from ..signals.symbols import Carriers, Sync
from .events import Findings
from .impulse_model import ImpulseModel
from .impulse_search import ImpulseSearch
from .levels import row_levels

QUIETEST = 1e-5  # no carrier is trusted to be quieter than this, over the signal's level
FIRST_GUESS = 0.03  # of the nulls' noise
PIECE = 2**15  # samples solved at a time
LONGEST_EPOCH = 2**17  # samples
CALIBRATION_LEN, CALIBRATION_ROUNDS = 2**15, 6
DECISION_ROUNDS = 2
STUDIED = 512  # symbols of an epoch, at most, whose carriers are measured


class _Lesson(NamedTuple):
    """What a run of symbols teaches. Powers are over each symbol's level."""

    samples: np.ndarray
    level: np.ndarray
    found: Findings
    left: np.ndarray  # the expected power in each bin once the impulses are out


class SymbolImpulseCanceller:
    """Removes impulses from consecutive spectra with no delay, and learns from those that have passed."""

    def __init__(
        self, layout: OfdmLayout | str, evidence: str = "all", constellation: Any = None, *, threads: int = 1
    ) -> None:
        self.carriers = Carriers(layout, evidence, constellation)
        self.threads = checks.thread_count(threads)
        self._length = self.carriers.layout.fft_len
        self._model = ImpulseModel(rate=3e-3, gated=False)
        used = self.carriers.used
        self._density = np.where(used, 1 / used.mean(), FIRST_GUESS)  # each carrier's power, over the level
        self._powers: list[np.ndarray] = []
        self._studied = 0  # symbols of this epoch so far
        self._weight = 0.0  # symbols behind the density
        self._level = 0.0
        self._search: ImpulseSearch | None = None
        self._epoch = self._left = 1
        self._events = self._hurried = self._bad_values = 0

    def use(self, carriers: Carriers) -> None:
        """Go on with another kind of evidence on the same layout."""
        if carriers is not self.carriers:
            self.carriers, self._search = carriers, None

    def stats(self) -> dict:
        counts = {"events": self._events, "hurried_samples": self._hurried, "bad_values": self._bad_values}
        return {**counts, "noise_var": self._noise() * self._level * self._length, **self._model.stats()}

    def calibrate(self, spectra: np.ndarray) -> None:
        """Learn from a sample of the spectra, several times over, before they are processed."""
        sample = spectra[:: 1 + spectra.size // CALIBRATION_LEN].astype(np.complex64)
        for turn in range(CALIBRATION_ROUNDS):
            self._model.forget_events()
            self._run(sample, None)
            if turn in (2, CALIBRATION_ROUNDS - 2):
                self._model.refit_soon()
            self._learn(replace=True)
        self._epoch = self._left = max(LONGEST_EPOCH // self._length, 16)
        self._events = self._hurried = 0

    def process(self, spectra: np.ndarray, sync: Sync) -> np.ndarray:
        """The impulses' part of `spectra`."""
        usable, layout, channel = np.empty(spectra.shape, np.complex64), self.carriers.layout, sync.channel
        self._bad_values += copy_usable(spectra, usable)
        aligned, estimate, done = sync.align(usable, layout), np.zeros(spectra.shape, np.complex64), 0
        while done < len(spectra):
            part = slice(done, min(done + self._left, len(spectra)))
            estimate[part] = self._run(aligned[part], channel)
            done, self._left = part.stop, self._left - (part.stop - done)
            if not self._left:
                longest = 8 if self._learn() else max(LONGEST_EPOCH // self._length, 16)
                self._epoch = self._left = min(self._epoch + 1 + self._epoch // 2, longest)
        return sync.restore(estimate, layout)

    def _noise(self) -> float:
        """The noise of a typical carrier, over the level."""
        return float(np.median(self._density[~self.carriers.used]))

    def _weights(self, variance: np.ndarray) -> np.ndarray:
        weights = 1 / (
            variance + QUIETEST + self._model.noise_floor(min(self._model.energy / (self._level or 1.0), 1e4))
        )
        return weights * ~self.carriers.used if self.carriers.evidence == "nulls" else weights

    def _run(self, spectra: np.ndarray, channel: np.ndarray | None) -> np.ndarray:
        """Cancel in symbols of one epoch, and note what they teach."""
        estimate = np.zeros(spectra.shape, np.complex64)
        if self._search is None:
            self._search = ImpulseSearch(
                self._model, self._weights(self._density), slice(0, self._length), self._length
            )
        search, step = self._search, max(PIECE // self._length, 1)

        lessons = share_rows(
            lambda part: self._cancel(search, spectra[part], channel, estimate[part]), len(spectra), self.threads, step
        )
        for samples, level, found, left in lessons:
            self._events += len(found.events)
            self._hurried += int(found.hurried.sum()) * self._length
            self._model.observe(found, samples, level)
            self._powers.append(np.column_stack([left, level])[: max(STUDIED - self._studied, 0)])
            self._studied += len(level)
        return estimate

    def _cancel(
        self, search: ImpulseSearch, spectra: np.ndarray, channel: np.ndarray | None, out: np.ndarray
    ) -> _Lesson:
        samples = scipy.fft.ifft(spectra)
        level, peak = row_levels(samples)
        level = np.maximum(np.maximum(level, 1e-6 * peak), 1e-60)
        scale = np.where(peak > 0, level**-0.5, 1).astype(np.float32)[:, None]
        samples, scaled, variance = samples * scale, spectra * scale, self._model.variance(level, peak)
        posterior = search.solve(scaled, variance)
        lags = None if self.carriers.evidence == "nulls" else self._autocorrelation()[None]
        whole = slice(0, self._length)
        found = search.render(posterior, samples, whole, lags)
        estimate, error = scipy.fft.fft(found.estimate), self._error(posterior)
        left = np.abs(scaled - estimate) ** 2 / self._length
        # Each impulse's amplitude also fits one null carrier's worth of the noise, which is put back.
        nulls, fitted = ~self.carriers.used, np.bincount(found.events["row"], minlength=len(spectra))
        left += np.minimum(fitted / nulls.sum(), 0.5)[:, None] * (self._density * nulls)
        if self.carriers.evidence == "decisions" and channel is not None:
            hit = np.flatnonzero(error > 0.05 * self._noise() * self._length)
            if len(hit):
                estimate[hit] = self._redo(
                    search, spectra[hit], scale[hit], channel, variance[hit], estimate[hit], error[hit]
                )
        out[:] = estimate / scale
        return _Lesson(samples, level * (peak > 0), found, left)

    @staticmethod
    def _error(posterior: Posterior) -> np.ndarray:
        """The expected squared error that each row's estimate leaves in each bin."""
        return posterior.error_var.sum(axis=1)

    def _redo(
        self,
        search: ImpulseSearch,
        spectra: np.ndarray,
        scale: np.ndarray,
        channel: np.ndarray,
        variance: np.ndarray,
        estimate: np.ndarray,
        error: np.ndarray,
    ) -> np.ndarray:
        """Search again with soft decisions taken out, each carrier weighed by the doubt that is left on it."""
        data, n = self.carriers.used & ~self.carriers.pilots, self._length
        noise = np.where(data, self._noise(), self._density)
        unit = n * scale.astype(float) ** -2  # of a bin's power, from over the level to the input's units
        for _ in range(DECISION_ROUNDS):
            cleaned = spectra - estimate / scale
            mean, doubt = self.carriers.decide(cleaned, channel, (noise + QUIETEST + 1.5 * error[:, None] / n) * unit)
            rest, left = ((spectra - mean) * scale).astype(np.complex64), noise + 2 * doubt / unit
            posterior = search.solve(rest, variance, self._weights(left))
            lags = scipy.fft.ifft(left + QUIETEST)
            found = search.render(posterior, scipy.fft.ifft(rest), slice(0, n), np.ascontiguousarray(lags))
            estimate, error = scipy.fft.fft(found.estimate), self._error(posterior)
        return estimate

    def _autocorrelation(self) -> np.ndarray:
        return scipy.fft.ifft(self._density + 10 * QUIETEST)

    def _learn(self, replace: bool = False) -> bool:
        """End an epoch. Returns whether the noise has changed."""
        table = np.concatenate(self._powers)
        table, self._powers, self._studied, self._search = table[table[:, -1] > 0], [], 0, None
        if len(table):
            used, kept = self.carriers.used, 0 if replace else min(self._weight, 2 * len(table) + 4)
            fresh = _smoothed(table[:, :-1], used)
            self._density, self._weight = (
                (kept * self._density + len(table) * fresh) / (kept + len(table)),
                kept + len(table),
            )
            self._level = float(np.median(table[:, -1]))
        return self._model.update(self._autocorrelation(), replace)


def _smoothed(powers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each carrier's mean power, clipped against odd symbols, and drawn to that of its kind unless clearly apart."""
    mean = np.minimum(powers, 6 * np.median(powers, axis=0) / np.log(2)).mean(axis=0)
    spread = 1 + 4 / np.sqrt(len(powers))
    for kind in (used, ~used):
        typical = np.median(mean[kind]) / (1 - 0.3 / len(powers))
        apart = (mean > spread * typical) | (mean * spread**2 < typical) & (len(powers) > 8)
        mean[kind & ~apart] = typical
    return mean


def cancel_impulses(
    spectra: ArrayLike,
    layout: OfdmLayout | str,
    evidence: str = "all",
    constellation: Any = None,
    channel: ArrayLike | None = None,
    *,
    threads: int = 1,
) -> Cancellation:
    """Remove impulsive noise from synchronised OFDM symbols. Noise, impulse rate, power and shape are all learnt.

    Args:
        spectra: (symbols, fft_len), in NumPy's bin order, at any scale. More symbols teach it more.
        layout: An `OfdmLayout`, or the name of a preset.
        evidence: "nulls" reads the null carriers alone. "all" adds the others, with the signal as their noise.
            "decisions" first takes soft decisions off the data carriers.
        constellation: The data carriers' points, for "decisions".
        channel: (fft_len,), such that a data carrier reads channel · point, for "decisions".
        threads: Threads that share the symbols. The result does not depend on it.
    """
    canceller = SymbolImpulseCanceller(layout, evidence, constellation, threads=threads)
    values, gain = canceller.carriers.check_spectra(spectra), canceller.carriers.check_channel(channel)
    rows, scale = np.atleast_2d(values), float(np.abs(values).max(initial=0))
    estimate = np.zeros_like(values)
    if scale:
        canceller.calibrate(rows / scale)
        estimate += canceller.process(rows / scale, Sync(None if gain is None else gain / scale)).reshape(values.shape)
        estimate *= scale
    return Cancellation(values - estimate, estimate)
