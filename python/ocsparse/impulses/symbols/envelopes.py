"""The interference's variance from sample to sample, as message passing needs it. The chain is the better model, and
the moving mean is five times as fast."""

import numpy as np

from ...recovery.jit import kernel
from ...signals.moving import moving_mean
from ..envelope import STATES, VARIANCES, Chain, make_chain, smooth

QUIETEST_STATE = float(VARIANCES[1])  # of the chain, but for silence
SPAN = 25  # samples of the moving mean
# The mean is taken of log(power + SOFTENING · noise), on which a spark has little say and a zero none.
SOFTENING = 0.3  # this much also makes the mean of noise alone about its power
OUTLIER = 4.0  # times the mean, from which a sample is a spark of its own
OVERSTATED = 1.3  # a burst's variance is taken to be so much more than measured, since too little does more harm


@kernel
def _run_chain(powers: np.ndarray, noise: np.ndarray, space: tuple, transitions: tuple, out: tuple) -> None:
    """Each row's (variance by sample, mean posterior variance, counts of transitions)."""
    chain, length, (variances, errors, counts) = Chain(*space), powers.shape[1], out
    for row in range(len(powers)):
        for t in range(length):
            chain.observed[t], chain.noise[t], chain.variance[t] = powers[row, t], noise[row], 0.0
        counts[row] = 0
        smooth(chain, np.int64(0), length, transitions, counts[row])
        for t in range(length):
            variances[row, t] = chain.variance[t]
        errors[row] = chain.error[:length].sum() / length


class ChainEnvelope:
    """By the Markov chain, for `count` symbols. `counts` holds each one's transitions in its last round."""

    def __init__(self, count: int, length: int, transitions: tuple) -> None:
        self.counts = np.zeros((count, STATES, STATES), np.float32)
        self._space, self._transitions = tuple(make_chain(length)), transitions

    def __call__(self, rows: np.ndarray, powers: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        burst, errors, counts = np.empty_like(powers), np.empty(len(rows)), self.counts[rows]
        _run_chain(powers, noise, self._space, self._transitions, (burst, errors, counts))
        self.counts[rows] = counts
        return burst, errors / noise - np.mean(burst / (burst + noise[:, None]), axis=1)


def local_power(powers: np.ndarray, noise: np.ndarray, span: int = SPAN) -> np.ndarray:
    """A moving mean of one symbol's powers that sparks do not raise."""
    return np.exp(moving_mean(np.log(powers + np.float32(SOFTENING) * noise), span))


@kernel
def _over_noise(powers: np.ndarray, noise: np.ndarray, margin: float, local: np.ndarray) -> None:
    for t in range(len(powers)):
        burst = max(local[t] - margin * noise[t], np.float32(0)) * np.float32(OVERSTATED)
        local[t] = powers[t] if powers[t] > np.float32(OUTLIER) * (burst + margin * noise[t]) else burst


def moving_envelope(powers: np.ndarray, noise: np.ndarray, margin: float) -> np.ndarray:
    """That of one symbol, where its power is so many times the `noise` of each sample."""
    burst = local_power(powers, noise)
    _over_noise(powers, noise, np.float32(margin), burst)
    return burst


@kernel
def keep_marked_stretches(envelope: np.ndarray, marks: np.ndarray) -> None:
    """Clear each stretch between an envelope's zeros that holds no mark."""
    start, is_marked = 0, False
    for t in range(len(envelope) + 1):
        if t < len(envelope) and envelope[t]:
            is_marked |= marks[t]
        else:
            if not is_marked:
                envelope[start:t] = 0
            start, is_marked = t + 1, False
