"""Recordings as radio programs save them."""

import json
import struct
import zlib

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.ocsparse.recordings.files import open_recording
from gnuradio.ocsparse.recordings.formats import RecordingError
from scipy.io import wavfile

from benchmarks import links
from benchmarks.signals import gaussian


@pytest.fixture
def pairs(rng):
    return np.rint(3000 * gaussian(rng, 9000).view(float)).astype("<i2").reshape(-1, 2)


def read(path):
    recording = open_recording(str(path))
    return recording, np.concatenate(list(recording.chunks(1000)))


@pytest.mark.parametrize(
    ("name", "kind", "rate", "frequency"),
    [
        ("gqrx_20240305_100000_433920000_1800000_fc.raw", "cf32_le", 1.8e6, 433.92e6),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("RTL-SDR-20240305_100000-433_92MHz-2MSps-2MHz.complex16s", "ci8", 2e6, 433.92e6),
        ("capture.complex", "cf32_le", None, None),
        ("BBD_0001.C16", "ci16_le", 5e5, 868e6),
    ],
)
def test_a_name_gives_format_rate_and_frequency(name, kind, rate, frequency, pairs, tmp_path):
    (pairs.astype("<f4") if kind == "cf32_le" else pairs).tofile(tmp_path / name)
    (tmp_path / "BBD_0001.TXT").write_bytes(b"sample_rate=500000\r\ncenter_frequency=868000000\r\n")
    recording = open_recording(str(tmp_path / name))
    assert (recording.format.name, recording.sample_rate, recording.frequency) == (kind, rate, pytest.approx(frequency))


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("is_float", [False, True])
def test_file_meta_sink(detached, is_float, pairs, tmp_path):
    path, expected = tmp_path / "capture.dat", pairs @ [1, 1j] / 32768
    feed = blocks.vector_source_c(expected) if is_float else blocks.vector_source_s(pairs.ravel().tolist(), False, 2)
    kind = (8, str(path), 2e6, 1, blocks.GR_FILE_FLOAT) if is_float else (4, str(path), 2e6, 1, blocks.GR_FILE_SHORT)
    links.run(feed, blocks.file_meta_sink(*kind, True, 1000, pmt.make_dict(), detached)).close()
    recording, samples = read(path)
    np.testing.assert_array_equal(samples, expected)
    assert recording.sample_rate == 2e6


@pytest.fixture
def retuned(rng, tmp_path):
    """A File Meta recording with a detached header, whose radio was tuned twice."""
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern("rx_freq"), pmt.from_double(centre), pmt.PMT_F))
        for offset, centre in [(0, 1e8), (4000, 2e8)]
    ]
    path, source = tmp_path / "capture.dat", blocks.vector_source_c(gaussian(rng, 9000), False, 1, tags)
    kind = 8, str(path), 2e6, 1, blocks.GR_FILE_FLOAT
    links.run(source, blocks.file_meta_sink(*kind, True, 10**6, pmt.make_dict(), True)).close()
    return path


def test_file_meta_keeps_its_retunes(retuned):
    assert open_recording(str(retuned)).tunings() == [(0, 1e8), (4000, 2e8)]


def test_half_a_file_meta_recording_gives_a_warning(retuned):
    retuned.write_bytes(retuned.read_bytes()[:36_000])
    assert "36,000 of the 72,000 bytes" in open_recording(str(retuned)).warnings[0]


@pytest.mark.parametrize("key", [b"strt", b"bytes", b"type", b"rx_rate"])
@pytest.mark.parametrize("find", [bytes.index, bytes.rindex])
def test_a_damaged_file_meta_header_is_named(key, find, retuned):
    header = retuned.with_suffix(".dat.hdr")
    at = find(whole := header.read_bytes(), key)
    header.write_bytes(whole[:at] + b"?" + whole[at + 1 :])
    with pytest.raises(RecordingError, match="is damaged"):
        open_recording(str(retuned))


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(bits, pairs, tmp_path):
    header = struct.pack("<IQQII", 2_000_000, 10**8, 0, bits, 0)
    data = pairs if bits == 16 else pairs.astype("<i4") << 8
    (path := tmp_path / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data.tobytes())
    recording, samples = read(path)
    np.testing.assert_array_equal(samples, pairs @ [1, 1j] / 32768)
    assert (recording.sample_rate, recording.frequency) == (2e6, 1e8)


@pytest.mark.parametrize("listed", [0, 4000])
@pytest.mark.parametrize("trailer", [b"", b"LIST\x04\0\0\0INFO"])
def test_a_wav_whose_size_is_too_small_is_read_whole(listed, trailer, pairs, tmp_path):
    wavfile.write(path := tmp_path / "baseband_100000000Hz_10-00-00_05-03-2024.wav", 48_000, pairs)
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + struct.pack("<I", listed) + whole[44:] + trailer)
    recording, samples = read(path)
    np.testing.assert_array_equal(samples, pairs @ [1, 1j] / 32768)
    assert "All were read" in recording.warnings[0]
    assert recording.frequency == 1e8


@pytest.mark.parametrize(("label", "truth"), [("cf32_le", "ci16"), ("ci16_le", "cf32"), ("cu8", "cf32")])
def test_sigmf_with_the_wrong_datatype_is_refused(label, truth, pairs, tmp_path):
    (pairs if truth == "ci16" else pairs.astype("<f4") / 32768).tofile(tmp_path / "a.sigmf-data")
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": label, "core:version": "1.0.0"}}))
    with pytest.raises(RecordingError, match=f"look like {truth}"):
        open_recording(str(tmp_path / "a.sigmf-meta"))
