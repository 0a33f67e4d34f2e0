"""Decoding through a burst whose envelope is known, with a variance for each carrier.

A burst that fills a share of the symbol is a smooth curve across the carriers. So a sure decision tells much about its
neighbours, and decoding spreads from the easy carriers to the hard ones. `propagation` cannot use that, since its
carriers share their variances. Here the curve is an autoregression, which makes its precision matrix banded.
"""

import numpy as np
import scipy.fft
import scipy.linalg

from ...recovery.jit import kernel, step
from .propagation import KEPT, Belief, SignalModel

HIGHEST_ORDER = 20  # the cost grows with its square
CARRIERS_AN_ORDER = 8  # a short symbol shows no more of its envelope
ROUNDS = 16
DAMPING = 0.65  # the share of a new message that is taken
CAUTION = 1.7  # times its variance that the burst is stated to have, so that decisions do not harden too soon
LOADING = 0.3  # of the thermal noise: a floor under the envelope, which a low order could not follow further down
DEEPEST = 1e-6  # the same, of the envelope's mean, which keeps the fit well conditioned


def _precision_sums(envelope: np.ndarray, order: int) -> np.ndarray:
    """[m, j] is the precision between carriers j apart, of which the outer is m from an end (Gohberg and Semencul)."""
    taps = scipy.linalg.solve_toeplitz(scipy.fft.ifft(envelope)[: order + 1], np.eye(order + 1)[0])
    return np.cumsum(taps.conj()[:, None] * scipy.linalg.hankel(taps), axis=0) / taps[0].real


@step
def _eliminate(band: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """Factor the upper `band` plus the diagonal `weights`, in place. The diagonal becomes one over the pivots."""
    order = band.shape[1] - 1
    for k in range(len(weights)):
        row = band[k]
        pivot = 1 / (row[0].real + weights[k])
        row[0] = pivot
        for i in range(1, order + 1):
            factor, source, target = row[i].conjugate() * pivot, row[i:], band[k + i]
            for j in range(len(source)):
                target[j] -= factor * source[j]
            values[k + i] -= factor * values[k]


@step
def _substitute(band: np.ndarray, values: np.ndarray, covariances: np.ndarray, variances: np.ndarray) -> None:
    """Solve back, and find the inverse's diagonal from its band alone (Takahashi). `covariances` is a ring of rows."""
    order, ring = band.shape[1] - 1, len(covariances)
    covariances[:] = 0
    for k in range(len(variances) - 1, -1, -1):
        row, pivot, later = band[k], band[k, 0].real, covariances[k % ring, order + 1 :]
        later[:], value, variance = 0, values[k], 1.0
        for i in range(1, order + 1):
            factor, source = row[i] * pivot, covariances[(k + i) % ring, order + 1 - i :]
            for j in range(len(later)):
                later[j] -= factor * source[j]
            value -= row[i] * values[k + i]
        for i in range(1, order + 1):
            covariances[(k + i) % ring, order - i] = later[i - 1].conjugate()
            variance -= (row[i] * later[i - 1].conjugate()).real
        values[k] = value * pivot
        covariances[k % ring, order] = variances[k] = variance * pivot


@kernel
def _from_the_others(sums: np.ndarray, weights: np.ndarray, weighted: np.ndarray, space: tuple, out: tuple) -> None:
    """Each carrier's (mean, variance) as the other carriers' messages tell it, which come as precision and its product
    with the mean. The band's ends, at half the sample rate, are not joined: a burst between samples jumps there."""
    (band, values, covariances), (means, variances) = space, out
    length, order = weights.shape[1], sums.shape[1] - 1
    for symbol in range(len(weights)):
        band[:], values[:] = 0, 0
        for k in range(length):
            values[k] = weighted[symbol, k]
            for j in range(min(order + 1, length - k)):
                band[k, j] = sums[symbol, min(k, length - 1 - k - j, order), j]
        _eliminate(band, weights[symbol], values)
        _substitute(band, values, covariances, variances[symbol])
        for k in range(length):
            precision = 1 / variances[symbol, k]
            variances[symbol, k] = 1 / max(precision - weights[symbol, k], 1e-9 * precision)
            means[symbol, k] = variances[symbol, k] * (precision * values[k] - weighted[symbol, k])


class Autoregression:
    """The bursts of some symbols, from their variance in time. It is fitted with `floors` added."""

    def __init__(self, envelopes: np.ndarray, floors: np.ndarray) -> None:
        length, self._floors = envelopes.shape[1], floors
        order = min(length // CARRIERS_AN_ORDER, HIGHEST_ORDER)
        self._sums = np.array([_precision_sums(envelope, order) for envelope in envelopes + floors])
        shapes = (length + order, order + 1), length + order, (order + 1, 2 * order + 1)
        self._space = tuple(np.zeros(shape, complex) for shape in shapes)

    def from_the_others(self, weights: np.ndarray, weighted: np.ndarray) -> Belief:
        out = np.empty(weights.shape, complex), np.empty(weights.shape)
        _from_the_others(self._sums, np.fft.fftshift(weights, 1), np.fft.fftshift(weighted, 1), self._space, out)
        mean, variance = (np.fft.ifftshift(part, 1) for part in out)
        return Belief(mean, np.maximum(variance - self._floors, 0.05 * self._floors))


def decode_afresh(
    spectra: np.ndarray, burst: np.ndarray, density: np.ndarray, noise: float, signal: SignalModel
) -> Belief:
    """The interference, from an earlier estimate `burst` of which only the envelope is kept, and not the decisions.

    `density` is each carrier's power without the interference.
    """
    envelopes = np.abs(scipy.fft.ifft(burst.astype(complex), norm="ortho")) ** 2
    model = Autoregression(envelopes, LOADING * noise + DEEPEST * envelopes.mean(axis=1, keepdims=True))
    weights, weighted, rows = np.ones(spectra.shape) / density, spectra / density, np.arange(len(spectra))
    for _ in range(ROUNDS):
        belief = model.from_the_others(weights, weighted)
        doubt = CAUTION * belief.variance
        mean, variance = signal(rows, spectra - belief.mean, doubt)
        kept = np.clip(variance / doubt, *KEPT).astype(float)
        weights += DAMPING * ((1 / kept - 1) / doubt - weights)
        weighted += DAMPING * (((spectra - mean) / kept - belief.mean) / doubt - weighted)
    return model.from_the_others(weights, weighted)
