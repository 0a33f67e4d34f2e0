"""Sensing structures: each applies Ψ and Ψᴴ quickly and gives its Gram matrix in compact form."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from . import checks, gram
from .gram import Gram

MAX_COLUMNS = 2**20
MAX_TABLE = 2**24  # entries of a Gram table, at 16 bytes each
MAX_DENSE_COLUMNS = 4096
MAX_DENSE_ENTRIES = 2**26  # a gigabyte of complex values


class Sensing(ABC):
    """The matrix Ψ of y = Ψ x + noise, of `shape` (m, n). Vectors lie along the last axis."""

    shape: tuple[int, int]
    is_real: bool

    @abstractmethod
    def forward(self, x: np.ndarray) -> np.ndarray:
        """Ψ x."""

    @abstractmethod
    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Ψᴴ y."""

    @abstractmethod
    def gram(self, weights: np.ndarray | None = None) -> Gram:
        """Ψᴴ W Ψ, where W is diagonal with these weights, or the identity."""


class PartialDFT(Sensing):
    """Those `rows` of the unitary n-point DFT, in the order given. Negative rows count from the end."""

    def __init__(self, n: int, rows: ArrayLike) -> None:
        n = checks.whole_number("n", n, 1, MAX_COLUMNS)
        self.rows = checks.indices("rows", rows, n)
        self.shape, self.is_real = (len(self.rows), n), False

    def forward(self, x: np.ndarray) -> np.ndarray:
        return scipy.fft.fft(x, norm="ortho")[..., self.rows]

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((*y.shape[:-1], self.shape[1]), np.result_type(y, np.complex64))
        spectrum[..., self.rows] = y
        return scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)

    def gram(self, weights: np.ndarray | None = None) -> Gram:
        m, n = self.shape
        return gram.circulant(self.adjoint(np.ones(m) if weights is None else weights) / np.sqrt(n))


class Toeplitz(Sensing):
    """y = numpy.convolve(pulse, x)[::decimation], for x of length n."""

    def __init__(self, pulse: ArrayLike, n: int, decimation: int = 1) -> None:
        n = checks.whole_number("n", n, 1, MAX_COLUMNS)
        self.decimation = checks.whole_number("decimation", decimation, 1, MAX_COLUMNS)
        taps = checks.finite_array("pulse", pulse, [1], MAX_TABLE // 2)
        if not taps.any():
            raise ValueError("pulse is empty or all zero, so y says nothing about x.")
        self._check_table(len(taps), min(self.decimation, n))
        self.is_real = not np.any(taps.imag)
        self.pulse = taps.real.astype(float) if self.is_real else taps.astype(complex)
        self._full_len = n + len(taps) - 1
        self.shape = (-(-self._full_len // self.decimation), n)
        self._spectrum = scipy.fft.fft(self.pulse, scipy.fft.next_fast_len(self._full_len))

    @staticmethod
    def _check_table(taps: int, period: int) -> None:
        if period * 2 * taps > MAX_TABLE:
            raise ValueError(
                f"A pulse of {taps} taps with {period} kinds of column needs more than {MAX_TABLE:,} "
                "products. Shorten the pulse, lower the decimation, or give one noise_var for all measurements."
            )

    def _filter(self, values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        transform = scipy.fft.fft(values, len(spectrum))
        transform *= spectrum
        result = scipy.fft.ifft(transform, overwrite_x=True)
        return result.real if self.is_real and np.isrealobj(values) else result

    def _stuffed(self, y: np.ndarray) -> np.ndarray:
        full = np.zeros((*y.shape[:-1], self._full_len), y.dtype)
        full[..., :: self.decimation] = y
        return full

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._filter(x, self._spectrum)[..., : self._full_len : self.decimation]

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._filter(self._stuffed(y), self._spectrum.conj())[..., : self.shape[1]]

    def _bands(self, weights: np.ndarray | None) -> np.ndarray:
        """Each kind of column, weighted, correlated with the pulse. Uneven weights make every column its own kind."""
        (m, n), taps = self.shape, len(self.pulse)
        period = min(self.decimation, n) if weights is None else n
        self._check_table(taps, period)
        sampled = self._stuffed(np.ones(m) if weights is None else weights)
        columns = np.lib.stride_tricks.sliding_window_view(sampled, taps)[:period] * self.pulse
        size = scipy.fft.next_fast_len(2 * taps - 1)
        bands = scipy.fft.ifft(scipy.fft.fft(columns, size) * scipy.fft.fft(self.pulse[::-1].conj(), size))
        bands = bands[:, : 2 * taps - 1] * np.any(columns, axis=1, keepdims=True)
        return bands.real if self.is_real else bands

    def gram(self, weights: np.ndarray | None = None) -> Gram:
        return gram.banded(self._bands(weights), self.shape[1])


class Hankel(Toeplitz):
    """y = numpy.convolve(pulse, x[::-1])[::decimation]: the Toeplitz matrix with its columns in reverse order."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        return super().forward(x[..., ::-1])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return super().adjoint(y)[..., ::-1]

    def _bands(self, weights: np.ndarray | None) -> np.ndarray:
        bands = super()._bands(weights)
        return bands[(self.shape[1] - 1 - np.arange(len(bands))) % len(bands), ::-1]


class Dense(Sensing):
    """Any matrix. The search is quickest if similar columns are neighbours, since clusters are runs of columns."""

    def __init__(self, matrix: ArrayLike) -> None:
        values = checks.finite_array("matrix", matrix, [2], MAX_DENSE_ENTRIES)
        checks.whole_number("The number of columns", values.shape[1], 1, MAX_DENSE_COLUMNS)
        if not values.any():
            raise ValueError("matrix is empty or all zero, so y says nothing about x.")
        self.is_real = not np.any(values.imag)
        self.matrix = values.real.astype(float) if self.is_real else values.astype(complex)
        self.shape = (values.shape[0], values.shape[1])

    def forward(self, x: np.ndarray) -> np.ndarray:
        return x @ self.matrix.T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return y @ self.matrix.conj()

    def gram(self, weights: np.ndarray | None = None) -> Gram:
        return gram.dense((self.matrix.conj().T * (1 if weights is None else weights)) @ self.matrix)


class PartialDCT(Dense):
    """Those `rows` of the orthonormal n-point DCT-II."""

    def __init__(self, n: int, rows: ArrayLike) -> None:
        n = checks.whole_number("n", n, 1, MAX_DENSE_COLUMNS)
        self.rows = checks.indices("rows", rows, n)
        super().__init__(scipy.fft.idct(1.0 * (self.rows[:, None] == np.arange(n)), norm="ortho"))
