"""welle.io, on the fast information blocks of DAB mode I at 2.048 MS/s. The tables are those of ETSI EN 300 401."""

import binascii
import os
import subprocess
import tempfile
import time
from itertools import accumulate
from pathlib import Path

import numpy as np

FFT_LEN, CP_LEN, NULL_LEN, CARRIERS, SYMBOLS = 2048, 504, 2656, 1536, 76
FIBS, FIB_LEN = 12, 30  # blocks in a frame, and their bytes ahead of the CRC
H = [
    [0, 2, 0, 0, 0, 0, 1, 1, 2, 0, 0, 0, 2, 2, 1, 1],
    [0, 3, 2, 3, 0, 1, 3, 0, 2, 1, 2, 3, 2, 3, 3, 0],
    [0, 0, 0, 2, 0, 2, 1, 3, 2, 2, 0, 2, 2, 0, 1, 3],
    [0, 1, 2, 1, 0, 3, 3, 2, 2, 3, 2, 1, 2, 1, 3, 2],
]
N_BELOW = [1, 2, 0, 1, 3, 2, 2, 3, 2, 1, 2, 3, 1, 2, 3, 3, 2, 2, 2, 1, 1, 3, 1, 2]
N_ABOVE = [3, 1, 1, 1, 2, 2, 1, 0, 2, 2, 3, 3, 0, 2, 1, 3, 3, 3, 3, 0, 3, 0, 1, 1]
GENERATORS = [[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1], [1, 1, 0, 0, 1, 0, 1], [1, 0, 1, 1, 0, 1, 1]]
BITS_KEPT = [3] * 672 + ([3] * 7 + [2]) * 12 + [2] * 6  # of the four that each input bit gives
FLUSH = 18  # frames that make welle-cli write out what it has buffered


def _phase_reference():
    spectrum = np.zeros(FFT_LEN, complex)
    for group, (below, above) in enumerate(zip(N_BELOW, N_ABOVE, strict=True)):
        places = 32 * group + np.arange(32)
        spectrum[places - CARRIERS // 2] = 1j ** (np.tile(H[group % 4], 2) + below)
        spectrum[places + 1] = 1j ** (np.tile(H[-group % 4], 2) + above)
    return spectrum


def _interleaved_carriers():
    walk = np.array(list(accumulate(range(FFT_LEN - 1), lambda at, _: (13 * at + 511) % FFT_LEN, initial=0)))
    carriers = walk - FFT_LEN // 2
    return carriers[(carriers != 0) & (np.abs(carriers) <= CARRIERS // 2)]


def _encode(data):
    """Energy dispersal, then the punctured convolutional code."""
    bits, register = np.unpackbits(np.frombuffer(data, np.uint8)).astype(int), 0x1FF
    for at in range(len(bits)):
        fed = (register >> 8 ^ register >> 4) & 1
        register = (register << 1 | fed) & 0x1FF
        bits[at] ^= fed
    mother = np.transpose([np.convolve(bits, taps) & 1 for taps in GENERATORS])
    return mother[np.arange(4) < np.c_[BITS_KEPT]]


def _fib(rng):
    body = bytes([0xFF]) + rng.bytes(FIB_LEN - 1)  # after the end marker, a receiver reads nothing
    return body + (~binascii.crc_hqx(body, 0xFFFF) & 0xFFFF).to_bytes(2, "big")


def send(rng, frames):
    reference, carriers, pieces, sent = _phase_reference(), _interleaved_carriers(), [], []
    for _ in range(frames):
        fibs = [_fib(rng) for _ in range(FIBS)]
        coded = np.concatenate([_encode(b"".join(fibs[first : first + 3])) for first in range(0, FIBS, 3)])
        bits = np.r_[coded, rng.integers(2, size=2 * CARRIERS * (SYMBOLS - 1) - len(coded))]
        signs = (-1.0) ** bits.reshape(-1, 2, CARRIERS)
        spectra = np.tile(reference, (SYMBOLS, 1))
        spectra[1:, carriers] *= np.cumprod((signs[:, 0] + 1j * signs[:, 1]) / np.sqrt(2), axis=0)
        symbols = np.fft.ifft(spectra)[:, np.arange(-CP_LEN, FFT_LEN)] * FFT_LEN / np.sqrt(CARRIERS)
        pieces += [np.zeros(NULL_LEN), symbols.ravel()]
        sent += fibs
    return np.concatenate(pieces).astype(np.complex64), sent


def as_cu8(samples):
    """As an RTL-SDR gives them, with 20 dB of headroom."""
    return np.clip(127.5 + 12 * samples.astype(np.complex64).view(np.float32), 0, 255).round().astype(np.uint8)


def decoded(samples, fibs):
    filler = send(np.random.default_rng(1), FLUSH)[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.mkfifo(folder / "air.iq")
        with (folder / "log").open("w") as log:
            command = ["welle-cli", "-T", "-D", "-f", "air.iq"]
            welle = subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=log, stderr=log)
        try:
            with (folder / "air.iq").open("wb") as air:
                air.writelines([as_cu8(samples), as_cu8(filler)])
                time.sleep(0.5)
        finally:
            welle.kill()
            welle.communicate()
        dump = (folder / "dump.fic").read_bytes()
    return sum(fib in dump for fib in fibs)
