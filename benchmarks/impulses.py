"""The stream canceller beside the best blanker and clipper, on the cases of impulse_cases.py and on clean signals."""

import numpy as np
from gnuradio import ocsparse

from . import signals, simple_cures
from .harness import arguments, markdown, on_all_cores, write_page
from .impulse_cases import CASES


def cancel(samples, canceller=None, calibrate=False):
    """A stream canceller's output, aligned with its input."""
    canceller = canceller or ocsparse.ImpulseCanceller()
    if calibrate:
        canceller.calibrate(samples)
    return np.r_[canceller.process(samples).cleaned, canceller.flush().cleaned][canceller.delay :]


def compare(case, count, seed=11):
    """Errors in dB: untreated, blanker, clipper, ours on a stream, ours on a file."""
    wanted, dirty = case.draw(seed, count)
    outputs = (
        [dirty],
        simple_cures.blankers(dirty),
        simple_cures.clippers(dirty),
        [cancel(dirty)],
        [cancel(dirty, calibrate=True)],
    )
    return [min(signals.in_band_db(output - wanted, wanted) for output in group) for group in outputs]


def harm(name, count):
    wanted = signals.SIGNALS[name](np.random.default_rng(11), count).astype(np.complex64)
    output = cancel(cancel(wanted, ocsparse.NarrowbandCanceller()))
    return f"{signals.power_db(output - wanted) - signals.power_db(wanted):.1f}" if np.any(output != wanted) else "none"


def main():
    args = arguments(__doc__)
    count = 30_000 if args.quick else 250_000
    errors = on_all_cores(compare, [(case, count) for case in CASES])
    rows = [
        [case, *(f"{e:.1f}" for e in row), f"{min(row[1:3]) - row[4]:+.1f}"]
        for case, row in zip(CASES, errors, strict=True)
    ]
    changes = on_all_cores(harm, [(name, count) for name in signals.SIGNALS])
    note = (
        f"Mean squared error inside the signal's band, in dB over its power, on {count:,} samples. Blanker and clipper "
        "are the best of several thresholds, and are told the signal's power. Ours is told nothing: on a stream it "
        "starts cold, and on a file it calibrates first. The gain is that on a file, over the better of the two."
    )
    header = ["Signal; interference", "Untreated", "Blanker", "Clipper", "Stream", "File", "Gain"]
    clean = markdown(["Clean signal, both cancellers", "Change (dB)"], zip(signals.SIGNALS, changes, strict=True))
    write_page(args.out, "impulses", [note, markdown(header, rows), clean])


if __name__ == "__main__":
    main()
