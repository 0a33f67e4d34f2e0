"""What a flowgraph may do to a block, each in a process of its own, since the fault would be a crash or a hang."""

import sys

import pytest

from helpers import ROOT, shell

START = """
import time
import numpy as np
from gnuradio import blocks, gr, ocsparse
from benchmarks import links, signals
samples = signals.SIGNALS["filtered OFDM"](np.random.default_rng(0), 300_000).astype(np.complex64)
source, sink, graph = blocks.vector_source_c(samples), blocks.vector_sink_c(), gr.top_block()
"""
UPSETS = {
    "Companion's advanced settings": """
for block in (ocsparse.ofdm_rx(), ocsparse.canceller_ff(), ocsparse.impulse_canceller_cc(), ocsparse.canceller_cc()):
    block.set_block_alias(f"mine {id(block)}")
    block.set_processor_affinity([0])
    block.unset_processor_affinity()
    block.set_min_output_buffer(2**16)
    block.set_log_level("error")
graph.connect(source, block, sink)
graph.set_log_level("error")
graph.start()
links.finish(graph)
assert len(sink.data()) == len(samples)
""",
    "a raw branch that meets the cleaned one": """
difference = blocks.sub_cc()
chain = source, ocsparse.canceller_cc(), ocsparse.canceller_cc(), difference, sink
links.run(*chain, also=[(source, (difference, 1))], seconds=60)
assert len(sink.data()) == len(samples)
""",
    "lock and unlock": """
class Paused(gr.sync_block):  # since GNU Radio may drop what a source has in hand at a lock
    def __init__(self):
        gr.sync_block.__init__(self, "paused", None, [np.complex64])
        self.given = self.allowed = 0
    def work(self, inputs, outputs):
        part = samples[self.given : self.allowed][: len(outputs[0])]
        outputs[0][: len(part)] = part
        self.given += len(part)
        time.sleep(0.001)
        return len(part) if len(part) or self.given < len(samples) else -1
graph.connect(paused := Paused(), ocsparse.canceller_cc(), sink)
graph.start()
for paused.allowed in (20_000, 40_000):
    deadline = time.monotonic() + 30
    while len(sink.data()) < paused.allowed - 5440 and time.monotonic() < deadline:
        time.sleep(0.05)
    graph.lock()
    graph.unlock()
paused.allowed = len(samples)
links.finish(graph)
assert np.abs(np.array(sink.data()) - samples).mean() < 0.01
""",
    "leaving with no wait": """
graph.connect(blocks.vector_source_c(samples, True), ocsparse.canceller_cc(), blocks.null_sink(8))
graph.start()
time.sleep(0.3)
graph.stop()
""",
    "integers read as floats": """
try:
    ocsparse.recover(ocsparse.PartialDFT(64, range(16)), np.full(16, 1e38, np.complex64))
except ValueError:
    pass
else:
    raise AssertionError("it was not refused")
""",
}


@pytest.mark.parametrize("name", UPSETS)
def test_a_flowgraph_lives_through(name):
    assert shell(sys.executable, "-c", START + UPSETS[name] + "print('done')", cwd=ROOT).endswith("done\n")
