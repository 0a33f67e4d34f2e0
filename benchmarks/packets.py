"""Packet loss between the stock transmitter and real receiver flowgraphs."""

import numpy as np
from gnuradio import ocsparse

from . import links, signals, simple_cures
from .harness import Plot, arguments, on_all_cores, publish
from .symbols import sweeps

CHANNELS = {"flat": (1,), "three paths": links.THREE_PATHS}
NO_CANCELLERS = dict.fromkeys(("stream_narrowband", "stream_impulses", "symbol_narrowband", "symbol_impulses"), False)
STOCK_SYNC = {"sync_threshold": 0.9}


def link(channel, snr_db, count):
    rng = np.random.default_rng(5)
    packets = links.random_packets(rng, count)
    return rng, packets, links.over_the_air(rng, links.transmit(packets), snr_db, 0.3, CHANNELS[channel])


def losses(packets, clean, dirty, cures):
    def stock(samples):
        return links.loss(packets, samples, links.stock_receiver())

    return {
        "stock": stock(dirty),
        **{name: min(map(stock, outputs)) for name, outputs in cures.items()},
        "canceller_cc, stock": links.loss(packets, dirty, ocsparse.canceller_cc(), links.stock_receiver()),
        "ocsparse.ofdm_rx": links.loss(packets, dirty, ocsparse.ofdm_rx(bps_payload=2)),
        "stock, no interference": stock(clean),
    }


def under_impulses(channel, snr_db, level_db, count):
    rng, packets, clean = link(channel, snr_db, count)
    dirty = clean + signals.white_impulses(rng, len(clean), 0.02, level_db)
    cures = {
        "best blanker, stock": simple_cures.blankers(dirty)[1:6],
        "best clipper, stock": simple_cures.clippers(dirty)[1:4],
    }
    return losses(packets, clean, dirty, cures)


def under_bursts(channel, snr_db, level_db, count):
    """One burst of 10 samples in each frame, on average."""
    rng, packets, clean = link(channel, snr_db, count)
    dirty = clean + signals.bursts(rng, len(clean), 1e-3, level_db, 10)
    return losses(packets, clean, dirty, {"best blanker, stock": simple_cures.blankers(dirty)[1:6]})


def under_a_tone(channel, snr_db, level_db, count):
    _, packets, clean = link(channel, snr_db, count)
    dirty = clean + signals.tone(len(clean), 0.1372, level_db)
    cures = {"best notch, stock": simple_cures.notches(dirty, 0.1372)}
    return losses(packets, clean, dirty, cures)


def without_interference(snr_db, count):
    _, packets, samples = link("three paths", snr_db, count)
    variants = {
        "ocsparse.ofdm_rx": {},
        "ours, least squares": {"sparse_chanest": False, **NO_CANCELLERS},
        "ours, stock sync threshold": {**STOCK_SYNC, **NO_CANCELLERS},
    }
    ours = {
        name: links.loss(packets, samples, ocsparse.ofdm_rx(bps_payload=2, **chosen))
        for name, chosen in variants.items()
    }
    return {"stock": links.loss(packets, samples, links.stock_receiver()), **ours}


def snr_for_a_tenth(plot, method):
    """Where the loss last falls through 10%, by interpolation of its logarithm."""
    snrs, loss = np.array(list(plot.points)), np.log([max(point[method], 1e-3) for point in plot.points.values()])
    last = min(np.flatnonzero(loss > np.log(0.1)).max(initial=0), len(snrs) - 2)
    return np.interp(-np.log(0.1), -loss[last : last + 2], snrs[last : last + 2])


def main():
    args = arguments(__doc__)
    count, snrs = 20 if args.quick else 100, range(13, 22)
    experiments = [
        ("2% impulses", under_impulses, 15, (5, 25)),
        ("Bursts of 10", under_bursts, 10, (0, 20)),
        ("One tone", under_a_tone, 0, (-20, 20)),
    ]
    experiments = [(title, function, usual, sorted((usual, *levels))) for title, function, usual, levels in experiments]
    plots = sweeps(experiments, CHANNELS, (17, 21, 30), count, "packet loss")
    points = dict(zip(snrs, on_all_cores(without_interference, [(snr, 2 * count) for snr in snrs]), strict=True))
    plots.append(Plot("No interference, three paths", "SNR (dB)", "packet loss", points, True, ".2g"))
    needed = "; ".join(f"{method}: {snr_for_a_tenth(plots[-1], method):.1f} dB" for method in plots[-1].methods())
    note = (
        f"96-byte QPSK packets with idle gaps and an offset of 0.3 carriers; {count} a point, twice that in the "
        "last plot.\n\n"
        f"SNR for 10% loss on three paths, with no interference. {needed}."
    )
    publish(plots, args.out, "packets", note)


if __name__ == "__main__":
    main()
