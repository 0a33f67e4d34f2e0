"""The part of a stream that a reader still needs, when that varies in length."""

import numpy as np


class Backlog:
    """Several aligned streams, from sample `first` up to `end`. Nothing is copied until some of it is asked for."""

    def __init__(self) -> None:
        self.first = self.end = 0
        self._parts: list[list[np.ndarray]] = []

    def append(self, streams: list[np.ndarray]) -> None:
        self._parts.append(streams)
        self.end += len(streams[0])

    def between(self, start: int, stop: int) -> list[np.ndarray]:
        """Views, through which the streams can be changed."""
        if start < self.end - len(self._parts[-1][0]):
            self._parts = [[np.concatenate(parts) for parts in zip(*self._parts, strict=True)]]
        first = self.end - len(self._parts[-1][0])
        if start < first:
            raise IndexError(f"Sample {start} is wanted, but the backlog begins at {first}.")
        return [stream[start - first : stop - first] for stream in self._parts[-1]]

    def forget_before(self, time: int) -> None:
        if time > self.first:
            self._parts, self.first = [self.between(time, self.end)], time
