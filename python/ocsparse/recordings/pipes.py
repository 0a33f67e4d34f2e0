"""Reading a pipe: whatever is there at once, and much at a time where much is."""

import os
import queue
import threading
from collections.abc import Iterator

from .recording import READ_SIZE

WAITING = 64  # reads, of up to 64 kB on most systems, by which the reader may be ahead
PATIENCE = 0.1  # seconds. On Windows, Ctrl-C is noticed only between two waits


def read_pipe(descriptor: int) -> Iterator[bytes]:
    """A thread keeps reading while the last piece is worked on, so that a radio's small writes are gathered.

    While nothing comes, an empty piece is given at each wait's end.
    """
    parts: queue.Queue[bytes | OSError] = queue.Queue(WAITING)

    def read() -> None:
        try:
            while part := os.read(descriptor, READ_SIZE // 8):
                parts.put(part)
            parts.put(b"")
        except OSError as error:
            parts.put(error)

    threading.Thread(target=read, daemon=True).start()
    gathered = bytearray()
    while True:
        try:
            part = parts.get(not gathered, PATIENCE)
        except queue.Empty:
            part = None
        if isinstance(part, OSError):
            raise part
        gathered += part or b""
        if gathered and (not part or len(gathered) >= READ_SIZE):
            yield bytes(gathered)
            gathered.clear()
        elif part is None:
            yield b""
        if part == b"":
            return
