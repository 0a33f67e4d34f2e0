"""One client's time with the radio."""

import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from ..chains.cleaner import Cleaner
from .gain import GainGuard
from .protocol import FIRST_RATE, ORDER, PAIRS, PROBE, SET_FREQUENCY, SET_RATE, TRANSFER, check_samples

READ_SIZE = 2**18  # bytes. No more is held for a slow client; the rest waits in the radio
# Samples after a retune that may be the old channel's: the transfer under way, one queued, and what the relay lags.
SETTLING = 3 * TRANSFER
PATIENCE = 0.25  # seconds for which a socket is waited on, before the other end gets a look
STALLED_SECONDS = 30.0  # after which a client that reads nothing is dropped, even if no other is waiting


def status_line(stats: dict, rate: float) -> str:
    lines = len(stats["frequencies"]) + len(stats["band_centres"]) if "frequencies" in stats else 0
    impulses = stats.get("rate", 0) * rate
    removed = [f"{impulses:,.0f} impulses a second"] * (impulses >= 0.5)
    removed += [f"{lines} {'line' if lines == 1 else 'lines'}"] * bool(lines)
    removed += ["hopping signals"] * stats.get("excising", False)
    gain = "no OFDM signal found" if stats["gain_db"] is None else f"gain {stats['gain_db']:.1f} dB"
    effort = f"; full effort on {math.floor(100 * stats['full_share'])}%" * (stats["full_share"] < 1)
    return f"{rate / 1e6:.3f} MS/s; removing {', '.join(removed) or 'nothing'}; {gain}{effort}"


class Link:
    """Orders pass on a thread of their own.

    Args:
        is_wanted: Set while another client waits. This one then gives way if it has stopped reading, or may have gone.
    """

    def __init__(self, client: socket.socket, radio: socket.socket, cleaner: Cleaner, is_wanted: threading.Event):
        self._client, self._radio, self._cleaner, self._is_wanted = client, radio, cleaner, is_wanted
        self._gain, self._ordering = GainGuard(), threading.Lock()  # both threads give orders
        self._tuning = {SET_RATE: FIRST_RATE}  # as last ordered
        self._heeded = self._tuning  # as the cleaner knows it
        self._unsettled = 0  # samples that are still to pass untouched
        self._is_over, self._has_said_all = threading.Event(), threading.Event()
        cleaner.set_rate(FIRST_RATE)
        for end in (client, radio):
            end.settimeout(PATIENCE)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def status(self) -> str:
        parts = status_line(self._cleaner.stats(), self._heeded[SET_RATE]), self._gain.status()
        return "; ".join(filter(None, parts))

    def _send(self, target: socket.socket, data: bytes | memoryview) -> None:
        left, deadline = memoryview(data), time.monotonic() + STALLED_SECONDS
        while left and not self._is_over.is_set():
            try:
                left = left[target.send(left) :]
            except TimeoutError:
                if self._is_wanted.is_set() or time.monotonic() > deadline:
                    raise

    def _pass_orders(self) -> None:
        pending = b""
        with suppress(OSError):
            while not self._is_over.is_set():
                try:
                    part = self._client.recv(4096)
                except TimeoutError:
                    continue
                if not part:  # it may still be listening
                    break
                pending += part
                whole = len(pending) // ORDER.size * ORDER.size
                for code, value in ORDER.iter_unpack(pending[:whole]):
                    self._pass_order(code, value)
                pending = pending[whole:]
        self._has_said_all.set()

    def _pass_order(self, code: int, value: int) -> None:
        if code in (SET_FREQUENCY, SET_RATE):
            self._tuning = self._tuning | {code: value % 2**32}
        with self._ordering:
            self._send(self._radio, self._gain.passed(code, value))

    def _receive(self, least: int) -> bytes:
        """Whole samples from the radio. There are fewer bytes than the `least` only if either end has gone."""
        data = b""
        while (len(data) < least or len(data) % PAIRS.size) and not self._is_over.is_set():
            try:
                part = self._radio.recv(READ_SIZE)
            except TimeoutError:
                if self._has_said_all.is_set() and self._is_wanted.is_set():
                    self._is_over.set()
                continue
            except OSError:
                break
            if not part:
                break
            data += part
        return data[: len(data) // PAIRS.size * PAIRS.size]

    def _flush(self) -> None:
        self._send(self._client, PAIRS.encode(self._cleaner.flush()[0])[0].data)

    def _pass_samples(self, data: bytes) -> None:
        """Nothing marks where a new channel begins, so after a retune some samples pass untouched and teach nothing."""
        with self._ordering, suppress(OSError):  # a radio that has gone shows in its samples
            self._send(self._radio, self._gain.observe(data))
        if (tuning := self._tuning) != self._heeded:
            self._flush()
            self._cleaner.learn_afresh()
            self._cleaner.set_rate(tuning[SET_RATE])
            self._heeded, self._unsettled = tuning, SETTLING
        untouched, settled = data[: PAIRS.size * self._unsettled], data[PAIRS.size * self._unsettled :]
        self._unsettled -= len(untouched) // PAIRS.size
        self._send(self._client, untouched)
        self._send(self._client, PAIRS.encode(self._cleaner.process(PAIRS.decode(settled))[0])[0].data)

    def run(self, greeting: bytes, show: Callable[[Callable[[], str]], None]) -> str:
        """Returns which end went away. `show` is offered the status after each piece."""
        orders = threading.Thread(target=self._pass_orders, daemon=True)
        orders.start()
        try:
            self._send(self._client, greeting)
            data = self._receive(PROBE)
            check_samples(data)
            while data:
                self._pass_samples(data)
                show(self.status)
                data = self._receive(PAIRS.size)
            self._flush()
            return "client" if self._is_over.is_set() else "radio"
        except OSError:
            return "client"
        finally:
            self._is_over.set()
            orders.join()
