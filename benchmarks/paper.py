"""Redraws the experiments of the paper, with the same problems for all methods."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from gnuradio import ocsparse

from . import rivals
from .harness import Plot, arguments, on_all_cores, publish
from .signals import decibels, gaussian

N = 800
SNRS, SPARSITIES, RATIOS = (10, 20, 25, 30, 40), (0.005, 0.01, 0.02, 0.03), (2, 4, 6, 8)
KINDS = {"DFT": "DFT, Gaussian", "unknown": "DFT, unknown prior", "Toeplitz": "Toeplitz, Gaussian"}


class Setting(NamedTuple):
    kind: str = "DFT"
    snr_db: float = 30
    sparsity: float = 0.01
    undersampling: int = 4

    def draw(self, trials):
        """(sensing, x, y, levels). No x is all zero, which would leave its NMSE undefined."""
        rng = np.random.default_rng(7)
        sensing = ocsparse.PartialDFT(N, range(N // self.undersampling))
        if self.kind == "Toeplitz":
            sensing = ocsparse.Toeplitz(rng.standard_normal(20) / np.sqrt(20), N, self.undersampling)
        active = rng.random((2 * trials, N)) < self.sparsity
        active = active[active.any(axis=1)][:trials]
        values = gaussian(rng, *active.shape)
        if self.kind == "unknown":
            values = rng.uniform(-1, 1, (len(active), 2 * N)).view(complex) * np.sqrt(1.5)
        levels = rivals.Levels(self.sparsity, 10 ** (self.snr_db / 10), 1.0)
        x = np.sqrt(levels.signal_var) * values * active
        return sensing, x, sensing.forward(x) + gaussian(rng, len(x), sensing.shape[0]), levels


def measure(solve, x, y):
    """(NMSE in dB, milliseconds a problem)."""
    solve(y[:2])
    start = time.process_time()
    estimate = np.array(solve(y))
    elapsed = time.process_time() - start
    return decibels(np.mean(np.sum(np.abs(estimate - x) ** 2, 1) / np.sum(np.abs(x) ** 2, 1))), 1e3 * elapsed / len(y)


def ours(sensing, levels, y, **options):
    return ocsparse.recover(sensing, y, *levels, **options).x


def compare(setting, trials):
    sensing, x, y, levels = setting.draw(trials)
    matrix, prior = (
        sensing.forward(np.eye(N)).T.astype(complex, order="C"),
        "unknown" if setting.kind == "unknown" else "gaussian",
    )
    products = matrix.conj().T @ matrix
    methods = {
        mode: partial(ours, sensing, levels, clusters=mode, prior=prior) for mode in ("coupled", "merged", "fixed")
    }
    for name, rough in (("OMP", rivals.omp), ("L1", rivals.l1)):
        methods[name] = lambda rows, rough=rough: [
            rivals.refine(matrix, r, rough(matrix, r, levels), levels) for r in rows
        ]
    methods["FBMP"] = lambda rows: [rivals.fbmp(matrix, products, row, levels) for row in rows]
    methods["known support"] = lambda rows: [
        rivals.on_support(matrix, row, np.flatnonzero(truth), levels) for row, truth in zip(rows, x, strict=False)
    ]
    return {name: measure(solve, x, y) for name, solve in methods.items()}


def cluster_lengths(setting, trials):
    sensing, x, y, levels = setting.draw(trials)
    options = {f"fixed, L = {length}": {"clusters": "fixed", "cluster_len": length} for length in (4, 8, 16, 32)}
    options |= {mode: {"clusters": mode} for mode in ("merged", "coupled")}
    return {name: measure(partial(ours, sensing, levels, **chosen), x, y) for name, chosen in options.items()}


def main():
    args = arguments(__doc__)
    trials = 10 if args.quick else 300
    sweeps = [
        (f"{title}: SNR", "SNR (dB)", {v: Setting(kind, snr_db=v) for v in SNRS}) for kind, title in KINDS.items()
    ]
    sweeps.append(("DFT, Gaussian: undersampling", "n / m", {v: Setting(undersampling=v) for v in RATIOS}))
    sweeps += [
        (f"{title}: sparsity", "p", {v: Setting(kind, sparsity=v) for v in SPARSITIES}) for kind, title in KINDS.items()
    ]
    settings = list(dict.fromkeys(setting for *_, sweep in sweeps for setting in sweep.values()))
    results = dict(zip(settings, on_all_cores(compare, [(setting, trials) for setting in settings]), strict=True))
    lengths = on_all_cores(cluster_lengths, [(Setting(sparsity=p), trials) for p in SPARSITIES])
    tables = [("Cluster length", "p", dict(zip(SPARSITIES, lengths, strict=True)))]
    tables += [(title, label, {v: results[setting] for v, setting in sweep.items()}) for title, label, sweep in sweeps]
    plots = []
    for title, label, table in tables:
        error, speed = ({v: {name: pair[k] for name, pair in row.items()} for v, row in table.items()} for k in (0, 1))
        plots.append(Plot(title, label, "NMSE (dB)", error))
        if label == "p":
            plots.append(Plot(f"{title}, run time", label, "ms a problem", speed, log=True, digits=".3g"))
    publish(
        plots, args.out, "paper", f"n = {N}, m = n / 4, p = 0.01 and 30 dB unless varied; {trials} problems a point."
    )


if __name__ == "__main__":
    main()
