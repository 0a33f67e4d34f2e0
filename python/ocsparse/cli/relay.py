"""`ocsparse relay`: cleaning the samples between rtl_tcp and a program that speaks its protocol.

The server sends a greeting and then unsigned bytes of I and Q. The client sends orders: a code and a 32-bit value.
"""

import math
import socket
import struct
import sys
import threading
import time
from contextlib import suppress

import numpy as np

from ..chains.cleaner import Cleaner
from ..chains.warmup import prepare_streams
from ..recordings.formats import SampleFormat

Address = tuple[str, int]

MAGIC, GREETING_LEN = b"RTL0", 12
ORDER = struct.Struct(">BI")
SET_FREQUENCY, SET_RATE = 1, 2
FIRST_RATE = 2_048_000  # rtl_tcp's own, until a client orders another
PAIRS = SampleFormat(True, "u", 8)
READ_SIZE = 2**18  # bytes. No more is held for a slow client; the rest waits in the radio
GREETING_SECONDS = 5.0
PATIENCE = 0.25  # seconds for which a socket is waited on, before the other end and Ctrl-C get a look
STATUS_SECONDS = 1.0, 10.0  # between two status lines: on a terminal, and in a log


class RelayError(Exception):
    """The radio cannot be used. The message is meant for the user."""


def _named(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


def _greet(address: Address) -> tuple[socket.socket, bytes]:
    """(a connection to the radio, its greeting)."""
    try:
        radio, greeting = socket.create_connection(address, GREETING_SECONDS), b""
    except (OSError, UnicodeError) as error:
        raise RelayError(f"Nothing answers at {_named(address)}: {error}. Is rtl_tcp running there?") from None
    with suppress(OSError):
        while len(greeting) < GREETING_LEN and (part := radio.recv(GREETING_LEN - len(greeting))):
            greeting += part
    if len(greeting) < GREETING_LEN or not greeting.startswith(MAGIC):
        radio.close()
        said = f"it began with {greeting!r}, and not with {MAGIC!r}" if greeting else "it sent no greeting"
        raise RelayError(f"The server at {_named(address)} is not rtl_tcp, or is busy with another client: {said}.")
    return radio, greeting


def status_line(stats: dict, rate: float) -> str:
    lines = len(stats["frequencies"]) + len(stats["band_centres"])
    removed = [f"{stats['rate'] * rate:,.0f} impulses a second"] * (stats["rate"] * rate >= 0.5)
    removed += [f"{lines} {'line' if lines == 1 else 'lines'}"] * bool(lines) + ["hopping signals"] * stats["excising"]
    gain = "no OFDM signal found" if stats["gain_db"] is None else f"gain {stats['gain_db']:.1f} dB"
    effort = f"; full effort on {math.floor(100 * stats['full_share'])}%" * (stats["full_share"] < 1)
    return f"{rate / 1e6:.3f} MS/s; removing {', '.join(removed) or 'nothing'}; {gain}{effort}"


class _Link:
    """One client's time with the radio."""

    def __init__(self, client: socket.socket, radio: socket.socket, quiet: bool) -> None:
        self._client, self._radio, self._quiet = client, radio, quiet
        self._cleaner = Cleaner(None, narrowband=True, impulses=True)
        self._settings = {SET_RATE: FIRST_RATE}  # as last ordered
        self._heeded: dict[int, int] = {}  # as the cleaner knows them
        self._is_over = threading.Event()
        self._status_due = time.monotonic() + STATUS_SECONDS[0]
        for end in (client, radio):
            end.settimeout(PATIENCE)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _receive(self, source: socket.socket, size: int) -> bytes:
        """Nothing, once either end has gone."""
        while not self._is_over.is_set():
            with suppress(TimeoutError):
                return source.recv(size)
        return b""

    def _send(self, target: socket.socket, data: bytes | memoryview) -> None:
        left = memoryview(data)
        while left and not self._is_over.is_set():
            with suppress(TimeoutError):
                left = left[target.send(left) :]

    def _pass_orders(self) -> None:
        pending = b""
        with suppress(OSError):
            while part := self._receive(self._client, 4096):
                self._send(self._radio, part)
                pending += part
                whole = len(pending) // ORDER.size * ORDER.size
                orders = dict(ORDER.iter_unpack(pending[:whole]))
                self._settings = self._settings | {
                    code: orders[code] for code in orders.keys() & {SET_FREQUENCY, SET_RATE}
                }
                pending = pending[whole:]
        self._is_over.set()

    def _heed_settings(self) -> None:
        if (settings := self._settings) != self._heeded:
            self._cleaner.set_rate(settings[SET_RATE])
            self._cleaner.learn_afresh()
            self._heeded = settings

    def _give(self, cleaned: np.ndarray) -> None:
        self._send(self._client, PAIRS.encode(cleaned)[0].data)

    def _show_status(self) -> None:
        if not self._quiet and time.monotonic() > self._status_due:
            is_terminal = sys.stderr.isatty()
            self._status_due = time.monotonic() + STATUS_SECONDS[not is_terminal]
            line = status_line(self._cleaner.stats(), self._heeded[SET_RATE])
            print(line.ljust(99 * is_terminal), end="\r" if is_terminal else "\n", file=sys.stderr, flush=True)

    def run(self, greeting: bytes) -> str:
        """Returns which end went away."""
        orders, odd = threading.Thread(target=self._pass_orders, daemon=True), b""
        orders.start()
        try:
            self._send(self._client, greeting)
            while data := self._samples():
                data = odd + data
                odd = data[len(data) // 2 * 2 :]
                self._heed_settings()
                self._give(self._cleaner.process(PAIRS.decode(data[: len(data) - len(odd)]))[0])
                self._show_status()
            self._give(self._cleaner.flush()[0])
            return "client" if self._is_over.is_set() else "radio"
        except OSError:
            return "client"
        finally:
            self._is_over.set()
            orders.join()

    def _samples(self) -> bytes:
        try:
            return self._receive(self._radio, READ_SIZE)
        except OSError:
            return b""


def relay(radio_address: Address, listen: Address, quiet: bool) -> int:
    """Serve one client after another, until interrupted."""

    def say(message: str, is_error: bool = False) -> None:
        if is_error or not quiet:
            print(f"ocsparse: {message}".ljust(99 * sys.stderr.isatty()), file=sys.stderr, flush=True)

    prepare_streams("narrowband", "impulses")
    try:
        server = socket.create_server(listen, family=socket.AF_INET6 if ":" in listen[0] else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        say(f"Cannot listen on {_named(listen)}: {error}. Choose another place with --listen.", is_error=True)
        return 1
    with server:
        server.settimeout(PATIENCE)
        say(f"Point your program at {_named(server.getsockname()[:2])}. The radio is at {_named(radio_address)}.")
        while True:
            try:
                client = server.accept()[0]
            except (TimeoutError, ConnectionError):
                continue
            with client:
                try:
                    radio, greeting = _greet(radio_address)
                    with radio:
                        say(f"The {_Link(client, radio, quiet).run(greeting)} has gone. Waiting for the next client.")
                except (RelayError, OSError) as error:
                    say(str(error), is_error=True)
