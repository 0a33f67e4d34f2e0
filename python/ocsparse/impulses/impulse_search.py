"""Finding impulses in cyclic rows of samples: the choice of columns and weights that is handed to the engine."""

import numpy as np
import scipy.fft

from ..recovery import gram
from ..recovery.engine import Engine, Posterior
from ..recovery.model import make_plan, make_prior
from . import events, wiener
from .events import Findings
from .impulse_model import ImpulseModel
from .outliers import NEAR, OUTLIER_EVENT, find_outliers, spare_own_peaks
from .pulses import LEAD, TAPS

WORK_A_SAMPLE = 40  # supports scored; past it, the search turns greedy
WORK_IN_CROWDS = 10
WORK_IN_BURSTS = 5  # which the search only has to notice
SHORTEST_BUDGET = 1024  # samples; a short row may hold far more than its share of the impulses


class ImpulseSearch:
    """Searches rows of one length under the model as it stands now, in units where the wanted signal has level 1.

    Args:
        weights: One over the variance of each FFT bin of a row.
        columns: The samples at which an impulse may peak. All of them make the search cyclic.
        reach: Samples beyond which the inverse transform of the weights is zero.
    """

    def __init__(
        self, model: ImpulseModel, weights: np.ndarray, columns: slice, reach: int, real: bool = False
    ) -> None:
        pulse, self._gate, self._trusts_outliers = model.pulse, model.gate, model.trusts_outliers
        self._crowded = model.is_crowded
        self._length, self._columns, self._phases = len(weights), columns, len(pulse.atoms)
        self._words = events.Dictionary(
            pulse.atoms, pulse.slopes, pulse.scatter, *pulse.span, columns.start, pulse.is_burst
        )
        wrapped = np.zeros((self._phases, self._length), complex)
        np.add.at(wrapped.T, (np.arange(TAPS) - LEAD) % self._length, pulse.atoms.T)
        self._spectra = scipy.fft.fft(wrapped)
        self._count = columns.stop - columns.start
        self._reach = min(reach + pulse.span[1] - pulse.span[0] - 1, self._count - 1)
        self._filters = self._filters_for(weights)
        products, sparsity = self._gram(weights), model.rate / self._phases
        work = WORK_IN_BURSTS if pulse.is_burst else WORK_IN_CROWDS if self._crowded else WORK_A_SAMPLE
        plan = make_plan(products, sparsity)._replace(budget=work * max(self._count, SHORTEST_BUDGET))
        if self._crowded:
            plan = plan._replace(beam=2, wide_beam=2)
        self._engine = Engine(products, make_prior(self._count * self._phases, sparsity, real=real), plan=plan)
        self._real = real

    def _filters_for(self, weights: np.ndarray) -> np.ndarray:
        return (weights[..., None, :] * self._spectra.conj()).astype(np.complex64)

    def _gram(self, weights: np.ndarray) -> gram.Gram:
        """Two atoms' product depends on their phases and their distance alone."""
        phases, reach = self._phases, (self._reach + 1) * self._phases - 1
        products = scipy.fft.ifft(weights[..., None, None, :] * (self._spectra[:, None] * self._spectra.conj()))
        own = np.arange(phases)[:, None]
        other = own + np.arange(-reach, reach + 1)
        bands = products[..., own, other % phases, other // phases % self._length]
        return gram.banded(bands, self._count * phases, cyclic=self._count == self._length)

    def solve(self, spectra: np.ndarray, variance: np.ndarray, weights: np.ndarray | None = None) -> Posterior:
        """The engine's posterior from the rows' unnormalised FFTs. `weights` may give each row its own."""
        filters = self._filters if weights is None else self._filters_for(weights)
        z = scipy.fft.ifft(spectra[:, None] * filters, overwrite_x=True)[..., self._columns]
        z = z.transpose(0, 2, 1).reshape(len(spectra), -1)
        if self._real:
            z = z.real.astype(np.complex64)
        return self._engine.solve(z, 1.0, variance, stack=None if weights is None else self._gram(weights))

    def render(
        self,
        posterior: Posterior,
        samples: np.ndarray,
        keep: slice,
        lags: np.ndarray | None,
        level: float = 1.0,
        swamped: np.ndarray | bool = False,
    ) -> Findings:
        """Turn a posterior into the waveform of samples `keep`.

        `lags`, the signal's autocorrelation in one row or in each, allows the steps that look inside its band.
        `level` is the signal's between its peaks. Rows flagged as `swamped` hold bursts, whatever the pulse is.
        """
        estimate, words = np.zeros(samples.shape, np.complex64), tuple(self._words)
        if not self._trusts_outliers:
            spare_own_peaks(samples, posterior.work, posterior.probability)
        table = np.empty(len(samples) * (self._count // 2 + 1), events.EVENT)
        count = events.collect(words, tuple(posterior), samples, self._gate, events.make_wave(), estimate, table)
        peaks = np.empty(0 if lags is None else len(samples) * (self._count // NEAR + 1), OUTLIER_EVENT)
        if lags is not None:
            peaks = peaks[: find_outliers(samples, estimate, (keep.start, keep.stop), level, peaks)].copy()
        found = Findings(estimate, table[:count], peaks, (posterior.work > self._engine.plan.budget) | self._crowded)
        bursts = np.full(len(samples), self._words.bursts) | swamped
        if lags is not None and (count or len(peaks) or bursts.any()):
            self._refine(found, posterior, (samples, lags), keep, bursts)
        kept = (found.events["at"] >= keep.start) & (found.events["at"] < keep.stop)
        return found._replace(estimate=estimate[:, keep], events=found.events[kept])

    def _refine(self, found: Findings, posterior: Posterior, signal: tuple, keep: slice, bursts: np.ndarray) -> None:
        """Redo the estimate of the rows that were hit with the Wiener filter, on small tiles where they are hurried."""
        (samples, lags), entries, bounds = signal, tuple(posterior), (keep.start, keep.stop)
        peaks = np.column_stack([found.outliers["row"], found.outliers["at"]])[: None if self._trusts_outliers else 0]
        hit, hurried = bursts.copy(), found.hurried & (self._count < self._length)
        hit[found.events["row"][found.events["energy"] >= self._gate]] = hit[peaks[:, 0]] = True
        for is_hurried, is_burst in set(zip(hurried[hit].tolist(), bursts[hit].tolist(), strict=True)):
            rows = np.flatnonzero(hit & (hurried == is_hurried) & (bursts == is_burst))
            space = wiener.make_space(self._length, wiener.HURRIED_TILE if is_hurried else wiener.TILE)
            words = tuple(self._words._replace(bursts=is_burst))
            wiener.refine(words, entries, rows, lags, samples, space, bounds, peaks, found.estimate)
