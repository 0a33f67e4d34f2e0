"""What a receiver does to a frame's payload between its FFT and its equaliser."""

from typing import Any

import numpy as np

from ..impulses.symbols import SymbolImpulseCanceller
from ..narrowband.symbols import SymbolNarrowbandCanceller
from ..signals.layout import OfdmLayout
from ..signals.stream import copy_usable
from ..signals.symbols import Carriers, Sync
from .phase_tracker import PhaseTracker, Track

BEYOND_DOUBT = 0.35  # of the distance between points. A frame with every carrier this near one needs no cleaning.
DECODABLE = 0.5  # the same. Such a frame is likely right, so cleaning must bring them closer or be undone.


class PayloadCleaner:
    """Takes out tones, then impulses, then the common phase, or those of them that are asked for."""

    def __init__(self, layout: OfdmLayout, constellation: Any, narrowband: bool, impulses: bool, phase: bool) -> None:
        self.bypass = False
        self._tones = SymbolNarrowbandCanceller(layout) if narrowband else None
        self._impulses = SymbolImpulseCanceller(layout, "decisions", constellation) if impulses else None
        self._tracker, self._turns = PhaseTracker(Carriers(layout, "all", constellation)), phase
        self._track: Track | None = None

    def unwanted(self, received: np.ndarray, sync: Sync) -> np.ndarray:
        return received - self.process(received, sync)

    def process(self, received: np.ndarray, sync: Sync) -> np.ndarray:
        spectra = np.empty(received.shape, np.complex64)
        copy_usable(received, spectra)
        track = self._tracker.follow(spectra, sync, self._track)
        if track.miss > BEYOND_DOUBT and (self._tones or self._impulses) and not self.bypass:
            cleaned = spectra.copy()
            if self._tones:
                cleaned -= self._tones.process(cleaned, sync)
            if self._impulses:
                cleaned -= self._impulses.process(cleaned, sync)[0]
            after = self._tracker.follow(cleaned, sync, self._track)
            if track.miss > DECODABLE or after.miss < track.miss:
                spectra, track = cleaned, after
        self._track = track
        return spectra * track.turns if self._turns else spectra
