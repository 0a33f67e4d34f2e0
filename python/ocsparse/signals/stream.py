"""What every stream canceller shares: chunks of any size in, a fixed delay, and the same output however cut."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from ..recovery.jit import serial_blas
from .fourier import floats
from .history import History
from .usable import copy_usable

log = logging.getLogger("ocsparse")


class Effort(IntEnum):
    """How much a canceller does. Anything but FULL is for keeping up with a radio."""

    NONE = 0
    LEAST = 1  # as FLOOR, but the gate sees only some of the hops
    FLOOR = 2  # nothing is learnt, and impulses are only blanked
    FULL = 3


@dataclass(frozen=True)
class Cancellation:
    """The input, split into the wanted part and the interference that was taken out of it."""

    cleaned: np.ndarray
    interference: np.ndarray


def flat_numbers(samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise ValueError(f"samples must be a flat array of numbers, not {array.dtype} of shape {array.shape}.")
    return array


class StreamCanceller(ABC):
    """Cuts a stream into hops at fixed places, and shows each with `past` samples before it and `future` after.

    Output sample k + delay belongs to input sample k. Non-finite samples count as zero.
    """

    hop: int
    past: int
    future: int
    calibration_len = 2**18  # samples that `calibrate` looks at, at most

    def __init__(self) -> None:
        self.bypass = False
        self.bad_values = 0
        self.effort = Effort.FULL
        self._errors = 0
        self.error_energy = 0.0  # that it expects to have left of the interference, and taken of the signal
        self._learn_afresh()
        self.rewind()

    @property
    def delay(self) -> int:
        """Samples by which the output lags the input."""
        return self.hop + self.future

    def rewind(self) -> None:
        """Drop the samples inside, before a new stream. What has been learnt stays."""
        self._input = History(self.past + self.delay)  # what is not yet given out, and its past
        self._received: np.ndarray | None = None  # the same ahead of an earlier canceller, where that differs
        self._estimate = np.zeros(self.delay, np.complex64)  # for as much of that as has been searched

    def learn_afresh(self) -> None:
        """Forget the signal and the interference, as after a retune. The samples inside stay."""
        self.error_energy = 0.0
        self._learn_afresh()

    @abstractmethod
    def _learn_afresh(self) -> None:
        """Forget the signal and the interference, but not the samples inside."""

    @abstractmethod
    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, zeros of shape (hops, hop), with the interference in `samples`, less their past and future.

        `received` is the same stretch as the converter gave it.
        """

    @abstractmethod
    def _pass_over(self, hops: int) -> None:
        """So many hops have gone by untouched."""

    @abstractmethod
    def stats(self) -> dict:
        """Counts since the start, and what has been learnt."""

    def process(self, samples: ArrayLike, *, out: np.ndarray | None = None) -> Cancellation:
        """Take the next samples, and give as many from `delay` samples earlier. The cleaned ones go to any `out`."""
        chunk = flat_numbers(samples)
        if out is not None and (out.shape, out.dtype) != (chunk.shape, np.complex64):
            raise ValueError(f"out must be complex64 of shape {chunk.shape}, not {out.dtype} of shape {out.shape}.")
        return self.process_behind(chunk, None, out)

    @abstractmethod
    def calibrate(self, samples: ArrayLike, removed: np.ndarray | None = None) -> None:
        """Learn from the start of a recording, from which an earlier canceller may have `removed` something."""

    def flush(self) -> Cancellation:
        """The last `delay` samples of a finite stream, pushed out by silence."""
        return self.process(np.zeros(self.delay, np.complex64))

    def process_behind(
        self, chunk: np.ndarray, removed: np.ndarray | None, out: np.ndarray | None = None
    ) -> Cancellation:
        """As `process`, for samples from which an earlier canceller has `removed` something."""
        count, ready, stream = len(chunk), len(self._estimate), self._input.extended(len(chunk))
        self.bad_values += copy_usable(chunk, stream[self._input.length :])
        received = self._as_received(stream, removed)
        hops = max(len(stream) - ready - self.past - self.future, 0) // self.hop
        estimate = np.zeros(ready + hops * self.hop, np.complex64)
        estimate[:ready] = self._estimate
        if hops and not self.bypass and self.effort != Effort.NONE:
            span = slice(ready, ready + self.past + hops * self.hop + self.future)
            self._estimate_safely(stream[span], received[span], estimate[ready:].reshape(hops, self.hop))
        else:
            self._pass_over(hops)
        self._input.advance(stream)
        self._estimate = estimate[count:].copy()
        if out is None:
            out = (floats(stream[self.past :][:count]) - floats(estimate[:count])).view(np.complex64)
        else:  # it need not be contiguous
            np.subtract(stream[self.past :][:count], estimate[:count], out)
        return Cancellation(out, estimate[:count])

    def _as_received(self, stream: np.ndarray, removed: np.ndarray | None) -> np.ndarray:
        is_changed = removed is not None and np.count_nonzero(removed.view(np.uint8))
        if self._received is None and not is_changed:
            return stream
        kept, received = self._input.length, np.empty_like(stream)
        received[:kept] = stream[:kept] if self._received is None else self._received
        np.add(floats(stream[kept:]), 0 if removed is None else floats(removed), floats(received[kept:]))
        self._received = None if np.array_equal(received[-kept:], stream[-kept:]) else received[-kept:].copy()
        return received

    def _estimate_safely(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        """A fault of ours must not end a user's stream."""
        try:
            with serial_blas:
                self._estimate_hops(samples, received, out)
        except Exception:
            if not self._errors:
                log.exception("%s passes samples on and learns afresh, after this error.", type(self).__name__)
            self._errors += 1
            out[:] = 0
            self._learn_afresh()
