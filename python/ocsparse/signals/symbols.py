"""What the cancellers of synchronised symbols share: their arguments, and soft decisions."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..recovery import checks
from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .layout import OfdmLayout, carrier_mask, with_nulls

EVIDENCE = ("nulls", "all", "decisions")
MAX_POINTS = 4096


class Sync(NamedTuple):
    """What a receiver knows of the frame that some spectra belong to. Bins are in NumPy's order."""

    channel: np.ndarray | None = None
    offset: int = 0  # bins by which the spectra sit above the layout and the channel
    symbol: int = 0  # symbols between the channel's estimate and the first of the spectra
    trained: bool = False  # the frame starts with 802.11's two training symbols, which share one prefix

    def _turns(self, layout: OfdmLayout, count: int) -> np.ndarray:
        """An offset also turns the phase through each prefix."""
        cycles = self.offset * layout.cp_len * (self.symbol + 1 + np.arange(count)) % layout.fft_len / layout.fft_len
        return np.exp(2j * np.pi * cycles).astype(np.complex64)[:, None]

    def align(self, spectra: np.ndarray, layout: OfdmLayout) -> np.ndarray:
        """The spectra as they would be with no offset."""
        return (
            np.roll(spectra, -self.offset, axis=1) * self._turns(layout, len(spectra)).conj()
            if self.offset
            else spectra
        )

    def restore(self, spectra: np.ndarray, layout: OfdmLayout) -> np.ndarray:
        return np.roll(spectra, self.offset, axis=1) * self._turns(layout, len(spectra)) if self.offset else spectra


@step
def _soft_point(value: complex, noise: float, points: np.ndarray) -> tuple:
    """The posterior mean and variance of the point behind an equalised value."""
    least, total, first, second = power(value - points[0]), 0.0, 0j, 0.0
    for point in points:
        least = min(least, power(value - point))
    for point in points:
        behind = (power(value - point) - least) / noise
        if behind < 12:
            weight = math.exp(-behind)
            total, first, second = total + weight, first + weight * point, second + weight * power(point)
    mean = first * (1 / total)
    return mean, max(second / total - power(mean), 0.0)


@kernel
def _soft_decide(received: np.ndarray, gain: np.ndarray, noise: np.ndarray, constellation: tuple, out: tuple) -> None:
    """`axis` holds the levels of a square constellation, whose I and Q are decided apart; else it is empty."""
    (mean, variance), (points, axis) = out, constellation
    for b in range(received.shape[0]):
        for k in range(received.shape[1]):
            strength = power(gain[b, k]) + 1e-150
            value, doubt = received[b, k] * gain[b, k].conjugate() * (1 / strength), noise[b, k] / strength
            if len(axis):
                real, real_variance = _soft_point(complex(value.real), doubt, axis)
                imag, imag_variance = _soft_point(complex(value.imag), doubt, axis)
                point, spread = real + 1j * imag, real_variance + imag_variance
            else:
                point, spread = _soft_point(value, doubt, points)
            mean[b, k], variance[b, k] = point * gain[b, k], spread * strength


def _square_axis(points: np.ndarray) -> np.ndarray:
    scale = np.abs(points).max(initial=0) * 1e-6 or 1.0
    real, imag = (np.unique(np.rint(part / scale)) for part in (points.real, points.imag))
    is_square = len(real) ** 2 == len(np.unique(points)) and np.array_equal(real, imag)
    return (real * scale * is_square)[: len(real) * is_square].astype(complex)


class Carriers:
    """A layout with what is known of the signal on it, and the kind of evidence to use. Bins are in NumPy's order."""

    def __init__(self, layout: OfdmLayout | str, evidence: str, constellation: Any = None) -> None:
        self.layout = with_nulls(layout)
        self.evidence = checks.one_of("evidence", evidence, EVIDENCE)
        self.used = carrier_mask(self.layout, self.layout.used_carriers)
        self.pilots = carrier_mask(self.layout, self.layout.pilot_carriers)
        self.points = np.zeros(0, complex)
        if constellation is not None:
            points = constellation.points() if hasattr(constellation, "points") else constellation
            self.points = checks.finite_array("constellation", points, [1], MAX_POINTS).astype(complex)
        self.data, self._axis = self.used & ~self.pilots, _square_axis(self.points)
        if evidence == "decisions" and not self.points.any():
            raise ValueError(
                'evidence="decisions" needs the constellation\'s points. Give them, or use evidence="all".'
            )

    def check_spectra(self, spectra: ArrayLike) -> np.ndarray:
        values = checks.finite_array("spectra", spectra, [1, 2])
        if values.shape[-1] != self.layout.fft_len:
            raise ValueError(
                f"spectra has shape {values.shape}, but the layout needs (symbols, {self.layout.fft_len})."
            )
        return values.astype(np.result_type(values, np.complex64), copy=False)

    def check_channel(self, channel: ArrayLike | None) -> np.ndarray | None:
        if channel is None:
            if self.evidence == "decisions":
                raise ValueError('evidence="decisions" needs the channel\'s response. Give it, or use evidence="all".')
            return None
        gain = checks.finite_array("channel", channel, [1]).astype(complex)
        if len(gain) != self.layout.fft_len:
            raise ValueError(f"channel has {len(gain)} values, but the layout has {self.layout.fft_len} bins.")
        if not gain[self.used].any():
            raise ValueError("channel is zero on every used carrier.")
        return gain

    def decide(self, received: np.ndarray, gain: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Posterior mean and variance of the signal in `received`, the data carriers alone. The others broadcast."""
        gain, noise = (
            np.array(np.broadcast_to(values, received.shape), kind, order="C")
            for values, kind in ((gain, complex), (noise, float))
        )
        soft = np.empty(received.shape, complex), np.empty(received.shape)
        _soft_decide(np.ascontiguousarray(received, complex), gain, noise, (self.points, self._axis), soft)
        return soft

    def turned(self, received: np.ndarray, gain: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The gain with the phase that a small frequency error has added to each symbol."""
        turn = np.sum(received * self.decide(received, gain, noise)[0].conj(), axis=1, keepdims=True) + 1e-300
        return gain * (turn / np.abs(turn))
