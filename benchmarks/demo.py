"""Writes a recording of the stock transmitter under impulses, and plays it through three flowgraphs."""

import argparse
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, ocsparse
from matplotlib.figure import Figure

from . import links, signals

PACKETS, RATE, LEVEL_DB = 200, 0.02, 15
THRESHOLDS = (2.0, 2.5, 3.0, 3.5, 4.0)


class Blanker(gr.hier_block2):
    """Zeroes the samples whose magnitude is over a threshold."""

    def __init__(self, threshold):
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "blanker", signature, signature)
        gate = blocks.multiply_cc()
        under = blocks.threshold_ff(-threshold, -threshold)
        self.connect(self, gate, self)
        self.connect(
            self, blocks.complex_to_mag(), blocks.multiply_const_ff(-1), under, blocks.float_to_complex(), (gate, 1)
        )


def draw(before, after, path):
    figure = Figure(figsize=(10, 5), layout="constrained")
    for axes, name, samples in zip(
        figure.subplots(2, sharex=True, sharey=True), ("Before", "After"), (before, after), strict=True
    ):
        axes.plot(np.arange(20_000, 24_000), np.abs(samples[20_000:24_000]), lw=0.6)
        axes.set(title=name, ylabel="magnitude")
    axes.set_xlabel("sample")
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("out"), help="for the recording and the picture")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    packets = links.random_packets(rng, PACKETS)
    dirty = links.over_the_air(rng, links.transmit(packets))
    dirty += signals.white_impulses(rng, len(dirty), RATE, LEVEL_DB)
    dirty.astype(np.complex64).tofile(folder / "dirty.cf32")

    def source():
        return blocks.file_source(gr.sizeof_gr_complex, str(folder / "dirty.cf32"))

    def count(*cure):
        return links.delivered(packets, source(), *cure, links.stock_receiver())

    print(f"{PACKETS} packets sent. Impulses hit {RATE:.0%} of the samples, {LEVEL_DB} dB over the signal. Delivered:")
    print(f"  stock receiver alone         {count():4}")
    print(f"  behind the best of {len(THRESHOLDS)} blankers {max(count(Blanker(level)) for level in THRESHOLDS):3}")
    print(f"  behind canceller_cc          {count(ocsparse.canceller_cc()):4}")
    draw(dirty, links.run(source(), ocsparse.canceller_cc(), blocks.vector_sink_c()).data(), folder / "demo.png")
    print(f"The recording is {folder / 'dirty.cf32'}, and the picture {folder / 'demo.png'}.")


if __name__ == "__main__":
    main()
