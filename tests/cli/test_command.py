"""The ocsparse command, run as users run it."""

import json
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.io.wavfile
from matplotlib.image import imread

from benchmarks import scenes
from benchmarks import signals as s
from helpers import command, shell

COUNT = 150_001
_RNG = np.random.default_rng(3)
WANTED = 0.02 * s.SIGNALS["filtered OFDM"](_RNG, COUNT)
CLICKS, TONE = 0.02 * s.white_impulses(_RNG, COUNT, 0.002, 20), 0.02 * s.tone(COUNT, 0.125)
WORDS = np.rint((WANTED + CLICKS + TONE).view(float) * 32768).astype("<i2")
DIRTY = (WORDS / 32768).view(complex).astype(np.complex64)


@pytest.fixture
def source(tmp_path):
    DIRTY.tofile(tmp_path / "dirty $x$ é.cf32")
    return tmp_path / "dirty $x$ é.cf32"


def error_db(path, wanted=WANTED):
    return s.power_db(np.fromfile(path, np.complex64) - wanted) - s.power_db(WANTED)


def wait_until(condition):
    deadline = time.monotonic() + 200  # kernels may have to compile
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def refused(done, cause, status=1):
    assert done.returncode == status
    assert cause in done.stderr.decode()
    assert b"Traceback" not in done.stderr


def test_clean_removes_both_kinds_and_says_so(source, tmp_path):
    done = command("clean", source, tmp_path / "out.cf32", "--json", "--report", tmp_path / "report.png")
    summary = json.loads(done.stdout)
    assert error_db(tmp_path / "out.cf32") < -30
    assert summary["samples"] == COUNT
    assert summary["impulses"]["count"] == pytest.approx(np.count_nonzero(CLICKS), rel=0.05)
    assert [round(tone["frequency"], 4) for tone in summary["tones"]] == [0.125]
    assert summary["removed_share"] == pytest.approx(1.2 / 2.2, abs=0.02)
    assert imread(tmp_path / "report.png").std() > 0.1


@pytest.mark.parametrize("noise", [0, CLICKS, TONE], ids=["nothing", "impulses", "tone"])
def test_the_gain_that_is_told_is_near_the_true_one(noise, tmp_path, rng):
    thermal = 0.002 * s.gaussian(rng, COUNT)
    (WANTED + thermal + noise).astype(np.complex64).tofile(tmp_path / "in.cf32")
    told = json.loads(command("clean", tmp_path / "in.cf32", tmp_path / "out.cf32", "--json").stdout)["gain_db"]
    left = np.fromfile(tmp_path / "out.cf32", np.complex64) - WANTED
    assert told == pytest.approx(
        s.power_db(s.lowpass(thermal + noise, 0.83)) - s.power_db(s.lowpass(left, 0.83)), abs=2
    )
    assert (b"Cleaning would help" in command("inspect", tmp_path / "in.cf32").stdout) == np.any(noise)


@pytest.mark.parametrize(
    ("flag", "left"), [("--no-impulses", CLICKS), ("--no-narrowband", TONE)], ids=["impulses", "tone"]
)
def test_each_kind_can_be_left_in(flag, left, source, tmp_path):
    assert command("clean", source, tmp_path / "out.cf32", flag, "--layout", "wifi").returncode == 0
    assert error_db(tmp_path / "out.cf32", WANTED + left) < -18


def test_every_form_and_thread_count_gives_the_same_samples(source, tmp_path):
    scipy.io.wavfile.write(tmp_path / "in.wav", 48_000, WORDS.reshape(-1, 2))
    command("clean", source, tmp_path / "raw.cf32")
    command("clean", tmp_path / "in.wav", tmp_path / "out.sigmf-meta", "--out-format", "cf32", "--threads", 2)
    piped = command("clean", "-", "-", "--format", "ci16", "--out-format", "cf32", input=WORDS.tobytes())
    assert s.power_db(np.frombuffer(piped.stdout, np.complex64) - scenes.live(DIRTY)) < s.power_db(WANTED) - 90
    assert error_db(tmp_path / "out.sigmf-data", np.fromfile(tmp_path / "raw.cf32", np.complex64)) < -90
    assert b"impulses found" in piped.stderr
    notes = {note["core:label"]: note for note in json.loads((tmp_path / "out.sigmf-meta").read_text())["annotations"]}
    assert notes["narrowband interference removed"]["core:freq_lower_edge"] == pytest.approx(6000, abs=2)
    assert notes["impulses removed"]["core:sample_count"] > 0.9 * COUNT


def test_a_real_valued_recording(tmp_path):
    np.save(tmp_path / "in.npy", DIRTY.real)
    command("clean", tmp_path / "in.npy", tmp_path / "out.npy")
    cleaned = np.load(tmp_path / "out.npy")
    assert cleaned.dtype == np.float32
    assert s.power_db(cleaned - WANTED.real) < s.power_db(WANTED.real) - 22


@pytest.mark.parametrize("count", [300, 5000])
def test_a_short_clean_file_comes_out_as_it_went_in(count, tmp_path):
    WANTED[:count].astype(np.complex64).tofile(tmp_path / "in.cf32")
    command("clean", tmp_path / "in.cf32", tmp_path / "out.cf32")
    assert (tmp_path / "out.cf32").read_bytes() == (tmp_path / "in.cf32").read_bytes()


def test_inspect_writes_nothing_and_judges_the_guard_band(source, tmp_path, rng):
    s.gaussian(rng, 20_000).astype(np.complex64).tofile(tmp_path / "noise.cf32")
    text = command("inspect", source, "--rate", "8000").stdout.decode()
    assert "+1,000.0 Hz" in text
    assert "guard band      usable" in text
    assert b"not usable" in command("inspect", tmp_path / "noise.cf32").stdout
    assert len(list(tmp_path.iterdir())) == 2


def test_bad_input_is_named(tmp_path):
    (tmp_path / "empty.cf32").touch()
    refused(command("clean", tmp_path / "missing.cf32", tmp_path / "out.cf32"), "does not exist")
    refused(command("clean", tmp_path / "empty.cf32", tmp_path / "out.cf32"), "is empty")
    refused(command("clean", tmp_path, tmp_path / "out.cf32"), "is a folder")
    refused(command("clean", tmp_path / "empty.cf32"), "Give IN and OUT", 2)
    refused(command("clean", "a", "b", "--layout", "morse"), "invalid choice", 2)
    assert [path.name for path in tmp_path.iterdir()] == ["empty.cf32"]


def test_the_input_is_never_replaced_and_others_only_by_force(source, tmp_path):
    (tmp_path / "link.cf32").symlink_to(source)
    (tmp_path / "hard.cf32").hardlink_to(source)
    (tmp_path / "old.cf32").write_text("old")
    for target in (source, tmp_path / "link.cf32", tmp_path / "hard.cf32"):
        refused(command("clean", source, target, "--force"), "never replaced")
    refused(command("clean", source, tmp_path / "old.cf32"), "--force")
    assert (tmp_path / "old.cf32").read_text() == "old"
    assert command("clean", source, tmp_path / "old.cf32", "--force").returncode == 0
    assert source.read_bytes() == DIRTY.tobytes()


def test_a_failed_write_leaves_the_old_file_and_no_other(source, tmp_path):
    (tmp_path / "out.cf32").write_text("old")
    done = command(
        "clean",
        source,
        tmp_path / "out.cf32",
        "--force",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2),
    )
    refused(done, "too large")
    assert (tmp_path / "out.cf32").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interruption_leaves_no_file(many, interruption, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("a.cf32", "b.cf32"):
        np.tile(DIRTY, 30).tofile(tmp_path / name)
    files = ["a.cf32", "b.cf32", "--out-dir", "out", "--jobs", "2"] if many else ["a.cf32", "out/a.cf32"]
    line = [sys.executable, "-m", "gnuradio.ocsparse", "clean", *files]
    with subprocess.Popen(
        line, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(interruption, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: any(path.stat().st_size for path in (tmp_path / "out").iterdir()))
        process.send_signal(interruption)
        assert b"Traceback" not in process.communicate(timeout=100)[1]
    assert process.returncode == 130
    assert not list((tmp_path / "out").iterdir())


def test_the_workers_of_a_killed_batch_end_and_leave_no_file(tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in ("a.cf32", "b.cf32"):
        np.tile(DIRTY, 60).tofile(tmp_path / name)
    line = [sys.executable, "-m", "gnuradio.ocsparse", "clean", "a.cf32", "b.cf32", "--out-dir", "out", "--jobs", "2"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_until(lambda: any(path.stat().st_size for path in out.iterdir()))
        process.kill()
        process.communicate(timeout=100)  # the workers hold the pipe open while they live
    assert not list(out.iterdir())


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_ends_two_threads_on_a_paused_pipe(interruption, tmp_path):
    line = [sys.executable, "-m", "gnuradio.ocsparse", "clean", "-", "out.cf32", "--format", "cf32", "--threads", "2"]
    with subprocess.Popen(
        line, cwd=tmp_path, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(interruption, signal.SIG_DFL)
    ) as process:
        process.stdin.write(DIRTY.tobytes())
        process.stdin.flush()
        wait_until(lambda: any(path.stat().st_size > DIRTY.nbytes // 2 for path in tmp_path.iterdir()))
        process.send_signal(interruption)
        assert process.wait(100) == 130
    assert not list(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_file(tmp_path):
    program = """
import sys
from gnuradio.ocsparse.cli.main import main
main(sys.argv[1:])
print(open("/proc/self/status").read())
"""
    peaks = []
    for copies in (4, 16, 72):  # the first may compile, and the second outlasts what the stages look ahead
        np.tile((WANTED + CLICKS).astype(np.complex64), copies).tofile(tmp_path / "in.cf32")
        status = shell(sys.executable, "-c", program, "clean", tmp_path / "in.cf32", tmp_path / "out.cf32", "--force")
        peaks.append(int(status.split("VmHWM:")[1].split()[0]))
    assert peaks[2] < peaks[1] + 25_000  # kB, where the file grew by 67,000


def run_many(source, folder, *options):
    (folder / "bad.wav").write_text("not a recording")
    WORDS.tofile(folder / "words.ci16")
    done = command(
        "clean", folder / "bad.wav", source, folder / "words.ci16", "--out-dir", folder / "out", "--json", *options
    )
    refused(done, "1 of 3 recordings failed")
    assert ["error" in json.loads(line) for line in done.stdout.splitlines()] == [True, False, False]
    assert {path.name for path in (folder / "out").iterdir()} == {source.name, "words.ci16"}
    assert error_db(folder / "out" / source.name) < -30


def test_many_files_on_local_processes(source, tmp_path):
    run_many(source, tmp_path, "--jobs", 2)
    refused(
        command("clean", source, tmp_path / "out" / source.name, "--out-dir", tmp_path / "more"), "would replace", 2
    )


def test_many_files_on_a_cluster(source, tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        run_many(source, tmp_path, "--scheduler", cluster.scheduler_address)


def test_help_loads_nothing_heavy():
    program = "import sys; from gnuradio.ocsparse.cli import main; print({'numpy', 'numba'} & set(sys.modules))"
    assert shell(sys.executable, "-c", program).strip() == "set()"
