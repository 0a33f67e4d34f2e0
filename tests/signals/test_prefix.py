import numpy as np
import pytest
from gnuradio.ocsparse.signals.prefix import find_prefixes
from gnuradio.ocsparse.signals.view import View

from benchmarks import signals as s


def view_of(samples, rng):
    return View((samples[: 2**15] + 0.01 * s.gaussian(rng, 2**15)).astype(np.complex64), False)


@pytest.mark.parametrize("fft_len", [512, 1024, 1536])
def test_a_comb_of_reference_carriers_has_no_prefix_at_five_sixths_of_its_length(fft_len, rng):
    spectra = np.zeros((64, fft_len), complex)
    spectra[:, np.r_[-150:0:6, 1:151:6]] = rng.choice(s.QPSK, (64, 50))
    waves = np.fft.ifft(spectra) * fft_len / np.sqrt(50)
    view = view_of(np.hstack([waves[:, -fft_len * 9 // 128 :], waves]).ravel(), rng)
    assert not find_prefixes(view, [fft_len * 5 // 6 + offset for offset in range(3)])
    assert [round(prefix.lag) for prefix in find_prefixes(view, [fft_len])] == [fft_len]


@pytest.mark.parametrize("delay", [171, 205, 250])
def test_an_echo_inside_a_long_prefix_is_no_comb(delay, rng):
    sent = s.ofdm(rng, 2**16, 1024, 384, 800)
    view = view_of(sent + 0.8 * np.roll(sent, delay), rng)
    assert [round(prefix.lag) for prefix in find_prefixes(view, [1024])] == [1024]
