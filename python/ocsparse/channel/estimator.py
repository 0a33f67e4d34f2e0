"""Channel estimation from training or pilot carriers: sparse where the channel is, linear where it is not."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from ..recovery import checks
from ..recovery.arithmetic import power
from ..recovery.jit import kernel, serial_blas
from ..signals.layout import OfdmLayout, as_layout
from .smooth import Fit, SmoothChannel
from .sparse import SparseChannel

FEWEST_CARRIERS = 4
WIDEST_BAND = 640  # observed carriers that are estimated together; more are split into bands
SPLIT_BAND = 320  # carriers in each of those. Their tables take the cube of that to make
ROWS_AT_ONCE = 32
UNEXPLAINED = 3.0  # log evidence that a model must have, or the estimate is least squares


@dataclass(frozen=True)
class ChannelEstimate:
    """For a batch, rows with fewer paths than the others are filled up with delay NaN and gain 0."""

    response: np.ndarray  # (..., fft_len) in NumPy's bin order; zero on null carriers
    delays: np.ndarray  # (..., paths) in samples, rising
    gains: np.ndarray  # (..., paths): the response is about Σ gain · exp(−2πj · carrier · delay / fft_len)
    noise_var: np.ndarray  # (...), of one observation


class _Estimate(NamedTuple):
    """Of one band, with a row for each row of observations."""

    response: np.ndarray
    noise: np.ndarray
    x: np.ndarray  # of the sparse fit
    probability: np.ndarray


@kernel
def _normalise(observed: np.ndarray, weights: np.ndarray, rows: np.ndarray, scale: np.ndarray) -> None:
    """rows = observed / scale, with unit mean weighted power. A row of zeros becomes ones, at scale zero."""
    for b in range(len(rows)):
        peak, total = 0.0, 0.0
        for value in observed[b]:
            peak = max(peak, abs(value.real), abs(value.imag))
        for k in range(len(weights)):
            rows[b, k] = observed[b, k] * (1 / peak) if peak > 1e-300 else 1
            total += power(rows[b, k]) * weights[k] / len(weights)
        scale[b, 0] = peak * math.sqrt(total)
        for k in range(len(weights)):
            rows[b, k] *= total**-0.5


def _model_odds(smooth: Fit, sparse: Fit) -> tuple:
    """The log prior of the smooth model, the sparse one and neither, that these rows bear out."""
    evidence, odds = np.array([smooth.evidence, sparse.evidence, np.full(len(smooth.noise), UNEXPLAINED)]), np.zeros(3)
    for _ in range(10):
        odds = np.log(softmax(evidence + odds[:, None], axis=0).sum(axis=1) + 0.5)
    return tuple(odds.tolist())


@kernel
def _blend(first: tuple, second: tuple, odds: tuple, scale: np.ndarray, unexplained: np.ndarray) -> None:
    """Mix the second fit into the first by their evidence, and restore the scale."""
    smooth, sparse = Fit(*first), Fit(*second)
    for b in range(len(scale)):
        own, other = smooth.evidence[b] + odds[0], sparse.evidence[b] + odds[1]
        share = 1 / (1 + math.exp(min(own - other, 50.0)))
        unexplained[b] = UNEXPLAINED + odds[2] > max(own, other) - math.log(max(share, 1 - share))
        smooth.noise[b] = (sparse.noise[b] if share > 0.5 and not unexplained[b] else smooth.noise[b]) * scale[
            b, 0
        ] ** 2
        for k in range(smooth.response.shape[1]):
            smooth.response[b, k] = (smooth.response[b, k] * (1 - share) + sparse.response[b, k] * share) * scale[b, 0]


class _Band:
    """The models for one run of observed carriers, and for the carriers to be estimated from them."""

    def __init__(
        self, carriers: tuple, weights: tuple, wanted: tuple, fft_len: int, span: float, period: float
    ) -> None:
        self.carriers, self.wanted, self.weights = np.array(carriers), np.array(wanted), np.array(weights)
        self.smooth = SmoothChannel(self.carriers / fft_len, self.weights, self.wanted / fft_len, span, period)
        self.sparse = SparseChannel(self.carriers, self.weights, self.wanted, fft_len, span, period)

    def _fit_models(self, rows: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of the smooth fit, those of the sparse one, and its x and probability."""
        smooth = self.smooth.fit(rows, prior)
        sparse, x, chance = self.sparse.fit(rows, smooth.noise)
        return *smooth, *sparse, x, chance

    def estimate(self, observed: np.ndarray) -> _Estimate:
        """A batch also teaches which models suit it."""
        rows, scale = np.empty_like(observed), np.empty((len(observed), 1))
        _normalise(observed, self.weights, rows, scale)
        is_batch = len(rows) >= 8
        prior = self.smooth.learn_prior(rows[:: 1 + len(rows) // 128]) if is_batch else self.smooth.prior
        parts = [self._fit_models(rows[at : at + ROWS_AT_ONCE], prior) for at in range(0, len(rows), ROWS_AT_ONCE)]
        fits = parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))
        smooth, sparse = Fit(*fits[:3]), Fit(*fits[3:6])
        odds = _model_odds(smooth, sparse) if is_batch else (0.0, 0.0, 0.0)
        unexplained = np.empty(len(rows), bool)
        _blend(fits[:3], fits[3:6], odds, scale, unexplained)
        for row in unexplained.nonzero()[0]:
            smooth.response[row] = np.interp(self.wanted, self.carriers, observed[row])
        return _Estimate(smooth.response, smooth.noise, fits[6] * scale, fits[7])


_cached_band = lru_cache(maxsize=16)(_Band)


class ChannelEstimator:
    """`estimate_channel`, prepared for one set of carriers. `weights` are one over their relative noise."""

    def __init__(
        self,
        carriers: ArrayLike,
        layout: OfdmLayout | str,
        delay_span: float | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.layout = layout = as_layout(layout)
        given = layout.signed(checks.indices("carriers", carriers, layout.fft_len))
        if len(given) < FEWEST_CARRIERS:
            raise ValueError(
                f"carriers lists {len(given)}, but telling channel from noise takes {FEWEST_CARRIERS} or more."
            )
        self._order = np.argsort(given)
        given, trust = given[self._order], np.ones(len(given)) if weights is None else weights[self._order]
        period = layout.fft_len / float(np.median(np.diff(given)))
        if delay_span is not None and checks.positive("delay_span", delay_span) > period:
            raise ValueError(
                f"These carriers cannot tell apart delays {period:g} samples apart, so a delay_span of {delay_span:g} "
                "cannot be resolved. Shorten it, or observe carriers that lie closer together."
            )
        span = delay_span or min(layout.cp_len or layout.fft_len / 4, period)
        parts = np.array_split(np.arange(len(given)), -(-len(given) // SPLIT_BAND) if len(given) > WIDEST_BAND else 1)
        wanted = np.union1d(layout.used_carriers, given)
        shares = np.split(wanted, np.searchsorted(wanted, [given[part[0]] for part in parts[1:]]))
        # Bands are alike but for a shift, which the response does not feel, so most share their tables.
        self._origins = [int(given[part[0]]) if len(parts) > 1 else 0 for part in parts]
        self._parts = [self._order[part] for part in parts]
        with serial_blas:
            self._bands = [
                _cached_band(
                    tuple(given[part] - origin), tuple(trust[part]), tuple(share - origin), layout.fft_len, span, period
                )
                for part, share, origin in zip(parts, shares, self._origins, strict=True)
            ]

    def _fit(self, rows: np.ndarray) -> tuple[np.ndarray, list[_Estimate]]:
        """(responses, the estimate of each band)."""
        rows, response = rows.astype(complex, copy=False), np.zeros((len(rows), self.layout.fft_len), complex)
        with serial_blas:
            fits = [band.estimate(rows.take(part, 1)) for part, band in zip(self._parts, self._bands, strict=True)]
        for band, origin, fit in zip(self._bands, self._origins, fits, strict=True):
            response[:, band.wanted + origin] = fit.response
        return response, fits

    def response(self, observed: np.ndarray) -> np.ndarray:
        """The response alone, from one row of finite observations."""
        return self._fit(observed[None])[0][0]

    def estimate(self, observed: ArrayLike) -> ChannelEstimate:
        values = checks.finite_array("observed", observed, [1, 2])
        if values.shape[-1] != len(self._order):
            raise ValueError(f"observed has shape {values.shape}, but carriers lists {len(self._order)}.")
        if not values.size:
            raise ValueError("observed is a batch with no rows.")
        rows, middle = np.atleast_2d(values), len(self._bands) // 2
        response, fits = self._fit(rows)
        response, noise = response.astype(np.result_type(values, np.complex64)), np.mean([f.noise for f in fits], 0)
        paths = list(map(self._bands[middle].sparse.paths, fits[middle].x, fits[middle].probability))
        turn = 2j * np.pi * self._origins[middle] / self.layout.fft_len
        most = max((len(at) for at, _ in paths), default=0)
        delays, gains = np.full((len(rows), most), np.nan), np.zeros((len(rows), most), complex)
        for row, (at, gain) in enumerate(paths):
            delays[row, : len(at)], gains[row, : len(at)] = at, gain * np.exp(turn * at)
        return ChannelEstimate(*(field[0] if values.ndim == 1 else field for field in (response, delays, gains, noise)))


def estimate_channel(
    observed: ArrayLike, carriers: ArrayLike, layout: OfdmLayout | str, *, delay_span: float | None = None
) -> ChannelEstimate:
    """Estimate an OFDM channel on all used carriers. Noise, timing offset and whether it is sparse are all learnt.

    Args:
        observed: Received over sent on `carriers`, of shape (k,) or (batch, k).
        carriers: Their numbers, in any order. Negative ones lie below DC.
        layout: An `OfdmLayout`, or the name of a preset.
        delay_span: Paths are expected from 0 to this many samples, and found elsewhere too. None takes the prefix.
    """
    return ChannelEstimator(carriers, layout, delay_span).estimate(observed)
