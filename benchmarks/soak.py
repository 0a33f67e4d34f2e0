"""Streams 10⁹ samples through canceller_cc, watching memory and counting what comes out."""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, ocsparse

from . import signals
from .harness import arguments, markdown, write_page


def resident_mb():
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def main():
    args = arguments(__doc__)
    count, rng, period = 10**7 if args.quick else 10**9, np.random.default_rng(0), 2_000_000
    wanted = signals.SIGNALS["frames of mixed strength"](rng, period) + signals.tone(period, 0.1) * (
        np.arange(period) < 40_000
    )
    graph, adder, last = gr.top_block(), blocks.add_cc(), ocsparse.canceller_cc()
    graph.connect(ocsparse.impulse_source_c(rate=3e-4), (adder, 1))
    source = blocks.vector_source_c(wanted.astype(np.complex64), True)
    graph.connect(source, adder, blocks.head(8, count), last, blocks.null_sink(8))
    graph.start()
    rows, deadline = [], time.monotonic() + 60 + count / 1e5
    for tenth in range(1, 11):
        while last.nitems_written(0) < count * tenth // 10 and time.monotonic() < deadline:
            time.sleep(0.2)
        rows.append([f"{last.nitems_written(0):,}", f"{resident_mb():.0f}"])
    graph.stop()
    graph.wait()
    write_page(
        args.out, "soak", [f"{count:,} samples went in.", markdown(["Samples out", "Resident memory (MB)"], rows)]
    )
    sys.exit(last.nitems_written(0) != count)


if __name__ == "__main__":
    main()
