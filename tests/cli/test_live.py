"""The command on a live pipe, and as a relay in front of a stand-in for rtl_tcp."""

import json
import re
import select
import socket
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from benchmarks import signals as s
from benchmarks.modems.dab import as_cu8
from helpers import command

GREETING = b"RTL0" + struct.pack(">II", 5, 29)
ORDERS = struct.pack(">BIBI", 2, 250_000, 1, 227_360_000)
PATIENCE = 200  # seconds, since kernels may have to compile


@contextmanager
def running(*args, **pipes):
    process = subprocess.Popen([sys.executable, "-m", "gnuradio.ocsparse", *args], **pipes)
    watchdog = threading.Timer(PATIENCE, process.kill)
    watchdog.start()
    try:
        with process:
            try:
                yield process
            finally:
                process.kill()
    finally:
        watchdog.cancel()


@pytest.fixture
def radio():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        yield server


@pytest.fixture
def relay(radio):
    """(the process, where it listens)."""
    address = f"127.0.0.1:{radio.getsockname()[1]}"
    with running("relay", address, "--listen", "127.0.0.1:0", stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if "Point your program" in line)
        yield process, ("127.0.0.1", int(re.search(r":(\d+)", line)[1]))


def test_a_pipe_gives_what_is_ready_while_it_is_still_open(rng):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running("clean", "-", "-", "--format", "cf32", "--quiet", **pipes) as process:
        process.stdin.write(s.ofdm(rng, 8000).astype(np.complex64).tobytes())
        process.stdin.flush()
        assert select.select([process.stdout], [], [], PATIENCE)[0]
        early = process.stdout.read(8 * (8000 - 5440))
        process.stdin.close()
        assert len(early + process.stdout.read()) == 8 * 8000


def test_at_a_rate_too_high_for_any_machine_the_command_says_that_it_shed_work(rng, tmp_path):
    s.ofdm(rng, 2**23).astype(np.complex64).tofile(tmp_path / "in.cf32")
    done = command("clean", "in.cf32", "out.cf32", "--live", "--rate", "1e11", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["full_share"] < 0.5
    assert done.stderr.count(b"too fast for full effort") == 1
    assert (tmp_path / "out.cf32").stat().st_size == 8 * 2**23


def test_the_relay_passes_orders_and_cleans_for_one_client_after_another(radio, relay, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**17)
    dirty = as_cu8(wanted + s.white_impulses(rng, len(wanted), 3e-3, 15))

    def error_db(pairs):
        return s.power_db(((pairs.astype(np.float32) - 127.5) / 12).view(np.complex64) - wanted)

    for _ in range(2):
        with socket.create_connection(relay[1], PATIENCE) as client, client.makefile("rb") as heard:
            with radio.accept()[0] as link:
                link.settimeout(PATIENCE)
                link.sendall(GREETING)
                assert heard.read(len(GREETING)) == GREETING
                client.sendall(ORDERS)
                with link.makefile("rb") as orders:
                    assert orders.read(len(ORDERS)) == ORDERS
                sender = threading.Thread(
                    target=lambda to: (to.sendall(dirty), to.shutdown(socket.SHUT_WR)), args=[link]
                )
                sender.start()
                cleaned = np.frombuffer(heard.read(), np.uint8)
                sender.join()
            assert len(cleaned) == len(dirty)
            assert error_db(cleaned) < error_db(dirty) - 2


def test_a_server_that_is_not_rtl_tcp_is_named(radio, relay):
    process, address = relay
    with socket.create_connection(address, PATIENCE) as client, radio.accept()[0] as link:
        link.sendall(b"HTTP/1.1 400 Bad Request\r\n")
        assert client.recv(1) == b""
    assert "is not rtl_tcp" in process.stderr.readline()
    assert process.poll() is None
