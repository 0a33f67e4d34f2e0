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
def nearest(value: complex, gain: complex, points: np.ndarray) -> complex:
    """The point, as received through `gain`, that lies nearest to a value."""
    best = gain * points[0]
    for point in points:
        if power(value - gain * point) < power(value - best):
            best = gain * point
    return best


@step
def common_turn(received: np.ndarray, gain: np.ndarray, points: np.ndarray, expected: complex) -> complex:
    """The phase, beyond the `expected` one, that a small frequency error has added to a whole symbol."""
    total = 1e-150 + 0j
    for k in range(len(received)):
        total += received[k] * nearest(received[k], expected * gain[k], points).conjugate()
    return total * (1 / abs(total))


@kernel
def _soft_decide(received: np.ndarray, gain: np.ndarray, noise: np.ndarray, points: np.ndarray, out: tuple) -> None:
    mean, variance = out
    for b in range(received.shape[0]):
        turn = common_turn(received[b], gain, points, 1 + 0j)
        for k in range(received.shape[1]):
            least = power(received[b, k] - nearest(received[b, k], turn * gain[k], points))
            total, first, second = 0.0, 0j, 0.0
            for point in points:
                sent = turn * gain[k] * point
                behind = (power(received[b, k] - sent) - least) / noise[b, k]
                if behind < 16:
                    weight = math.exp(-behind)
                    total, first, second = total + weight, first + weight * sent, second + weight * power(sent)
            mean[b, k] = first * (1 / total)
            variance[b, k] = max(second / total - power(mean[b, k]), 0.0)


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
            self.points = checks.finite_array("constellation", points, [1]).astype(complex)
        if len(self.points) > MAX_POINTS:
            raise ValueError(f"constellation has {len(self.points):,} points; the limit is {MAX_POINTS:,}.")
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
        """Posterior mean and variance of the signal on each data carrier; zero on the others.

        The variance grows where the received values are far from every point, as under a wrong constellation.
        """
        data = self.used & ~self.pilots
        part = np.ascontiguousarray(received[:, data], complex)
        soft = np.empty(part.shape, complex), np.empty(part.shape)
        doubt = np.ascontiguousarray(np.broadcast_to(noise, received.shape)[:, data], float)
        _soft_decide(part, gain[data], doubt, self.points, soft)
        misfit = np.mean(np.abs(part - soft[0]) ** 2 - 2 * doubt, axis=1, keepdims=True)
        mean, variance = np.zeros(received.shape, complex), np.zeros(received.shape)
        mean[:, data], variance[:, data] = soft[0], soft[1] + np.maximum(misfit, 0)
        return mean, variance
