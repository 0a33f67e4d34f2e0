"""Files that could go wrong in silence."""

import gzip
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
from gnuradio.ocsparse.recordings.files import open_recording

from benchmarks import signals as s
from helpers import command

SAMPLES = (0.1 * s.ofdm(np.random.default_rng(0), 5000)).astype(np.complex64)
AS_IS = ("--no-impulses",)  # a clean signal then passes unchanged


@pytest.fixture
def source(tmp_path):
    SAMPLES.tofile(tmp_path / "in.cf32")
    return tmp_path / "in.cf32"


def test_an_input_that_comes_through_a_redirection_is_not_replaced(source):
    with source.open("rb") as stdin:
        assert command("clean", "-", source, "--force", "--format", "cf32", stdin=stdin).returncode
    assert source.read_bytes() == SAMPLES.tobytes()


def test_a_file_is_not_appended_to_itself(source):
    line = [sys.executable, "-m", "gnuradio.ocsparse", "clean", "-", "-", "--format", "cf32"]
    with source.open("rb") as stdin, source.open("ab") as stdout:
        assert subprocess.run(line, stdin=stdin, stdout=stdout, timeout=200, check=False).returncode == 1
    assert source.read_bytes() == SAMPLES.tobytes()


def test_no_summary_joins_the_samples_on_standard_output(source):
    assert command("clean", source, "/dev/stdout", *AS_IS).stdout == SAMPLES.tobytes()


def test_a_new_format_gets_its_own_ending(source, tmp_path):
    command("clean", source, "--out-dir", tmp_path / "out", "--out-format", "ci16", *AS_IS)
    assert [path.suffix for path in (tmp_path / "out").iterdir()] == [".ci16"]


def test_a_batch_takes_sdrangel_s_files_and_portapack_s_notes_along(tmp_path):
    words, header = (
        np.rint(32768 * SAMPLES.view(np.float32)).astype("<i2"),
        struct.pack("<IQQII", 10**6, 10**8, 0, 16, 0),
    )
    (tmp_path / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + words.tobytes())
    words.tofile(tmp_path / "b.c16")
    (tmp_path / "b.txt").write_text("sample_rate=500000")
    command("clean", "a.sdriq", "b.c16", "--out-dir", "out", "--jobs", "1", *AS_IS, cwd=tmp_path)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"a.wav", "b.c16", "b.TXT"}
    assert (tmp_path / "out" / "b.TXT").read_text() == "sample_rate=500000"
    recording = open_recording(str(tmp_path / "out" / "a.wav"))
    assert (recording.sample_rate, recording.frequency) == (1e6, 1e8)


def test_annotations_follow_a_retune_and_the_source_s_dois_go(tmp_path, rng):
    (s.ofdm(rng, 60_000) + s.tone(60_000, 0.1)).astype(np.complex64).tofile(tmp_path / "a.sigmf-data")
    info = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sample_rate": 1e6, "core:data_doi": "10.1/a"}
    captures = [{"core:sample_start": first, "core:frequency": centre} for first, centre in [(0, 1e8), (30_000, 2e8)]]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": info, "captures": captures}))
    command("clean", "a.sigmf-meta", "b.sigmf-meta", "--no-impulses", cwd=tmp_path)
    meta = json.loads((tmp_path / "b.sigmf-meta").read_text())
    assert "core:data_doi" not in meta["global"]
    edges = {note["core:sample_start"]: note["core:freq_lower_edge"] for note in meta["annotations"]}
    assert edges == pytest.approx({0: 1.001e8, 30_000: 2.001e8}, abs=100)


def test_two_real_channels_of_sigmf_are_i_and_q(source, tmp_path):
    source.rename(tmp_path / "a.sigmf-data")
    info = {"core:datatype": "rf32_le", "core:version": "1.0.0", "core:num_channels": 2}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": info}))
    np.testing.assert_array_equal(next(open_recording(str(tmp_path / "a.sigmf-meta")).chunks(5000)), SAMPLES)


def test_samples_that_round_to_nothing_give_a_warning(source, tmp_path):
    (1e-3 * SAMPLES).tofile(source)
    assert json.loads(command("clean", source, tmp_path / "out.ci8", "--json", *AS_IS).stdout)["warnings"]


def test_a_wav_file_has_the_plain_header(source, tmp_path):
    command("clean", source, tmp_path / "out.wav", "--rate", "48000", "--out-format", "ci16", *AS_IS)
    header = (tmp_path / "out.wav").read_bytes()
    assert (header[12:16], header[36:40]) == (b"fmt ", b"data")


def test_sigmf_in_a_zip_is_read_and_damage_is_named(source, tmp_path):
    command("clean", source, tmp_path / "a.sigmf-meta", "--rate", "1e6", *AS_IS)
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.write(tmp_path / name, f"a/{name}")
    assert command("clean", tmp_path / "a.sigmf.zip", "-", "--out-format", "cf32", *AS_IS).stdout == SAMPLES.tobytes()
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    meta["global"]["core:sha512"] = 128 * "0"
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    assert b"sha512" in command("inspect", tmp_path / "a.sigmf-meta").stderr


def test_an_archive_whose_crc_fails_is_named(source, tmp_path):
    command("clean", source, tmp_path / "a.sigmf", "--rate", "1e6", *AS_IS)
    packed = bytearray(gzip.compress((tmp_path / "a.sigmf").read_bytes()))
    packed[-6] ^= 1
    (tmp_path / "a.sigmf.gz").write_bytes(packed)
    assert b"CRC" in command("inspect", tmp_path / "a.sigmf.gz").stderr


def test_a_symlink_loop_does_not_stop_a_batch(source, tmp_path):
    os.symlink("loop.cf32", tmp_path / "loop.cf32")
    done = command("clean", tmp_path / "loop.cf32", source, "--out-dir", tmp_path / "out", "--jobs", "1", *AS_IS)
    assert done.returncode == 1
    assert (tmp_path / "out" / "in.cf32").read_bytes() == SAMPLES.tobytes()
