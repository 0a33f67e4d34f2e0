"""Compiling kernels ahead of their first use, which for a block would fall inside `work`."""

from functools import cache

import numpy as np

from ..channel.sync_words import SyncWords
from ..impulses.stream import ImpulseCanceller
from ..impulses.symbols import cancel_impulses
from ..narrowband.stream import NarrowbandCanceller
from ..narrowband.symbols import cancel_narrowband
from ..recovery.recover import recover
from ..recovery.sensing import PartialDFT
from ..signals.symbols import Carriers, Sync
from .phase_tracker import PhaseTracker


def _dirty(count: int) -> np.ndarray:
    samples = np.random.default_rng(0).standard_normal(2 * count).view(complex)
    samples[100::1000] = 50
    return (samples + 3 * np.exp(1j * np.arange(count))).astype(np.complex64)


@cache
def prepare_engine(clusters: str = "coupled") -> None:
    for dtype in (np.complex64, np.complex128):
        recover(PartialDFT(16, range(8)), np.ones(8, dtype), 0.1, 1, 1, clusters=clusters)


@cache
def prepare_impulses() -> None:
    ImpulseCanceller().process(_dirty(2048))


@cache
def prepare_narrowband() -> None:
    NarrowbandCanceller().process(_dirty(4096))


@cache
def prepare_symbols() -> None:
    spectra = np.fft.fft(_dirty(256).reshape(4, 64))
    for cancel in (cancel_impulses, cancel_narrowband):
        cancel(spectra, "wifi", "decisions", [1, -1], np.ones(64))
    PhaseTracker(Carriers("wifi", "decisions", [1, -1])).follow(spectra, Sync(np.ones(64, complex)))


@cache
def prepare_channel() -> None:
    SyncWords([np.arange(16) // 8]).estimate(np.ones((1, 16), np.complex64))


def compile_kernels() -> None:
    """Compile everything into the cache."""
    for prepare in (prepare_engine, prepare_impulses, prepare_narrowband, prepare_symbols, prepare_channel):
        prepare()
    prepare_engine("merged")
