"""The blocks for sound cards and power lines."""

import time

import numpy as np
import pytest
from gnuradio import blocks, gr, ocsparse

from benchmarks import signals as s
from benchmarks.links import run


class Halting(gr.sync_block):
    """A source that gives its samples, and then nothing, without ending."""

    def __init__(self, samples):
        super().__init__("halting", None, [np.float32])
        self.left = samples

    def work(self, inputs, outputs):
        part, self.left = self.left[: len(outputs[0])], self.left[len(outputs[0]) :]
        outputs[0][: len(part)] = part
        time.sleep(0.01)
        return len(part)


def test_a_pause_gives_out_what_is_held_and_the_stream_goes_on_in_place(rng):
    samples = s.lowpass(rng.standard_normal(40_000), 0.1).astype(np.float32)
    graph, source, sink = gr.top_block(), Halting(samples[:0]), blocks.vector_sink_f()
    graph.connect(source, ocsparse.canceller_ff(samp_rate=48_000), sink)
    graph.start()
    try:
        for stop in (20_000, 40_000):
            source.left, end = samples[stop - 20_000 : stop], time.monotonic() + 60
            while len(sink.data()) < stop and time.monotonic() < end:
                time.sleep(0.05)
            assert len(sink.data()) == stop
    finally:
        graph.stop()
        graph.wait()
    assert s.power_db(sink.data() - samples + 1e-9) < s.power_db(samples) - 30


def test_the_real_source_gives_bursts_locked_to_the_mains():
    source = ocsparse.impulse_source_f("periodic", 100 / 400_000, power=50, burst_len=80)
    noise = np.reshape(run(source, blocks.head(4, 400_000), blocks.vector_sink_f()).data(), (100, 4000))
    assert np.mean(noise[:, :80] ** 2) == pytest.approx(50, rel=0.1)
    assert not noise[:, 80:].any()


@pytest.mark.parametrize(("name", "rate", "band"), [("g3-plc", 400, (35.9, 90.6)), ("prime", 250, (42.0, 88.9))])
def test_the_power_line_presets_cover_their_bands_in_kilohertz(name, rate, band):
    layout = ocsparse.OfdmLayout.preset(name)
    frequencies = layout.used_carriers * rate / layout.fft_len
    np.testing.assert_array_equal(frequencies, -frequencies[::-1])
    assert (np.abs(frequencies).min(), frequencies.max()) == pytest.approx(band, abs=0.05)
