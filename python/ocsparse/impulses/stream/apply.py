"""Taking an event's estimate out, as far as the audit has found its class foreign."""

import math

import numpy as np

from ...recovery.arithmetic import power
from ...recovery.jit import step
from .kinds import TALL
from .rows import Beliefs, Rows

STANDS_OUT = 10.0  # power over the level that the signal hardly reaches
FLANK = 2.0  # the same, from which a sample beside such a one is likelier interference than signal


@step
def _blank_flank(samples: np.ndarray, wave: np.ndarray, first: int, stop: int, stride: int) -> int:
    t = first
    while t != stop and power(samples[t] - wave[t]) > FLANK:
        wave[t] = samples[t]
        t += stride
    return abs(t - first)


@step
def blank_what_is_left(samples: np.ndarray, wave: np.ndarray, first: int, stop: int, tail: float) -> int:
    """The floor under every fit: what still stands out behind it is blanked. Returns how many samples that was."""
    count = 0
    for t in range(first, stop):
        if power(samples[t] - wave[t]) > STANDS_OUT * tail:
            count += _blank_flank(samples, wave, t, first - 1, np.int64(-1)) + _blank_flank(
                samples, wave, t + 1, stop, np.int64(1)
            )
    return count


@step
def take_out(rows: Rows, event: np.ndarray, beliefs: Beliefs, wave: np.ndarray, span: tuple, error: float) -> None:
    """The event has its class, its evidence and its energy. `error` is what its whole estimate would leave."""
    rate = beliefs.rates[event["size"]]
    is_real = rate / (rate + math.exp(min(-event["evidence"], 30.0)))
    foreign = is_real * beliefs.foreign[event["kind"], event["size"]]
    event["foreign"], event["done"] = foreign, True
    in_doubt = is_real * (1 - beliefs.own[event["kind"], event["size"]]) * (event["kind"] <= TALL)
    event["error"] = foreign * error + max(foreign, in_doubt) * (1 - foreign) * event["removed"]
    for t in range(span[0], span[1]):
        rows.candidate[event["row"], t] += wave[t]
        rows.estimate[event["row"], t] += foreign * wave[t] * (foreign > 1e-2)
