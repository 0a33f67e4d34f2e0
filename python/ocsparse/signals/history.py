"""The latest samples of a stream, in one piece with the next ones."""

import numpy as np

ROOM = 2**17  # samples that can join before the kept ones are moved. With more, they would leave the cache


class History:
    """It keeps `length` samples, which begin as silence."""

    def __init__(self, length: int) -> None:
        self._buffer, self._first, self.length = np.zeros(length + ROOM, np.complex64), 0, length

    @property
    def kept(self) -> np.ndarray:
        return self._buffer[self._first :][: self.length]

    def extended(self, count: int) -> np.ndarray:
        """The kept samples, and room for so many more, until the next call. `advance` once that is filled."""
        if count > ROOM:  # a buffer so long is not worth holding on to
            stream = np.empty(self.length + count, np.complex64)
            stream[: self.length] = self.kept
            return stream
        if self._first + count > ROOM:
            self._buffer[: self.length], self._first = self.kept, 0
        return self._buffer[self._first :][: self.length + count]

    def advance(self, stream: np.ndarray) -> None:
        """Keep the end of what `extended` gave."""
        count = len(stream) - self.length
        if count > ROOM:
            self.kept[:] = stream[count:]
        else:
            self._first += count
