"""What the benchmarks share: the command line, a pool of processes, and plots with their numbers beside them."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

# (colour, marker, line) for each kind of method, the same on every page. Ours are solid, and bounds are black.
STYLES = {
    ("C0", "o", "-"): ("ours", "coupled", "ocsparse.ofdm_rx", "decisions"),
    ("C9", "s", "-"): ("merged", "canceller_cc, stock", "all", "ours, least squares"),
    ("C4", "D", "-"): ("fixed", "nulls", "ours, stock sync threshold"),
    ("C1", "^", "--"): (
        "best simple cure",
        "best blanker",
        "best blanker, stock",
        "best notch",
        "best notch, stock",
        "linear MMSE",
        "L1",
    ),
    ("C8", "v", "--"): ("best clipper", "best clipper, stock", "delay truncation"),
    ("C2", "<", "--"): ("OMP",),
    ("C5", ">", "--"): ("FBMP", "SBL on nulls"),
    ("C3", "x", "--"): ("untreated", "stock", "least squares"),
    ("k", "", ":"): ("no interference", "stock, no interference", "known support", "known delays"),
    **{("C4", marker, "-."): (f"fixed, L = {length}",) for marker, length in zip("1+xD", (4, 8, 16, 32), strict=True)},
}
STYLE_OF = {method: style for style, methods in STYLES.items() for method in methods}


def arguments(description, *more):
    """Parse --quick, --out and any `more` options, given as (flag, keywords)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="few trials, for a first look")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the results (default: out)")
    for flag, keywords in more:
        parser.add_argument(flag, **keywords)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def on_all_cores(function, jobs):
    """[function(*job) for job in jobs], with one process a core and one thread in each."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


class Plot(NamedTuple):
    title: str
    x_label: str
    y_label: str
    points: dict  # {x: {method: value}}
    log: bool = False
    digits: str = ".1f"
    log_x: bool = False

    def methods(self):
        return list(next(iter(self.points.values())))

    def table(self):
        rows = [
            [method, *(format(point[method], self.digits) for point in self.points.values())]
            for method in self.methods()
        ]
        return markdown([f"{self.y_label}, by {self.x_label}", *(f"{x:g}" for x in self.points)], rows)


def markdown(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def publish(plots, folder, name, note):
    """Write NAME.png, and NAME.md with the picture and a table for each plot."""
    figure = Figure(figsize=(14, 3.8 * -(-len(plots) // 2)), layout="constrained")
    for number, plot in enumerate(plots):
        axes = figure.add_subplot(-(-len(plots) // 2), 2, number + 1)
        for method in plot.methods():
            values, (colour, marker, line) = [point[method] for point in plot.points.values()], STYLE_OF[method]
            axes.plot(
                list(plot.points), values, color=colour, marker=marker, ls=line, ms=4, clip_on=False, label=method
            )
        axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label, xscale="log" if plot.log_x else "linear")
        if plot.log:  # with a linear foot, so that zero is on the scale
            positive = [value for point in plot.points.values() for value in point.values() if value > 0]
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(positive, default=1))), linscale=0.4)
            axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1.01, 1))
    figure.savefig(folder / f"{name}.png", dpi=80)
    write_page(folder, name, [note, f"![Plots]({name}.png)", *(f"## {plot.title}\n\n{plot.table()}" for plot in plots)])


def write_page(folder, name, parts):
    text = "\n\n".join([f"# Results of `python -m benchmarks.{name}`", *parts]) + "\n"
    (folder / f"{name}.md").write_text(text, encoding="utf-8")
    print(text)
