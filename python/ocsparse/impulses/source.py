"""Impulsive noise for experiments."""

import numpy as np
from scipy import signal

from ..recovery import checks

MODELS = ("bernoulli", "middleton", "bursts", "periodic")
BLOCK = 8192  # samples drawn at a time, so that the noise does not depend on how it is asked for
FINE = 8  # timings a sample, for band-limited noise


class ImpulseNoise:
    """A seeded stream of impulses. `impulse_source_c` describes the arguments."""

    def __init__(
        self,
        model: str = "bernoulli",
        rate: float = 0.01,
        power: float = 100.0,
        burst_len: int = 8,
        background: float = 0.0,
        bandwidth: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.model = checks.one_of("model", model, MODELS)
        self.set_rate(rate)
        self.set_power(power)
        self._burst_len = checks.whole_number("burst_len", burst_len, 1, BLOCK) if model in MODELS[2:] else 1
        self._background = checks.number("background", background, 0, 1e30)
        self._fine, self._filter = 1, np.ones(1)
        if checks.number("bandwidth", bandwidth, 0, 2):
            taps = int(FINE * 16 / checks.number("bandwidth", bandwidth, 0.02, 2)) | 1
            self._fine, self._filter = FINE, signal.firwin(taps, bandwidth / FINE, window=("kaiser", 6.0))
            self._filter *= np.sqrt(FINE / np.sum(self._filter**2))
        self._rng = np.random.default_rng(checks.whole_number("seed", seed, 0, 2**53))
        self._cycle = 0.0  # of the periodic pulses
        self._tail = np.zeros(0, complex)  # what has spilt over the end of the last block, at the fine rate
        self._ready = np.zeros(0, np.complex64)

    def set_rate(self, rate: float) -> None:
        self.rate = checks.number("rate", rate, 0, 1)

    def set_power(self, power: float) -> None:
        self.power = checks.number("power", power, 0, 1e30)

    def _gaussian(self, count: int) -> np.ndarray:
        return self._rng.standard_normal(2 * count).view(complex) * np.sqrt(0.5)

    def _starts(self, rate: float) -> np.ndarray:
        """Where impulses begin in the next block, at the fine rate. Middleton's may fall on one another."""
        size = BLOCK * self._fine
        if self.model == "periodic":
            end, first = self._cycle + rate * BLOCK, self._cycle
            self._cycle = end % 1
            return np.minimum(
                (np.arange(np.ceil(first), end) - first) / (rate or 1) * self._fine + 1e-6, size - 1
            ).astype(int)
        if self.model == "middleton":
            return self._rng.integers(size, size=self._rng.poisson(rate * BLOCK))
        samples = np.flatnonzero(self._rng.random(BLOCK) < rate)
        return self._fine * samples + self._rng.integers(self._fine, size=len(samples))

    def _next_block(self) -> np.ndarray:
        starts, size = self._starts(self.rate), BLOCK * self._fine
        places = (starts[:, None] + self._fine * np.arange(self._burst_len)).ravel()
        line = np.zeros(size + self._fine * self._burst_len, complex)
        np.add.at(line, places, np.sqrt(self.power) * self._gaussian(len(places)))
        if self._fine > 1:
            line = signal.oaconvolve(line, self._filter)
        line[: len(self._tail)] += self._tail
        block, self._tail = line[: size : self._fine], line[size:]
        if self._background:
            block = block + np.sqrt(self._background) * self._gaussian(BLOCK)
        return block.astype(np.complex64)

    def draw(self, count: int) -> np.ndarray:
        """The next `count` samples."""
        blocks = [self._next_block() for _ in range(-(-(count - len(self._ready)) // BLOCK))]
        samples = np.concatenate([self._ready, *blocks])
        self._ready = samples[count:]
        return samples[:count]
