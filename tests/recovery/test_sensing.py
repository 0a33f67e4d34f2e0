import numpy as np
import pytest
import scipy.fft
from gnuradio import ocsparse

from benchmarks.signals import gaussian
from helpers import convolution_matrix, dft_matrix

PULSE = np.array([1, -0.5j, 0.3, 0.2 + 0.1j, -0.4])
BINARY = np.random.default_rng(0).integers(2, size=(6, 11))
STRUCTURES = {
    "wrapped rows": (ocsparse.PartialDFT(12, [-2, -1, 0, 1]), dft_matrix(12, [-2, -1, 0, 1])),
    "scattered rows": (ocsparse.PartialDFT(13, [7, 1, 4, 12]), dft_matrix(13, [7, 1, 4, 12])),
    "Toeplitz": (ocsparse.Toeplitz(PULSE, 9), convolution_matrix(PULSE, 9)),
    "decimated": (ocsparse.Toeplitz(PULSE, 11, 3), convolution_matrix(PULSE, 11, 3)),
    "unseen columns": (ocsparse.Toeplitz(PULSE[:2], 11, 4), convolution_matrix(PULSE[:2], 11, 4)),
    "pulse longer than x": (ocsparse.Toeplitz(PULSE, 3, 4), convolution_matrix(PULSE, 3, 4)),
    "Hankel": (ocsparse.Hankel(PULSE, 11, 3), convolution_matrix(PULSE, 11, 3)[:, ::-1]),
    "DCT": (ocsparse.PartialDCT(10, [0, 2, 3]), scipy.fft.dct(np.eye(10), axis=0, norm="ortho")[[0, 2, 3]]),
    "binary": (ocsparse.Dense(BINARY), BINARY),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_products_match_the_dense_matrix(name, rng):
    sensing, matrix = STRUCTURES[name]
    x, y = gaussian(rng, 3, matrix.shape[1]), gaussian(rng, 3, matrix.shape[0])
    assert sensing.shape == matrix.shape
    np.testing.assert_allclose(sensing.forward(x), x @ matrix.T, atol=1e-12)
    np.testing.assert_allclose(sensing.adjoint(y), y @ matrix.conj(), atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", STRUCTURES)
def test_gram_matches_the_dense_matrix(name, weighted, rng):
    sensing, matrix = STRUCTURES[name]
    weights = rng.uniform(0.1, 2, len(matrix)) if weighted else np.ones(len(matrix))
    gram, rows = sensing.gram(weights if weighted else None), np.arange(matrix.shape[1])[:, None]
    table = (gram.real + 1j * gram.imag).take(gram.start + rows, mode="clip") * (np.abs(rows - rows.T) <= gram.reach)
    np.testing.assert_allclose(table, matrix.conj().T * weights @ matrix, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ocsparse.PartialDFT(8, [8]), "out of range"),
        (lambda: ocsparse.PartialDFT(8, [1, -7]), "more than once"),
        (lambda: ocsparse.PartialDFT(8, []), "empty"),
        (lambda: ocsparse.PartialDFT(8, [0.5]), "whole numbers"),
        (lambda: ocsparse.PartialDFT(10**12, [0]), "n must be"),
        (lambda: ocsparse.PartialDCT(10**6, [0]), "n must be"),
        (lambda: ocsparse.Toeplitz([0, 0], 8), "all zero"),
        (lambda: ocsparse.Toeplitz([1], 8, 0), "decimation"),
        (lambda: ocsparse.Dense([[1, np.nan]]), "NaN"),
    ],
)
def test_bad_structures_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
