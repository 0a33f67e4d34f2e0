"""How `digital.ofdm_tx` lays a packet out: a header symbol, then the payload and its checksum, least bit first."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FIELD_BITS = 12  # of the header's length and of its number
HEADER_BITS = 2 * FIELD_BITS + 8  # with its checksum
LONGEST_PACKET = 2**FIELD_BITS - 1  # bytes, with the checksum
CHECKSUM_LEN = 4
HEADER_POLYNOMIAL = 0x107


class Coding(NamedTuple):
    """How the header's or the payload's bits become constellation points."""

    points: np.ndarray  # by their labels
    scrambling: np.ndarray  # the bits that are added to those sent

    @property
    def bits(self) -> int:
        return len(self.points).bit_length() - 1

    def unscramble(self, labels: np.ndarray, most_bits: int) -> bytes:
        bits = np.unpackbits(labels[:, None], axis=1, count=self.bits, bitorder="little").ravel()[:most_bits]
        return np.packbits(bits ^ self.scrambling[: len(bits)], bitorder="little").tobytes()


class Header(NamedTuple):
    length: int  # bytes, with the checksum
    number: int


def _header_checksum(header: Header) -> int:
    remainder = 0xFF
    for byte in header.length.to_bytes(2, "little") + header.number.to_bytes(2, "little"):
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder << 1) ^ (HEADER_POLYNOMIAL if remainder & 0x80 else 0)
    return remainder


class PacketFormat:
    """Points are numbered through the frame, from the header's first.

    Args:
        occupied: For each symbol of a cycle, which starts at the header, the carriers that its points go on.
    """

    def __init__(self, fft_len: int, occupied: Sequence[Sequence[int]], header: Coding, payload: Coding) -> None:
        self.header_coding, self.payload_coding = header, payload
        self.header_points = len(occupied[0])
        cycle = np.concatenate(occupied).astype(np.int64) % fft_len
        cycles = self.points(Header(LONGEST_PACKET, 0)) // len(cycle) + 1
        self.bins = np.tile(cycle, cycles)  # of each point, in NumPy's order
        self.first_points = np.cumsum([0, *[len(carriers) for carriers in occupied] * cycles])  # of each symbol

    def points(self, header: Header) -> int:
        return self.header_points + -(-8 * header.length // self.payload_coding.bits)

    def symbols(self, header: Header) -> int:
        """Those after the sync words."""
        return int(self.first_points.searchsorted(self.points(header)))

    def first_byte(self, symbol: int) -> int:
        """The byte of the payload with which a symbol starts."""
        return max(int(self.first_points[symbol]) - self.header_points, 0) * self.payload_coding.bits // 8

    def read_header(self, labels: np.ndarray) -> Header | None:
        """None if the checksum fails, or there is no payload. A narrow signal sends only the first of the bits."""
        sent = min(self.header_points * self.header_coding.bits, HEADER_BITS)
        word = int.from_bytes(self.header_coding.unscramble(labels, sent), "little")
        header = Header(word & LONGEST_PACKET, (word >> FIELD_BITS) & LONGEST_PACKET)
        wrong_bits = (word >> 2 * FIELD_BITS) ^ _header_checksum(header)
        holds = wrong_bits % 2 ** max(sent - 2 * FIELD_BITS, 0) == 0
        return header if holds and header.length > CHECKSUM_LEN else None

    def read_payload(self, labels: np.ndarray, header: Header) -> bytes | None:
        """None if the checksum fails."""
        data = self.payload_coding.unscramble(labels[self.header_points :], 8 * header.length)
        payload, checksum = data[:-CHECKSUM_LEN], data[-CHECKSUM_LEN:]
        return payload if zlib.crc32(payload) == int.from_bytes(checksum, "little") else None
