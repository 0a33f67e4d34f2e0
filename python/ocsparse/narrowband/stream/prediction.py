"""The narrowband canceller with no delay, for a modem that waits for answers. It subtracts steady lines alone."""

import numpy as np

from ...signals.fourier import floats
from ...signals.moving import LeakySum
from ...signals.stream import Cancellation
from .canceller import NarrowbandCanceller
from .survey import LONGEST
from .tracks import predicted
from .window import HOP

MEMORY = 128  # samples over which a prediction is compared with the input
TRUST = 1.5  # times the share of it that is found there, which is subtracted, up to all. Noise must not thin it


class LinePredictor(NarrowbandCanceller):
    """It learns from the samples that have passed, and carries its tracks two hops further."""

    past, future = LONGEST, -HOP
    weighs_down = False

    def rewind(self) -> None:
        super().rewind()
        self._found, self._expected = LeakySum(MEMORY), LeakySum(MEMORY)

    def _estimate_hops(self, samples: np.ndarray, received: np.ndarray, out: np.ndarray) -> None:
        for hop in range(len(out)):
            super()._estimate_hops(samples[hop * HOP :][:LONGEST], received, np.zeros((1, HOP), np.complex64))
            wave = predicted(self._roster.tracks, 1)
            out[hop] = wave.real if self._real else wave

    def process_behind(
        self, chunk: np.ndarray, removed: np.ndarray | None, out: np.ndarray | None = None
    ) -> Cancellation:
        """A line may have stopped, or the receiver been muted, so only as much goes as has just been heard."""
        result = super().process_behind(chunk, removed, out)
        wave = result.interference.astype(complex)
        found = self._found.process((wave.conj() * (result.cleaned + wave - self._learner.signal.offset)).real)
        doubt = 1 - np.clip(TRUST * found / (self._expected.process(np.abs(wave) ** 2) + 1e-300), 0, 1)
        given_back = floats((doubt * wave).astype(np.complex64))
        floats(result.cleaned)[:] += given_back
        floats(result.interference)[:] -= given_back
        return result
