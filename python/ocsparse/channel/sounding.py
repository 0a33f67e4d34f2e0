"""A sparse impulse response from a known training sequence: the paper's Toeplitz case."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..recovery import checks
from ..recovery.jit import serial_blas
from ..recovery.recover import Problem
from ..recovery.sensing import MAX_DENSE_COLUMNS, MAX_TABLE, Dense

FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class ImpulseResponse:
    """`taps` is the whole posterior mean. The paths are the taps that are more likely active than not."""

    taps: np.ndarray
    delays: np.ndarray  # in samples of the training sequence
    gains: np.ndarray
    probabilities: np.ndarray
    noise_var: float


class Sounder:
    """`estimate_response`, prepared for one training sequence. It reads `span` samples from the sequence's start."""

    def __init__(self, training: ArrayLike, delay_span: int, decimation: int = 1, cyclic: bool = False) -> None:
        sequence = checks.finite_array("training", training, [1], MAX_TABLE).astype(complex)
        if not sequence.any():
            raise ValueError("training is empty or all zero, so what is received says nothing about the channel.")
        self.delay_span = checks.whole_number("delay_span", delay_span, 1, MAX_DENSE_COLUMNS)
        decimation = checks.whole_number("decimation", decimation, 1, len(sequence))
        self.span = -(-len(sequence) // decimation)
        self._first = 0 if cyclic else -(-(self.delay_span - 1) // decimation)
        if self.span - self._first < FEWEST_SAMPLES or self.delay_span > len(sequence):
            raise ValueError(
                f"A delay_span of {self.delay_span} cannot be resolved with {len(sequence)} training samples: "
                f"fewer than {FEWEST_SAMPLES} received ones are free of the data around it. Shorten the span."
            )
        if (self.span - self._first) * self.delay_span > MAX_TABLE:
            raise ValueError(f"The training's length times delay_span is over {MAX_TABLE:,}. Shorten either.")
        matrix = sequence[decimation * np.arange(self._first, self.span)[:, None] - np.arange(self.delay_span)]
        self._check_resolvable(matrix)
        self._problem = Problem(Dense(matrix))

    @staticmethod
    def _check_resolvable(matrix: np.ndarray) -> None:
        norms = np.linalg.norm(matrix, axis=0)
        alike = np.abs(matrix[:, 0].conj() @ matrix[:, 1:]) >= (1 - 1e-9) * norms[0] * norms[1:]
        if alike.any():
            raise ValueError(
                f"With this training, delays 0 and {alike.argmax() + 1} cannot be told apart. "
                "Shorten delay_span, or use a sequence that does not repeat within it."
            )

    def estimate(self, received: ArrayLike) -> ImpulseResponse:
        samples = checks.finite_array("received", received, [1])
        if len(samples) < self.span:
            raise ValueError(
                f"received is cut short: it has {len(samples)} samples, and the training lasts {self.span}."
            )
        with serial_blas:
            result = self._problem.solve(samples[self._first : self.span].astype(complex))
        delays = np.flatnonzero(result.probability > 0.5)
        chance = result.probability[delays]
        return ImpulseResponse(result.x, delays, result.x[delays] / chance, chance, float(result.noise_var))


def estimate_response(
    received: ArrayLike, training: ArrayLike, delay_span: int, decimation: int = 1, *, cyclic: bool = False
) -> ImpulseResponse:
    """Estimate a sparse impulse response from a known training sequence. Noise and sparsity are learnt.

    Only samples that depend on the training alone are read, so data before or after it has no effect.

    Args:
        received: Samples from the moment that the training would arrive with no delay.
        training: What was sent, at the rate of the taps.
        delay_span: The number of taps.
        decimation: `received` holds every so many samples at that rate.
        cyclic: The same training came just before, so every sample can be read.
    """
    return Sounder(training, delay_span, decimation, cyclic).estimate(received)
