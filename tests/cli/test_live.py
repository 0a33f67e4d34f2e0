"""The command on a live pipe, and as a relay in front of a stand-in for rtl_tcp."""

import json
import re
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from gnuradio.ocsparse.relay.gain import GainGuard
from gnuradio.ocsparse.relay.link import SETTLING

from benchmarks import signals as s
from benchmarks.modems.dab import as_cu8
from helpers import ROOT, command

GREETING = b"RTL0" + struct.pack(">II", 5, 29)
ORDERS = struct.pack(">BIBI", 2, 250_000, 1, 227_360_000)
WAV_FIELDS = b"RIFF", 2**31, b"WAVE", b"fmt ", 16, 1, 1, 48_000, 96_000, 2, 16, b"data", 2**31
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
def relay(radio, request):
    """(the process, where it listens)."""
    address = f"127.0.0.1:{radio.getsockname()[1]}"
    options = "--listen", "127.0.0.1:0", *getattr(request, "param", ())
    with running("relay", address, *options, stderr=subprocess.PIPE, text=True) as process:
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


@pytest.mark.parametrize("header", [b"", struct.pack("<4sI4s4sIHHIIHH4sI", *WAV_FIELDS)], ids=["raw", "WAV"])
def test_a_live_pipe_gives_out_all_in_a_pause_and_then_goes_on_in_place(header, rng):
    words = (3000 * s.lowpass(rng.standard_normal(60_000), 0.1)).astype("<i2")
    pipes, options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}, ("--rate", "48000", "--live", "--quiet")
    with running("clean", "-", "-", "--format", "ri16", *options, **pipes) as process:
        given = []
        for part in (header + words[:30_000].tobytes(), words[30_000:].tobytes()):
            process.stdin.write(part)
            process.stdin.flush()
            given.append(process.stdout.read(len(part)))  # while the pipe is still open
    heard = np.frombuffer(b"".join(given)[len(header) :], "<i2")
    assert s.power_db(heard - words + 1e-3) < s.power_db(words.astype(float)) - 30


def test_at_a_rate_too_high_for_any_machine_the_command_says_that_it_shed_work(rng, tmp_path):
    s.ofdm(rng, 2**23).astype(np.complex64).tofile(tmp_path / "in.cf32")
    done = command("clean", "in.cf32", "out.cf32", "--live", "--rate", "1e11", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["full_share"] < 0.5
    assert done.stderr.count(b"too fast for full effort") == 1
    assert (tmp_path / "out.cf32").stat().st_size == 8 * 2**23


def test_the_relay_passes_orders_and_cleans_for_one_client_after_another(radio, relay, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, SETTLING + 2**17)
    dirty = as_cu8(wanted + s.white_impulses(rng, len(wanted), 3e-3, 15))

    def error_db(pairs):
        return s.power_db(((pairs.astype(np.float32) - 127.5) / 12).view(np.complex64)[SETTLING:] - wanted[SETTLING:])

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
            np.testing.assert_array_equal(cleaned[: 2 * SETTLING], dirty[: 2 * SETTLING])  # the old channel, maybe
            assert error_db(cleaned) < error_db(dirty) - 2


def test_a_server_that_is_not_rtl_tcp_is_named(radio, relay):
    process, address = relay
    with socket.create_connection(address, PATIENCE) as client, radio.accept()[0] as link:
        link.sendall(b"HTTP/1.1 400 Bad Request\r\n")
        assert client.recv(1) == b""
    assert "is not rtl_tcp" in process.stderr.readline()
    assert process.poll() is None


@contextmanager
def linked(radio, address):
    """(a client that has been greeted, the radio's end of its link)."""
    with socket.create_connection(address, PATIENCE) as client, radio.accept()[0] as link:
        link.settimeout(PATIENCE)
        link.sendall(GREETING)
        assert client.recv(len(GREETING), socket.MSG_WAITALL) == GREETING
        yield client, link


def heard_after(client, link, data):
    link.sendall(data)
    link.shutdown(socket.SHUT_WR)
    with client.makefile("rb") as heard:
        return heard.read()


@pytest.mark.parametrize("relay", [("--no-narrowband", "--layout", "wifi")], indirect=True)
def test_a_client_that_has_closed_its_sending_half_is_served_with_the_options_given(radio, relay, rng):
    data = as_cu8(s.ofdm(rng, 20_000) + s.tone(20_000, 0.1)).tobytes()
    with linked(radio, relay[1]) as (client, link):
        client.shutdown(socket.SHUT_WR)
        time.sleep(0.6)
        assert heard_after(client, link, data) == data


def test_a_second_client_is_turned_away_and_its_orders_go_nowhere(radio, relay):
    with linked(radio, relay[1]), socket.create_connection(relay[1], PATIENCE) as second:
        second.sendall(ORDERS)
        with suppress(ConnectionResetError):
            assert second.recv(1) == b""
    with linked(radio, relay[1]) as (third, link):
        third.sendall(order := struct.pack(">BI", 1, 7))
        assert link.recv(5, socket.MSG_WAITALL) == order


def test_a_client_that_has_stopped_reading_gives_way_to_the_next(radio, relay, rng):
    data = as_cu8(s.gaussian(rng, 2**17)).tobytes()
    with linked(radio, relay[1]) as (_, link):
        link.settimeout(3)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                link.sendall(data)
        with linked(radio, relay[1]) as (client, second_link):
            assert len(heard_after(client, second_link, data[:9000])) == 9000


@pytest.mark.parametrize("cure", ["without -E", "-b 8"])
def test_the_other_modes_of_rsp_tcp_are_refused(cure, radio, relay, rng):
    data = b"RSP0".ljust(45, b"\0") * (cure == "without -E") + rng.normal(0, 900, 4096).astype("<i2").tobytes()
    with linked(radio, relay[1]) as (client, link):
        assert heard_after(client, link, data) == b""
    assert cure in next(line for line in relay[0].stderr if "compiling" not in line)


def test_the_manuals_recipe_gets_a_client_that_tries_once(radio, tmp_path):
    recipe = re.search(r"```sh\n(rtl_tcp .*?)```", (ROOT / "docs" / "placing.md").read_text(), re.DOTALL)[1]
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    client = f"import socket; print(socket.create_connection(('127.0.0.1', {port})).recv(4))"
    stand_ins = f"""
        rtl_tcp() {{ :; }}
        ocsparse() {{ exec {sys.executable} -m gnuradio.ocsparse "$@" --listen 127.0.0.1:{port}; }}
        welle-cli() {{ {sys.executable} -c "{client}"; kill $!; }}
    """
    script = stand_ins + recipe.replace(":1234", f":{radio.getsockname()[1]}")
    with subprocess.Popen(["bash", "-c", script], stdout=subprocess.PIPE) as shell, radio.accept()[0] as link:
        link.sendall(GREETING)
        assert shell.stdout.read() == b"b'RTL0'\n"


@pytest.mark.parametrize(("code", "db_a_unit"), [(4, 0.1), (13, 1.7)])
def test_the_gain_is_held_back_while_the_radio_clips_and_given_back_afterwards(code, db_a_unit, rng):
    """The radio heeds an order one transfer late."""
    guard, wanted, step = GainGuard(), round(40 / db_a_unit), 2**16
    gains, clipped = [struct.unpack(">BI", guard.passed(code, wanted))[1]] * 3, []
    for number in range(120):
        air = 0.2 * s.gaussian(rng, step) + 6 * s.tone(step, 0.1) * (number < 50)
        raw = as_cu8(air * 10 ** (gains[-3] * db_a_unit / 20) / 12)
        clipped.append(np.mean((raw == 0) | (raw == 255)))
        order = guard.observe(raw.tobytes()) or guard.passed(code, wanted)
        gains.append(struct.unpack(">BI", order)[1])
        assert number != 49 or "held" in guard.status()
    assert clipped[0] > 0.5 > 0.005 > max(clipped[30:])
    assert min(gains) * db_a_unit > 19
    assert (gains[-1], guard.status()) == (wanted, "")


def test_impulses_that_clip_do_not_lower_the_gain(rng):
    guard = GainGuard()
    guard.passed(4, 300)
    assert guard.observe(as_cu8(s.gaussian(rng, 2**17) + s.white_impulses(rng, 2**17, 0.05, 40)).tobytes()) == b""
