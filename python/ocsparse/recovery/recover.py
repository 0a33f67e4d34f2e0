"""`recover`: the plain function in front of the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .engine import Engine, Posterior, make_posterior
from .independent import LARGEST_WHOLE, support_bound
from .jit import share_rows
from .learning import Levels, learn
from .model import MAX_CLUSTER_LEN, forms_clusters, make_prior
from .sensing import Sensing

LEARNING_ENTRIES = 200_000  # a larger batch is sampled: its levels are known well enough by then
LARGEST_SINGLE, LARGEST_DOUBLE = 1e16, 1e60
SECOND_EFFORT = 20  # times the first, for a row whose search has failed. Few do, so it can be large
PIECE_ENTRIES = 32_768  # correlations made at a time, so that they are still in the cache when they are searched


@dataclass(frozen=True)
class Recovery:
    """An estimate of x, how sure it is, and the levels that were used, whether told or learnt."""

    x: np.ndarray
    probability: np.ndarray  # that each entry is active
    error_var: np.ndarray  # the expected |x − truth|² of each entry
    sparsity: float | np.ndarray
    signal_var: float
    noise_var: float | np.ndarray


def _sparsity(value: ArrayLike | None, n: int) -> float | np.ndarray | None:
    if value is None:
        return None
    rate = checks.finite_array("sparsity", value, [0, 1])
    if rate.ndim and len(rate) != n:
        raise ValueError(f"sparsity has {len(rate)} values, but x has {n} entries. Give one value, or one an entry.")
    if rate.dtype.kind == "c" or rate.min() < 0 or rate.max() > 1 or not 0 < rate.mean() < 1:
        raise ValueError("sparsity is the probability that an entry is active, so it must lie between 0 and 1.")
    return rate.astype(float) if rate.ndim else float(rate)


def _noise(value: ArrayLike | None, m: int) -> tuple[float | None, np.ndarray | None]:
    """(a common variance, each measurement's weight relative to it)."""
    if value is None:
        return None, None
    variance = checks.finite_array("noise_var", value, [0, 1])
    if variance.ndim and len(variance) != m:
        raise ValueError(f"noise_var has {len(variance)} values, but y has {m}. Give one value, or one a measurement.")
    least = checks.positive("noise_var", variance.min().item())
    return least, least / variance if variance.ndim else None


class Problem:
    """A sensing structure with checked options, ready for any number of batches. See `recover` for the options."""

    def __init__(
        self,
        sensing: Sensing,
        sparsity: ArrayLike | None = None,
        signal_var: float | None = None,
        noise_var: ArrayLike | None = None,
        prior: str = "gaussian",
        estimate: str = "mmse",
        clusters: str = "coupled",
        cluster_len: int | None = None,
        effort: float = 1.0,
        run_len: float | None = None,
        threads: int = 1,
    ) -> None:
        if not isinstance(sensing, Sensing):
            raise TypeError(
                f"sensing must be a structure such as PartialDFT, not {type(sensing).__name__}. Wrap a matrix in Dense."
            )
        self.sensing = sensing
        m, n = sensing.shape
        noise, self._weights = _noise(noise_var, m)
        signal = None if signal_var is None else checks.positive("signal_var", signal_var)
        self._told = (_sparsity(sparsity, n), signal, noise)
        self._gaussian = checks.one_of("prior", prior, ["gaussian", "unknown"]) == "gaussian"
        self._use_best = checks.one_of("estimate", estimate, ["mmse", "map"]) == "map"
        self._run_len = None if run_len is None else checks.number("run_len", run_len, 1, 1e6)
        self._threads = checks.thread_count(threads)
        if cluster_len is not None:
            cluster_len = checks.whole_number("cluster_len", cluster_len, 1, MAX_CLUSTER_LEN)
        self._clusters = checks.one_of("clusters", clusters, ["coupled", "merged", "fixed"])
        self._search: dict[str, Any] = {"effort": checks.number("effort", effort, 0.1, 100), "cluster_len": cluster_len}
        self._gram = sensing.gram(self._weights)
        is_scattered = not forms_clusters(self._gram)
        # With more columns, each overlap is so small that windows laid on the peaks do as well.
        self._is_whole = is_scattered and n <= LARGEST_WHOLE
        if is_scattered and clusters != "coupled":
            raise ValueError(
                f'clusters="{clusters}" needs columns that overlap only with their neighbours, and those of this '
                'matrix form no such clusters. Use clusters="coupled".'
            )

    def _posterior(self, y: np.ndarray, levels: Levels, clusters: str, use_best: bool) -> Posterior:
        n, dtype = self.sensing.shape[1], np.result_type(y, np.complex64)
        real = self.sensing.is_real and np.isrealobj(y)
        prior = make_prior(n, levels.sparsity, run_len=self._run_len, real=real, gaussian=self._gaussian)
        engine = Engine(self._gram, prior, clusters="whole" if self._is_whole else clusters, **self._search)
        posterior, step = make_posterior(len(y), n, dtype), max(PIECE_ENTRIES // n, 1)
        usual_entries = support_bound(n, float(np.mean(levels.sparsity)))

        def solve_share(share: slice) -> None:
            z = self.sensing.adjoint(y[share] if self._weights is None else y[share] * self._weights)
            out = Posterior(*(field[share] for field in posterior))
            z, scales = z.astype(dtype, copy=False), (levels.noise_var, levels.signal_var)
            engine.solve(z, *scales, use_best=use_best, out=out)
            if self._is_whole and len(lost := np.flatnonzero(out.probability.sum(axis=1) > usual_entries)):
                # A beam that has lost the true support explains y with many wrong entries.
                wider = Engine(self._gram, prior, clusters="whole", effort=SECOND_EFFORT * self._search["effort"])
                for field, values in zip(out, wider.solve(z[lost], *scales, use_best=use_best), strict=True):
                    field[lost] = values

        share_rows(solve_share, len(y), self._threads, step)
        return posterior._replace(x=posterior.x.real.copy()) if real else posterior

    def _levels(self, y: np.ndarray) -> Levels:
        if all(level is not None for level in self._told):
            return Levels(*self._told)  # type: ignore[arg-type]
        sample = y[:: 1 + len(y) * self.sensing.shape[1] // LEARNING_ENTRIES].astype(np.result_type(y, float))
        whiten = 1 if self._weights is None else np.sqrt(self._weights)

        def solve(levels: Levels) -> tuple[Posterior, np.ndarray]:
            posterior = self._posterior(sample, levels, "coupled", use_best=False)
            return posterior, (sample - self.sensing.forward(posterior.x)) * whiten

        resolution = 1e-10 if np.finfo(y.dtype).bits == 32 else 1e-12
        return learn(solve, self._told, sample * whiten, self._gram.diagonal, resolution)

    @staticmethod
    def largest(dtype: np.dtype) -> float:
        """The size of a measurement up to which sums of squares stay finite."""
        return LARGEST_SINGLE if np.finfo(dtype).bits == 32 else LARGEST_DOUBLE

    def solve(self, y: ArrayLike) -> Recovery:
        values, m = checks.finite_array("y", y, [1, 2]), self.sensing.shape[0]
        if values.shape[-1] != m:
            raise ValueError(
                f"y has shape {values.shape}, but the structure makes {m} measurements: (m,) or (batch, m)."
            )
        if not values.size:
            raise ValueError("y is a batch with no rows.")
        if values.dtype not in (np.float32, np.complex64):
            values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
        if (size := max(np.abs(values.real).max(), np.abs(values.imag).max())) > self.largest(values.dtype):
            raise ValueError(
                f"y holds a value of {size:.3g}, and the limit for {values.dtype} is {self.largest(values.dtype):g}. "
                "Scale it down. Integers that are read as floats give such values."
            )
        batch = np.atleast_2d(values)
        levels = self._levels(batch)
        fields = self._posterior(batch, levels, self._clusters, self._use_best)[:3]
        x, probability, error_var = (field[0] if values.ndim == 1 else field for field in fields)
        noise_var = levels.noise_var if self._weights is None else levels.noise_var / self._weights
        return Recovery(x, probability, error_var, levels.sparsity, levels.signal_var, noise_var)


def recover(
    sensing: Sensing,
    y: ArrayLike,
    sparsity: ArrayLike | None = None,
    signal_var: float | None = None,
    noise_var: ArrayLike | None = None,
    prior: str = "gaussian",
    estimate: str = "mmse",
    clusters: str = "coupled",
    *,
    cluster_len: int | None = None,
    effort: float = 1.0,
    run_len: float | None = None,
    threads: int = 1,
) -> Recovery:
    """Estimate a sparse x from y = Ψ x + noise, by Orthogonal Clustering.

    With G = Ψᴴ W Ψ, z = Ψᴴ W y and A = G_SS + I / signal_var, a support S has the log posterior
    z_Sᴴ A⁻¹ z_S − log det(signal_var · A) + log p(S), and x given S has mean A⁻¹ z_S.

    Args:
        sensing: Ψ, such as `PartialDFT(n, rows)`.
        y: Shape (m,) or (batch, m). Single precision stays single. Real y through a real Ψ gives a real x.
        sparsity: The probability p that an entry is active: one value, or one an entry. None learns it.
        signal_var: The variance of an active entry. None learns it.
        noise_var: The variance of the noise: one value, or one a measurement. None learns one value.
        prior: "gaussian", or "unknown" for the projection likelihood and least squares.
        estimate: "mmse" averages supports by their posterior weight; "map" takes the best.
        clusters: "coupled" searches each cluster given the others. The paper's "merged" and "fixed" do not.
            Columns that form no clusters, as in a random matrix, are searched all together, and only by "coupled".
        cluster_len: The columns laid around a peak. None follows the correlation of the columns.
        effort: From 0.1 to 100. More widens the search, and takes about that much longer.
        run_len: The mean length of a run of active neighbours, for block sparsity. None makes entries independent.
        threads: Threads that share a batch. The result does not depend on it.
    """
    options = (prior, estimate, clusters, cluster_len, effort, run_len, threads)
    return Problem(sensing, sparsity, signal_var, noise_var, *options).solve(y)
