"""The block definitions and the example flowgraphs."""

import inspect
import re
import shutil
import sys

import numpy as np
import pytest
import yaml
from gnuradio import ocsparse
from gnuradio.ocsparse.signals.presets import PRESETS
from scipy.stats import norm

from benchmarks import links
from benchmarks import signals as s
from helpers import ROOT, shell

BLOCKS = [name for name in ocsparse.__all__ if re.search(r"_(c|f|cc|ff|cvc|vcvc|rx)$|meter", name)]
ADVANCED = {"affinity": "[0]", "minoutbuf": 4096, "maxoutbuf": 65536, "comment": "a comment"}


def definition(name):
    return yaml.safe_load((ROOT / "grc" / f"ocsparse_{name}.block.yml").read_text(encoding="utf-8"))


def compile_flowgraph(path, folder):
    environment = {"GRC_BLOCKS_PATH": ROOT / "grc", "HOME": folder, "QT_QPA_PLATFORM": "offscreen"}
    shell(sys.executable, shutil.which("grcc"), "-o", folder, path, env=environment)
    return folder / f"{path.stem}.py"


@pytest.mark.parametrize("name", BLOCKS)
def test_a_definition_matches_its_block(name):
    block, described = getattr(ocsparse, name), definition(name)
    arguments = list(inspect.signature(block.__init__).parameters)[1:]
    assert re.findall(r"^    (\w+)=", described["templates"]["make"], re.MULTILINE) == arguments
    assert all(hasattr(block, call.split("(")[0]) for call in described["templates"].get("callbacks", []))
    assert described["category"] == ("[OC Sparse]/Parts" if name.endswith("_canceller_cc") else "[OC Sparse]")
    assert described["asserts"]
    assert "Parameters:" in described["documentation"]
    for layout in (entry for entry in described["parameters"] if entry["id"] == "layout"):
        assert set(layout["options"]) - {"auto", "custom"} == set(PRESETS)
        for preset, fft_len in zip(
            layout["options"][:-1], layout.get("option_attributes", {}).get("fft_len", []), strict=False
        ):
            assert PRESETS[preset][0] == fft_len


def test_every_definition_has_a_block():
    assert {path.name for path in (ROOT / "grc").glob("*.yml")} == {f"ocsparse_{name}.block.yml" for name in BLOCKS}


@pytest.mark.parametrize("parameters", [{}, {"layout": "custom"}, {"layout": "wifi", "evidence": "decisions"}], ids=str)
def test_every_block_runs_as_companion_makes_it(parameters, tmp_path):
    """Each gets zeros, or for the source a head, and must let its flowgraph end."""
    blocks, connections = [], []
    for name in sorted(set(BLOCKS) - {"meter"}):  # which has no stream, and is in the television example
        sizes = {"sparse_recover_vcvc": (200, 800), "toeplitz_chanest_cvc": (1, 32)}.get(
            name, (64, 64) if "vcvc" in name else (1, 1)
        )
        own = {entry["id"] for entry in definition(name)["parameters"]}
        taken = "float" if name.endswith(("_ff", "_f")) else "complex"
        chain = [
            ("blocks_null_source", {"vlen": sizes[0], "type": taken}),
            ("blocks_head", {"vlen": sizes[0], "num_items": 12, "type": taken}),
            (f"ocsparse_{name}", {key: value for key, value in parameters.items() if key in own}),
            ("blocks_null_sink", {"vlen": sizes[1], "type": "byte" if name == "ofdm_rx" else taken}),
        ]
        chain = [chain[2], chain[1], chain[3]] if name.startswith("impulse_source") else chain
        for place, (block, values) in enumerate(chain):
            advanced = ADVANCED | {"alias": f"my {name}"} if block.startswith("ocsparse") and not parameters else {}
            texts = {key: str(value) for key, value in (values | advanced).items()}
            blocks.append({"name": f"{name}_{place}", "id": block, "parameters": texts, "states": {"state": "enabled"}})
            connections += [[f"{name}_{place - 1}", "0", f"{name}_{place}", "0"]] if place else []
    options = {
        "parameters": {"id": "every", "generate_options": "no_gui", "run_options": "run"},
        "states": {"state": "enabled"},
    }
    graph = {"options": options, "blocks": blocks, "connections": connections, "metadata": {"file_format": 1}}
    (tmp_path / "every.grc").write_text(yaml.safe_dump(graph))
    assert "error" not in shell(sys.executable, compile_flowgraph(tmp_path / "every.grc", tmp_path)).lower()


def test_the_sdr_example_compiles(tmp_path):
    assert "soapy.source" in compile_flowgraph(ROOT / "examples" / "sdr_receiver.grc", tmp_path).read_text()


def test_the_audio_example_cleans_what_its_sound_card_gives(tmp_path, rng):
    compile_flowgraph(ROOT / "examples" / "sound_card.grc", tmp_path)
    wanted = s.as_audio(s.SIGNALS["filtered OFDM"](rng, 20_000))
    (wanted + s.white_impulses(rng, len(wanted), 0.002, 25).real).astype(np.float32).tofile(tmp_path / "in.f32")
    program = """
from gnuradio import audio, blocks
audio.source, audio.sink = lambda *_: blocks.file_source(4, "in.f32"), lambda *_: blocks.file_sink(4, "out.f32")
import sound_card
graph = sound_card.sound_card()
graph.run()
graph.modem.close()
"""
    shell(sys.executable, "-c", program, cwd=tmp_path)
    assert s.power_db(np.fromfile(tmp_path / "out.f32", np.float32) - wanted) < -20


def test_the_television_example_decodes_through_its_crashes(tmp_path):
    compile_flowgraph(ROOT / "examples" / "television.grc", tmp_path)
    program = """
import os, time
from PyQt5 import Qt
from gnuradio import blocks
import television
application = Qt.QApplication([])
link, sink = television.television(), blocks.vector_sink_f()
link.connect(link.is_lost, sink)
link.start()
while len(sink.data()) < 1500:
    time.sleep(0.1)
print("lost", sum(sink.data()[500:1500]), flush=True)
os._exit(0)
"""
    output = shell(sys.executable, "-c", program, cwd=tmp_path, env={"QT_QPA_PLATFORM": "offscreen"})
    assert float(re.search(r"lost (\S+)", output)[1]) < 50


def test_the_file_example_gives_back_the_packets(tmp_path, rng):
    packets = links.random_packets(rng, 40)
    dirty = links.over_the_air(rng, links.transmit(packets))[: -links.TAIL]
    dirty += s.white_impulses(rng, len(dirty), 0.003, 20) + s.tone(len(dirty), 0.2)
    dirty.astype(np.complex64).tofile(tmp_path / "dirty.cf32")
    shell(sys.executable, compile_flowgraph(ROOT / "examples" / "clean_file.grc", tmp_path), cwd=tmp_path)
    cleaned = np.fromfile(tmp_path / "clean.cf32", np.complex64)
    assert len(cleaned) == len(dirty)
    assert (
        links.loss(packets, cleaned, links.stock_receiver())
        < 0.15
        < 0.9
        < links.loss(packets, dirty, links.stock_receiver())
    )


def test_the_sounding_example_finds_its_paths(tmp_path):
    shell(sys.executable, compile_flowgraph(ROOT / "examples" / "channel_sounding.grc", tmp_path), cwd=tmp_path)
    expected = np.zeros((19, 32), complex)
    expected[:, [0, 5, 12]] = 1, 0.5j, -0.25
    np.testing.assert_allclose(np.fromfile(tmp_path / "taps.cf32", np.complex64).reshape(-1, 32), expected, atol=0.08)


def test_the_live_example_counts_the_packets_of_each_receiver(tmp_path):
    """The link is cut off after 100 frames, so that the counts do not depend on how fast it runs."""
    compile_flowgraph(ROOT / "examples" / "live_link.grc", tmp_path)
    program = """
import os
from PyQt5 import Qt
from gnuradio import blocks
import live_link
application = Qt.QApplication([])
link = live_link.live_link()
sinks = {name: blocks.vector_sink_f() for name in ("sent", "untreated", "blanked", "cleaned")}
link.disconnect(link.spaced, link.pace)
link.connect(link.spaced, blocks.head(8, 100 * 1040), link.pace)
for name, sink in sinks.items():
    link.connect(getattr(link, f"{name}_count"), sink)
link.canceller.set_samp_rate(0)
link.run()
print("counts", *(max(sink.data(), default=0) for sink in sinks.values()), flush=True)
os._exit(0)
"""
    output = shell(sys.executable, "-c", program, cwd=tmp_path, env={"QT_QPA_PLATFORM": "offscreen"})
    sent, untreated, blanked, cleaned = map(float, re.search(r"counts (.*)", output)[1].split())
    assert sent == 100
    assert untreated + 20 < blanked < cleaned - 15


def test_the_error_rate_example_agrees_with_theory_and_ranks_the_cures(tmp_path):
    compile_flowgraph(ROOT / "examples" / "error_rate.grc", tmp_path)
    program = """
import os, time
from PyQt5 import Qt
from gnuradio import blocks
import error_rate
application = Qt.QApplication([])
link, sinks = error_rate.error_rate(), {name: blocks.vector_sink_f() for name in ("untreated", "blanked", "cleaned")}
for name, sink in sinks.items():
    link.connect(getattr(link, f"{name}_counts"), sink)
link.start()
while min(len(sink.data()) for sink in sinks.values()) < 20:
    time.sleep(0.1)
print("rates", *(sink.data()[10 + link.snrs.index(0)] / 192 / link.symbols for sink in sinks.values()), flush=True)
os._exit(0)
"""
    output = shell(sys.executable, "-c", program, cwd=tmp_path, env={"QT_QPA_PLATFORM": "offscreen"})
    untreated, blanked, cleaned = map(float, re.search(r"rates (.*)", output)[1].split())
    assert untreated == pytest.approx(
        1 - norm.cdf(np.sqrt(256 / 192)) ** 2, rel=0.1
    )  # the FFT makes the noise Gaussian
    assert 3 * cleaned < blanked < untreated / 2
