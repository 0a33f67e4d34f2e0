"""The columns of the linear model: the receiver's pulse at each fine timing, and the plain sample.

The wanted signal has level 1 and precision matrix Q. Column (t, kind) holds atoms[kind] with its tap LEAD on sample t.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..recovery.jit import step
from ..recovery.lanes import LANES, load, store
from ..signals.spectrum import ORDER

TAPS = 32
LEAD = 12  # taps before the pulse's peak
PHASES = LANES  # timings a sample. Kind k is k / PHASES of a sample late
PLAIN = PHASES  # the kind that is one sample, as of noise added behind the filter, or of an erasure
KINDS = PHASES + 1
REACH = ORDER + TAPS - 1  # samples beyond which two columns are orthogonal
LAGS = 2 * REACH + 2  # in a table of products, from −REACH on
_FROM_REACH = np.exp(-2j * np.pi * REACH / LAGS * np.arange(LAGS))


@dataclass(frozen=True)
class Pulse:
    """A spark of amplitude a is a · atoms[phase], plus white noise of variance |a|² · scatter around it."""

    atoms: np.ndarray  # (PHASES, TAPS), of mean energy 1
    scatter: np.ndarray  # (TAPS,)

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(the atoms of all kinds of column, their spectra, their products)."""
        atoms = np.vstack([self.atoms, np.arange(TAPS) == LEAD])
        spectra = scipy.fft.fft(atoms, LAGS)
        return atoms, spectra, _products(spectra, _FROM_REACH.astype(spectra.dtype))

    @cached_property
    def density(self) -> np.ndarray:
        """The atoms' mean power at LAGS frequencies."""
        return np.sum(np.abs(self.kinds[1][:PHASES]) ** 2, axis=0) / PHASES

    @cached_property
    def autocorrelation(self) -> np.ndarray:
        return np.fft.ifft(self.density)[:TAPS]

    def described(self, kind: str) -> dict:
        """For `stats`, where the impulses are a "pulse between samples", a "single sample" or a "burst"."""
        is_pulse = kind == "pulse between samples"
        return {
            "pulse_kind": kind,
            "pulse": (self.atoms[::-1].T.ravel() if is_pulse else np.ones(1)).astype(np.complex64),
            "pulse_oversampling": PHASES if is_pulse else 1,
            "scatter": float(self.scatter.sum()) if is_pulse else float(kind == "burst"),
        }


class Columns(NamedTuple):
    """Products are laid out as [kind of b, (t of a − t of b + REACH) · KINDS + kind of a]."""

    atoms: np.ndarray  # (KINDS, TAPS)
    taps_real: np.ndarray  # the pulse's atoms again, as (TAPS, PHASES)
    taps_imag: np.ndarray
    gram: np.ndarray  # aᴴ Q b
    overlap: np.ndarray  # aᴴ b
    scatter: np.ndarray
    sharpness: float  # Q's diagonal: how much better a lone sample shows in the guard band than in the raw samples
    lag: int  # samples by which a pulse peaks later in the guard band
    echo: float  # the size of that peak
    density: np.ndarray  # the signal's, at LAGS frequencies


def _products(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    others = np.array(spectra.conj().T, weights.dtype, order="C")
    return scipy.fft.ifft((spectra * weights)[:, :, None] * others, axis=1, overwrite_x=True).reshape(KINDS, -1)


def make_columns(pulse: Pulse, whitener: np.ndarray) -> Columns:
    atoms, spectra, overlap = pulse.kinds
    weights = np.abs(np.fft.fft(whitener, LAGS)) ** 2
    gram = _products(spectra, weights * _FROM_REACH)
    real, imag = (np.ascontiguousarray(part.T, np.float32) for part in (pulse.atoms.real, pulse.atoms.imag))
    shown = np.abs(gram[0, PLAIN::KINDS])
    lag, echo = int(shown.argmax()) - REACH, float(shown.max())
    sharpness = float(gram[PLAIN, REACH * KINDS + PLAIN].real)
    return Columns(atoms, real, imag, gram, overlap, pulse.scatter, sharpness, lag, echo, 1 / weights)


@step
def place(lag: int, kind: int) -> int:
    """Where a row of products holds that with the column of this kind, `lag` samples later."""
    return np.uint64((lag + REACH) * KINDS + kind)


@step
def correlate(columns: Columns, weighted: np.ndarray, time: int, kind: int) -> complex:
    """A column's product with `weighted`."""
    if kind == PLAIN:
        return complex(weighted[time])
    total, part = 0j, weighted[time - LEAD :]
    for i in range(TAPS):
        total += columns.atoms[kind, i].conjugate() * part[i]
    return total


@step
def correlate_phases(columns: Columns, weighted: np.ndarray, time: int, real: np.ndarray, imag: np.ndarray) -> None:
    """The same for the pulse at every phase of one sample."""
    part = weighted[time - LEAD :]
    real_sums = imag_sums = 0 * load(columns.taps_real[0])
    for i in range(TAPS):
        tap_real, tap_imag = load(columns.taps_real[i]), load(columns.taps_imag[i])
        real_sums += tap_real * part[i].real + tap_imag * part[i].imag
        imag_sums += tap_real * part[i].imag - tap_imag * part[i].real
    store(real_sums, real)
    store(imag_sums, imag)


@step
def add_column(columns: Columns, time: int, kind: int, amplitude: complex, wave: np.ndarray) -> None:
    if kind == PLAIN:
        wave[time] += amplitude
        return
    part = wave[time - LEAD :]
    for i in range(TAPS):
        part[i] += amplitude * columns.atoms[kind, i]
