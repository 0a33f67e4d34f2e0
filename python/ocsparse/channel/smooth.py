"""The linear MMSE channel estimate, averaged over delay profiles, offsets and SNRs by their evidence.

It is what a channel that is not sparse calls for, and its residual gives the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power, under_log
from ..recovery.jit import kernel, step

LENGTHS = (0.125, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # of a flat profile, in delay spans
DECAYS = (0.06, 0.12, 0.25, 0.5)  # of an exponential one
SNRS = 10 ** (np.arange(-2, 68, 4) / 10)
NEGLIGIBLE = 16.0  # nats behind the best hypothesis


class Fit(NamedTuple):
    """One model's account of each row of observations, which have unit mean weighted power."""

    response: np.ndarray
    evidence: np.ndarray  # log p(observations), with the noise variance at its best, up to a shared constant
    noise: np.ndarray


def _flat(distance: np.ndarray, length: float) -> np.ndarray:
    return np.sinc(distance * length) * np.exp(-1j * np.pi * distance * length)


def _exponential(distance: np.ndarray, decay: float) -> np.ndarray:
    return 1 / (1 + 2j * np.pi * distance * decay)


class _Profiles(NamedTuple):
    """A hypothesis is a start, a profile and an SNR. The profiles' eigenvectors lie side by side."""

    bounds: np.ndarray  # where each profile's begin
    gains: np.ndarray  # (SNRs, eigenvectors): the Wiener gain
    cross: np.ndarray  # (eigenvectors, wanted carriers)
    returns: np.ndarray  # (starts, wanted carriers): puts the start back
    carriers: int


@kernel
def _energies(parts: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    """out[profile, row]: the squared components of a row in that profile's eigenvectors, then zeros."""
    for profile in range(len(out)):
        for row in range(len(parts)):
            own, energy = parts[row, bounds[profile] : bounds[profile + 1]], out[profile, row]
            for i in range(len(own)):
                energy[i] = power(own[i])
            energy[len(own) :] = 0


@step
def _weigh(noise: np.ndarray, offset: np.ndarray, carriers: int, weight: np.ndarray) -> float:
    """Fill in each hypothesis' posterior weight, and return the log evidence. Only likely ones get a true log."""
    for i in range(len(weight)):
        weight[i] = offset[i] - carriers * under_log(noise[i])
    best, total = np.argmax(weight), 0.0
    top = offset[best] - carriers * math.log(noise[best])
    for i in range(len(weight)):
        likely = weight[i] > top - NEGLIGIBLE
        weight[i] = math.exp(offset[i] - carriers * math.log(noise[i]) - top) if likely else 0.0
        total += weight[i]
    for i in range(len(weight)):
        weight[i] *= 1 / total
    return top + math.log(total)


@step
def _add_response(profiles: _Profiles, parts: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """Add the estimates of one start, with weight[profile, SNR]."""
    for profile in range(len(weight)):
        if weight[profile].sum() > 1e-6:
            for i in range(profiles.bounds[profile], profiles.bounds[profile + 1]):
                gain = 0.0
                for snr in range(weight.shape[1]):
                    gain += weight[profile, snr] * profiles.gains[snr, i]
                amount = gain * parts[i]
                for k in range(len(out)):
                    out[k] += amount * profiles.cross[i, k]


@kernel
def _average(parts: np.ndarray, noise: np.ndarray, offset: np.ndarray, tables: tuple, space: tuple, fit: tuple) -> None:
    profiles, (weight, flat_weight, own), (response, evidence, mean_noise) = _Profiles(*tables), space, fit
    for row in range(len(parts)):
        evidence[row], mean_noise[row] = _weigh(noise[row], offset, profiles.carriers, flat_weight), 0.0
        for i in range(len(flat_weight)):
            mean_noise[row] += flat_weight[i] * noise[row, i]
        response[row, :] = 0
        for start in range(len(weight)):
            own[:] = 0
            _add_response(profiles, parts[row, start], weight[start], own)
            for k in range(len(own)):
                response[row, k] += own[k] * profiles.returns[start, k]


class SmoothChannel:
    """Frequencies are in cycles a sample. Delays `period` samples apart look the same at the observed ones."""

    def __init__(
        self, observed: np.ndarray, weights: np.ndarray, wanted: np.ndarray, span: float, period: float
    ) -> None:
        lengths = {min(span * length, period) for length in LENGTHS} | {0.7 * period}
        shapes = [(_flat, length) for length in sorted(lengths)] + [(_exponential, span * decay) for decay in DECAYS]
        starts = np.union1d(span * np.arange(-8, 9) / 8, period * np.arange(-4, 4) / 8 - 0.5)
        self._ramps = np.exp(2j * np.pi * starts[:, None] * observed)
        returns = np.exp(-2j * np.pi * starts[:, None] * wanted)
        bases, crosses, values, priors, root = [], [], [], [], np.sqrt(weights)[:, None]
        for correlation, size in shapes:
            value, basis = np.linalg.eigh(root * correlation(observed[:, None] - observed, size) * root.T)
            value, basis = value[value > 1e-8], root * basis[:, value > 1e-8]
            bases.append(basis.conj())
            crosses.append(correlation(wanted[:, None] - observed, size) @ basis)
            values.append(value)
            # Paths belong inside the span. Sparse pilots see its aliases just as well, and they would spoil the rest.
            outside = np.maximum(-starts, 0) + np.maximum(starts + size - span, 0)
            priors.append(-np.minimum(4 * outside / span, 12) - 8.0 * (len(value) > 0.95 * len(observed)))
        strength = SNRS[:, None] * np.concatenate(values)
        bounds = np.cumsum([0, *map(len, values)])
        self._basis, rank = np.hstack(bases), max(map(len, values))
        padded = np.array([np.pad(value, (0, rank - len(value))) for value in values])[..., None] * SNRS
        self._explained = padded / (1 + padded) / len(observed)  # the share of each component that is channel
        self._profiles = _Profiles(
            bounds=bounds,
            gains=SNRS[:, None] / (1 + strength),
            cross=np.hstack(crosses).T.copy(),
            returns=returns,
            carriers=len(observed),
        )
        prior = np.repeat(np.transpose(priors), len(SNRS), axis=1)
        self.prior = (prior - np.log(np.exp(prior).sum())).ravel()
        self._volume = np.tile(np.add.reduceat(np.log1p(strength), bounds[:-1], axis=1).T.ravel(), len(starts))

    def _project(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, from each start, in all the eigenvectors; and the noise that each hypothesis leaves in each."""
        parts = (rows[:, None] * self._ramps).reshape(-1, rows.shape[1]) @ self._basis
        energy = np.empty((len(self._explained), len(parts), self._explained.shape[1]))
        _energies(parts, self._profiles.bounds, energy)
        explained = (energy @ self._explained).transpose(1, 0, 2).reshape(len(rows), -1)
        return parts.reshape(len(rows), len(self._ramps), -1), np.maximum(1 - explained, 1e-9)

    def learn_prior(self, rows: np.ndarray) -> np.ndarray:
        """The log prior on hypotheses that these rows bear out, with room left for others."""
        score, stock = -rows.shape[1] * np.log(self._project(rows)[1]) - self._volume, np.exp(self.prior)
        likelihood, prior = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -50)), stock
        for _ in range(30):
            prior = (prior * (1 / (likelihood @ prior) @ likelihood) + stock) / (len(rows) + 1)
        return np.log(prior)

    def fit(self, rows: np.ndarray, prior: np.ndarray) -> Fit:
        weight, wanted = np.empty(len(prior)), self._profiles.cross.shape[1]
        space = weight.reshape(len(self._ramps), -1, len(SNRS)), weight, np.empty(wanted, complex)
        fit = np.empty((len(rows), wanted), complex), np.empty(len(rows)), np.empty(len(rows))
        _average(*self._project(rows), prior - self._volume, tuple(self._profiles), space, fit)
        return Fit(*fit)
