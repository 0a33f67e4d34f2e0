"""What every stream canceller shares: chunks of any size in, a fixed delay, and the same output however cut."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..recovery.jit import kernel

_LARGEST = int(np.float32(1e16).view(np.int32))
_SMALLEST = int(np.float32(1e-19).view(np.int32))


@dataclass(frozen=True)
class Cancellation:
    """The input, split into the wanted part and the interference that was taken out of it."""

    cleaned: np.ndarray
    interference: np.ndarray


@kernel
def _copy_usable(source: np.ndarray, target: np.ndarray) -> int:
    """Copy the bits of floats, but zero for those too large or small to square. Counts the large ones and NaN."""
    count = 0
    for i in range(len(source)):
        size = source[i] & 0x7FFFFFFF
        target[i] = source[i] if _SMALLEST <= size <= _LARGEST else 0
        count += size > _LARGEST
    return count


def copy_usable(samples: np.ndarray, out: np.ndarray) -> int:
    """Copy samples into complex64 `out`, with zero for NaN, infinities and denormals. Counts the bad values."""
    if not (samples.dtype == np.complex64 and samples.flags.carray):
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.array(samples, np.complex64, order="C")
    return _copy_usable(samples.reshape(-1).view(np.int32), out.reshape(-1).view(np.int32))


class StreamCanceller(ABC):
    """Cuts a stream into hops at fixed places, and shows each with `past` samples before it and `future` after.

    Output sample k + delay belongs to input sample k. Non-finite samples count as zero.
    """

    hop: int
    past: int
    future: int

    def __init__(self) -> None:
        self.bypass = False
        self.bad_values = 0
        StreamCanceller.rewind(self)

    @property
    def delay(self) -> int:
        """Samples by which the output lags the input."""
        return self.hop + self.future

    def rewind(self) -> None:
        """Drop the samples inside, before a new stream. What has been learnt stays."""
        self._hops_done = 0
        self._input = np.zeros(self.past + self.delay, np.complex64)  # what is not yet given out, and its past
        self._estimate = np.zeros(self.delay, np.complex64)  # for as much of that as has been searched

    @abstractmethod
    def _estimate_hops(self, samples: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, zeros of shape (hops, hop), with the interference in `samples`, less their past and future."""

    @abstractmethod
    def stats(self) -> dict:
        """Counts since the start, and what has been learnt."""

    @abstractmethod
    def _error_energy(self) -> float:
        """What the canceller expects to have left of the interference, and taken of the signal, since the start."""

    def process(self, samples: ArrayLike, *, out: np.ndarray | None = None) -> Cancellation:
        """Take the next samples, and give as many from `delay` samples earlier. The cleaned ones go to any `out`."""
        chunk = np.asarray(samples)
        if chunk.ndim != 1 or chunk.dtype.kind not in "iufc":
            raise ValueError(f"samples must be a flat array of numbers, not {chunk.dtype} of shape {chunk.shape}.")
        if out is not None and (out.shape, out.dtype) != (chunk.shape, np.complex64):
            raise ValueError(f"out must be complex64 of shape {chunk.shape}, not {out.dtype} of shape {out.shape}.")
        count, kept, ready = len(chunk), len(self._input), len(self._estimate)
        stream = np.empty(kept + count, np.complex64)
        stream[:kept] = self._input
        self.bad_values += copy_usable(chunk, stream[kept:])
        hops = max(len(stream) - ready - self.past - self.future, 0) // self.hop
        estimate = np.zeros(ready + hops * self.hop, np.complex64)
        estimate[:ready] = self._estimate
        if hops and not self.bypass:
            span = stream[ready : ready + self.past + hops * self.hop + self.future]
            self._estimate_hops(span, estimate[ready:].reshape(hops, self.hop))
        self._hops_done += hops
        self._input, self._estimate = stream[count:].copy(), estimate[count:].copy()
        return Cancellation(np.subtract(stream[self.past :][:count], estimate[:count], out), estimate[:count])

    def flush(self) -> Cancellation:
        """The last `delay` samples of a finite stream, pushed out by silence."""
        return self.process(np.zeros(self.delay, np.complex64))
