"""Which of a survey's lines, humps and excised layers are interference. The signal cancels on its prefixes."""

from functools import cached_property

import numpy as np

from ...signals.fft import fft
from ...signals.fourier import powers_of
from ...signals.prefix import Prefix, Share, least_foreign
from .exciser import GROUPS, HEIGHTS, REACH
from .excision import Trial
from .humps import Band
from .lines import NEAR_DC
from .survey import LINE, LONGEST, Survey, at_frequencies
from .tracks import MOST_TRACKS

# Of the signal's density, under which what stands out is not heard, by height. In the sidelobes it is impulses, which
# are read there. The weaker of two channels may lie as low, but its own frames reach the first height only.
GUARD = 0.08, 0.03, 0.03
FAR_BEYOND = 2.0  # times the power that no pilot has, from which a line is not believed to be the signal's
# Of the lines' power, that lies beyond the most tracks where a signal is all lines. It then has a third, and far less
# where a comb stands over the many lines that pilots make.
UNTRACKED = 0.1
RIPPLE = 3.0  # of the signal's density, that echoes may add to it
MANY_SYMBOLS = 80  # whose spectrum has no lines by chance
CROWD = 8  # foreign lines, among which one that the audit cannot judge is likelier another than a pilot
ONE_SIDED = 10.0  # times the density at its mirror image, that a line there needs
STRONGEST_LEAK = 0.05  # of the signal's power, that a transmitter's own carrier may have. Wi-Fi allows 0.03


class Audit:
    def __init__(self, found: Survey, prefixes: list[Prefix], real: bool) -> None:
        self._found, self._prefixes, self._real = found, prefixes, real
        self.symbols = min((len(found.heights) / prefix.period for prefix in prefixes), default=0.0)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return fft(self._found.look.samples)

    @cached_property
    def _mismatches(self) -> list[tuple[Prefix, np.ndarray]]:
        return [(prefix, prefix.mismatch(self._analytic(self._spectrum))[0]) for prefix in self._prefixes]

    def _analytic(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum * (np.arange(len(spectrum)) < len(spectrum) // 2) if self._real else spectrum

    def _of_estimate(self, spectrum: np.ndarray) -> Share:
        spectrum = self._analytic(spectrum)
        return least_foreign([prefix.of_estimate(mismatch, spectrum) for prefix, mismatch in self._mismatches], 1)

    def of_lines(self, beyond_pilots: np.ndarray) -> Share:
        lines, spectrum = self._found.lines, self._found.look.spectrum
        frequencies = np.abs(lines["frequency"]) if self._real else lines["frequency"]
        mismatches = self._mismatches if self._found.has_lines else []
        share = least_foreign([prefix.of_lines(each, spectrum, frequencies) for prefix, each in mismatches], len(lines))
        # Two lines in one peak beat, and may both happen to cancel on the prefixes.
        is_no_pilot = lines["power"] > FAR_BEYOND * at_frequencies(beyond_pilots, lines["frequency"])
        # Frames that are mostly alike are all lines, and repeat at lags that only look like a prefix's.
        is_played_over = lines["power"][MOST_TRACKS:].sum() > UNTRACKED * lines["power"].sum()
        in_doubt = (is_no_pilot & share.is_own) | (is_played_over & share.is_foreign)
        return Share(share.value, np.where(in_doubt, np.inf, share.sigma))

    def _is_near(self, band: Band, widths: float) -> np.ndarray:
        centre = abs(band.centre) if self._real else band.centre
        length, reach = len(self._spectrum), widths * band.width
        is_near = np.zeros(length, bool)
        is_near[np.arange(round((centre - reach) * length), round((centre + reach) * length)) % length] = True
        return is_near

    def _cancels(self, beside: np.ndarray) -> bool:
        """Whether the signal beside an estimate does. If not, the prefixes are a neighbouring channel's."""
        return bool(self._of_estimate(beside).value[0] <= 0.5)

    def is_foreign_hump(self, hump: Band, was_so: bool, beyond_pilots: np.ndarray) -> bool:
        """One that `was_so` stays unless it now shows otherwise. One that is like a tone counts as a line."""
        share = self._of_estimate(self._spectrum * self._is_near(hump, 0.5))
        if was_so:
            return not share.is_own[0]
        if self._prefixes and share.sigma[0] == np.inf:
            return bool(hump.power > at_frequencies(beyond_pilots, np.array(hump.centre)))
        is_tall = hump.power >= RIPPLE * hump.floor * hump.width
        flanks = self._is_near(hump, 2) & ~self._is_near(hump, 0.75)
        return bool(share.is_foreign[0] and (is_tall or self._cancels(self._spectrum * flanks)))

    def of_layers(self, trial: Trial, bands: list[Band]) -> Share:
        """Outside the bands."""
        values, sigmas = np.zeros(len(HEIGHTS)), np.full(len(HEIGHTS), np.inf)
        for number, layer in enumerate(trial.layers() if trial.is_noticeable and self._prefixes else []):
            is_used = trial.density > GUARD[number] * trial.density.max()
            spectrum = self._analytic(fft(layer)) * is_used.repeat(len(layer) // GROUPS)
            for band in bands:
                spectrum[self._is_near(band, 1 + REACH / (trial.length * band.width))] = 0
            is_heard = powers_of(spectrum).mean() * (1 + self._real) > trial.least_energy
            # Only the lowest layer can be the signal's own ripple.
            if is_heard and (number or self._cancels(trial.under(spectrum))):
                (values[number],), (sigmas[number],) = self._of_estimate(spectrum)
        return Share(values, sigmas)


def _may_be_dc(found: Survey, in_comb: np.ndarray) -> np.ndarray:
    """Which lines may be the receiver's offset, its swings, which lie on both sides, or the transmitter's leak."""
    densities, frequencies = found.look.densities, found.lines["frequency"]
    bins = np.rint(frequencies * len(densities)).astype(int)
    is_one_sided = densities.take(bins, mode="wrap") > ONE_SIDED * densities.take(-bins, mode="wrap")
    is_no_leak = in_comb | (found.lines["power"] > STRONGEST_LEAK * found.floor.mean())
    return (np.abs(frequencies) < NEAR_DC) & ~((np.abs(bins) > 1) & is_one_sided & is_no_leak)


def foreign_lines(found: Survey, share: Share, beyond_pilots: np.ndarray, symbols: float) -> np.ndarray:
    """Which lines are interference: those that the audit finds foreign, and the rest of their comb.

    Where it cannot tell, they are those that are too strong for a pilot. The prefixes show so many `symbols`.
    """
    powers, clearances = found.lines["power"], found.lines["clearance"]
    in_comb = np.isin(np.arange(len(powers)), found.comb.members if found.comb else [])
    # A signal that is played over and over is all lines, as a few symbols are. So harmonics count as signal,
    # unless a prefix shows in what they leave.
    is_all_lines = len(powers) > MOST_TRACKS or (len(found.heights) < LONGEST and symbols < MANY_SYMBOLS)
    own_powers = powers * ((in_comb & (not symbols) | is_all_lines) & ~share.is_foreign)
    limits = beyond_pilots.max() if is_all_lines else at_frequencies(beyond_pilots, found.lines["frequency"])
    worth = powers / (limits * (1 + (own_powers.sum() - own_powers) / found.floor.mean()))
    is_strong = worth * (1 - 2 / np.sqrt(clearances)) > (0.8 if share.is_foreign.sum() < CROWD else 0.2)
    is_foreign = (share.is_foreign | is_strong & ~share.is_own) & (clearances > LINE)
    votes = (is_foreign | share.is_foreign) - 3.0 * share.is_own
    in_comb &= votes @ in_comb > 0.15 * in_comb.sum()
    return (is_foreign | in_comb) & ~_may_be_dc(found, in_comb)
