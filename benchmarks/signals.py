"""Made-up signals and interference for the benchmarks and the tests. Signals have power 1 while they are on."""

import numpy as np
from scipy import signal

FINE = 19  # timings a sample at which impulses fall: a prime, so that they miss any grid that a canceller has
QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
QAM16 = np.array([complex(a, b) for a in (-3, -1, 1, 3) for b in (-3, -1, 1, 3)]) / np.sqrt(10)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def decibels(power):
    return 10 * np.log10(np.maximum(power, 1e-30))


def power_db(values):
    return float(decibels(np.mean(np.abs(values) ** 2)))


def ofdm(rng, count, fft_len=64, cp_len=16, used=52, pilots=()):
    """Plain 16-QAM OFDM with sharp symbol edges, and constant pilots where asked."""
    symbols = count // (fft_len + cp_len) + 1
    spectra = np.zeros((symbols, fft_len), complex)
    spectra[:, np.r_[-used // 2 : 0, 1 : used // 2 + 1]] = rng.choice(QAM16, (symbols, used))
    spectra[:, list(pilots)] = 1
    waves = np.fft.ifft(spectra) * fft_len / np.sqrt(used)
    return np.hstack([waves[:, fft_len - cp_len :], waves]).ravel()[:count]


def in_band_db(error, wanted):
    """The error's power at the frequencies that the wanted signal fills. A receiver sees no others."""
    own, density = (
        signal.welch(part, nperseg=256, detrend=False, return_onesided=False)[1] for part in (wanted, error)
    )
    return decibels(np.mean(density * (own > 0.1 * own.mean())))


def lowpass(samples, bandwidth, taps=129):
    """A steep filter that passes this share of the sampled band."""
    return signal.fftconvolve(samples, signal.firwin(taps, bandwidth, window=("kaiser", 8.0)), "same")


def in_frames(rng, samples, spread_db=0.0):
    """Cut into frames of 1,000 to 4,000 samples with idle gaps, each up to `spread_db` weaker than full."""
    gain, at = np.zeros(len(samples)), 0
    while at < len(samples):
        at += rng.integers(200, 3000)
        length = rng.integers(1000, 4000)
        gain[at : at + length] = 10 ** (-spread_db * rng.random() / 20)
        at += length
    return samples * gain


def as_audio(samples):
    """Real samples of the same power at twice the rate, with the signal around a quarter of it."""
    return np.sqrt(2) * (signal.resample_poly(samples, 2, 1) * 1j ** (np.arange(2 * len(samples)) % 4)).real


def single_carrier(rng, count):
    """QPSK at two samples a symbol."""
    stuffed = np.zeros(count, complex)
    stuffed[::2] = rng.choice(QPSK, len(stuffed[::2]))
    return 2 * lowpass(stuffed, 0.5, taps=33)


def _noisy(make, snr_db):
    return lambda rng, count: make(rng, count) + 10 ** (-snr_db / 20) * gaussian(rng, count)


SIGNALS = {
    "plain OFDM": _noisy(ofdm, 30),
    "filtered OFDM": _noisy(lambda rng, count: lowpass(ofdm(rng, count), 0.87), 35),
    "frames of mixed strength": _noisy(lambda rng, count: lowpass(in_frames(rng, ofdm(rng, count), 20), 0.87), 45),
    "LTE-like": _noisy(lambda rng, count: ofdm(rng, count, 1024, 72, 600), 25),
    "DAB-like, steep filter": lambda rng, count: lowpass(ofdm(rng, count, 2048, 504, 1536), 0.78, taps=513),
    "single carrier": _noisy(single_carrier, 30),
    "no guard band": gaussian,
}


def white_impulses(rng, count, rate, db):
    return 10 ** (db / 20) * gaussian(rng, count) * (rng.random(count) < rate)


def shaped_impulses(rng, count, rate, db, response):
    """Impulses between samples, through a filter given at FINE times the sample rate. `db` is their mean energy."""
    response = response * np.sqrt(FINE / np.sum(np.abs(response) ** 2))
    return signal.fftconvolve(white_impulses(rng, FINE * count, rate / FINE, db), response, "same")[::FINE]


def fir_response(bandwidth, length=16):
    return signal.firwin(FINE * length + 1, bandwidth / FINE, window="hamming")


def butterworth_response(bandwidth, order=6):
    return signal.sosfilt(signal.butter(order, bandwidth / FINE, output="sos"), signal.unit_impulse(40 * FINE))


def ringing_response(decay, frequency):
    """A resonance that decays by 1/e in `decay` samples, behind an anti-alias filter."""
    times = np.arange(40 * FINE) / FINE
    return np.convolve(np.exp((2j * np.pi * frequency - 1 / decay) * times), fir_response(0.9))


def bursts(rng, count, rate, db, length):
    """Stretches of white noise, `db` over the signal while they last."""
    on = np.convolve(rng.random(count) < rate, np.ones(length), "same")
    return 10 ** (db / 20) * gaussian(rng, count) * np.sqrt(on)


def tone(count, frequency, db=0.0, phase=0.0):
    """`frequency`, in cycles a sample, may be an array that drifts."""
    return 10 ** (db / 20) * np.exp(1j * phase + 2j * np.pi * np.cumsum(np.broadcast_to(frequency, count)))


def clip(samples, rail):
    return np.clip(samples.real, -rail, rail) + 1j * np.clip(samples.imag, -rail, rail)
