"""The constellations that are tried, and learning their pilots."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..signals.constellation import Constellation, decide
from ..signals.fourier import powers_of
from .symbol import Symbol

FIRST_STRAYS = 0.1  # the share of cells that may hold none of the points, before the pilots are known
FEWEST_STRAYS = 2e-3
FEWEST_PILOTS = 0.01  # the share of cells from which a kind of pilot is worth its points
KINDS = 2  # of pilots, such as boosted ones and empty cells
PROBES = 256  # stray cells that are searched for them


class Family(NamedTuple):
    """Constellations that look alike once their points are raised to the power `order`."""

    order: int
    sizes: tuple[int, ...]  # in points. QAM has more than the order

    @property
    def is_qam(self) -> bool:
        return self.sizes[0] > self.order

    def raised(self, cells: np.ndarray) -> np.ndarray:
        """Equalised cells with their data taken off. Their mean is then positive."""
        sizes = np.abs(cells) + np.float32(1e-9)
        result = cells * (np.minimum(1, 1.6 / sizes) if self.is_qam else 1 / sizes)  # QAM's corners lie under 1.63
        for _ in range(self.order.bit_length() - 1):
            result *= result
        return -result if self.is_qam else result

    def constellation(self, size: int) -> Constellation:
        axis = np.arange(1 - size**0.5, size**0.5, 2)
        points = np.add.outer(axis, 1j * axis).ravel() if self.is_qam else 1j ** (np.arange(size) * 4 / size)
        weights = np.full(size, (1 - FIRST_STRAYS) / size, np.float32)
        return Constellation((points / points.std()).astype(np.complex64), weights, FIRST_STRAYS)


# The smaller come first, since BPSK would pass for QPSK, and QPSK for 8-PSK.
FAMILIES = Family(2, (2,)), Family(4, (4,)), Family(8, (8,)), Family(4, (16, 64, 256))


def with_pilots(family: Family, size: int, symbols: Iterable[Symbol]) -> Constellation:
    """The family's constellation, and the points at which the symbols' other cells gather.

    The channel is known only up to the constellation's symmetry, so each point comes in all its turns.
    """
    heard, gain, noise = np.hstack([[each.heard, each.gain, each.noise + each.doubt] for each in symbols])
    known, noise = family.constellation(size), noise.real.copy()
    blur = noise / powers_of(gain)
    is_sharp = blur <= np.quantile(blur[powers_of(gain) > 0.5], 0.5)
    strays = (heard / gain)[is_sharp & (decide(heard, gain, noise, known).stray > 0.5)]
    points, weights, order = known.points, known.weights / known.weights.sum(), family.order
    turns, probes = 1j ** (np.arange(order) * 4 / order), strays[:: len(strays) // PROBES + 1]
    each = len(strays) / is_sharp.sum() / max(len(probes), 1)  # the share of all cells that a probe stands for
    for _ in range(KINDS if len(probes) else 0):
        images = np.outer(turns, probes)
        is_near = np.abs(probes[:, None, None] - images) ** 2 < 4 * blur[is_sharp].max()
        members = is_near[is_near.sum(axis=(1, 2)).argmax()]
        if (share := each * members.any(axis=0).sum()) < FEWEST_PILOTS:
            break
        points = np.r_[points, images[members].mean() * turns]
        weights = np.r_[weights * (1 - share), np.full(order, share / order)]
        if not len(probes := probes[~members.any(axis=0)]):
            break
    left = each * len(probes) + FEWEST_STRAYS
    return Constellation(points.astype(np.complex64), (weights * (1 - left)).astype(np.float32), left)
