"""One window of columns, conditioned on the entries around it."""

from typing import NamedTuple

import numpy as np

from .arithmetic import power
from .gram import Gram, gather
from .jit import step
from .model import Plan, Prior

SMALLEST_PIVOT = 1e-11  # of a column's own energy: below it, the column is a sum of those already chosen


class Row(NamedTuple):
    """The state of one problem. Each array has one value a column."""

    real: np.ndarray  # the residual correlation z − G · held
    imag: np.ndarray
    held: np.ndarray  # amplitudes on the best support so far
    claimed: np.ndarray  # whether a window covers the column
    seen: np.ndarray  # the residual when the column's window was last searched
    precision: np.ndarray  # 1 / ((G_jj + λ) noise)
    base_odds: np.ndarray  # posterior odds of a lone entry where the residual is zero
    strength: np.ndarray  # |residual|² · precision
    mean: np.ndarray
    probability: np.ndarray
    second_moment: np.ndarray
    best: np.ndarray  # the amplitudes of `held`, to full accuracy


def make_row(n: int) -> Row:
    kinds = {"held": complex, "claimed": bool, "seen": complex, "mean": complex, "best": complex}
    return Row(*(np.zeros(n, kinds.get(name, float)) for name in Row._fields))


class Window(NamedTuple):
    """Work space. The window's own columns come first, then those of its context: the active entries nearby."""

    columns: np.ndarray
    q: np.ndarray  # residual correlation, given the context
    s: np.ndarray  # residual energy plus λ, given the context
    ridge: np.ndarray  # λ = noise / variance
    floor: np.ndarray  # the smallest usable s
    least_spread: np.ndarray  # under the unknown prior, what stands for s in the charge for an entry
    log_odds: np.ndarray
    incumbent: np.ndarray  # positions of the entries that the window holds
    factors: np.ndarray  # rows of the context's LDLᴴ factorisation
    pivots: np.ndarray
    amplitude: np.ndarray  # by position, for the context
    coupling: np.ndarray  # columns of G given the context, filled on demand
    filled: np.ndarray


def make_window(plan: Plan) -> Window:
    own, width = plan.max_len, plan.max_len + plan.max_context
    return Window(
        columns=np.zeros(width, np.int64),
        q=np.zeros(width, complex),
        s=np.zeros(width),
        ridge=np.zeros(width),
        floor=np.zeros(width),
        least_spread=np.zeros(width),
        log_odds=np.zeros(own),
        incumbent=np.zeros(own, np.int64),
        factors=np.zeros((max(plan.max_context, 1), width), complex),
        pivots=np.zeros(max(plan.max_context, 1)),
        amplitude=np.zeros(width, complex),
        coupling=np.empty((own, own), complex),  # read only where `filled`
        filled=np.zeros(own, bool),
    )


class Extent(NamedTuple):
    """How much of a Window is in use, and the noise variance that it is searched at."""

    length: int
    context: int
    held: int
    noise: float


@step
def wrap(column: int, n: int) -> int:
    """A column number within one turn of [0, n), brought into it."""
    return column + n if column < 0 else column - n if column >= n else column


@step
def _list_context(gram: Gram, plan: Plan, held: np.ndarray, columns: np.ndarray, length: int) -> int:
    """Append the nearest active columns on both sides to `columns`, and count them."""
    n, count = len(held), 0
    for turn in range(min(2 * plan.context_reach, n - length if gram.cyclic else 2 * n)):
        column = columns[length - 1] + 1 + turn // 2 if turn & 1 else columns[0] - 1 - turn // 2
        if gram.cyclic:
            column = wrap(column, n)
        if 0 <= column < n and held[column] != 0 and count < plan.max_context:
            columns[length + count] = column
            count += 1
    return count


@step
def _restore(window: Window, products: np.ndarray, amplitude: complex, width: int) -> None:
    """Put a held entry back into the window's residual."""
    for i in range(width):
        window.q[i] += products[i] * amplitude


@step
def _project(window: Window, products: np.ndarray, position: int, count: int) -> None:
    """Condition the products with the column at `position` on the first `count` entries of the context."""
    for earlier in range(count):
        factor = window.factors[earlier]
        share = factor[position].conjugate() * (1 / window.pivots[earlier])
        for i in range(len(products)):
            products[i] -= factor[i] * share


@step
def _integrate_context(window: Window, length: int, context: int) -> None:
    """Integrate out the context's amplitudes, one column at a time."""
    for entry in range(context):
        position, factor = length + entry, window.factors[entry, : length + context]
        _project(window, factor, position, entry)
        pivot = window.pivots[entry] = max(window.s[position], window.floor[position])
        amplitude = window.amplitude[position] = window.q[position] * (1 / pivot)
        for i in range(len(factor)):
            window.q[i] -= factor[i] * amplitude
            window.s[i] -= power(factor[i]) / pivot


@step
def open_window(
    gram: Gram, prior: Prior, plan: Plan, row: Row, window: Window, first: int, length: int, noise: float, scale: float
) -> Extent:
    """Take the entries out of `length` columns from `first`, and condition these on the support elsewhere."""
    n, held = len(row.held), 0
    for i in range(length):
        window.columns[i] = wrap(first + i, n)
        window.log_odds[i] = prior.log_odds[window.columns[i]]
        window.filled[i] = False
    context = _list_context(gram, plan, row.held, window.columns, length)
    columns = window.columns[: length + context]
    for i, column in enumerate(columns):
        window.q[i] = complex(row.real[column], row.imag[column])
        window.ridge[i] = noise / (scale * prior.variance[column])
        window.floor[i] = SMALLEST_PIVOT * gram.diagonal[column] + 1e-300
        window.s[i] = gram.diagonal[column] + (window.ridge[i] if prior.gaussian else 0.0)
        window.least_spread[i] = window.ridge[i] + (0.0 if prior.gaussian else gram.diagonal[column])
    for i, column in enumerate(columns):
        if row.held[column] != 0:
            products = window.factors[max(i - length, 0)]
            gather(gram, column, columns, products)
            _restore(window, products, row.held[column], len(columns))
            if i < length:
                window.incumbent[held] = i
                held += 1
    _integrate_context(window, length, context)
    for i, neighbour in ((0, first - 1), (length - 1, first + length)):
        if length < n and (gram.cyclic or 0 <= neighbour < n) and row.held[neighbour % n] != 0:
            window.log_odds[i] += prior.bond
    return Extent(length, context, held, noise)


@step
def fill_coupling(gram: Gram, window: Window, extent: Extent, position: int) -> None:
    """Make window.coupling[position] the products of that column with the window's, given the context."""
    if not window.filled[position]:
        products = window.coupling[position, : extent.length]
        gather(gram, window.columns[position], window.columns[: extent.length], products)
        _project(window, products, position, extent.context)
        window.filled[position] = True


@step
def refit_context(row: Row, window: Window, extent: Extent) -> None:
    """Make window.amplitude the joint fit of the window's best support and its context, by back substitution."""
    width = extent.length + extent.context
    for i in range(extent.length):
        window.amplitude[i] = row.best[window.columns[i]]
    for entry in range(extent.context - 1, -1, -1):
        position, explained = extent.length + entry, 0j
        for i in range(width):
            if i < extent.length or i > position:
                explained += window.factors[entry, i].conjugate() * window.amplitude[i]
        window.amplitude[position] -= explained * (1 / window.pivots[entry])
