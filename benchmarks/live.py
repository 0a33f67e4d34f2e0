"""The highest rate at which a block drops nothing, behind a source that is paced by the clock."""

import time

import numpy as np
from gnuradio import blocks, filter, gr, ocsparse

from . import links
from . import signals as s
from .demo import Blanker
from .harness import arguments, markdown, write_page

BUFFER = 0.05  # seconds of samples that the radio holds
LEAD = 2**21  # samples by which the learning has settled
RATES = (1, 2, 3, 5, 7, 10, 14, 20, 30, 50)  # MS/s


class Radio(gr.sync_block):
    """Plays samples in a loop at a set rate. What has waited longer than its buffer holds is dropped.

    The first `lead` samples wait for as long as it takes.
    """

    def __init__(self, samples, rate, seconds, lead=0):
        gr.sync_block.__init__(self, "radio", None, [np.complex64])
        self._samples, self._rate, self._total, self._lead = samples, rate, lead + int(rate * seconds), lead
        self._begun, self._given, self.dropped = None, 0, 0
        self.set_output_multiple(2**15)  # a radio's transfers are large, and a call into Python is costly

    def work(self, inputs, outputs):
        if self._given <= self._lead:
            self._begun = time.perf_counter() - self._given / self._rate
        time.sleep(max((self._given + 2**15) / self._rate - (time.perf_counter() - self._begun), 0))
        waiting = int((time.perf_counter() - self._begun) * self._rate) - self._given
        self.dropped += max(waiting - int(BUFFER * self._rate) - 2**15, 0)
        if self.dropped or self._given >= self._total:
            return -1
        at = self._given % len(self._samples)
        outputs[0][: 2**15] = self._samples[at : at + 2**15]
        self._given += 2**15
        return 2**15


def keeps_up(samples, make_block, rate, seconds, lead):
    radio, block = Radio(samples, rate * 1e6, seconds, lead), make_block()
    links.run(radio, block, blocks.null_sink(gr.sizeof_gr_complex))
    return not radio.dropped


def highest_rate(samples, make_block, lead, seconds):
    """In MS/s, by bisection. A rate holds if one of two tries does, since the machine has hiccups of its own."""
    low, high = -1, len(RATES)
    while high - low > 1:
        middle = (low + high) // 2
        holds = any(keeps_up(samples, make_block, RATES[middle], seconds, lead) for _ in range(2))
        low, high = (middle, high) if holds else (low, middle)
    return RATES[low] if low >= 0 else f"under {RATES[0]}"


def main():
    args = arguments(__doc__)
    rng, count, seconds = np.random.default_rng(1), 2**20, 0.5 if args.quick else 1.5
    wanted = s.in_frames(rng, s.lowpass(s.ofdm(rng, count), 0.87)) + 0.02 * s.gaussian(rng, count)
    cases = {
        "nothing added": 0,
        "filtered impulses, 1 in 1,000": s.shaped_impulses(rng, count, 1e-3, 20, s.fir_response(1)),
        "bursts of 3, 1 in 1,000": s.bursts(rng, count, 1e-3, 15, 3),
        "three tones": sum(s.tone(count, cycles / count, 5) for cycles in (-300_001, 120_007, 250_003)),
    }
    makers = {
        "`canceller_cc`, from a cold start": (ocsparse.canceller_cc, 0),
        f"`canceller_cc`, after {LEAD:,} samples": (ocsparse.canceller_cc, LEAD),
        "`fft_filter_ccc`, 65 taps": (lambda: filter.fft_filter_ccc(1, np.hanning(65).tolist()), 0),
        "stock-block blanker": (lambda: Blanker(3.0), 0),
    }
    rows = [
        [name, *(highest_rate((wanted + noise).astype(np.complex64), *make, seconds) for make in makers.values())]
        for name, noise in cases.items()
    ]
    note = f"MS/s with no sample dropped in {seconds} s, from a buffer of {BUFFER * 1e3:.0f} ms. The steps are {RATES}."
    write_page(args.out, "live", [note, markdown(["Frames of OFDM, with", *makers], rows)])


if __name__ == "__main__":
    main()
