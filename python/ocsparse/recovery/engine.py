"""The one engine. Every estimator hands it a Gram matrix, correlations z = Ψᴴ W y and a prior."""

import math
from typing import NamedTuple

import numpy as np

from .arithmetic import greatest, power
from .beam import Tree, make_tree
from .coupled import solve_coupled
from .gram import Gram
from .independent import Rule, independent_plan, solve_independent, whole_plan
from .jit import kernel, step
from .model import Plan, Prior, make_plan, with_whole_runs
from .window import Row, Window, make_row, make_window


class Posterior(NamedTuple):
    """One row a problem. `error_var` is the expected |x − truth|²."""

    x: np.ndarray
    probability: np.ndarray
    error_var: np.ndarray
    work: np.ndarray  # supports scored, by problem


def make_posterior(rows: int, n: int, dtype: np.dtype | type) -> Posterior:
    real = np.finfo(dtype).dtype
    return Posterior(
        np.empty((rows, n), dtype), np.empty((rows, n), real), np.empty((rows, n), real), np.zeros(rows, int)
    )


@step
def _price(gram: Gram, prior: Prior, row: Row, odds: np.ndarray, noise: float, scale: float) -> float:
    """Set what each column costs on its own. Returns the best log odds of any at zero residual."""
    for j in range(len(odds)):
        ridge = noise / (scale * prior.variance[j])
        share = ridge / (gram.diagonal[j] + ridge)
        row.precision[j] = 1 / (noise * (gram.diagonal[j] + (ridge if prior.gaussian else 1e-9 * ridge)))
        row.base_odds[j] = odds[j] * (share if prior.order == 1 else math.sqrt(share)) + 1e-300
    return math.log(greatest(row.base_odds))


@step
def _load(row: Row, z: np.ndarray) -> None:
    for j in range(len(z)):
        row.real[j], row.imag[j] = z[j].real, z[j].imag
    row.held[:] = 0
    row.claimed[:] = False


@step
def _quick_exp(value: float) -> float:
    """exp(value) to 0.1% for 0 ≤ value ≤ 20, in a form that vectorises."""
    u = min(value, 40.0) / 64
    result = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u / 120))))
    for _ in range(6):
        result *= result
    return result


@step
def _store_lone(prior: Prior, row: Row, noise: float, x: np.ndarray, chance: np.ndarray, error: np.ndarray) -> None:
    """The posterior of each column as a lone entry in the residual: right wherever no window was worth laying."""
    for j in range(len(x)):
        odds = row.base_odds[j] * _quick_exp(prior.order * row.strength[j])
        chance[j] = odds / (1 + odds)
    for j in range(len(x)):
        variance = noise * noise * row.precision[j] * (1 + (1 - chance[j]) * row.strength[j])
        error[j] = chance[j] * variance
    for j in range(len(x)):
        gain = chance[j] * row.precision[j] * noise
        x[j] = complex(gain * row.real[j], gain * row.imag[j])


@step
def _store(row: Row, use_best: bool, x: np.ndarray, chance: np.ndarray, error: np.ndarray) -> None:
    """Write the windows' results over those of lone entries."""
    for j in range(len(x)):
        if row.claimed[j]:
            x[j], chance[j] = row.best[j] if use_best else row.mean[j], row.probability[j]
            error[j] = max(row.second_moment[j] - power(row.mean[j]), 0.0)
            error[j] += power(row.best[j] - row.mean[j]) if use_best else 0.0
        elif use_best:
            error[j] += power(x[j])
            x[j] = 0


@step
def _pick(grams: tuple, problem: int) -> Gram:
    real, imag, start, diagonal, reach, cyclic = grams
    at = min(problem, len(real) - 1)
    return Gram(real[at], imag[at], start, diagonal[at], reach, cyclic)


@step
def _unpack(job: tuple) -> tuple:
    return Prior(*job[0]), Plan(*job[1]), job[2], Row(*job[3]), Window(*job[4]), Tree(*job[5])


@kernel
def _run_coupled(grams: tuple, job: tuple, batch: tuple, out: tuple) -> None:
    (z, noise, scale, use_best), (x, probability, error_var, work), least = batch, out, 1.0
    prior, plan, odds, row, window, tree = _unpack(job)
    for b in range(len(z)):
        gram = _pick(grams, b)
        if b == 0 or len(grams[0]) > 1 or noise[b] != noise[b - 1] or scale[b] != scale[b - 1]:
            least = max((-plan.seed_margin - _price(gram, prior, row, odds, noise[b], scale[b])) / prior.order, 1e-9)
        _load(row, z[b])
        work[b] = solve_coupled(gram, prior, plan, row, window, tree, noise[b], scale[b], least)
        _store_lone(prior, row, noise[b], x[b], probability[b], error_var[b])
        if work[b] or use_best:
            _store(row, use_best, x[b], probability[b], error_var[b])


@kernel
def _run_independent(grams: tuple, job: tuple, batch: tuple, out: tuple, rule: tuple) -> None:
    (z, noise, scale, use_best), (x, probability, error_var, _) = batch, out
    prior, plan, _, row, window, tree = _unpack(job)
    for b in range(len(z)):
        _load(row, z[b])
        solve_independent(_pick(grams, b), prior, plan, row, window, tree, (noise[b], scale[b]), Rule(*rule))
        x[b, :], probability[b, :], error_var[b, :] = 0, 0, 0
        _store(row, use_best, x[b], probability[b], error_var[b])


class Engine:
    """A search over one Gram matrix under one prior. It holds no state between calls, so threads may share it.

    `clusters` is one of `recover`'s, or "whole" for a single cluster of all columns.
    """

    def __init__(
        self,
        gram: Gram,
        prior: Prior,
        *,
        clusters: str = "coupled",
        effort: float = 1.0,
        cluster_len: int | None = None,
        plan: Plan | None = None,
    ) -> None:
        self.gram, self.prior = gram, prior
        self._odds = np.exp(prior.log_odds)
        self._rule: Rule | None = None
        if clusters == "coupled":
            self.plan = plan or with_whole_runs(make_plan(gram, self._sparsity(), effort, cluster_len), gram)
        elif clusters == "whole":
            self.plan, self._rule = whole_plan(gram, self._sparsity(), effort)
        else:
            merged, real = clusters == "merged", prior.order < 1
            self.plan, self._rule = independent_plan(gram, self._sparsity(), effort, cluster_len, merged, real)
        self._idle: list[tuple] = []

    def _sparsity(self) -> float:
        return float(np.mean(self._odds / (1 + self._odds)))

    def solve(
        self,
        z: np.ndarray,
        noise: float | np.ndarray = 1.0,
        scale: float | np.ndarray = 1.0,
        *,
        use_best: bool = False,
        stack: Gram | None = None,
        budget: int | None = None,
        out: Posterior | None = None,
    ) -> Posterior:
        """Solve each row of `z`, which must be finite. `use_best` gives the MAP estimate in place of the mean.

        `noise` multiplies the noise variances in W, and `scale` the prior's variances; either may vary by row.
        `stack` gives each row a Gram matrix of its own, of the same size as the one that the search was planned for.
        `budget` replaces the plan's.
        """
        z = np.ascontiguousarray(z)
        out = out or make_posterior(len(z), z.shape[1], z.dtype)
        try:
            space = self._idle.pop()
        except IndexError:
            space = tuple(make_row(z.shape[1])), tuple(make_window(self.plan)), tuple(make_tree(self.plan))
        plan = self.plan if budget is None else self.plan._replace(budget=budget)
        job = tuple(self.prior), tuple(plan), self._odds, *space
        real, imag, start, diagonal, reach, cyclic = self.gram if stack is None else stack
        real, imag, diagonal = (values.reshape(-1, values.shape[-1]) for values in (real, imag, diagonal))
        grams = real, imag, start, diagonal, reach, cyclic
        batch = z, np.full(len(z), noise, float), np.full(len(z), scale, float), use_best
        if self._rule is None:
            _run_coupled(grams, job, batch, tuple(out))
        else:
            _run_independent(grams, job, batch, tuple(out), tuple(self._rule))
        self._idle.append(space)
        return out
