"""`ocsparse relay`: listening for clients, and giving the radio to one at a time."""

import argparse
import queue
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

HANDOVER_SECONDS = 2.0  # for which a second client waits. One that reconnects comes before its old link is seen to end
STATUS_SECONDS = 1.0, 10.0  # between two status lines: on a terminal, and in a log
PATIENCE = 0.25  # seconds. On Windows, Ctrl-C is noticed only between two waits
LINE = 119  # columns that a status line may take


class _Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._is_terminal = quiet, sys.stderr.isatty()
        self._status_due = 0.0

    def say(self, message: str, is_error: bool = False) -> None:
        self._status_due = time.monotonic() + STATUS_SECONDS[0]
        if is_error or not self._quiet:
            print(f"ocsparse: {message}".ljust(LINE * self._is_terminal), file=sys.stderr, flush=True)

    def show_status(self, status: Callable[[], str]) -> None:
        if not self._quiet and time.monotonic() > self._status_due:
            self._status_due = time.monotonic() + STATUS_SECONDS[not self._is_terminal]
            line, end = (status().ljust(LINE), "\r") if self._is_terminal else (status(), "\n")
            print(line, end=end, file=sys.stderr, flush=True)


class _Door:
    """Admits one client at a time. Any other is turned away, so that it neither hangs nor gives orders later."""

    def __init__(self, server: socket.socket, console: _Console) -> None:
        self._server, self._console = server, console
        self._admitted, self._is_free = queue.Queue[socket.socket](), threading.Lock()
        self.is_wanted = threading.Event()
        threading.Thread(target=self._answer, daemon=True).start()

    def _answer(self) -> None:
        while self._server.fileno() >= 0:
            with suppress(OSError):
                self._admit(self._server.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        self.is_wanted.set()
        is_free = self._is_free.acquire(timeout=HANDOVER_SECONDS)
        self.is_wanted.clear()
        if is_free:
            self._admitted.put(client)
        else:
            self._console.say("A second client was turned away: the radio serves one at a time.", is_error=True)
            client.close()

    def next_client(self) -> socket.socket:
        while True:
            with suppress(queue.Empty):
                return self._admitted.get(timeout=PATIENCE)

    def release(self) -> None:
        self._is_free.release()


def _serve(server: socket.socket, args: argparse.Namespace, console: _Console) -> None:
    """Clients can connect while this loads, which takes seconds. welle.io does not try twice."""
    from ..chains.cleaner import Cleaner
    from ..chains.warmup import prepare_streams
    from ..relay.link import Link
    from ..relay.protocol import RelayError, greet, named

    def new_cleaner() -> Cleaner:
        return Cleaner(
            args.layout,
            narrowband=not args.no_narrowband,
            impulses=not args.no_impulses,
            decisions=not args.no_decisions,
        )

    door = _Door(server, console)
    console.say(f"Point your program at {named(server.getsockname()[:2])}. The radio is at {named(args.radio)}.")
    prepare_streams(*new_cleaner().names)
    while True:
        with door.next_client() as client:
            try:
                radio, greeting = greet(args.radio)
                with radio:
                    gone = Link(client, radio, new_cleaner(), door.is_wanted).run(greeting, console.show_status)
                console.say(f"The {gone} has gone. Waiting for the next client.")
            except (RelayError, OSError) as error:
                console.say(str(error), is_error=True)
        door.release()


def relay(args: argparse.Namespace) -> int:
    """Serve one client after another, until interrupted."""
    console, (host, port) = _Console(args.quiet), args.listen
    try:
        server = socket.create_server(args.listen, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        console.say(
            f"Cannot listen on port {port} of {host}: {error}. Some forks of rtl_tcp take the port above their own "
            "too. Choose another, as with --listen 127.0.0.1:1240, and point your program there.",
            is_error=True,
        )
        return 1
    with server:
        _serve(server, args, console)
    return 0
