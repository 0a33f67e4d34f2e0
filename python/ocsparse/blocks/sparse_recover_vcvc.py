"""`recover` as a block."""

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..chains.warmup import prepare_engine
from ..recovery.recover import Problem
from ..recovery.sensing import Sensing
from .base import ends_graph_on_error, log
from .lifetime import KeptAlive, release_unused


class sparse_recover_vcvc(KeptAlive, gr.sync_block):
    """Turns each vector y into the estimate of x. Two optional float outputs give `probability` and `error_var`.

    The arguments are those of `recover`. Levels left out are learnt from each vector on its own, which is slower.
    """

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
        options = (prior, estimate, clusters, cluster_len, effort, run_len, threads)
        problem = Problem(sensing, sparsity, signal_var, noise_var, *options)
        for mode in ("coupled", "merged"):  # the second's kernel also searches a matrix with no clusters
            prepare_engine(mode)
        m, n = sensing.shape
        results = gr.py_io_signature(1, 3, [(np.complex64, (n,)), (np.float32, (n,)), (np.float32, (n,))])
        gr.sync_block.__init__(self, "sparse_recover_vcvc", [(np.complex64, (m,))], results)
        self._problem, self._learns = problem, any(level is None for level in (sparsity, signal_var, noise_var))
        release_unused()

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        batch = inputs[0][:1] if self._learns else inputs[0]
        finite = (np.abs(batch.view(np.float32)) <= self._problem.largest(batch.dtype)).all(axis=1, keepdims=True)
        if not finite.all():
            log(self, "A vector holds NaN, infinity or an absurdly large value, and is taken as zero.")
        result = self._problem.solve(np.where(finite, batch, 0))
        for output, values in zip(outputs, (result.x, result.probability, result.error_var), strict=False):
            output[: len(batch)] = values
        return len(batch)
