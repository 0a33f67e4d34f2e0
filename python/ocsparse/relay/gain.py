"""Holding the radio's gain back while its converter clips.

Clients set the gain from the peaks that they receive. Behind the relay they no longer see a strong tone, and would
raise the gain until nothing could be decoded.
"""

import numpy as np

from .protocol import ORDER, SET_GAIN, SET_GAIN_INDEX, SET_GAIN_MODE, TRANSFER

STEPS = {SET_GAIN: 20, SET_GAIN_INDEX: 1}  # about 2 dB, in the unit of each order
CLIPPING = 0.003  # of the values. With fewer, the error is over 30 dB under the signal
SATURATED = 0.1  # the same, from which one step is far too little
HEADROOM = 1.6  # 4 dB: the widest step in the tuners' tables, for which there must be room before one is given back
LOUD = 28.0  # the median size of a value, under which only impulses clip. A lower gain would just lose the signal
MEASURED = TRANSFER // 2  # samples behind each decision
_SIZES = np.abs(np.arange(256) - 127.5)


def _clipped_share(counts: np.ndarray, gain: float) -> float:
    """That of the values so counted, after a further gain. It is zero where only impulses would clip."""
    is_loud = 2 * counts[gain * _SIZES > LOUD].sum() > counts.sum()
    return float(counts[gain * _SIZES > 127].sum() / counts.sum()) if is_loud else 0.0


class GainGuard:
    """Sees the client's orders and the raw samples, and gives the orders that the radio is to get."""

    def __init__(self) -> None:
        self._code = 0  # of the client's last order for a gain. Zero while the radio sets its own
        self._wanted = 0
        self._ceiling: int | None = None
        self._counts = np.zeros(256, int)  # of each byte, since the last decision
        self._stale = 0  # samples to come that may still have the gain from before it
        self._is_clipping = False

    @property
    def _allowed(self) -> int:
        return self._wanted if self._ceiling is None else min(self._wanted, self._ceiling)

    def passed(self, code: int, value: int) -> bytes:
        """An order of the client's, as it goes on to the radio."""
        if code == SET_GAIN_MODE and not value:
            self._code, self._ceiling = 0, None
        if code in STEPS:
            self._ceiling = self._ceiling if code == self._code else None
            self._code, self._wanted = code, value
            value = self._allowed
        return ORDER.pack(code, value)

    def observe(self, data: bytes) -> bytes:
        """Take the radio's next bytes. Returns an order of our own, or nothing."""
        fresh, self._stale = data[2 * self._stale :], max(self._stale - len(data) // 2, 0)
        self._counts += np.bincount(np.frombuffer(fresh, np.uint8), minlength=256)
        if self._counts.sum() < 2 * MEASURED:
            return b""
        now, raised = (_clipped_share(self._counts, gain) for gain in (1, HEADROOM))
        self._counts[:], self._is_clipping, before = 0, now > CLIPPING, self._allowed
        if self._code and self._is_clipping:
            self._ceiling = max(before - STEPS[self._code] * (3 if now > SATURATED else 1), 0)
        elif self._ceiling is not None and raised < CLIPPING:
            self._ceiling = None if self._ceiling >= self._wanted else self._ceiling + STEPS[self._code]
        if self._allowed == before:
            return b""
        self._stale = 3 * TRANSFER // 2
        return ORDER.pack(self._code, self._allowed)

    def status(self) -> str:
        """For the status line; empty if there is nothing to tell."""
        if self._allowed == self._wanted:
            return "the radio clips: lower its gain" if self._is_clipping else ""
        if self._code == SET_GAIN:
            return f"radio's gain held at {self._allowed / 10:.1f} of {self._wanted / 10:.1f} dB"
        return f"radio's gain held at step {self._allowed} of {self._wanted}"
