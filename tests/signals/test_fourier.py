import numpy as np
import pytest
from gnuradio.ocsparse.signals import short_time
from gnuradio.ocsparse.signals.fourier import energy_of


@pytest.mark.parametrize("size", [1e-19, 1.0, 1e16])
def test_the_energy_of_samples_of_any_size(size):
    samples = np.full(2**20, size * (3 + 4j), np.complex64)
    samples.flags.writeable = False
    assert energy_of(samples[::2]) == pytest.approx(2**19 * 25 * size**2, rel=1e-6, abs=0)


@pytest.mark.parametrize("stride", [64, 128])
def test_the_frames_of_a_spectrogram_add_up_to_its_samples(stride, rng):
    samples = rng.standard_normal(4096, np.float32).view(np.complex64)
    spectra = short_time.spectrogram(samples[None], 256, stride)
    again = short_time.overlap_add(spectra, np.ones(spectra.shape, np.float32), stride)[0]
    np.testing.assert_allclose(again[256:-256], samples[256:-256], atol=1e-5)
