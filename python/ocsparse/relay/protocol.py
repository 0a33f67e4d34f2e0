"""The rtl_tcp protocol.

The server sends a greeting and then unsigned bytes of I and Q. The client sends orders: a code and a 32-bit value.
"""

import socket
import struct
import time
from contextlib import suppress

import numpy as np

from ..recordings.formats import SampleFormat

Address = tuple[str, int]

MAGIC, GREETING_LEN = b"RTL0", 12
ORDER = struct.Struct(">Bi")
SET_FREQUENCY, SET_RATE, SET_GAIN_MODE, SET_GAIN, SET_GAIN_INDEX = 1, 2, 3, 4, 13
FIRST_RATE = 2_048_000  # rtl_tcp's own, until a client orders another
PAIRS = SampleFormat(True, "u", 8)
TRANSFER = 2**17  # samples that rtl_tcp hands over at once. The one under way takes no notice of an order
PROBE = 4096  # bytes of samples that show how they are stored
GREETING_SECONDS = 5.0
STARTING_SECONDS = 3.0  # for which a refusal may mean that rtl_tcp is still opening its device


class RelayError(Exception):
    """The radio cannot be used. The message is meant for the user."""


def named(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


def _connect(address: Address) -> socket.socket:
    deadline = time.monotonic() + STARTING_SECONDS
    while time.monotonic() < deadline:
        with suppress(ConnectionRefusedError):
            return socket.create_connection(address, GREETING_SECONDS)
        time.sleep(0.1)
    return socket.create_connection(address, GREETING_SECONDS)


def greet(address: Address) -> tuple[socket.socket, bytes]:
    """(a connection to the radio, its greeting)."""
    try:
        radio, greeting = _connect(address), b""
    except (OSError, UnicodeError) as error:
        raise RelayError(f"Nothing answers at {named(address)}: {error}. Is rtl_tcp running there?") from None
    with suppress(OSError):
        while len(greeting) < GREETING_LEN and (part := radio.recv(GREETING_LEN - len(greeting))):
            greeting += part
    if len(greeting) < GREETING_LEN or not greeting.startswith(MAGIC):
        radio.close()
        said = f"it began with {greeting!r}, and not with {MAGIC!r}" if greeting else "it sent no greeting"
        raise RelayError(f"The server at {named(address)} is not rtl_tcp, or is busy with another client: {said}.")
    return radio, greeting


def check_samples(head: bytes) -> None:
    """Refuse what rsp_tcp may send behind the same greeting."""
    if head.startswith(b"RSP0"):
        raise RelayError("The radio is rsp_tcp in its extended mode, which is not relayed. Start it without -E.")
    if len(head) >= PROBE:
        # I and Q are spread alike. The low bytes of 16-bit values average 64 in size, and the high ones far less.
        first, second = np.abs(np.frombuffer(head, np.int8, PROBE).astype(int)).reshape(-1, 2).mean(axis=0)
        if first - second > 16:
            raise RelayError("The radio sends 16-bit samples, and only 8-bit ones are relayed. Give rsp_tcp -b 8.")
