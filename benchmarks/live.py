"""What is dropped, and what is left of the interference, behind a source that is paced by the clock."""

import time

import numpy as np
from gnuradio import blocks, gr, ocsparse

from . import links
from . import signals as s
from .harness import arguments, markdown, write_page

BUFFER = 0.05  # seconds of samples that the radio holds
TRANSFER = 2**15  # samples. A radio's transfers are large, and a call into Python is costly
RATES = (1, 2, 5, 10, 20)  # MS/s


class Radio(gr.sync_block):
    """Plays `total` samples in a loop at a set rate, and counts those that would not have fitted in its buffer."""

    def __init__(self, samples, rate, total):
        gr.sync_block.__init__(self, "radio", None, [np.complex64])
        self._samples, self._rate, self._total = samples, rate, total
        self._begun, self._given, self.dropped = None, 0, 0
        self.set_output_multiple(TRANSFER)

    def work(self, inputs, outputs):
        if self._given >= self._total:
            return -1
        self._begun = self._begun or time.perf_counter()
        time.sleep(max((self._given + TRANSFER) / self._rate - (time.perf_counter() - self._begun), 0))
        waiting = int((time.perf_counter() - self._begun) * self._rate) - self._given - self.dropped
        self.dropped += max(waiting - int(BUFFER * self._rate) - TRANSFER, 0)
        at = self._given % len(self._samples)
        outputs[0][:TRANSFER] = self._samples[at : at + TRANSFER]
        self._given += TRANSFER
        return TRANSFER


def play(wanted, dirty, block, rate, seconds):
    """The share of samples dropped, and the error in dB over the last pass of the loop."""
    total = max(round(rate * seconds / len(dirty)), 2) * len(dirty)
    radio, last_pass = Radio(dirty, rate, total), blocks.skiphead(gr.sizeof_gr_complex, total - len(dirty))
    output = links.run(radio, block, last_pass, blocks.vector_sink_c(1, len(dirty))).data()
    return f"{radio.dropped / (total + radio.dropped):.0%}, {s.power_db(np.array(output) - wanted):.1f}"


def main():
    args = arguments(__doc__)
    rng, count, seconds = np.random.default_rng(1), 2**20, 0.5 if args.quick else 1.5
    wanted = s.in_frames(rng, s.lowpass(s.ofdm(rng, count), 0.87))
    cases = {
        "nothing added": 0,
        "sparks, 1 in 1,000": s.shaped_impulses(rng, count, 1e-3, 20, s.fir_response(1)),
        "sparks, 1 in 50": s.shaped_impulses(rng, count, 0.02, 20, s.fir_response(1)),
        "bursts of 3, 1 in 1,000": s.bursts(rng, count, 1e-3, 15, 3),
        "three tones": sum(s.tone(count, cycles / count, 5) for cycles in (-300_001, 120_007, 250_003)),
        "a carrier that hops every 512 samples": s.tone(count, rng.uniform(-0.35, 0.35, count // 512).repeat(512), 10),
    }
    rows = []
    for name, noise in cases.items():
        dirty = (wanted + 0.02 * s.gaussian(rng, count) + noise).astype(np.complex64)
        ours = [play(wanted, dirty, ocsparse.canceller_cc(samp_rate=rate * 1e6), rate * 1e6, seconds) for rate in RATES]
        blanker = play(wanted, dirty, ocsparse.blanker_cc(3.0), RATES[-1] * 1e6, seconds)
        rows.append([name, f"{s.power_db(dirty - wanted):.1f}", *ours, blanker])
    note = (
        f"`canceller_cc` with `samp_rate`, from a cold start, behind a radio that holds {BUFFER * 1e3:.0f} ms. Each "
        f"cell has the share of samples dropped in about {seconds} s, and the error over the last {count:,} samples in "
        "dB of the signal's power. The blanker is `blanker_cc`, and is told that power."
    )
    rates = [f"{rate} MS/s" for rate in RATES]
    header = ["Frames of OFDM, with", "Untreated", *rates, f"Blanker, {rates[-1]}"]
    write_page(args.out, "live", [note, markdown(header, rows)])


if __name__ == "__main__":
    main()
