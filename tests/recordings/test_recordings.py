"""Reading and writing recordings, against other libraries' readers and writers."""

import json
import struct
import tarfile
import wave

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from gnuradio.ocsparse.recordings import wav
from gnuradio.ocsparse.recordings.files import open_recording
from gnuradio.ocsparse.recordings.formats import RecordingError, parse_format
from gnuradio.ocsparse.recordings.staging import Staging
from gnuradio.ocsparse.recordings.writer import Writer

from helpers import RECORDINGS

STEPS = np.random.default_rng(0).normal(0, 20, (1001, 2)).round()  # every format holds these exactly
SAMPLES = STEPS @ [1, 1j] / 128
STORED = {
    **{f"cf{8 * size}": (STEPS / 128, f"f{size}") for size in (4, 8)},
    **{f"ci{8 * size}": (STEPS * 256 ** (size - 1), f"i{size}") for size in (1, 2, 4)},
    **{f"cu{8 * size}": ((STEPS + 128) * 256 ** (size - 1), f"u{size}") for size in (1, 2, 4)},
}


def stored(name, order="<"):
    return STORED[name][0].astype(order + STORED[name][1])


def read(path, *format):
    return np.concatenate(list(open_recording(str(path), *format).chunks(300)))


def convert(source, target, format=None, annotations=()):
    recording = open_recording(str(source))
    with Staging(recording.files, force=False) as staging:
        writer = Writer(str(target), recording, staging, format)
        for chunk in recording.chunks(300):
            writer.write(chunk.astype(np.complex64))
        writer.finish(list(annotations))
    return writer


def write_pair(folder, datatype="ci16_le", data=None, encoding="utf-8", **sections):
    info = {"core:datatype": datatype, "core:version": "1.0.0", "core:sample_rate": 2e6, "core:author": "Zoë"}
    metadata = {
        "global": info | sections.pop("info", {}),
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
        **sections,
    }
    (folder / "à b.sigmf-meta").write_text(json.dumps(metadata, ensure_ascii=False), encoding=encoding)
    (folder / "à b.sigmf-data").write_bytes(stored("ci16").tobytes() if data is None else data)
    return folder / "à b.sigmf-meta"


def chunk(kind, body):
    return kind + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


FORMAT_CHUNK = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12001, 48004, 4, 16))


@pytest.mark.parametrize(
    ("extension", "name"),
    [
        ("CF32", "cf32"),
        ("fc32", "cf32"),
        ("cfile", "cf32"),
        ("cf64", "cf64"),
        ("ci16", "ci16"),
        ("Cs16", "ci16"),
        ("sc16", "ci16"),
        ("ci8", "ci8"),
        ("cs8", "ci8"),
        ("cu8", "cu8"),
    ],
)
def test_raw_files(extension, name, tmp_path):
    stored(name).tofile(tmp_path / f"in.{extension}")
    np.testing.assert_array_equal(read(tmp_path / f"in.{extension}"), SAMPLES)
    convert(tmp_path / f"in.{extension}", tmp_path / f"out.{extension}")
    assert (tmp_path / f"out.{extension}").read_bytes() == stored(name).tobytes()


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("name", STORED)
def test_every_sigmf_datatype(name, order, tmp_path):
    data = stored(name, {"le": "<", "be": ">"}[order]).tobytes()
    meta = write_pair(tmp_path, name if name.endswith("8") else f"{name}_{order}", data)
    np.testing.assert_array_equal(read(meta), SAMPLES)
    convert(meta.with_suffix(".sigmf-data"), tmp_path / "out.sigmf-meta")
    assert (tmp_path / "out.sigmf-data").read_bytes() == data


@pytest.mark.parametrize("target", ["out.sigmf-data", "out.sigmf"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_sigmf_library_reads_what_is_written_with_metadata_kept(target, encoding, tmp_path):
    meta = write_pair(tmp_path, encoding=encoding, annotations=[{"core:sample_start": 9, "core:label": "old"}])
    convert(meta, tmp_path / target, "cf32", [{"core:sample_start": 2, "core:label": "new"}])
    written = sigmf.sigmffile.fromfile(str(tmp_path / target.replace("-data", "-meta")))
    written.validate()
    np.testing.assert_array_equal(written.read_samples(), SAMPLES)
    assert written.get_global_field("core:author") == "Zoë"
    assert [note["core:label"] for note in written.get_annotations()] == ["new", "old"]


@pytest.mark.parametrize("compression", ["", "gz"])
def test_sigmf_archives(compression, tmp_path):
    meta, path = write_pair(tmp_path), tmp_path / f"in.sigmf.{compression}".rstrip(".")
    with tarfile.open(path, f"w:{compression}") as archive:
        for member in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(member, f"in/{member.name}")
    np.testing.assert_array_equal(read(path), SAMPLES)


def test_sigmf_headers_between_captures_are_skipped(tmp_path):
    data = stored("ci16").tobytes()
    captures = [{"core:sample_start": 0, "core:header_bytes": 3}, {"core:sample_start": 10, "core:header_bytes": 5}]
    padded = b"abc" + data[:40] + b"defgh" + data[40:] + b"ij"
    np.testing.assert_array_equal(
        read(write_pair(tmp_path, data=padded, captures=captures, info={"core:trailing_bytes": 2})), SAMPLES
    )


@pytest.mark.parametrize("name", ["cu8", "ci16", "ci32", "cf32", "cf64"])
def test_wav_against_scipy(name, tmp_path):
    scipy.io.wavfile.write(tmp_path / "in.WAV", 96_000, stored(name))
    np.testing.assert_array_equal(read(tmp_path / "in.WAV"), SAMPLES)
    convert(tmp_path / "in.WAV", tmp_path / "out.wav")
    rate, data = scipy.io.wavfile.read(tmp_path / "out.wav")
    assert (rate, data.tobytes()) == (96_000, stored(name).tobytes())


def test_real_24_bit_wav(tmp_path):
    data = b"".join(int(step * 65536).to_bytes(3, "little", signed=True) for step in STEPS[:, 0])
    with wave.open(str(tmp_path / "in.wav"), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(data)
    np.testing.assert_array_equal(read(tmp_path / "in.wav"), SAMPLES.real)
    convert(tmp_path / "in.wav", tmp_path / "out.wav")
    with wave.open(str(tmp_path / "out.wav")) as file:
        assert (file.getnchannels(), file.readframes(2000)) == (1, data)


def wav_forms():
    data, unknown = stored("ci16").tobytes(), b"\xff" * 4
    pieces = b"".join(chunk(b"kiwi", bytes(9)) + chunk(b"data", data[at : at + 400]) for at in range(0, len(data), 400))
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 1001, 0))
    return {
        "many chunks": chunk(b"RIFF", b"WAVE" + FORMAT_CHUNK + pieces),
        "RF64": b"RF64" + unknown + b"WAVE" + sizes + FORMAT_CHUNK + b"data" + unknown + data + chunk(b"LIST", b"tail"),
        "never closed": b"RIFF" + bytes(4) + b"WAVE" + FORMAT_CHUNK + b"data" + bytes(4) + data,
    }


@pytest.mark.parametrize("form", wav_forms())
def test_unusual_wav_files(form, tmp_path):
    (tmp_path / "in.wav").write_bytes(wav_forms()[form])
    np.testing.assert_array_equal(read(tmp_path / "in.wav"), SAMPLES)


def test_output_over_4_gb_becomes_rf64(tmp_path):
    header = wav.frame(parse_format("ci16"), 1e6, 2**31, b"")[0]
    with (tmp_path / "big.wav").open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 2**33)
    assert open_recording(str(tmp_path / "big.wav")).length == 2**31


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are absent")
def test_a_real_kiwisdr_recording():
    path = RECORDINGS / "noise" / "df0kl_77500hz_iq.wav"
    assert len(read(path)) == 512 * path.read_bytes().count(b"kiwi")


@pytest.mark.parametrize(
    "array", [SAMPLES, SAMPLES.astype(">c8"), stored("ci16"), SAMPLES.real], ids=lambda array: str(array.dtype)
)
def test_npy(array, tmp_path):
    np.save(tmp_path / "in.npy", array)
    np.testing.assert_array_equal(read(tmp_path / "in.npy"), SAMPLES.real if array.dtype.kind == "f" else SAMPLES)
    convert(tmp_path / "in.npy", tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), array, strict=True)


@pytest.mark.parametrize("name", ["cf32", "cf64", "ci16", "ci8", "cu8"])
def test_an_ambiguous_name_gets_a_guess(name, tmp_path):
    noise = np.random.default_rng(1).standard_normal(8000)
    values = {"ci16": 1500 * noise, "ci8": 20 * noise, "cu8": 128 + 20 * noise}.get(name, noise)
    values.astype(STORED[name][1]).tofile(tmp_path / "in.dat")
    with pytest.raises(RecordingError, match=f"--format {name}"):
        read(tmp_path / "in.dat")


@pytest.mark.parametrize("size", [5, 300, 8000])
def test_integers_read_as_floats_are_noticed(size, rng, tmp_path):
    rng.normal(0, size, 8000).astype("<i2").tofile(tmp_path / "in.cf32")
    with pytest.raises(RecordingError, match="absurd values"):
        read(tmp_path / "in.cf32")


def test_a_cut_off_sample_is_a_warning_and_clipping_is_counted(tmp_path):
    (tmp_path / "in.cf32").write_bytes(np.array([0.5, 2 + 2j, -1, -3j], np.complex64).tobytes() + b"123")
    writer = convert(tmp_path / "in.cf32", tmp_path / "out.ci8")
    assert list(np.fromfile(tmp_path / "out.ci8", np.int8)) == [64, 0, 127, 127, -128, 0, 0, -128]
    assert writer.clipped == 2
    recording = open_recording(str(tmp_path / "in.cf32"))
    assert len(next(recording.chunks(9))) == sum(map(len, recording.chunks(9))) == 4
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize("kind", ["wav", "many chunks", "RF64", "npy", "sigmf", "sigmf-meta"])
def test_damaged_files_give_samples_or_a_clear_error(kind, rng, tmp_path):
    path, outcomes = tmp_path / f"in.{'wav' if kind in wav_forms() else kind}", set()
    convert(write_pair(tmp_path), path)
    whole = wav_forms().get(kind) or path.read_bytes()
    for _ in range(300):
        damaged = bytearray(whole if rng.random() < 0.7 else whole[: rng.integers(1, len(whole))])
        for place in rng.integers(min(len(damaged), rng.choice([100, 10**6])), size=rng.integers(1, 4)):
            damaged[place] = rng.choice([0, 255, 48, rng.integers(256)])
        path.write_bytes(damaged)
        try:
            outcomes.add(len(read(path)) > 0)
        except RecordingError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
