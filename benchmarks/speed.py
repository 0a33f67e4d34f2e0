"""Speed, as ratios measured in one run, and how time and memory grow with the job."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from gnuradio import blocks, digital, ocsparse
from gnuradio.ocsparse.chains.clean import CHUNK, clean_chunks
from gnuradio.ocsparse.impulses.gate.gate import Gate
from gnuradio.ocsparse.recovery.jit import serial_blas

from . import links, rivals, signals
from .harness import arguments, markdown, write_page
from .narrowband import INTERFERERS
from .paper import Setting
from .symbols import Link, spectra_of


def seconds(job, clock=time.process_time, runs=3):
    spans = []
    for _ in range(runs):
        start = clock()
        job()
        spans.append(clock() - start)
    return min(spans)


wall = partial(seconds, clock=time.perf_counter)


def thread_gain(time_with):
    """The best time with one thread over that with two. They take turns, since a shared machine's speed drifts."""
    one, two = np.min([[time_with(threads) for threads in (1, 2)] for _ in range(5)], axis=0)
    return one / two


def recording(count, rate=1e-3):
    rng = np.random.default_rng(0)
    return (signals.SIGNALS["filtered OFDM"](rng, count) + signals.white_impulses(rng, count, rate, 20)).astype(
        np.complex64
    )


def solvers(size):
    sensing, x, y, levels = Setting().draw(size)
    x, single, few = x.astype(np.complex64), y.astype(np.complex64), y[:20]
    matrix = sensing.forward(np.eye(800)).T.copy()
    products, unit = matrix.conj().T @ matrix, seconds(lambda: scipy.fft.fft(x)) / len(x)
    yield "One FFT of 800", f"{1e6 * unit:.1f} µs"
    yield "`recover`", f"{seconds(lambda: ocsparse.recover(sensing, single, *levels)) / len(y) / unit:.0f} FFTs"
    for name, solve in (
        ("PyLops' OMP", rivals.omp),
        ("spgl1", rivals.l1),
        ("FBMP", lambda a, b, c: rivals.fbmp(a, products, b, c)),
    ):
        with serial_blas:
            spent = seconds(lambda solve=solve: [solve(matrix, row, levels) for row in few], runs=2)
        yield name, f"{spent / len(few) / unit:,.0f} FFTs"
    gain = thread_gain(lambda threads: wall(partial(ocsparse.recover, sensing, single, *levels, threads=threads)))
    yield "`recover`, two threads over one", f"{gain:.2f}"


def marginal(samples, threads=1, clock=time.process_time):
    """Seconds a sample in the second half of a recording, by when the learning has settled."""
    stamps, done = [], 0
    for piece in clean_chunks(np.split(samples, range(CHUNK, len(samples), CHUNK)), threads=threads):
        done += len(piece.samples)
        if done >= len(samples) // 2 - CHUNK // 2:
            stamps.append((clock(), done))
    return (stamps[-1][0] - stamps[0][0]) / max(stamps[-1][1] - stamps[0][1], 1)


def live_stages(samples):
    """Where a live stream's time goes once it has settled, and what its first eighth costs beside that."""
    chunks, spans = samples.reshape(8, -1, 2**13), []
    for _ in range(3):
        gate, narrowband, impulses = Gate(False), ocsparse.NarrowbandCanceller(), ocsparse.ImpulseCanceller()
        jobs = narrowband.process, lambda chunk, gate=gate: gate.mark(np.pad(chunk, (0, 512)), 8), impulses.process
        spans.append([[seconds(partial(list, map(job, part)), runs=1) for job in jobs] for part in chunks])
    first, *_, last = 1e9 * np.min(spans, axis=0) / chunks[0].size
    yield "Live, in calls of 8,192: the narrowband canceller", f"{last[0]:.0f} ns a sample"
    yield "The same: the gate", f"{last[1]:.0f} ns a sample"
    yield "The same: the rest of the impulse canceller", f"{last[2] - last[1]:.0f} ns a sample"
    yield (
        f"The same: the first {chunks[0].size:,} samples, over later ones",
        f"{first[::2].sum() / last[::2].sum():.1f}",
    )


def streams(count):
    samples, rng = np.tile(recording(count), 8), np.random.default_rng(1)
    unit = seconds(lambda: scipy.fft.fft(samples[:count].reshape(-1, 1024))) / count
    usual = min(marginal(samples) for _ in range(3))
    yield "`clean`, 1 impulse in 1,000", f"{usual / unit:.0f} FFTs of 1024; {1e-6 / usual:.1f} MS/s"
    yield from live_stages(samples[:count])
    wanted, pulse = recording(count, 0), signals.fir_response(1)
    tones = np.tile(wanted + sum(signals.tone(count, part / 64, 5) for part in (-19.25, 7.5, 15.75)), 8)
    dense = np.tile(wanted + signals.shaped_impulses(rng, count, 0.01, 20, pulse), 2)
    for name, case in {"1 impulse in 1,000": samples, "1 filtered in 100": dense, "three tones": tones}.items():
        gain = thread_gain(partial(marginal, case.astype(np.complex64), clock=time.perf_counter))
        yield f"`clean`, two threads over one, {name}", f"{gain:.2f}"
    hard = {
        **{
            name: lambda name=name: wanted + 3 * INTERFERERS[name](rng, count)
            for name in ("comb of 128", "hopping carrier")
        },
        "bursts of 100, 1 in 2,000": lambda: wanted + signals.bursts(rng, count, 5e-4, 15, 100),
        "a tone": lambda: wanted + signals.tone(count, 0.1),
        **{f"impulses, 1 in {gap}": partial(recording, count, 1 / gap) for gap in (30, 10, 3)},
        **{
            f"filtered impulses, 1 in {gap:,}": lambda gap=gap: (
                wanted + signals.shaped_impulses(rng, count, 1 / gap, 20, pulse)
            )
            for gap in (1000, 100, 30)
        },
        "noise alone": lambda: signals.gaussian(rng, count),
        "a saturated converter": lambda: signals.clip(100 * samples[:count], 1),
    }
    quiet = np.tile(wanted, 2)
    for name, make in hard.items():
        case = np.tile(make().astype(np.complex64), 2)
        spent, cheap = np.min([[marginal(case), marginal(quiet)] for _ in range(2)], axis=0)
        yield f"`clean`, {name}, over a clean stream", f"{spent / cheap:.1f}"


def in_flowgraph(items, make_block):
    length = items[0].size
    chain = blocks.vector_source_c(items.ravel(), False, length), make_block(), blocks.null_sink(8 * length)
    return wall(lambda: links.run(*chain, seconds=600), runs=1)


def through_object(canceller, samples):
    for first in range(0, len(samples), CHUNK):
        canceller.process(samples[first : first + CHUNK])


def flowgraphs(count):
    samples, rng = recording(count), np.random.default_rng(2)
    for name, kind in (
        ("impulse_canceller_cc", "ImpulseCanceller"),
        ("narrowband_canceller_cc", "NarrowbandCanceller"),
    ):
        array = wall(lambda kind=kind: through_object(getattr(ocsparse, kind)(), samples))
        block = min(in_flowgraph(samples, getattr(ocsparse, name)) for _ in range(3))
        yield f"`{name}` over its array speed", f"{array / block:.2f}; {count / block / 1e6:.1f} MS/s"
    link = Link(rng, count // 256, 25)
    spectra = (
        link.spectra + spectra_of(signals.white_impulses(rng, link.spectra.size, 1e-3, 20).reshape(-1, 64))
    ).astype(np.complex64)
    arrays = {
        "ofdm_impulse_canceller_vcvc": lambda: ocsparse.cancel_impulses(spectra, "wifi"),
        "ofdm_narrowband_canceller_vcvc": lambda: [
            ocsparse.cancel_narrowband(frame, "wifi") for frame in spectra.reshape(-1, 32, 64)
        ],
    }
    for name, array in arrays.items():
        block = min(in_flowgraph(spectra, partial(getattr(ocsparse, name), "wifi", shifted=False)) for _ in range(3))
        yield f"`{name}` over its array speed", f"{wall(array) / block:.2f}; {spectra.size / block / 1e6:.1f} MS/s"


def receivers(count):
    rng = np.random.default_rng(3)
    sent = links.transmit(links.random_packets(rng, count // 2**12))

    def decode(air, make):
        return wall(partial(links.run, blocks.vector_source_c(air), make(bps_payload=2), blocks.null_sink(1)), runs=1)

    for snr in (25, 18):
        air = links.over_the_air(rng, sent, snr).astype(np.complex64)
        stock, ours = np.min([[decode(air, digital.ofdm_rx), decode(air, ocsparse.ofdm_rx)] for _ in range(3)], axis=0)
        yield (
            f"`ocsparse.ofdm_rx` over the stock one, {snr} dB",
            f"{stock / ours:.2f}; {len(air) / ours / 1e6:.2f} MS/s",
        )


def run_command(*args):
    """(seconds, peak kB) of the command."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "gnuradio.ocsparse", *map(str, args)], stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = int(status[0]) if status else peak
        time.sleep(0.02)
    return time.perf_counter() - start, peak


def cost(job):
    """(seconds, peak bytes allocated)."""
    spent = seconds(job)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return spent, peak


def solve_cost(n, batch):
    rng, sensing = np.random.default_rng(0), ocsparse.PartialDFT(n, range(n // 4))
    y = sensing.forward(32 * signals.gaussian(rng, batch, n) * (rng.random((batch, n)) < 0.01)) + signals.gaussian(
        rng, batch, n // 4
    )
    return cost(lambda: ocsparse.recover(sensing, y, 0.01, 1000, 1))


def growth(count):
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for size in (5000, count // 4, 10 * count // 4):
            recording(size).tofile(Path(folder, "in.cf32"))
            files.append(run_command("clean", Path(folder, "in.cf32"), os.devnull))
    yield "`ocsparse --help`", f"{run_command('--help')[0]:.2f} s"
    yield "`ocsparse clean`, 5,000 samples", f"{files[0][0]:.1f} s"
    usual = solve_cost(800, 200)
    for name, small, large in (
        ("FFT length", usual, solve_cost(8000, 200)),
        ("batch", usual, solve_cost(800, 2000)),
        ("file", *files[1:]),
    ):
        yield f"Ten times the {name}", f"time × {large[0] / small[0]:.1f}, memory × {large[1] / small[1]:.1f}"


def main():
    args = arguments(__doc__)
    count, size = (2**19, 200) if args.quick else (2**21, 2000)
    rows = [*solvers(size), *streams(count), *flowgraphs(4 * count), *receivers(count), *growth(count)]
    note = (
        "Processor time, except for threads, flowgraphs and the command, which go by the clock. "
        "`clean` is timed over the second half of a recording, by when its learning has settled."
    )
    write_page(args.out, "speed", [note, markdown(["What", "Measured"], rows)])


if __name__ == "__main__":
    main()
