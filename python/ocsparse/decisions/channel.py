"""Correcting the channel by a symbol's decisions.

It moves by factors, since neighbouring carriers may differ by a turn of the constellation onto itself.
"""

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel
from ..signals.constellation import Decisions
from ..signals.moving import moving_mean

NEIGHBOURS = 9  # carriers that move together
ALONE = 0.8  # how fast each moves alone, against that. It follows long echoes, which differ from carrier to carrier
FAINTEST = np.float32(1e-6)  # amplitude. An empty carrier's would sink to zero, and could never rise again


@kernel
def _pulls(misfit: np.ndarray, mean: np.ndarray, variance: np.ndarray, pull: np.ndarray, energy: np.ndarray) -> None:
    """The gradient of the log likelihood, and its curvature."""
    for k in range(len(pull)):
        pull[k] = misfit[k] * mean[k].conjugate() - variance[k]
        energy[k] = power(mean[k]) + variance[k] + FAINTEST * FAINTEST


@kernel
def _move(channel: np.ndarray, own: tuple, shared: tuple, rate: float, out: np.ndarray) -> None:
    for k in range(len(out)):
        alone = np.float32(ALONE) * rate / (own[1][k] + power(channel[k]))
        change = own[0][k] * alone + shared[0][k] * (rate / shared[1][k])
        bounded = change * (np.float32(1) / (np.float32(1) + power(change)))
        out[k] = channel[k] + channel[k] * bounded + FAINTEST


def corrected_channel(channel: np.ndarray, misfit: np.ndarray, decided: Decisions, rate: float) -> np.ndarray:
    """`misfit` is what the decisions leave of the carriers. About the share `rate` of the error goes."""
    pull, energy, out = np.empty_like(misfit), np.empty_like(decided.variance), np.empty_like(channel)
    _pulls(misfit, decided.mean, decided.variance, pull, energy)
    _move(
        channel, (pull, energy), (moving_mean(pull, NEIGHBOURS), moving_mean(energy, NEIGHBOURS)), np.float32(rate), out
    )
    return out
