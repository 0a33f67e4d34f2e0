"""What the kernels of the impulse search work on: rows of samples, the events in them, and work space."""

from typing import NamedTuple

import numpy as np

from ...recovery.jit import aligned_zeros, step
from ...signals.spectrum import ORDER
from ..columns import Columns
from ..envelope import STATES, Chain, make_chain
from ..gate.features import BLOCK
from ..gate.gate import ROW
from .rings import Smoother, make_smoother
from .solver import System, make_system
from .sparks import Sparks, make_sparks

EDGE = 48  # samples at each end of a row in which no event is sought
HOT = 7.0  # power over its mean, in the guard band, that starts an event; a thousandth of clean samples have it
RAW_HOT = 9.0  # in the raw samples
ON_GRID = 0.55  # the share of sparks that are single samples, from which the engine looks for no others
CERTAIN = 0.97  # a learnt share from which the rival explanation is not worth its time on every event

EVENT = np.dtype(
    [
        ("hop", int),  # among those of the call
        ("row", int),  # of the work space, which holds that hop until its events are done
        ("first", int),  # samples of the row
        ("stop", int),
        ("peak", int),
        ("time", np.int64),  # of the first sample, in the stream
        ("level", float),  # the signal's, over which the energies are
        ("energy", float),  # a first guess, at the peak
        ("clipped", bool),
        ("is_solid", bool),  # it holds a long stretch of unbroken noise
        ("in_band", bool),  # the guard band shows nothing of it
        ("is_marked", bool),  # by the gate
        ("done", bool),
        ("searched", int),  # where the engine's result for it starts, or −1
        ("hurried", bool),  # blanked softly, for want of time
        ("compared", bool),  # fitted in earnest as sparks and as a burst
        ("spark_share", float),  # the probability that it is sparks
        ("sparks", float),  # how many
        ("on_grid", float),  # the probability that a lone spark is a single sample
        ("lone", bool),  # one spark explains it
        ("removed", float),  # the estimate's energy
        ("error", float),  # the energy that it is expected to leave
        ("evidence", float),  # nats over no event
        ("rings", bool),  # it is a resonance's answer to a few sparks
        ("foreign", float),  # the probability that it is interference
    ]
)


class Beliefs(NamedTuple):
    """What has been learnt of the source."""

    tail: float  # the power that the signal reaches e times less often: 1, or 2 if it is real-valued
    transitions: tuple
    pole: complex  # of the resonance that it strikes, or zero
    spark_share: float
    on_grid: float
    budget: int  # multiplications that a row may take


class Rows(NamedTuple):
    """Rows of samples less DC, over the signal's level."""

    whole: np.ndarray
    samples: np.ndarray  # less the rings
    weighted: np.ndarray  # Q · samples
    clipped: np.ndarray
    estimate: np.ndarray
    struck: np.ndarray  # the gate's marks, by block
    blanked: np.ndarray  # the share that its blanker takes of what the estimate leaves
    work: np.ndarray  # by row, so far
    counts: np.ndarray  # by row: the envelope's transitions


def make_rows(count: int) -> Rows:
    whole, samples, weighted, estimate = (aligned_zeros((count, ROW), np.complex64) for _ in range(4))
    marks = (aligned_zeros((count, length), np.float32) for length in (ROW // BLOCK, ROW))
    clipped, counts = np.zeros((count, ROW), bool), np.zeros((count, STATES, STATES), np.float32)
    return Rows._make([whole, samples, weighted, clipped, estimate, *marks, np.zeros(count, int), counts])


class Findings(NamedTuple):
    """What some hops have shown, over the signal's level."""

    events: np.ndarray
    snippets: np.ndarray  # the samples around each one's peak
    cleaned: np.ndarray  # the hops that are studied
    poles: np.ndarray  # by hop: that of its rings, and its precision
    counts: np.ndarray  # the envelope's transitions
    work: int
    error: float  # the energy that is expected to be left, in the input's units


class Space(NamedTuple):
    system: System
    chain: Chain
    sparks: Sparks
    waves: np.ndarray  # the estimate as sparks, and as a burst
    smoother: Smoother
    counts: np.ndarray  # the transitions of one burst


def make_space() -> tuple:
    parts = tuple(make_system()), tuple(make_chain(ROW)), tuple(make_sparks(ROW))
    waves, counts = np.zeros((2, ROW), complex), np.zeros((STATES, STATES), np.float32)
    return *parts, waves, tuple(make_smoother(ROW)), counts


@step
def named(space: tuple) -> Space:
    return Space(System(*space[0]), Chain(*space[1]), Sparks(*space[2]), space[3], Smoother(*space[4]), space[5])


@step
def is_faint(event: np.ndarray, columns: Columns) -> bool:
    """Whether an event is so little over the threshold that noise could be it."""
    return event["energy"] * columns.echo**2 < 2 * HOT * columns.sharpness


@step
def surroundings(event: np.ndarray) -> tuple:
    """The samples that an event's estimate may touch."""
    return event["first"] - ORDER, event["stop"] + ORDER


@step
def is_cut_off(event: np.ndarray, t: int) -> bool:
    """Whether the event runs on past the row's end to sample t. ORDER erasures there make the rest irrelevant."""
    return (t < EDGE and event["first"] == EDGE) or (t >= ROW - EDGE and event["stop"] == ROW - EDGE)
