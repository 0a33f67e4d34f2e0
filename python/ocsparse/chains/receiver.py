"""Finding frames and decoding them, with no more effort than each needs.

A frame is read with the least-squares channel, then with the sparse estimate, then with each canceller's help, until
its checksum holds. So no stage can lose a packet that would have decoded without it.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..channel.sync_words import SyncWords
from ..impulses.symbols.canceller import SymbolImpulseCanceller
from ..narrowband.symbols.canceller import SymbolNarrowbandCanceller
from ..signals.layout import OfdmLayout
from ..signals.symbols import Sync
from ..signals.usable import copy_usable
from .equalizer import Equalizer
from .packets import Header, PacketFormat
from .synchronizer import Synchronizer


class Stages(NamedTuple):
    sparse_channel: bool
    narrowband: bool
    impulses: bool


@dataclass(order=True)
class Frame:
    """Frames sort by the last sample that their next step needs, so the order of work is the same for any chunking."""

    stop: int  # the sample after the header, and once that is read, after the payload
    start: int  # the first sample of the first sync word's prefix
    fine_offset: float = field(compare=False)  # carriers
    offset: int = field(default=0, compare=False)  # whole carriers, beyond the fine offset
    header: Header = field(default=Header(0, 0), compare=False)
    observed: np.ndarray = field(default_factory=lambda: np.zeros(0), compare=False)  # as `SyncWords.observe` gives it
    channels: list[np.ndarray] = field(default_factory=list, compare=False)  # the estimates made so far


class Decoded(NamedTuple):
    frame: Frame
    labels: np.ndarray  # of the last reading
    payload: bytes | None  # None if no reading's checksum held


class FrameReceiver:
    """Each trigger is followed on its own, so a false one hides no frame."""

    def __init__(
        self,
        layout: OfdmLayout,
        synchronizer: Synchronizer,
        words: SyncWords,
        packets: PacketFormat,
        equalizer: Equalizer,
        stages: Stages,
    ) -> None:
        self.bypass = False
        self.packets, self._synchronizer, self._words, self._equalizer = packets, synchronizer, words, equalizer
        self._fft_len, self._cp_len, self._period = layout.fft_len, layout.cp_len, layout.fft_len + layout.cp_len
        self._word_count = len(words.words)
        self._estimators = [words.least_squares, words.sparse] if stages.sparse_channel else [words.least_squares]
        self._cancellers: list[Callable[[np.ndarray, Sync], np.ndarray]] = []
        if stages.narrowband:
            self._cancellers.append(SymbolNarrowbandCanceller(layout).process)
        if stages.impulses:
            impulses = SymbolImpulseCanceller(layout, "decisions", packets.payload_coding.points)
            self._cancellers.append(lambda spectra, sync: impulses.process(spectra, sync)[0])
        self.rewind(0)

    def rewind(self, sample: int) -> None:
        """Begin a new stream, whose first sample has this number."""
        self._synchronizer.rewind()
        self._held = np.zeros(2 * self._period, np.complex64)
        self.first_held = sample - len(self._held)
        self._waiting: list[Frame] = []
        self._earliest_start = self.first_held

    def process(self, samples: np.ndarray) -> list[Decoded]:
        """The frames that these samples complete."""
        usable = np.empty(len(samples), np.complex64)
        copy_usable(samples, usable)
        self._held = np.concatenate([self._held, usable])
        for at, fine_offset in self._synchronizer.find(self._held, len(self._held) - len(samples)):
            start = self.first_held + at - self._period
            heapq.heappush(self._waiting, Frame(start + (self._word_count + 1) * self._period, start, fine_offset))
        stop = self.first_held + len(self._held)
        decoded = self._advance(stop)
        needed = min([stop - 2 * self._period, *(frame.start for frame in self._waiting)])
        self._held, self.first_held = self._held[needed - self.first_held :], needed
        return decoded

    def byte_at(self, frame: Frame, sample: int) -> int:
        """The first byte of the symbol in which a sample of the frame lies."""
        return self.packets.first_byte(max((sample - frame.start) // self._period - self._word_count, 0))

    def _advance(self, stop: int) -> list[Decoded]:
        decoded = []
        while self._waiting and self._waiting[0].stop <= stop:
            frame = heapq.heappop(self._waiting)
            if frame.start < self._earliest_start:
                continue
            if frame.header.length:
                decoded.append(self._read_payload(frame))
            elif self._read_header(frame):
                heapq.heappush(self._waiting, frame)
        return decoded

    def _spectra(self, frame: Frame, first: int, count: int) -> np.ndarray:
        """Those of `count` symbols from the frame's `first`, less the offset, and in phase with the last sync word."""
        begin = frame.start - self.first_held + first * self._period
        symbols = self._held[begin : begin + count * self._period].reshape(count, -1)[:, self._cp_len :]
        rate = -2j * np.pi * (frame.fine_offset + frame.offset) / self._fft_len
        starts = (np.arange(count) + (first + 1 - self._word_count)) * self._period
        turned = symbols * np.exp(rate * np.arange(self._fft_len)) * np.exp(rate * starts)[:, None]
        return scipy.fft.fft(turned, overwrite_x=True)

    def _channels(self, frame: Frame) -> Iterator[np.ndarray]:
        for number, estimate in enumerate(self._estimators):
            if number == len(frame.channels):
                frame.channels.append(estimate(frame.observed))
            yield frame.channels[number]

    def _read_header(self, frame: Frame) -> bool:
        frame.offset, frame.observed = self._words.observe(self._spectra(frame, 0, self._word_count))
        spectra = self._spectra(frame, self._word_count, 1)
        for channel in self._channels(frame):
            if header := self.packets.read_header(self._equalizer.decide(spectra, channel, self.packets.header_points)):
                frame.header = header
                frame.stop += (self.packets.symbols(header) - 1) * self._period
                return True
        return False

    def _readings(self, frame: Frame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(spectra, channel), from the cheapest to the best."""
        spectra = self._spectra(frame, self._word_count, self.packets.symbols(frame.header))
        for channel in self._channels(frame):
            yield spectra, channel
        for unwanted in [] if self.bypass else self._cancellers:
            spectra[1:] -= unwanted(spectra[1:], Sync(channel))
            yield spectra, channel

    def _read_payload(self, frame: Frame) -> Decoded:
        for spectra, channel in self._readings(frame):
            labels = self._equalizer.decide(spectra, channel, self.packets.points(frame.header))
            if payload := self.packets.read_payload(labels, frame.header):
                # A trigger falls anywhere in a prefix, so the next frame may seem to start before this one's end.
                self._earliest_start = frame.stop - self._cp_len - self._fft_len // 2
                break
        return Decoded(frame, labels, payload)
