import numpy as np
import pytest
from gnuradio import ocsparse
from gnuradio.ocsparse.impulses.stream.rows import HOP
from gnuradio.ocsparse.signals.stream import Effort

from benchmarks import signals as s
from benchmarks.impulses import cancel

FFT_LEN, PREFIX, BURST = 512, 128, 60
PERIOD, SYMBOLS = FFT_LEN + PREFIX, 240
STRUCK = PERIOD * np.arange(3, SYMBOLS, 5)[:, None]
LATE = slice(len(STRUCK) // 2, None)  # the bursts that come once the source is known
IN_PREFIX, MIDDLE, END = 40, 300, 40 + FFT_LEN


def symbols(rng, shift):
    spectra = np.exp(0.5j * np.pi * rng.integers(4, size=(SYMBOLS, FFT_LEN))) * (abs(np.fft.fftfreq(FFT_LEN)) < 0.4)
    waves = np.fft.ifft(spectra, norm="ortho") / np.sqrt(0.8)
    return np.hstack([waves[:, -PREFIX:], waves]).ravel() * np.exp(2j * np.pi * shift * np.arange(SYMBOLS * PERIOD))


def struck(rng, wanted, *starts):
    dirty = wanted + 0.02 * rng.standard_normal(2 * len(wanted)).view(complex)
    for start in starts:
        dirty[STRUCK + start + np.arange(BURST)] += 7 * rng.standard_normal((len(STRUCK), 2 * BURST)).view(complex)
    return dirty


def error_db(cleaned, wanted, start):
    """Inside the band, since holes get a filler beside it."""
    error = np.fft.ifft(np.fft.fft(cleaned - wanted) * (abs(np.fft.fftfreq(len(wanted))) < 0.4))
    return s.power_db(error[STRUCK[LATE] + start + np.arange(BURST)])


@pytest.mark.parametrize("shift", [0, 7e-4], ids=["in tune", "off tune"])
def test_the_end_of_a_symbol_comes_back_from_its_prefix(shift, rng):
    wanted = symbols(rng, shift)
    cleaned = cancel(struck(rng, wanted, MIDDLE, END))
    assert error_db(cleaned, wanted, END) < -20
    assert -3 < error_db(cleaned, wanted, MIDDLE) < 0.5  # what has no twin is lost, and gets no wrong one


def test_a_twin_that_was_struck_too_is_not_copied(rng):
    wanted = symbols(rng, 0)
    assert error_db(cancel(struck(rng, wanted, IN_PREFIX, END)), wanted, END) < 0.5


def test_mending_depends_on_neither_chunks_nor_threads(rng):
    dirty = struck(rng, symbols(rng, 0), END)
    canceller = ocsparse.ImpulseCanceller(threads=2)
    pieces = [canceller.process(part).cleaned for part in np.split(dirty, np.sort(rng.integers(len(dirty), size=20)))]
    assert np.array_equal(np.concatenate(pieces), ocsparse.ImpulseCanceller().process(dirty).cleaned)


def test_no_twin_is_copied_from_a_hop_that_had_only_the_floor(rng):
    wanted = symbols(rng, 0)
    canceller, pieces = ocsparse.ImpulseCanceller(), []
    for number, hop in enumerate(struck(rng, wanted, IN_PREFIX, END).reshape(-1, HOP)):
        canceller._effort = Effort.FLOOR if number > 64 and number % 2 else Effort.FULL
        pieces.append(canceller.process(hop).cleaned)
    cleaned = np.concatenate([*pieces, canceller.flush().cleaned])[canceller.delay :]
    assert error_db(cleaned, wanted, END) < 1
