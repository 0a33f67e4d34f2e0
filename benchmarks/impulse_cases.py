"""The stream canceller's test set: signals, filters, burst lengths and rates that no recording at hand covers."""

from functools import partial
from typing import NamedTuple

import numpy as np

from . import signals as s


class Case(NamedTuple):
    signal: str
    noise: str
    rate: float
    db: float
    rail: float = np.inf  # where the converter clips

    def __str__(self):
        clipped = ", clipped" if np.isfinite(self.rail) else ""
        return f"{self.signal}; {self.noise}, 1 in {1 / self.rate:,.0f}, {self.db:g} dB{clipped}"

    def draw(self, seed, count):
        """(the signal, the signal with interference)."""
        rng = np.random.default_rng(seed)
        wanted = s.SIGNALS[self.signal](rng, count)
        return wanted, s.clip(wanted + NOISES[self.noise](rng, count, self.rate, self.db), self.rail)


NOISES = {
    "single samples": s.white_impulses,
    "full-band filter": partial(s.shaped_impulses, response=s.fir_response(1.0)),
    "0.8-band filter": partial(s.shaped_impulses, response=s.fir_response(0.8, 30)),
    "half-band filter": partial(s.shaped_impulses, response=s.fir_response(0.5)),
    "Butterworth filter": partial(s.shaped_impulses, response=s.butterworth_response(0.9)),
    "ringing": partial(s.shaped_impulses, response=s.ringing_response(6, 0.15)),
    **{f"bursts of {length}": partial(s.bursts, length=length) for length in (3, 10, 30, 80, 150, 400, 2000)},
}

CASES = [
    *(Case("filtered OFDM", "single samples", rate, 20) for rate in (1e-4, 1e-2, 1 / 30)),
    *(Case("filtered OFDM", "full-band filter", rate, 20) for rate in (1e-4, 1e-3, 1e-2, 1 / 30)),
    *(Case("filtered OFDM", noise, 3e-3, 20) for noise in list(NOISES)[2:6]),
    *(Case("filtered OFDM", f"bursts of {length}", 0.02 / length, 15) for length in (3, 10, 30, 80, 150, 400, 2000)),
    Case("filtered OFDM", "bursts of 3", 1 / 150, 30),
    Case("plain OFDM", "bursts of 80", 1 / 4000, 30),
    *(Case(name, "single samples", 1e-2, 0) for name in ("filtered OFDM", "plain OFDM")),
    Case("filtered OFDM", "full-band filter", 1e-2, 3),
    Case("filtered OFDM", "full-band filter", 3e-3, 40),
    Case("filtered OFDM", "full-band filter", 3e-3, 30, rail=5),
    Case("filtered OFDM", "single samples", 1e-2, 30, rail=4),
    Case("filtered OFDM", "ringing", 3e-3, 40),
    Case("filtered OFDM", "ringing", 3e-3, 40, rail=6),
    *(Case("frames of mixed strength", noise, 1e-3, 30) for noise in ("half-band filter", "ringing")),
    *(
        Case(name, noise, rate, 15)
        for name in s.SIGNALS
        if name != "filtered OFDM"
        for noise, rate in (("single samples", 1e-2), ("Butterworth filter", 5e-3), ("bursts of 10", 1e-3))
    ),
]
