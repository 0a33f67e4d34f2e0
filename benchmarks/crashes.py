"""How many crashes a second a broadcast stands: untreated, behind the best simple cure, and behind ours."""

import shutil
import time

import numpy as np
from gnuradio.ocsparse.chains.cleaner import Cleaner
from gnuradio.ocsparse.chains.warmup import prepare_streams

from . import signals as s
from . import simple_cures
from .decoders import live
from .harness import Plot, arguments, markdown, on_all_cores, publish
from .modems import dab, dvbt
from .steady import broadcast, crashes

LOUDNESS = 8  # of a crash's start, over the signal's amplitude
STOOD = 90  # percent of the frames, which a link must deliver to stand a rate
METHODS = "untreated", "best simple cure", "ours"
# The modem, its frames, its samples a second, its SNR in dB, a crash's decay in samples, and the crashes a second.
LINKS = {
    "welle.io, DAB": (dab, 12, 2.048e6, 15, 150, (32, 64, 128, 256, 512, 1024, 2048, 4096)),
    "gr-dtv, DVB-T": (dvbt, 2400, 64e6 / 7, 28, 15, (32, 128, 512, 1024, 2048, 4096, 8192, 16384)),
}


def delivered(link, per_second, seed):
    """Percent of the frames that arrive with no crashes: untreated, behind ours, and behind each simple cure."""
    (modem, frames, rate, snr_db, decay, _), rng = LINKS[link], np.random.default_rng(seed)
    sent, payloads = modem.send(rng, frames)
    quiet = sent + 10 ** (-snr_db / 20) * s.gaussian(rng, len(sent))
    dirty = quiet + s.lowpass(LOUDNESS * crashes(rng, len(sent), rate / per_second, decay), 0.9, 31)
    cures = *simple_cures.wide_blankers(dirty), simple_cures.limit(dirty, 1.5)
    whole, *counts = (modem.decoded(samples, payloads) for samples in (quiet, dirty, live(dirty), *cures))
    return np.minimum(100 * np.array(counts) / whole, 100)


def stood(curve, method):
    """The highest rate up to which the method delivers enough, between the measured ones on a log scale."""
    rates, shares = np.array(list(curve)), np.array([point[method] for point in curve.values()])
    if not len(failed := np.flatnonzero(shares < STOOD)):
        return f"over {rates[-1]:,}"
    if not failed[0]:
        return f"under {rates[0]:,}"
    pair = [failed[0], failed[0] - 1]
    return f"{np.exp(np.interp(STOOD, shares[pair], np.log(rates[pair]))):,.0f}"


def speed_and_error(size, snr_db, spacing, decay, seed):
    """(MS/s and error in dB) with the decisions and without, and the error behind the best simple cure."""
    rng, count = np.random.default_rng(seed), 2**22
    wanted = broadcast(rng, count, size, 2048, 504, pilots=size > 4)
    noise = s.lowpass(LOUDNESS * crashes(rng, count, spacing, decay), 0.9, 31) if spacing else 0
    dirty = (wanted + 10 ** (-snr_db / 20) * s.gaussian(rng, count) + noise).astype(np.complex64)
    figures = []
    for decisions in (True, False):
        cleaner = Cleaner(None, narrowband=True, impulses=True, decisions=decisions)
        cleaner.measures_gain = False
        prepare_streams(*cleaner.names)
        start = time.process_time()
        parts = [cleaner.process(chunk)[0] for chunk in dirty.reshape(-1, 2**16)]
        speed = count / (time.process_time() - start) / 1e6
        figures += [speed, s.in_band_db(np.concatenate([*parts, cleaner.flush()[0]]) - wanted, wanted)]
    cures = dirty, *simple_cures.wide_blankers(dirty), *simple_cures.blankers(dirty), *simple_cures.clippers(dirty)
    best_cure = min(s.in_band_db(cured - wanted, wanted) for cured in cures)
    return [f"{figure:.1f}" for figure in (*figures, best_cure)]


def main():
    args = arguments(__doc__, ("--seed", {"type": int, "default": 100}))
    starts, plots = 1 if args.quick else 2, []
    for link, (modem, *_, rates) in LINKS.items():
        if modem is dab and not shutil.which("welle-cli"):
            continue
        shares = on_all_cores(
            delivered, [(link, rate, [args.seed, start]) for rate in rates for start in range(starts)]
        )
        means = np.reshape(shares, (len(rates), starts, -1)).mean(axis=1)
        rows = [dict(zip(METHODS, (row[0], row[2:].max(), row[1]), strict=True)) for row in means]
        points = dict(zip(rates, rows, strict=True))
        plots.append(Plot(link, "crashes a second", "percent delivered", points, digits=".0f", log_x=True))
    cases = {
        "QPSK at 15 dB, clean": (4, 15, 0, 0),
        "QPSK at 15 dB, a crash of 150 samples in 4,000": (4, 15, 4000, 150),
        "64-QAM at 32 dB, a crash of 15 samples in 10,000": (64, 32, 10_000, 15),
    }
    speeds = [[name, *speed_and_error(*case, args.seed)] for name, case in cases.items()]
    note = [
        f"Each point is the mean of {starts} cold starts of `canceller_cc`, told nothing. A crash starts 18 dB "
        "over the signal, and dies away in 150 samples on DAB (at 15 dB SNR) and in 15 on DVB-T (16-QAM, 28 dB). The "
        "simple cure is the best of two blankers and a clipper, which are told the signal's power.",
        markdown(
            [f"Crashes a second at which {STOOD}% arrive", *METHODS],
            [[plot.title, *(stood(plot.points, method) for method in METHODS)] for plot in plots],
        ),
        "Speed is on one core, from a cold start, with an FFT of 2,048. The error is in band, over the signal's power.",
        markdown(["Signal", "MS/s", "Error, dB", "MS/s, no decisions", "Error, no decisions", "Simple cure"], speeds),
    ]
    publish(plots, args.out, "crashes", "\n\n".join(note))


if __name__ == "__main__":
    main()
