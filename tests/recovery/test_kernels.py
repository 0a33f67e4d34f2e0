"""The small numerical tools, against NumPy."""

import shutil

import numba
import numpy as np
import pytest
from gnuradio.ocsparse.channel.hermitian import solve_hermitian
from gnuradio.ocsparse.recovery import jit, kernel_cache
from gnuradio.ocsparse.recovery.arithmetic import under_log
from numba import njit

from benchmarks.signals import gaussian

solve = njit(lambda real, imag, vector: solve_hermitian(real, imag, vector))


@pytest.mark.parametrize("size", [1, 2, 9, 31, 64])
def test_hermitian_systems_are_solved_from_their_upper_triangle(size, rng):
    root, vector = gaussian(rng, size, size), gaussian(rng, size).copy()
    matrix = root @ root.conj().T + 1e-3 * np.eye(size)
    expected, upper = np.linalg.solve(matrix, vector), np.triu(matrix)
    solve(upper.real.copy(), upper.imag.copy(), vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-7)


def test_the_quick_logarithm_is_a_close_lower_bound(rng):
    values = np.exp(rng.uniform(-25, 80, 2000))
    gaps = np.log(values) - list(map(njit(lambda value: under_log(value)), values))
    assert 0 < gaps.min() < gaps.max() < 0.06


@pytest.mark.parametrize(("rows", "threads", "most"), [(0, 2, 5), (1, 4, 5), (103, 1, 10), (103, 3, 10), (7, 3, 100)])
def test_shares_cover_the_rows_once_and_in_order(rows, threads, most):
    shares = jit.share_rows(lambda share: range(rows)[share], rows, threads, most)
    assert [row for share in shares for row in share] == list(range(rows))
    assert max(map(len, shares)) <= most


@pytest.mark.parametrize("is_known", [True, False])
def test_kernels_compile_with_or_without_numbas_private_options(is_known, monkeypatch):
    if not is_known:
        monkeypatch.setattr(jit, "_KNOWN", None)
    doubled = jit.step(lambda values: 2 * values[0])
    assert ("_nrt" in doubled.targetoptions) == is_known
    assert njit(lambda values: doubled(values))(np.array([21])) == 42


def test_a_cached_kernel_is_compiled_again_when_another_source_changes(monkeypatch, tmp_path):
    def halved(value):
        return value / 2

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    hits = []
    for digest in ("old", "old", "new"):
        monkeypatch.setattr(kernel_cache, "source_digest", lambda path, digest=digest: digest)
        compiled = jit.kernel(halved)
        compiled(1.0)
        hits.append(sum(compiled.stats.cache_hits.values()))
    assert hits == [0, 1, 0]


def test_a_digest_covers_what_is_imported_in_turn(tmp_path):
    digests = []
    for number, (constant, unrelated) in enumerate([(1, 1), (1, 2), (2, 2)]):
        (folder := tmp_path / str(number) / "inner").mkdir(parents=True)
        (folder / "kernel.py").write_text("from .steps import f")
        (folder / "steps.py").write_text("from ..constants import X")
        (folder.parent / "constants.py").write_text(f"X = {constant}")
        (folder / "unrelated.py").write_text(f"Y = {unrelated}")
        digests.append(kernel_cache.source_digest(folder / "kernel.py"))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_file_is_written_again(ending, kept, monkeypatch, tmp_path):
    def halved(value):
        return value / 2

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    jit.kernel(halved)(1.0)
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert jit.kernel(halved)(3.0) == 1.5
    mended = jit.kernel(halved)
    mended(3.0)
    assert sum(mended.stats.cache_hits.values()) == 1


def test_a_cache_that_cannot_be_written_does_not_fail_the_call(monkeypatch, tmp_path):
    def halved(value):
        return value / 2

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    compiled = jit.kernel(halved)
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert compiled(3.0) == 1.5
    assert str(tmp_path / "cache") == numba.config.CACHE_DIR


def test_numba_code_of_others_compiles_beside_ours():
    @numba.experimental.jitclass([("value", numba.int64)])
    class Box:
        def __init__(self, value):
            self.value = value

    space = {}
    exec("def successor(x): return x + 1", space)
    assert njit(space["successor"])(Box(1).value) == 2
