"""Writes a recording of the stock transmitter under impulses, and plays it through three flowgraphs."""

import numpy as np
from gnuradio import blocks, ocsparse
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from . import links, signals
from .harness import arguments, markdown, write_page

PACKETS, RATE, LEVEL_DB = 200, 0.02, 15
THRESHOLDS = (2.0, 2.5, 3.0, 3.5, 4.0)
SHOWN = slice(140_000, 143_000)  # samples
LOST, DELIVERED = "#d9d9d9", "#1b5e9e"


def draw(results, path):
    """For each name, (the samples, which packets arrived)."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    traces, grids = figure.subplots(2, len(results), sharey="row")
    for trace, grid, (name, (samples, arrived)) in zip(traces, grids, results.items(), strict=True):
        trace.plot(np.abs(samples[SHOWN]), lw=0.5, color="#444444")
        trace.set(title=name, xlabel="samples", xmargin=0)
        colours = ListedColormap([LOST, DELIVERED])
        grid.pcolormesh(arrived.reshape(-1, 25)[::-1], cmap=colours, vmin=0, vmax=1, edgecolors="white")
        grid.set_title(f"{arrived.sum()} of {len(arrived)} packets delivered", fontsize="x-large", weight="bold")
        grid.set(aspect=1)
        grid.set_axis_off()
    traces[0].set_ylabel("magnitude")
    figure.savefig(path, dpi=90)


def main():
    folder, rng = arguments(__doc__).out, np.random.default_rng(1)
    packets = links.random_packets(rng, PACKETS)
    dirty = links.over_the_air(rng, links.transmit(packets))
    dirty = (dirty + signals.white_impulses(rng, len(dirty), RATE, LEVEL_DB)).astype(np.complex64)
    dirty.tofile(folder / "dirty.cf32")

    def behind(cure):
        samples = links.through(cure, dirty)
        return samples, links.arrived(packets, blocks.vector_source_c(samples), links.stock_receiver())

    blanked = [behind(ocsparse.blanker_cc(threshold)) for threshold in THRESHOLDS]
    results = {
        "Untreated": behind(blocks.copy(dirty.itemsize)),
        "Behind the best blanker": max(blanked, key=lambda result: result[1].sum()),
        "Behind gr-ocsparse": behind(ocsparse.canceller_cc()),
    }
    draw(results, folder / "demo.png")
    note = (
        f"GNU Radio's stock OFDM link, with impulses on {RATE:.0%} of the samples, {LEVEL_DB} dB over the signal. "
        f"The blanker is the best of {len(THRESHOLDS)} thresholds. `canceller_cc` starts cold, and is told nothing."
    )
    table = markdown(["", f"Packets of {PACKETS}"], [[name, arrived.sum()] for name, (_, arrived) in results.items()])
    write_page(folder, "demo", [note, table, "![The samples, and the packets delivered](demo.png)"])
    print(f"The recording is {folder / 'dirty.cf32'}, and the picture {folder / 'demo.png'}.")


if __name__ == "__main__":
    main()
