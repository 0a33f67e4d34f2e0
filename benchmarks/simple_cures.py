"""What users have today: blankers, clippers and notch filters. Each is told what a real one must guess."""

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d


def blank(samples, threshold):
    return np.where(np.abs(samples) < threshold, samples, 0)


def limit(samples, threshold):
    return samples * np.minimum(1, threshold / np.maximum(np.abs(samples), 1e-30))


def blankers(samples, power=1.0):
    """The samples behind blankers at several thresholds."""
    return [blank(samples, level * np.sqrt(power)) for level in (1.5, 2, 2.5, 3, 3.5, 4, 5)]


def clippers(samples, power=1.0):
    return [limit(samples, level * np.sqrt(power)) for level in (1.25, 1.5, 2, 2.5, 3)]


def notches(samples, frequency):
    """The samples behind one-pole notches of several widths, at the true frequency in cycles a sample."""
    zero = np.exp(2j * np.pi * frequency)
    return [signal.lfilter([1, -zero], [1, -radius * zero], samples) for radius in (0.98, 0.995, 0.999)]


def wide_blankers(samples, spans=(5, 33)):
    """The samples behind blankers that also take the neighbours of a peak, for a signal of power 1."""
    return [np.where(maximum_filter1d(np.abs(samples), span) < 3, samples, 0) for span in spans]


def excisions(samples, lengths=(256, 2048, 16384)):
    """The samples with the bins of a short-time FFT zeroed where they stand out, for several lengths and thresholds."""
    one_sided = np.isrealobj(samples)
    for length in lengths:
        spectra = signal.stft(samples, nperseg=length, return_onesided=one_sided)[2]
        powers = np.abs(spectra) ** 2
        for threshold in (6, 12):
            kept = spectra * (powers < threshold * np.quantile(powers, 0.7))
            yield signal.istft(kept, nperseg=length, input_onesided=one_sided)[1][: len(samples)]
