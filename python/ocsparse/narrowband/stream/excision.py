"""How the exciser is set: its resolution, and the height from which what stands out is foreign.

What comes and goes cannot wait for an audit of its own, so it is judged by its like in the surveys so far.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...signals.fft import fft
from ...signals.fourier import energy_of, powers_of
from ...signals.prefix import Share
from .exciser import GROUPS, HEIGHTS, LENGTHS, REACH, Excised, excise, usual_density
from .humps import Band
from .impulses import silence_impulses
from .survey import Look
from .window import HOP, KEPT, WINDOW

OVERLAP, HURRIED_OVERLAP = 4, 2  # frames that hold each sample. The second costs half the time, and 1 dB
NOTICEABLE = 1e-2  # of the signal's energy, from which what stands out is worth an audit
WARY = np.array([1.5, 1, 1])  # times its sigma, that each height is given. The signal's own ridges reach the first
REST = 96  # hops for which the least effort leaves out an exciser that has taken nothing noticeable
REMEMBERED = 0.7  # of the earlier surveys' evidence, at each new one


class Trial:
    """The exciser at work on a survey's samples, less their lines, at the resolution that leaves the least error."""

    def __init__(self, look: Look) -> None:
        self.samples, self.density = look.less_lines, usual_density(look.less_lines)
        lengths = [length for length in LENGTHS if 4 * length <= len(self.samples)]
        tried = {length: self._excised(length, HEIGHTS[0]) for length in lengths}
        self.length = min(lengths, key=lambda length: self._risk(tried[length], lengths[-1] // 2))
        self.standing = tried[self.length].waves[0]
        self.least_energy = NOTICEABLE * energy_of(self.samples - self.standing)
        self.is_noticeable = energy_of(self.standing) > self.least_energy

    def _excised(self, length: int, height: float) -> Excised:
        least = np.full((1, length), height, np.float32)
        return excise(self.samples[None], self.density.repeat(length // GROUPS), least, HURRIED_OVERLAP)

    def _risk(self, excised: Excised, margin: int) -> float:
        """The error's power, but for a constant: Mallows' Cp."""
        left = (self.samples - excised.waves[0])[margin:-margin]
        return energy_of(left) / len(left) + 2 * excised.lost

    def layers(self) -> list[np.ndarray]:
        """What is taken from each of the HEIGHTS up to the next."""
        above = [self._excised(self.length, height).waves[0] for height in HEIGHTS[1:]]
        return [taken - higher for taken, higher in zip([self.standing, *above], [*above, 0], strict=True)]

    def under(self, layer: np.ndarray) -> np.ndarray:
        """The spectrum of what does not stand out, at the frequencies at which that of a layer does."""
        heights = powers_of(layer).reshape(GROUPS, -1).mean(axis=1) / self.density
        return fft(self.samples - self.standing) * (heights > 0.25 * heights.max()).repeat(len(layer) // GROUPS)


class Excision:
    """`height` is that from which cells go, or infinite."""

    def __init__(self) -> None:
        self.height, self.is_in_doubt = np.inf, False
        self.idle_hops = 0  # for which it is expected to take nothing
        self._sums, self._precisions = np.zeros((2, len(HEIGHTS)))
        self._density = np.ones(LENGTHS[0], np.float32)  # by bin

    @property
    def is_on(self) -> bool:
        return bool(self.height < np.inf)

    def update(self, trial: Trial, share: Share, power_unit: float, own_lines: np.ndarray) -> None:
        """Learn from a survey. `share` is the audit's, of each layer. The signal's own lines add to its density."""
        precisions = 1 / ((WARY * share.sigma) ** 2 + 0.01)  # however sure one survey is, the next may differ
        self._sums = REMEMBERED * self._sums + precisions * share.value
        self._precisions = REMEMBERED * self._precisions + precisions
        pooled = self._choose_height()
        self.is_in_doubt = bool(np.any((self._precisions > 0.5) & ~pooled.is_own & ~pooled.is_foreign))
        length = trial.length if trial.is_noticeable else len(self._density)
        density = power_unit * trial.density.astype(float).repeat(length // GROUPS)
        bins = np.rint(own_lines["frequency"] * length).astype(int) + np.arange(-1, 2)[:, None]
        np.add.at(density, bins % length, own_lines["power"] * length / 2)
        self._density = np.maximum(density, 1e-36).astype(np.float32)

    def _choose_height(self) -> Share:
        """Go down the layers as far as they are foreign. Returns their pooled shares."""
        pooled = Share(self._sums / (self._precisions + 1e-9), (self._precisions + 1e-9) ** -0.5)
        is_heard, before, self.height = self._precisions > 1, self.height, np.inf
        for layer in reversed(range(len(HEIGHTS))):
            if pooled.is_own[layer]:
                break
            seems_foreign = pooled.value[layer] > 0.5 if is_heard[layer] else self.is_on
            if pooled.is_foreign[layer] or (seems_foreign and min(before, self.height) < np.inf):
                self.height = HEIGHTS[layer]
        return pooled

    def least_heights(self, hops: int, bands: list[Band]) -> np.ndarray:
        """By hop and bin. It is the lowest around the bands, which are known to be foreign. FM swings past them."""
        length = len(self._density)
        least = np.full((hops, length), self.height, np.float32)
        for band in bands:
            reach = int(band.width * length) + REACH
            least[:, band.bins(length, reach)] = HEIGHTS[0]
        return least

    def cancel(self, stream: tuple, least: np.ndarray, is_hurried: bool, out: np.ndarray) -> float:
        """Add what stands out to the hops of `out`. Returns the signal's energy that goes with it.

        `stream` is (their samples from the first one's window on, its DC, what the tracks leave of each window).
        """
        (samples, offset, residuals), context = stream, min(len(self._density) * 3 // 2, WINDOW - KEPT - HOP)
        around = slice(KEPT - context, KEPT + HOP + context)
        rows = residuals[: len(out), around].copy()
        silence_impulses(sliding_window_view(samples, WINDOW)[: out.size : HOP, around], offset, rows)
        excised = excise(rows, self._density, least, HURRIED_OVERLAP if is_hurried else OVERLAP)
        out += excised.waves[:, context:-context]
        self.idle_hops = REST * (energy_of(excised.waves.ravel()) < NOTICEABLE * energy_of(rows.ravel()))
        return excised.lost * out.size
