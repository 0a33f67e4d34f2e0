"""The channel as a few paths: the engine, on a grid of delays much finer than the bandwidth resolves."""

import math

import numpy as np
import scipy.fft

from ..recovery import gram
from ..recovery.arithmetic import power
from ..recovery.engine import Engine
from ..recovery.jit import kernel, step
from ..recovery.model import make_plan, make_prior
from .hermitian import solve_hermitian
from .smooth import Fit

OVERSAMPLING = 6  # delays in one over the bandwidth
EXPECTED_PATHS = 5.0
OUTSIDE = 0.03  # the prior on a delay outside the span, over that on one inside
LIKELY = 0.02
QUIETEST = 1e-7
MOST_PATHS = 64  # a fit with more is not sparse


@step
def _likely_support(chance: np.ndarray, support: np.ndarray) -> int:
    """From each group of likely neighbours, as many columns as it is expected to hold, spread as its probability is."""
    count, first = 0, 0
    while first < len(chance):
        stop, mass = first, 0.0
        while stop < len(chance) and max(chance[stop], chance[min(stop + 1, len(chance) - 1)]) > LIKELY:
            stop, mass = stop + 1, mass + chance[stop]
        entries, taken, running = math.floor(mass + 0.5), 0, 0.0
        for column in range(first, stop):
            running += chance[column]
            if taken < entries and running >= (taken + 0.5) * mass / entries and chance[column] > 0:
                support[count], count, taken = column, count + 1, taken + 1
        first = stop + 1
    return count


@step
def _log_evidence(model: tuple, z: np.ndarray, chance: np.ndarray, noise: float, misfit: float, space: tuple) -> float:
    """From p(y) = p(y, S) / p(S | y) at a likely support S."""
    (products, log_odds, evidence, carriers), (support, real, imag, amplitude) = model, space
    size, ridge, left = _likely_support(chance, support), noise * EXPECTED_PATHS, 1.0
    if size > len(amplitude):
        return -1e300
    for i in range(size):
        amplitude[i] = z[support[i]]
        for k in range(size):
            real[i, k], imag[i, k] = products[support[i] - support[k]].real, products[support[i] - support[k]].imag
        real[i, i] += ridge
    solve_hermitian(real, imag, amplitude[:size])
    for i in range(size):
        left -= (z[support[i]].conjugate() * amplitude[i]).real / carriers
        evidence += log_odds[support[i]] - math.log(chance[support[i]] * max(real[i, i] / ridge, 1.0))
    return evidence - carriers * math.log(max(left, misfit, 1e-9))


@kernel
def _judge(
    model: tuple, observed: tuple, fitted: tuple, space: tuple, misfit: np.ndarray, evidence: np.ndarray
) -> None:
    """The power that each row's fit leaves, and its log evidence."""
    (rows, bins, weights, z), (everywhere, chance, noise) = observed, fitted
    for b in range(len(rows)):
        misfit[b] = 0
        for k in range(len(bins)):
            misfit[b] += power(rows[b, k] - everywhere[b, bins[k]]) * weights[k] / len(bins)
        evidence[b] = _log_evidence(model, z[b], chance[b], noise[b], misfit[b], space)


class SparseChannel:
    """Carriers are whole numbers in rising order. Delays are in samples, and are searched over one `period`."""

    def __init__(
        self, carriers: np.ndarray, weights: np.ndarray, wanted: np.ndarray, fft_len: int, span: float, period: float
    ) -> None:
        self._size = scipy.fft.next_fast_len(OVERSAMPLING * int(max(np.ptp(carriers), np.ptp(wanted)) + 1))
        self._bins, self._weights, self._wanted = carriers % self._size, weights, wanted % self._size
        count = int(self._size * period / fft_len)
        self._places = np.arange(count) - int((period - span) / 2 * self._size / fft_len)
        self.delays = self._places * fft_len / self._size
        self._kernel = self._correlate(np.ones((1, len(carriers))))[0]
        products = gram.banded(self._kernel[np.arange(1 - count, count)][None], count)
        inside = (self.delays >= -1) & (self.delays <= span + 1)
        sparsity = np.where(inside, 1, OUTSIDE) * min(EXPECTED_PATHS / inside.sum(), 0.2)
        plan = make_plan(products, float(sparsity.mean()))._replace(budget=30_000)
        self._engine = Engine(products, make_prior(count, sparsity), plan=plan)
        self._model = self._kernel, self._engine.prior.log_odds, float(np.log1p(-sparsity).sum()), len(carriers)

    def _correlate(self, rows: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(rows), self._size), complex)
        grid[:, self._bins] = rows * self._weights
        return scipy.fft.ifft(grid, norm="forward", overwrite_x=True)

    def _try(self, rows: np.ndarray, z: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
        """(x, probability, response, evidence, the power left) of rows at these noise variances."""
        posterior, grid = self._engine.solve(z, noise, 1 / EXPECTED_PATHS), np.zeros((len(z), self._size), complex)
        grid[:, self._places] = posterior.x
        everywhere, misfit, evidence = scipy.fft.fft(grid, overwrite_x=True), np.empty(len(z)), np.empty(len(z))
        square = MOST_PATHS, MOST_PATHS
        space = np.empty(z.shape[1], np.int64), np.empty(square), np.empty(square), np.empty(MOST_PATHS, complex)
        observed, fitted = (rows, self._bins, self._weights, z), (everywhere, posterior.probability, noise)
        _judge(self._model, observed, fitted, space, misfit, evidence)
        return posterior.x, posterior.probability, everywhere.take(self._wanted, axis=1), evidence, misfit

    def fit(self, rows: np.ndarray, noise: np.ndarray) -> tuple[Fit, np.ndarray, np.ndarray]:
        """(the fit, x, probability) of rows of unit mean weighted power. A `noise` far too high is lowered."""
        z, noise = self._correlate(rows).take(self._places, axis=1), np.maximum(noise, QUIETEST)
        x, chance, response, evidence, misfit = results = self._try(rows, z, noise)
        for _ in range(4):
            again = (misfit <= 0.5 * noise) & (noise > QUIETEST)
            if not again.any():
                break
            noise[again] = np.maximum(misfit[again], QUIETEST)
            for result, better in zip(results, self._try(rows[again], z[again], noise[again]), strict=True):
                result[again] = better
        return Fit(response, evidence, noise), x, chance

    def paths(self, x: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(delays, gains) of one row's paths. Neighbours on the grid that share a path are taken together."""
        likely = np.flatnonzero((chance > LIKELY) & (x != 0))
        group = np.cumsum(np.diff(likely, prepend=likely[:1]) > 2)
        size, real = np.abs(x[likely]), np.bincount(group, chance[likely]) > 0.5
        gains = np.bincount(group, x[likely].real) + 1j * np.bincount(group, x[likely].imag)
        return (np.bincount(group, size * self.delays[likely]) / np.bincount(group, size))[real], gains[real]
