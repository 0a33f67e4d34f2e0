"""The carrier offset and the channel, from the sync words of a GNU Radio OFDM frame."""

import numpy as np
from numpy.typing import ArrayLike

from ..recovery import checks
from ..recovery.jit import kernel, step
from ..signals.layout import OfdmLayout
from ..signals.usable import copy_usable
from .estimator import ChannelEstimator


@step
def _agreement(spectra: np.ndarray, bins: np.ndarray, inverse: np.ndarray, offset: int) -> complex:
    """At the right offset, the two words, or neighbouring carriers of the one, see the same channel."""
    last, total = len(spectra) - 1, 0j
    for k in range(1 - last, len(bins)):
        other = k - 1 + last
        seen = spectra[last, bins[k] + offset] * inverse[last, k]
        total += seen * (spectra[0, bins[other] + offset] * inverse[0, other]).conjugate()
    return total


@kernel
def _unmix(spectra: np.ndarray, words: tuple, offsets: np.ndarray, observed: np.ndarray) -> int:
    """Fill `observed` with received over sent, from all words in phase. Returns the offset."""
    (bins, inverse), last, best, top = words, len(spectra) - 1, offsets[0], 0j
    for offset in offsets:
        agreement = _agreement(spectra, bins, inverse, offset)
        if abs(agreement) > abs(top):
            best, top = offset, agreement
    turn = last * top * (1 / (abs(top) + 1e-300))
    for k in range(len(bins)):
        at = bins[k] + best
        observed[k] = spectra[last, at] * inverse[last, k] + turn * spectra[0, at] * inverse[0, k]
    return best


class SyncWords:
    """One or two known symbols at the start of a frame, with DC in the middle. All else is in NumPy's bin order.

    Args:
        max_offset: The largest offset, in carriers, to look for. A negative value allows any that stays in the band.
        delay_span: In samples. None takes a quarter of the symbol.
    """

    def __init__(self, words: list[ArrayLike], max_offset: int = -1, delay_span: float | None = None) -> None:
        checked = [checks.finite_array(f"sync_symbol{place + 1}", word, [1]) for place, word in enumerate(words)]
        if len({len(word) for word in checked}) > 1:
            raise ValueError(f"The sync symbols must be of one length, not {len(checked[0])} and {len(checked[1])}.")
        if not all(word.any() for word in checked):
            raise ValueError("A sync symbol is empty or all zero, so it says nothing about the channel.")
        self.words = np.array(checked, complex)
        self.fft_len = fft_len = self.words.shape[1]
        self._bins = bins = np.flatnonzero(self.words.any(axis=0))
        known = self.words.take(bins, axis=1)
        energy = np.sum(np.abs(known) ** 2, axis=0)
        self._inverse, self._shift = known.conj() / energy, np.fft.fftshift(np.arange(fft_len))
        wanted = bins if len(words) > 1 else np.arange(max(bins[0] - 1, 0), min(bins[-1] + 2, fft_len))
        unseen = np.setdiff1d(wanted, bins)
        self._seen, self._unseen = self._shift[bins], self._shift[unseen]
        above = bins.searchsorted(unseen)
        self._neighbours = np.clip([above - 1, above], 0, len(bins) - 1)  # of the unseen, among the observed
        self._distances = unseen - bins[self._neighbours]
        layout = OfdmLayout(fft_len, fft_len // 4, wanted - fft_len // 2)
        self._estimator = ChannelEstimator(bins - fft_len // 2, layout, delay_span, energy / energy.mean())
        offsets = np.arange(-bins[0], fft_len - bins[-1])
        limit = checks.whole_number("max_carr_offset", max_offset, -1, 2**31)
        offsets = offsets[(offsets % 2 == 0) & ((limit < 0) | (np.abs(offsets) <= limit))]
        self._offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]

    def observe(self, spectra: np.ndarray) -> tuple[int, np.ndarray]:
        """(the even carrier offset, received over sent on the words' carriers) from the received words."""
        usable, observed = np.empty(spectra.shape, np.complex64), np.empty(len(self._bins), complex)
        copy_usable(spectra.take(self._shift, axis=1), usable)
        return _unmix(usable, (self._bins, self._inverse), self._offsets, observed), observed

    def least_squares(self, observed: np.ndarray) -> np.ndarray:
        """The response. A carrier that a lone word leaves out gets the mean of its neighbours', less the delay."""
        response = np.zeros(self.fft_len, complex)
        response[self._seen] = observed
        if len(self._unseen):
            steps = np.diff(self._bins)
            nearest = steps.min(initial=self.fft_len)
            slope = np.angle(np.vdot(observed[:-1], observed[1:] * (steps == nearest))) / nearest
            response[self._unseen] = np.mean(observed[self._neighbours] * np.exp(1j * slope * self._distances), axis=0)
        return response

    def sparse(self, observed: np.ndarray) -> np.ndarray:
        """The response, from the channel's few paths where it has such."""
        return self._estimator.response(observed)
