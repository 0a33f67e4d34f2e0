"""Compiling or loading kernels ahead of their first use, which for a block would fall inside `work`.

Each function imports what it needs, so that a block loads only its own kernels.
"""

import gc
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..signals.stream import StreamCanceller


def _dirty(count: int) -> np.ndarray:
    """A signal with a guard band, sparks, a burst and a tone."""
    spectrum = np.random.default_rng(0).standard_normal(2 * count).view(complex)
    samples = np.fft.ifft(spectrum * np.where(np.abs(np.fft.fftfreq(count)) < 0.35, 1, 0.01), norm="ortho")
    samples[100::1000] = 50
    samples[160:175] = 20 * spectrum[:15]
    return (samples + 3 * np.exp(1j * np.arange(count))).astype(np.complex64)


@cache
def prepare_engine(clusters: str = "coupled") -> None:
    from ..recovery.recover import recover
    from ..recovery.sensing import PartialDFT

    for dtype in (np.complex64, np.complex128):
        recover(PartialDFT(16, range(8)), np.ones(8, dtype), 0.1, 1, 1, clusters=clusters)


def _run_at_every_effort(canceller: "StreamCanceller") -> None:
    """On OFDM symbols, so that the audit has work too."""
    from ..signals.fourier import energy_of
    from ..signals.stream import Effort

    symbols = _dirty(2**14).reshape(-1, 64)
    samples = np.hstack([symbols[:, -16:], symbols]).ravel()
    for canceller.effort in (Effort.FULL, Effort.FLOOR, Effort.LEAST):
        energy_of(canceller.process(samples).interference)


@cache
def prepare_impulses() -> None:
    from ..impulses.stream.canceller import ImpulseCanceller

    _run_at_every_effort(ImpulseCanceller())


@cache
def prepare_narrowband() -> None:
    from ..narrowband.stream.canceller import NarrowbandCanceller
    from ..narrowband.stream.lines import SEARCHED, SHORT, likeliest_rate

    prepare_engine()
    _run_at_every_effort(NarrowbandCanceller())
    likeliest_rate(_dirty(SEARCHED), np.ones(SHORT))


@cache
def prepare_decisions() -> None:
    """On 16-QAM with bursts, which needs every kernel."""
    from ..decisions.canceller import DecisionCanceller

    levels = 2 * np.random.default_rng(0).integers(4, size=(160, 256, 2)) - 3
    symbols = np.fft.ifft(levels @ [1, 1j] * (np.abs(np.fft.fftfreq(256)) < 0.4))
    samples = np.hstack([symbols[:, -64:], symbols]).ravel().astype(np.complex64)
    impulses = np.zeros_like(samples)
    impulses[::300] = 3
    DecisionCanceller(real=False).process([samples, impulses])


@cache
def prepare_streams(*names: str) -> None:
    """For a chain of the stream cancellers of these names."""
    for name in names:
        {"narrowband": prepare_narrowband, "impulses": prepare_impulses, "decisions": prepare_decisions}[name]()
    gc.collect()  # loading has brought a full collection near, and that stalls a stream for longer than a radio holds


@cache
def prepare_symbol_impulses() -> None:
    from ..impulses.symbols.autoregression import Autoregression
    from ..impulses.symbols.canceller import cancel_impulses

    Autoregression(np.ones((1, 16)), np.ones((1, 1))).from_the_others(np.ones((1, 16)), np.ones((1, 16), complex))
    cancel_impulses(np.fft.fft(_dirty(256).reshape(4, 64)), "wifi", "decisions", [1, -1], np.ones(64))


@cache
def prepare_symbol_tones() -> None:
    from ..narrowband.symbols.canceller import cancel_narrowband

    tone = np.fft.fft(np.exp(1j * np.arange(320)).reshape(4, 80)[:, 16:])
    cancel_narrowband(tone + _dirty(256).reshape(4, 64) / 50, "wifi", "decisions", [1, -1], np.ones(64))


@cache
def prepare_front_end() -> None:
    from ..signals.layout import OfdmLayout
    from .front_end import FrontEnd

    FrontEnd(OfdmLayout.preset("wifi"), narrowband=False, impulses=False).process(_dirty(256))


@cache
def prepare_receiver() -> None:
    from ..signals.layout import OfdmLayout
    from .equalizer import Equalizer
    from .packets import Coding, PacketFormat
    from .synchronizer import Synchronizer

    Synchronizer(OfdmLayout.preset("wifi"), False, 0.9).find(_dirty(256), 160)
    coding = Coding(np.array([-1, 1], complex), np.zeros(0, np.uint8))
    equalizer = Equalizer(PacketFormat(16, [range(16)], coding, coding), 0.9, True)
    equalizer.decide(np.ones((1, 16), complex), np.ones(16), 16)


@cache
def prepare_channel() -> None:
    from ..channel.sync_words import SyncWords

    words = SyncWords([np.arange(16) // 8])
    words.sparse(words.observe(np.ones((1, 16), np.complex64))[1])


def compile_kernels() -> None:
    """Compile everything into the cache."""
    for prepare in (
        prepare_engine,
        prepare_impulses,
        prepare_narrowband,
        prepare_decisions,
        prepare_front_end,
        prepare_symbol_impulses,
        prepare_symbol_tones,
        prepare_receiver,
        prepare_channel,
    ):
        prepare()
    prepare_engine("merged")
