"""Which of a survey's lines and humps are interference, and whether what comes and goes is."""

from functools import cached_property

import numpy as np
import scipy.fft

from ...signals.fft import fft
from ...signals.fourier import energy_of, powers_of
from ...signals.prefix import Prefix, Share, find_prefixes, least_foreign
from ...signals.repetition import Repetition
from ...signals.short_time import LENGTH, spectrogram
from ...signals.view import View
from . import exciser
from .humps import Band
from .survey import LINE, LONGEST, Survey, at_frequencies
from .tracks import MOST_TRACKS

NOTICEABLE = 1e-2  # of the signal's energy, from which what stands out is worth an audit
# Of the signal's density, under which what stands out is not heard, by height. In the sidelobes it is impulses, which
# are read there. The weaker of two channels may lie as low, but its own frames reach the first height only.
GUARD = 0.08, 0.03, 0.03
FAR_BEYOND = 2.0  # times the power that no pilot has, from which a line is not believed to be the signal's
CLEAR = 0.25  # the leak of a prefix, under which no other lag need be sought
# Of the lines' power, that lies beyond the most tracks where a signal is all lines. It then has a third, and far less
# where a comb stands over the many lines that pilots make.
UNTRACKED = 0.1
RIPPLE = 3.0  # of the signal's density, that echoes may add to it
FOUND_LINE = 5.0  # the precision of a line that the search has found. Three such lines are as good as a clear survey
WARY = 1.5  # times its sigma, that the first height is given. The signal's own ridges reach it, and are audited often
KEPT = 0.7  # of the earlier surveys' evidence, at each new one


def _prefixes(views: list[View], repetition: Repetition, symbol_len: float) -> list[Prefix]:
    """One for each lag that has any, from the view in which it is clearest. A known lag is tried first."""
    known = [prefix for view in views for prefix in find_prefixes(view, [round(symbol_len)] if symbol_len else [])]
    found = [prefix for prefix in known if prefix.leak < CLEAR]
    if not found:
        repetition.observe(*views)
        found = repetition.find_prefixes(*views)
    return list({round(prefix.lag / 4): prefix for prefix in sorted(found, key=lambda prefix: -prefix.leak)}.values())


def lines_at_stake(found: Survey, tracks: np.ndarray, beyond_pilots: np.ndarray) -> bool:
    """Whether an audit could start a track or end one. A few hints are noise's usual peaks, and start none."""
    clear = found.lines["frequency"][found.lines["clearance"] > LINE]
    is_tracked = np.any(np.abs(np.subtract.outer(clear, tracks["frequency"])) < 1 / len(found.heights), axis=1)
    # In a short survey, a few frames' preambles make a comb of hints too.
    has_comb = found.comb is not None and (len(clear) > 0 or len(found.heights) == LONGEST)
    return has_comb or not is_tracked.all() or not _are_no_pilots(tracks, beyond_pilots).all()


def _are_no_pilots(lines: np.ndarray, beyond_pilots: np.ndarray) -> np.ndarray:
    return lines["power"] > FAR_BEYOND * at_frequencies(beyond_pilots, lines["frequency"])


class Hearing:
    """The audit of one survey. `symbol_len` is what earlier ones have found, or zero."""

    def __init__(self, found: Survey, repetition: Repetition, real: bool, symbol_len: float) -> None:
        self._look, self._real, self._repetition, self._symbol_len = found.look, real, repetition, symbol_len
        samples = found.look.less_lines  # which are audited one by one, and must not speak for the rest
        self._spectra = spectrogram(samples[None], exciser.STRIDE)
        self._density = exciser.usual_density(self._spectra)
        self._standing = self._excised(exciser.HEIGHTS[0])
        self._energy = energy_of(samples - self._standing)
        self.is_noticeable = energy_of(self._standing) > NOTICEABLE * self._energy

    @cached_property
    def prefixes(self) -> list[Prefix]:
        """Finding them takes as long as the rest of a survey."""
        # What stands out may be the signal's, and show its prefix, or foreign, and hide it. Taking lines out of a
        # hopper's packets smears those over the whole look, so the first view keeps them.
        look = self._look
        views = [look.samples, look.less_lines - self._standing] if self.is_noticeable else [look.less_lines]
        return _prefixes([View(each, self._real) for each in views], self._repetition, self._symbol_len)

    @property
    def fills_band(self) -> bool:
        return any(prefix.bandwidth * (1 + self._real) > 0.5 for prefix in self.prefixes)

    @property
    def density(self) -> np.ndarray:
        """The signal's, as the exciser needs it."""
        return np.maximum(self._density * np.float32(self._look.power_unit), np.float32(1e-36))

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return fft(self._look.samples)

    @cached_property
    def _mismatches(self) -> list[tuple[Prefix, np.ndarray]]:
        return [(prefix, prefix.mismatch(self._analytic(self._spectrum))[0]) for prefix in self.prefixes]

    def _analytic(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum * (np.arange(len(spectrum)) < len(spectrum) // 2) if self._real else spectrum

    def _excised(self, height: float) -> np.ndarray:
        least = np.full((1, exciser.LENGTH), height, np.float32)
        return exciser.excise(self._spectra, self._density, least)[0][0]

    def _of_estimate(self, spectrum: np.ndarray) -> Share:
        spectrum = self._analytic(spectrum)
        return least_foreign([prefix.of_estimate(mismatch, spectrum) for prefix, mismatch in self._mismatches], 1)

    def of_lines(self, found: Survey, beyond_pilots: np.ndarray, is_at_stake: bool) -> Share:
        lines = found.lines
        frequencies = np.abs(lines["frequency"]) if self._real else lines["frequency"]
        mismatches = self._mismatches if len(lines) and is_at_stake else []
        shares = [prefix.of_lines(mismatch, self._look.spectrum, frequencies) for prefix, mismatch in mismatches]
        share = least_foreign(shares, len(frequencies))
        # Two lines in one peak beat, and may both happen to cancel on the prefixes.
        is_no_pilot = _are_no_pilots(lines, beyond_pilots)
        # Frames that are mostly alike are all lines, and repeat at lags that only look like a prefix's.
        is_played_over = lines["power"][MOST_TRACKS:].sum() > UNTRACKED * lines["power"].sum()
        in_doubt = (is_no_pilot & share.is_own) | (is_played_over & share.is_foreign)
        return Share(share.value, np.where(in_doubt, np.inf, share.sigma))

    def _is_near(self, band: Band, widths: float, more: float = 0.0) -> np.ndarray:
        centre = abs(band.centre) if self._real else band.centre
        return np.abs((scipy.fft.fftfreq(len(self._spectrum)) - centre + 0.5) % 1 - 0.5) < widths * band.width + more

    def foreign_humps(self, humps: list[Band], known: list[Band], beyond_pilots: np.ndarray) -> list[Band]:
        """Those that are foreign, or were so and do not now show otherwise. One that is as a tone counts as a line."""
        bands = []
        for hump in humps:
            share = self._of_estimate(self._spectrum * self._is_near(hump, 0.5))
            is_tone = bool(self.prefixes) and share.sigma[0] == np.inf
            is_strong = hump.power > at_frequencies(beyond_pilots, np.array(hump.centre))
            is_kept = hump.is_among(known) and not share.is_own[0]
            if is_kept or (is_tone and is_strong) or (share.is_foreign[0] and not self._is_ripple(hump)):
                bands.append(hump)
        return bands

    def _is_ripple(self, hump: Band) -> bool:
        flanks = self._is_near(hump, 2) & ~self._is_near(hump, 0.75)
        return hump.power < RIPPLE * hump.floor * hump.width and self._fails_control(self._spectrum * flanks)

    def _fails_control(self, beside: np.ndarray) -> bool:
        """Whether the signal beside an estimate seems foreign too. The prefixes are then a neighbouring channel's."""
        return bool(self._of_estimate(beside).value[0] > 0.5)

    def _around(self, layer: np.ndarray) -> np.ndarray:
        """The spectrum of what does not stand out, at the frequencies at which a layer does."""
        shape = np.sqrt(powers_of(layer).reshape(exciser.GROUPS, -1).mean(axis=1) / self._density)
        return fft(self._look.less_lines - self._standing) * (shape > 0.5 * shape.max()).repeat(
            len(layer) // exciser.GROUPS
        )

    def of_heights(self, bands: list[Band]) -> Share:
        """That of what the exciser takes from each of its heights up to the next, outside the bands."""
        values, sigmas = np.zeros(len(exciser.HEIGHTS)), np.full(len(exciser.HEIGHTS), np.inf)
        least, taken = NOTICEABLE * self._energy, self._standing
        for number, above in enumerate([*exciser.HEIGHTS[1:], None]):
            if energy_of(taken) <= least or not self.prefixes:
                break
            higher = self._excised(above) if above else np.zeros_like(taken)
            is_used = self._density > GUARD[number] * self._density.max()
            layer = fft(taken - higher) * is_used.repeat(len(taken) // exciser.GROUPS)
            for band in bands:
                layer[self._is_near(band, 1, 3 / LENGTH)] = 0
            # Only the lowest layer can be the signal's own ripple.
            if powers_of(layer).mean() > least and (number or not self._fails_control(self._around(layer))):
                (values[number],), (sigmas[number],) = self._of_estimate(layer)
            taken = higher
        return Share(values, sigmas)


class Transients:
    """What comes and goes cannot wait for an audit of its own, so it is judged by its like in the surveys so far.

    `height` is that from which such things are foreign, or infinite.
    """

    def __init__(self) -> None:
        self._sums, self._precisions = np.zeros((2, len(exciser.HEIGHTS)))
        self.height = np.inf
        self.is_in_doubt = False

    def update(self, share: Share, is_noticeable: bool) -> None:
        sigmas = share.sigma * np.where(np.arange(len(share.sigma)) == 0, WARY, 1)
        precisions = 1 / (sigmas**2 + 0.01)  # however sure one survey is, the next may differ
        self._sums = KEPT * self._sums + precisions * share.value
        self._precisions = KEPT * self._precisions + precisions
        pooled = self._choose_height()
        is_open = precisions > 0 if precisions.any() else is_noticeable
        self.is_in_doubt = bool(np.any(is_open & ~pooled.is_own & ~pooled.is_foreign))

    def suspect(self) -> None:
        """The search has found yet another line on the signal, which speaks for the greater heights."""
        self._sums[1:] += FOUND_LINE
        self._precisions[1:] += FOUND_LINE
        self._choose_height()

    def _choose_height(self) -> Share:
        """Returns the pooled shares."""
        pooled = Share(self._sums / (self._precisions + 1e-9), (self._precisions + 1e-9) ** -0.5)
        before, self.height = self.height, np.inf
        for number in reversed(range(len(exciser.HEIGHTS))):
            if pooled.is_own[number]:
                break
            still_seems = (
                before <= exciser.HEIGHTS[number] and pooled.value[number] > 0.5 and self._precisions[number] > 1
            )
            if pooled.is_foreign[number] or still_seems or (self.height < np.inf and self._precisions[number] < 1):
                self.height = exciser.HEIGHTS[number]
        return pooled
