"""The paper's own clustering: windows on the strongest correlations, each searched as if it were alone."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcinv

from .beam import Tree, average, search
from .coupled import claim, first_gap, measure, window_length
from .gram import Gram, correlation_profile
from .jit import step
from .model import MAX_CLUSTER_LEN, Plan, Prior, main_lobe, make_plan
from .window import Row, Window, open_window, wrap

FALSE_ALARM = 1e-3  # the paper's p_n: how often noise alone passes the threshold κ
_TAIL = float(erfcinv(1e-2))
LARGEST_WHOLE = 4096  # columns that one window can hold
LARGEST_TREE = 2**23  # its supports times its columns, at 40 bytes each


class Rule(NamedTuple):
    """How clusters are laid."""

    length: int
    threshold: float  # κ², which a peak must pass
    merged: bool  # whether clusters that touch become one
    sparsity: float  # which bounds the size of supports


def support_bound(length: int, sparsity: float) -> int:
    """The paper's P_c: a support size that `length` columns seldom exceed."""
    return math.ceil(_TAIL * math.sqrt(2 * length * sparsity * (1 - sparsity)) + length * sparsity)


_support_bound = step(support_bound)


def threshold(real: bool) -> float:
    """κ², in units of a correlation's noise variance."""
    return 2 * float(erfcinv(FALSE_ALARM)) ** 2 if real else -math.log(FALSE_ALARM)


def independent_plan(
    gram: Gram, sparsity: float, effort: float, cluster_len: int | None, merged: bool, real: bool
) -> tuple[Plan, Rule]:
    """For clusters that do not see each other."""
    n = len(gram.start)
    length = min(cluster_len or 4 * max(main_lobe(correlation_profile(gram)), 2), n)
    max_len = min(n, 8 * length, 4 * MAX_CLUSTER_LEN) if merged else length
    depth = min(max(support_bound(max_len, sparsity), 1), 64)
    plan = make_plan(gram, sparsity, effort)._replace(max_len=max_len, max_depth=depth, context_reach=0)
    return plan, Rule(length, threshold(real), merged, sparsity)


def whole_plan(gram: Gram, sparsity: float, effort: float) -> tuple[Plan, Rule]:
    """One cluster of all columns, for a matrix in which any column may be the rival of any other."""
    n, plan = len(gram.start), make_plan(gram, sparsity, effort)
    depth = min(n, LARGEST_TREE // (2 * n), 64 + 3 * support_bound(n, sparsity))  # the sparsity may be told too low
    beam = max(min(plan.wide_beam, LARGEST_TREE // (depth * n) - 1), 1)
    return plan._replace(max_len=n, max_depth=depth, wide_beam=beam, context_reach=0), Rule(n, 0.0, False, 1.0)


@step
def _free_span(row: Row, peak: int, length: int, cyclic: bool) -> tuple:
    """[first, stop) of at most `length` unclaimed columns, as nearly centred on `peak` as the others allow."""
    n, first, stop = len(row.claimed), peak, peak + 1
    for _ in range(length):
        if stop - first < length and (cyclic or first > 0) and not row.claimed[wrap(first - 1, n)]:
            first -= 1
        if stop - first < length and (cyclic or stop < n) and not row.claimed[wrap(stop, n)]:
            stop += 1
    return first, stop


@step
def _solve_alone(
    gram: Gram, prior: Prior, plan: Plan, row: Row, window: Window, tree: Tree, span: tuple, levels: tuple
) -> None:
    (first, length), (noise, scale, sparsity) = span, levels
    depth = min(max(_support_bound(length, sparsity), 1), plan.max_depth)
    extent = open_window(gram, prior, plan, row, window, first, length, noise, scale)
    nodes, best, _ = search(gram, prior, plan, window, extent, tree, plan.wide_beam, depth)
    average(prior, plan, row, window, extent, tree, nodes, best)


@step
def solve_independent(
    gram: Gram, prior: Prior, plan: Plan, row: Row, window: Window, tree: Tree, scales: tuple, rule: Rule
) -> None:
    """Solve one problem. `scales` are those of the noise and of the prior.

    Sidelobes pass κ at a high SNR, so the clusters are capped at the bound on the whole support's size.
    """
    (length, kappa, merged, sparsity), n = rule, len(row.held)
    levels = scales[0], scales[1], sparsity
    for j in range(n):
        row.precision[j] = 1 / (levels[0] * gram.diagonal[j] + 1e-300)
    measure(row)
    for _ in range(max(_support_bound(n, levels[2]), 1)):
        peak = np.argmax(row.strength)
        if row.strength[peak] <= kappa:
            break
        if merged:
            claim(row, peak - length // 2, peak - length // 2 + length, gram.cyclic)
        else:
            first, stop = _free_span(row, peak, length, gram.cyclic)
            claim(row, first, stop, gram.cyclic)
            _solve_alone(gram, prior, plan, row, window, tree, (wrap(first, n), stop - first), levels)
    origin, at = first_gap(gram, row), 0
    while merged and at < n:
        first = wrap(origin + at, n)
        run = window_length(plan, row, first, n - at)
        if run:
            _solve_alone(gram, prior, plan, row, window, tree, (first, run), levels)
        at += max(run, 1)
