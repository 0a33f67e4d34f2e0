"""The cleaner for a live stream at a sound card's rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..signals.usable import as_usable
from .cleaner import Cleaner
from .stage import Piece
from .zoom import FITS, FRAME, WHOLE_BAND, Channel, Zoom, frame_spectra, is_audio, narrow_channel, voice_channel

MEMORY = 10.0  # seconds over which the spectrum is summed
HYSTERESIS = 3.0  # times FITS, from which a zoom is given up


class AudioCleaner(Cleaner):
    """It zooms in on a voice channel, or on a narrow channel of I/Q, for as long as that is all that it hears."""

    def __init__(self, *arguments: Any, rate: float, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._voice, self._kept = voice_channel(rate), 1 - FRAME / (MEMORY * rate)
        self._zoom = Zoom(self._voice if self._real else WHOLE_BAND)
        self._spectrum, self._frame = np.zeros(FRAME), np.zeros(0, np.complex64)
        self._deadline = 0.0

    @property
    def _is_zoomed(self) -> bool:
        return self._zoom.channel != WHOLE_BAND

    def _channel_heard(self) -> Channel:
        channel, fits = self._zoom.channel, FITS["real" if self._real else "complex"]
        if self._is_zoomed:
            return channel if channel.holds(self._spectrum, HYSTERESIS * fits) else WHOLE_BAND
        if self._real:
            return self._voice if self._voice.holds(self._spectrum, fits) else WHOLE_BAND
        return narrow_channel(self._spectrum)

    def pieces(self, samples: np.ndarray, is_pressed: bool = False) -> Iterator[Piece]:
        unmeasured, first = np.concatenate([self._frame, as_usable(samples)]), 0
        stop, self._frame = -len(self._frame), unmeasured[len(unmeasured) // FRAME * FRAME :]
        for spectrum in frame_spectra(unmeasured):
            self._spectrum, stop = self._kept * self._spectrum + spectrum, stop + FRAME
            if (channel := self._channel_heard()) != self._zoom.channel:
                yield from self._pieces(samples[first:stop], is_pressed)
                yield from self.last_pieces()
                self._zoom.channel, first = channel, stop
                self._zoom.rewind()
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
        super().set_rate(rate / self._zoom.channel.factor)

    def stats(self) -> dict:
        stats = self._zoom.channel.widened_stats(super().stats())
        return stats | {"bad_values": stats["bad_values"] + self._zoom.bad_values}


def live_cleaner(*arguments: Any, rate: float, has_deadline: bool, real: bool, **options: Any) -> Cleaner:
    """The one that suits a stream at this rate, which is zero if it is not known. Audio on a deadline waits less."""
    if is_audio(rate):
        cleaner: Cleaner = AudioCleaner(*arguments, rate=rate, real=real, predicts=real and has_deadline, **options)
    else:
        cleaner = Cleaner(*arguments, real=real, **options)
    cleaner.set_rate(rate * has_deadline)
    return cleaner
