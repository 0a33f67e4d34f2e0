import numpy as np
import pytest
from gnuradio.ocsparse.signals import short_time
from gnuradio.ocsparse.signals.fourier import long_fft, long_ifft

from benchmarks import signals as s


@pytest.mark.parametrize("length", [64, 1024, 8192, 32768])
def test_long_transforms_are_numpys(length, rng):
    values = s.gaussian(rng, length).astype(np.complex64)
    assert long_fft(values).dtype == np.complex64
    np.testing.assert_allclose(long_fft(values), np.fft.fft(values), atol=1e-5 * length**0.5)
    np.testing.assert_allclose(long_ifft(values), np.fft.ifft(values), atol=1e-5 / length**0.5)
    np.testing.assert_allclose(long_ifft(values, "ortho"), np.fft.ifft(values, norm="ortho"), atol=1e-5)


@pytest.mark.parametrize("stride", [64, 128])
def test_the_frames_of_a_spectrogram_add_up_to_its_samples(stride, rng):
    samples = rng.standard_normal(4096, np.float32).view(np.complex64)
    spectra = short_time.spectrogram(samples[None], stride)[0]
    again = short_time.overlap_add(spectra, stride * np.arange(len(spectra)), stride, len(samples))
    np.testing.assert_allclose(again[256:-256], samples[256:-256], atol=1e-5)
