"""Removes impulses and tones from OFDM signals, and estimates sparse channels.

Names load on first use, so that the command starts at once and only the blocks need GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Dense": "recovery.sensing",
    "Hankel": "recovery.sensing",
    "PartialDCT": "recovery.sensing",
    "PartialDFT": "recovery.sensing",
    "Toeplitz": "recovery.sensing",
    "recover": "recovery.recover",
    "OfdmLayout": "signals.layout",
    "ImpulseCanceller": "impulses.stream.canceller",
    "NarrowbandCanceller": "narrowband.stream.canceller",
    "clean": "chains.clean",
    "cancel_impulses": "impulses.symbols.canceller",
    "cancel_narrowband": "narrowband.symbols.canceller",
    "estimate_channel": "channel.estimator",
    "estimate_response": "channel.sounding",
    **{
        block: f"blocks.{block}"
        for block in (
            "blanker_cc",
            "blanker_ff",
            "canceller_cc",
            "canceller_ff",
            "impulse_canceller_cc",
            "impulse_source_c",
            "impulse_source_f",
            "meter",
            "narrowband_canceller_cc",
            "ofdm_impulse_canceller_vcvc",
            "ofdm_narrowband_canceller_vcvc",
            "ofdm_rx",
            "ofdm_sparse_chanest_vcvc",
            "sparse_recover_vcvc",
            "toeplitz_chanest_cvc",
        )
    },
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
