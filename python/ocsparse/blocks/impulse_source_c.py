"""Impulsive noise for experiments."""

import numpy as np
from gnuradio import gr

from ..impulses.source import ImpulseNoise
from .base import ends_graph_on_error, ports
from .lifetime import KeptAlive, release_unused


class impulse_source_c(KeptAlive, gr.sync_block):
    """A seeded source of impulsive noise.

    Args:
        model: "bernoulli": a sample is hit or not. "middleton": class A, where a Poisson number of impulses add up.
            "bursts": runs of `burst_len` noisy samples. "periodic": such runs at a steady rate, as from the mains.
        rate: Impulses or runs a sample. For 50 Hz mains it is 100 / samp_rate; for class A it is the index A.
        power: The variance of a sample that is hit.
        burst_len: Samples in a run.
        background: The variance of Gaussian noise on every sample. For class A it is Γ · A · power.
        bandwidth: Zero keeps impulses on samples. Otherwise they fall between samples and pass a low-pass filter
            this wide, over the sample rate, which keeps their energy.
        seed: The same seed gives the same noise.
    """

    _dtype: type = np.complex64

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
        noise = ImpulseNoise(model, rate, power, burst_len, background, bandwidth, seed)
        gr.sync_block.__init__(self, type(self).__name__, None, ports(1, dtype=self._dtype))
        self._noise = noise
        release_unused()

    def set_rate(self, rate: float) -> None:
        self._noise.set_rate(rate)

    def set_power(self, power: float) -> None:
        self._noise.set_power(power)

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        noise = self._noise.draw(len(outputs[0]))
        outputs[0][:] = np.sqrt(2) * noise.real if self._dtype is np.float32 else noise
        return len(outputs[0])
