"""WAV as arecord and sox write it, and text on a console that is not UTF-8."""

import io
import os
import shutil
import struct
import subprocess

import numpy as np
import pytest
from gnuradio.ocsparse.recordings.files import open_recording
from gnuradio.ocsparse.recordings.piped_wav import open_piped_wav
from scipy.io import wavfile

from benchmarks import signals as s
from helpers import command


def header(bits, frame_size, listed):
    fields = b"RIFF", 36, b"WAVE", b"fmt ", 16, 1, 2, 48_000, 48_000 * frame_size, frame_size, bits, b"data", listed
    return struct.pack("<4sI4s4sIHHIIHH4sI", *fields)


def samples_of(recording):
    return np.concatenate(list(recording.chunks(4096)))


@pytest.mark.parametrize(
    ("listed", "trailer"), [(0, b""), (2**31, b""), (0x7FFFF000, b""), (400, b""), (4000, b"LIST\x04\0\0\0INFO")]
)
@pytest.mark.parametrize("piece", [7, 10_000])
def test_a_piped_wav_gives_its_samples_whatever_size_it_lists(listed, trailer, piece, rng):
    pairs = rng.integers(-9000, 9000, (1000, 2)).astype("<i2")
    data = header(16, 4, listed) + pairs.tobytes() + trailer
    recording = open_piped_wav("a pipe", (data[at : at + piece] for at in range(0, len(data), piece)))
    np.testing.assert_array_equal(samples_of(recording), pairs @ [1, 1j] / 32768)
    assert recording.sample_rate == 48_000


@pytest.mark.parametrize("is_redirected", [False, True])
def test_a_wav_on_standard_input_goes_out_as_a_wav(is_redirected, rng, tmp_path):
    pairs = (0.1 * s.ofdm(rng, 9000)).astype(np.complex64).view(np.float32).reshape(-1, 2)
    wavfile.write(path := tmp_path / "in.wav", 48_000, pairs)
    with path.open("rb") as file:
        done = command("clean", "-", "-", **({"stdin": file} if is_redirected else {"input": file.read()}))
    assert done.stdout[:4] == b"RIFF"
    np.testing.assert_allclose(samples_of(open_piped_wav("out", iter([done.stdout]))), pairs @ [1, 1j], atol=1e-6)


@pytest.mark.parametrize("mask", [-1, 0xFFFFFF])
def test_24_bits_in_four_bytes_are_read_whatever_the_fourth_holds(mask, rng, tmp_path):
    pairs = rng.integers(-(2**23), 2**23, (1000, 2))
    (path := tmp_path / "in.wav").write_bytes(header(24, 8, 8000) + (pairs & mask).astype("<i4").tobytes())
    np.testing.assert_array_equal(samples_of(open_recording(str(path))), pairs @ [1, 1j] / 2**23)


@pytest.mark.skipif(not shutil.which("sox"), reason="sox is not installed")
def test_sox_reads_our_floats_without_a_warning(rng, tmp_path):
    samples = (0.1 * s.ofdm(rng, 9000)).astype(np.complex64)
    samples.tofile(tmp_path / "in.cf32")
    command("clean", "in.cf32", "out.wav", "--rate", "48000", cwd=tmp_path)
    done = subprocess.run(["sox", tmp_path / "out.wav", "-t", "f32", "-"], capture_output=True, check=True)
    assert done.stderr == b""
    np.testing.assert_allclose(np.frombuffer(done.stdout, np.complex64), samples, atol=1e-6)
    assert len(wavfile.read(io.BytesIO((tmp_path / "out.wav").read_bytes()))[1]) == 9000


def test_a_name_that_the_console_cannot_show_is_escaped(rng, tmp_path):
    s.ofdm(rng, 3000).astype(np.complex64).tofile(tmp_path / "Łódź.cf32")
    done = command("inspect", "Łódź.cf32", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, done.stdout.decode("cp1252").split(":")[0]) == (0, "\\u0141ód\\u017a.cf32")
