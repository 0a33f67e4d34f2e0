"""Finding the symbols' timing, the channel and the constellation, from a prefix's lag alone."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..signals.fft import fft, ifft
from ..signals.fourier import powers_of
from ..signals.prefix import Prefix
from ..signals.repetition import LOOK
from ..signals.resampling import turned
from ..signals.view import View
from .constellations import FAMILIES, Family
from .lock import Lock
from .ramps import strongest_ramp
from .timing import Grid, Stretch, Timing

SAMPLES, SYMBOLS = 80_000, (28, 96)  # that are learnt from. QAM's fourth powers need about 30,000 cells
MOST_DRIFT = 0.02  # of the FFT length, by which the period that the prefix gave may be off
MOST_SLIP = 3.0  # samples a symbol, by which the period may still be off after that
REPLAYED = 14  # of those symbols, on which a lock begins its trial
CLEAR = 12.0  # times its noise, from which the power of a raised constellation's peak is no accident
APART = 1, 3, 9  # symbols. The turn over each distance is known well enough to measure that over the next
# Scattered pilots repeat QAM's fourth powers along the delays. These shares of the delays hold only the first copy, in
# one symbol and in the mean of many, for pilots on every twelfth carrier that visit every third.
OWN_DELAYS, OWN_DELAYS_OF_MEAN = 1 / 12, 1 / 3


def _symbols_needed(prefix: Prefix) -> int:
    return int(np.clip(SAMPLES / prefix.period, *SYMBOLS))


def samples_needed(prefix: Prefix) -> int:
    return max(math.ceil((_symbols_needed(prefix) + 3) * prefix.period), LOOK)


def _from_prefixes(stream: Stretch, prefix: Prefix, count: int) -> Timing:
    """That of the stretch's second symbol, from where the first and the second half of `count` symbols repeat."""
    lag, length, half = round(prefix.lag), round(prefix.period - prefix.lag), count // 2
    limited = View(stream.analytic(), False).limited
    products = limited[lag:] * limited[:-lag].conj() * prefix.turn.conjugate()
    times = np.rint(prefix.period * np.arange(2 * half)).astype(int)[:, None] + np.arange(round(prefix.period))
    folded = products.real[times].reshape(2, half, -1).sum(axis=1)
    early, late = uniform_filter1d(folded, length, mode="wrap").argmax(axis=1).tolist()
    drift = math.remainder(late - early, prefix.period) / half
    body = stream.first + early - drift * (half - 1) / 2 + (length + 1) // 2
    frequency = float(np.angle(prefix.turn) - math.tau * (lag // 2)) / prefix.lag
    return Timing(body, prefix.period + drift, prefix.lag, frequency).advanced(1)


def _near_delays(length: int, share: float) -> np.ndarray:
    """Gains for an inverse FFT, that keep this share of the delays."""
    return (np.abs(np.fft.fftfreq(length)) <= share / 2) * np.float32(1 / length)


def _smooth_mean(rows: np.ndarray, share: float) -> np.ndarray:
    """The mean over the symbols, less its noise: only clear taps in that share of the delays are kept."""
    taps, noise = fft(rows.mean(axis=0)), rows.var(axis=0).sum() / len(rows)
    profile = uniform_filter1d(powers_of(taps), 5, mode="wrap")
    kept = np.maximum(1 - 2.5 * noise / (profile + 1e-30), 0) ** 0.25  # nearly all of a tap that noise seldom reaches
    return ifft(taps * kept, _near_delays(len(taps), share))


def _amplitude(spectra: np.ndarray) -> np.ndarray:
    """The channel's. It is smooth, but for the band's edges and the carriers that are left empty."""
    powers = powers_of(spectra)
    mean, smooth = powers.mean(axis=0), _smooth_mean(powers, OWN_DELAYS_OF_MEAN).real
    is_apart = (mean - smooth) ** 2 > 12 * powers.var(axis=0) / len(powers)
    noise = uniform_filter1d(mean, len(mean) // 32, mode="wrap").min()
    return np.sqrt(np.maximum(np.where(is_apart, mean, smooth) - noise, 0.1 * noise + 1e-9))


def _aligned(raised: np.ndarray, phase: float, slope: float) -> np.ndarray:
    """Less a turn of phase + slope · k from each symbol to the next. The middle one stays as it is."""
    steps = len(raised) // 2 - np.arange(len(raised))
    return np.array([turned(row, phase * step, slope * step) for row, step in zip(raised, steps, strict=True)])


def _trend(raised: np.ndarray, family: Family) -> tuple[float, float] | None:
    """The (phase, slope) by which raised cells turn from one symbol to the next, if they keep to any."""
    share, length = OWN_DELAYS if family.is_qam else 1, raised.shape[1]
    raised, trend = ifft(fft(raised), _near_delays(length, share)), np.zeros(2)
    for apart in APART:
        products = np.einsum("ij,ij->j", raised[apart:], raised[:-apart].conj())
        ramp = strongest_ramp(turned(products, *-apart * trend), family.order * math.tau * MOST_SLIP / length)
        if ramp.clearness < CLEAR / share:
            return None
        half = ramp.slope * length / 2  # the phase is least ambiguous in the middle of the band
        trend += (math.remainder(ramp.phase + half, math.tau) - half) / apart, ramp.slope / apart
    return trend[0], trend[1]


def guesses(cleaned: Stretch, prefix: Prefix) -> Iterator[list[Lock]]:
    """For each family that the cells may belong to, a lock for each of its sizes. They stand near the stretch's end."""
    count = _symbols_needed(prefix)
    timing = _from_prefixes(cleaned, prefix, count)
    if abs(timing.period - prefix.period) > MOST_DRIFT * timing.lag:
        return
    grid = Grid(timing)
    timings = [timing.advanced(number) for number in range(count)]
    ramps = (-np.array([each.ramp() for each in timings])).tolist()
    spectra = [grid.spectrum(cleaned, each) for each in timings]
    spectra = np.array([turned(spectrum, *ramp) for spectrum, ramp in zip(spectra, ramps, strict=True)])
    scale = float(np.median(np.linalg.norm(spectra.astype(complex), axis=1))) / grid.length**0.5
    if not scale:
        return
    spectra /= scale
    amplitude = _amplitude(spectra)
    weights = amplitude**2 / (amplitude**2 + np.float32(0.5))
    for family in FAMILIES:
        raised = family.raised(spectra * (1 / amplitude)) * weights
        if not (trend := _trend(raised, family)):
            continue
        mean = _smooth_mean(_aligned(raised, *trend), OWN_DELAYS_OF_MEAN if family.is_qam else 1)
        channel = (amplitude * np.exp(1j * np.angle(mean) / family.order)).astype(np.complex64)
        phase, slope = np.array(trend) / family.order
        middle = timings[count // 2].corrected(phase, slope, 1.0)._replace(body=timings[count // 2].body, phase=0.0)
        yield [Lock(middle.advanced(count // 2 - REPLAYED), channel, scale, family, size) for size in family.sizes]
