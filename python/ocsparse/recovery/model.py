"""What the engine is told: the prior on x, and a plan of how hard to search."""

import math
from typing import NamedTuple

import numpy as np

from .gram import Gram, correlation_profile, overlaps

MAX_CLUSTER_LEN = 256
NEGLIGIBLE_OVERLAP = 0.02  # summed over all other columns. Together they then leak into one 17 dB down


class Prior(NamedTuple):
    """log p(S) = Σ log_odds[j] + bond · (pairs of active neighbours), and the law of an active entry."""

    log_odds: np.ndarray
    variance: np.ndarray
    bond: float
    order: float  # 1 for the complex likelihood, ½ for the real one
    gaussian: bool  # otherwise least squares, and `variance` only sets the charge for an entry


def make_prior(
    n: int,
    sparsity: float | np.ndarray,
    variance: float | np.ndarray = 1.0,
    *,
    run_len: float | None = None,
    real: bool = False,
    gaussian: bool = True,
) -> Prior:
    """Independent entries or, given `run_len`, a Markov chain whose active runs have that mean length."""
    rate = np.clip(np.broadcast_to(sparsity, n).astype(float), 1e-100, 1 - 1e-12)
    log_odds, bond = np.log(rate / (1 - rate)), 0.0
    if run_len is not None:
        stop = 1 / run_len
        begin = np.minimum(stop * rate / (1 - rate), 0.9)
        log_odds = np.log(begin * stop / (1 - begin) ** 2)
        bond = math.log(max(1 - stop, 1e-12) * (1 - begin.mean()) / (begin.mean() * stop))
    return Prior(log_odds, np.broadcast_to(variance, n).astype(float), bond, 0.5 if real else 1.0, gaussian)


class Plan(NamedTuple):
    """The sizes and margins of a search. Margins are in nats of log posterior."""

    radius: int  # a seed claims this many columns on each side
    max_len: int  # of a window; longer runs of claimed columns are cut
    max_held: int  # entries that a window may start with; runs with more are cut
    max_depth: int  # entries that a window may end with
    context_reach: int  # the amplitudes of entries this near a window are integrated out
    max_context: int
    beam: int  # supports kept of each size
    wide_beam: int  # the same where entries crowd, which is rare and where a narrow beam goes wrong
    margin: float  # a size whose best support is this far behind ends the search
    seed_margin: float  # a column that loses less than this by being active gets a window
    sweeps: int
    budget: int  # work, in supports scored, that one problem may take before the search turns greedy


def main_lobe(profile: np.ndarray) -> int:
    """The distance beyond which columns stay semi-orthogonal, given their correlation profile."""
    tolerance = max(0.04, 2 * float(np.sort(profile[1:])[len(profile) // 2 - 1])) if len(profile) > 64 else 0.04
    close = np.flatnonzero(profile[: MAX_CLUSTER_LEN // 8] > tolerance)
    return int(close[-1]) if len(close) else 0


def forms_clusters(gram: Gram) -> bool:
    """Whether a column overlaps mostly with its neighbours. In a random matrix it overlaps with all alike."""
    n, profile = len(gram.start), correlation_profile(gram)
    if gram.reach <= min(MAX_CLUSTER_LEN, n) // 8:  # a short pulse, however ragged
        return True
    half_width = int(np.argmax(np.r_[profile, 0] < 0.25))  # of the main lobe, at half its height
    near, far = overlaps(gram, min(max(main_lobe(profile), 4 * half_width), max(n // 8, 2)))
    return far <= max(near, NEGLIGIBLE_OVERLAP)


def make_plan(gram: Gram, sparsity: float, effort: float = 1.0, cluster_len: int | None = None) -> Plan:
    """Size the search from the correlation of the columns."""
    n, profile = len(gram.start), correlation_profile(gram)
    radius = cluster_len // 2 if cluster_len else min(round(max(main_lobe(profile), 2) * effort**0.25), 64)
    coupled = np.flatnonzero(profile > 0.002 / effort)
    # A beam holds too little of the posterior of a window with many doubtful entries, so dense priors get short ones.
    max_len = max(2 * radius + 1, min(8 * radius, round(1.5 * effort / max(sparsity, 1e-9))))
    max_held = max(2, round(4 * effort**0.25))
    return Plan(
        radius=radius,
        max_len=min(max_len, n),
        max_held=max_held,
        max_depth=max_held + 3,
        context_reach=int(coupled[-1]) if len(coupled) else 0,
        max_context=min(n, round(48 * effort**0.25)),
        beam=max(1, round(8 * effort)),
        wide_beam=max(1, round(36 * effort)),
        margin=max(4.5 + 2 * math.log(effort), 1.0),
        seed_margin=max(3 + 2 * math.log(effort), 0.0),
        sweeps=max(4, round(12 * effort**0.25)),
        budget=2**62,
    )


def with_whole_runs(plan: Plan, gram: Gram) -> Plan:
    """Under a short pulse, runs of entries end by themselves, and cutting one loses more than a long window does."""
    if gram.cyclic or gram.reach > 4 * plan.radius:
        return plan
    max_len, max_held = min(max(plan.max_len, 14 * plan.radius), MAX_CLUSTER_LEN, len(gram.start)), 2 * plan.max_held
    return plan._replace(max_len=max(max_len, plan.max_len), max_held=max_held, max_depth=max_held + 3)
