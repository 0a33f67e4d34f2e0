import numpy as np
import pytest
from gnuradio.ocsparse.signals.recurrence import recurs

from benchmarks import signals as s

COUNT, PEAKS = 2**15, 400 + 500 * np.arange(64)


def noise_in(rng, share):
    """A signal that fills this share of the band."""
    spectrum = s.gaussian(rng, COUNT) * (np.abs(np.fft.fftfreq(COUNT)) < share / 2)
    return np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)


@pytest.mark.parametrize("share", [0.8, 0.4, 0.2, 0.1])
def test_impulses_do_not_recur_however_narrow_the_signal(share, rng):
    assert recurs(noise_in(rng, share), PEAKS).mean() < 0.15


@pytest.mark.parametrize("share", [0.8, 0.4, 0.2])
def test_peaks_that_follow_one_preamble_do(share, rng):
    ring = noise_in(rng, share)
    ring[PEAKS[:, None] - np.arange(100)] = ring[np.arange(100)] * np.exp(2j * np.pi * rng.random((len(PEAKS), 1)))
    assert recurs(ring, PEAKS).all()
