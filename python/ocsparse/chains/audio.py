"""The cleaner for a live stream from a sound card."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..signals.usable import as_usable
from .cleaner import Cleaner
from .stage import Piece
from .zoom import FITS, FRAME, Zoom, energies_above, factor_for, is_audio, widened_stats

MEMORY = 10.0  # seconds over which the energy above the zoom's band is summed
HYSTERESIS = 3.0  # times FITS, from which a zoom is given up


class AudioCleaner(Cleaner):
    """It zooms in on a voice channel for as long as that is all that it hears."""

    def __init__(self, *arguments: Any, rate: float, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._factor, self._kept = factor_for(rate), 1 - FRAME / (MEMORY * rate)
        self._zoom, self._is_zoomed = Zoom(self._factor), True
        self._energies, self._frame = np.zeros(2), np.zeros(0, np.complex64)
        self._deadline = 0.0

    def pieces(self, samples: np.ndarray, is_pressed: bool = False) -> Iterator[Piece]:
        unmeasured, first = np.concatenate([self._frame, as_usable(samples)]), 0
        stop, self._frame = -len(self._frame), unmeasured[len(unmeasured) // FRAME * FRAME :]
        for energies in energies_above(unmeasured, self._factor).T:
            above, seen = self._energies = self._kept * self._energies + energies
            stop += FRAME
            if (above <= FITS * seen * HYSTERESIS**self._is_zoomed) != self._is_zoomed:
                yield from self._pieces(samples[first:stop], is_pressed)
                yield from self.last_pieces()
                self._is_zoomed, first = not self._is_zoomed, stop
                self.learn_afresh()
                self.set_rate(self._deadline)
        yield from self._pieces(samples[first:], is_pressed)

    def _pieces(self, samples: np.ndarray, is_pressed: bool) -> Iterator[Piece]:
        if not self._is_zoomed:
            return super().pieces(samples, is_pressed)
        return map(self._zoom.widened, super().pieces(self._zoom.narrowed(samples), is_pressed))

    def last_pieces(self) -> list[Piece]:
        if not self._is_zoomed:
            return super().last_pieces()
        pieces = [*super().pieces(self._zoom.last_samples()), *super().last_pieces()]
        return [*map(self._zoom.widened, pieces), self._zoom.last_piece()]

    def rewind(self) -> None:
        super().rewind()
        self._zoom.rewind()

    def set_rate(self, rate: float) -> None:
        self._deadline = rate
        super().set_rate(self._deadline / self._factor**self._is_zoomed)

    def stats(self) -> dict:
        stats = widened_stats(super().stats(), self._factor**self._is_zoomed)
        return stats | {"bad_values": stats["bad_values"] + self._zoom.bad_values}


def live_cleaner(*arguments: Any, rate: float, has_deadline: bool, real: bool, **options: Any) -> Cleaner:
    """The one that suits a stream at this rate, which is zero if it is not known. Audio on a deadline waits less."""
    predicts = real and has_deadline and is_audio(rate)
    if real and factor_for(rate) != 1:
        cleaner: Cleaner = AudioCleaner(*arguments, rate=rate, real=real, predicts=predicts, **options)
    else:
        cleaner = Cleaner(*arguments, real=real, predicts=predicts, **options)
    cleaner.set_rate(rate * has_deadline)
    return cleaner
