"""A signal and a source put together, through a receiver and its converter."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .draws import LENGTH, chance, gaussian, one_of, passband, spread
from .signals import draw_signal
from .sources import SHORT_WAVE, coloured, draw_noise, ringing, with_unit_peak

ON_SHORT_WAVE = 0.16, 0.42  # the share of interference that is like short wave's, for complex samples and real ones
SHOWING = 0.5  # of the signal's amplitude, under which the interference stays for two fifths of the time
CLEAN = 0.42  # the share of scenes with no interference


class Scene(NamedTuple):
    received: np.ndarray
    quiet: np.ndarray  # the same with no interference, and no offset
    interference: np.ndarray  # what is between the two, but for the offset
    in_band: np.ndarray  # the share of the interference that lies in the signal's band, by sample
    tolerance: np.ndarray  # the error that would cost 3 dB, by sample


def _power(samples):
    return float(np.vdot(samples, samples).real) / len(samples)


class Stock:
    """Signals and noises, which take long to make. Each serves in many scenes before a new one takes its place."""

    def __init__(self, rng, size):
        self.rng = rng
        self._signals = [draw_signal(rng) for _ in range(size)]
        self._noises = [draw_noise(rng) for _ in range(size)]
        self._short_wave = [draw_noise(rng, SHORT_WAVE) for _ in range(size // 4)]
        self._thermal = gaussian(rng, 8 * LENGTH)

    def renew(self):
        self._signals[self.rng.integers(len(self._signals))] = draw_signal(self.rng)
        self._noises[self.rng.integers(len(self._noises))] = draw_noise(self.rng)
        if chance(self.rng, 0.25):
            self._short_wave[self.rng.integers(len(self._short_wave))] = draw_noise(self.rng, SHORT_WAVE)

    def _cut(self, samples, count):
        first = self.rng.integers(len(samples) - count + 1) * chance(self.rng, 0.8)
        return samples[first : first + count]

    def _signal(self, real):
        """A real one must not overlap its mirror image."""
        while True:
            signal = self._signals[self.rng.integers(len(self._signals))]
            overlaps = signal.width < 1 and abs(signal.centre) < signal.width / 2
            if not real or not (overlaps or signal.is_pulsed):
                return signal

    def _interference(self, signal, count, real):
        rng = self.rng
        noises = self._short_wave if chance(rng, ON_SHORT_WAVE[real]) else self._noises
        noise, needs_guard = noises[rng.integers(len(noises))]
        while needs_guard and (signal.is_cell or not 0.15 < signal.width < 0.88):
            noise, needs_guard = self._noises[rng.integers(len(self._noises))]
        noise, rings = self._cut(noise, count), chance(rng, 0.16) and not needs_guard
        in_band = 1.0 if rings else signal.width
        if rings:
            noise = with_unit_peak(ringing(rng, noise, signal.centre + rng.uniform(-0.5, 0.5) * signal.width))
        elif chance(rng, 0.2) and not needs_guard and signal.width < 1:  # the source has a colour of its own
            half_width = signal.width / 2 * rng.uniform(0.45, 1.1)
            centre = signal.centre + rng.uniform(-1, 1) * abs(signal.width / 2 - half_width) * rng.integers(2)
            noise = with_unit_peak(coloured(rng, noise, centre, half_width))
            in_band = 1.0
        peak_db = rng.uniform(*one_of(rng, {(-6, 7): 14, (7, 42): 80, (42, 100): 6}))
        noise = noise * np.float32(10 ** (peak_db / 20))
        if chance(rng, 0.2):  # the source starts or stops
            noise[slice(rng.integers(count)) if chance(rng, 0.7) else slice(rng.integers(count), None)] = 0
        return noise, in_band, needs_guard

    def scene(self, count, real):
        """`count` should suit the FFT."""
        rng = self.rng
        signal = self._signal(real)
        snr = 10 ** ((rng.uniform(4, 36) if chance(rng, 0.75) else rng.uniform(36, 70)) / 10)
        snr = spread(rng, 1, rng.choice([50, 3000])) if signal.width == 1 else snr
        wanted, is_clean = self._cut(signal.samples, count), chance(rng, CLEAN)
        thermal = self._thermal[rng.integers(7 * LENGTH) :][:count] * np.float32(
            (snr * max(signal.width, 0.02)) ** -0.5
        )
        if signal.width == 1 and chance(rng, 0.6):  # a receiver's own noise rolls off at the band's edges
            thermal = coloured(rng, thermal, 0, rng.uniform(0.3, 0.48))
        noise, in_band, needs_guard = (0 * thermal, 1.0, False) if is_clean else self._interference(signal, count, real)
        is_filtered = chance(rng, 0.75 if real else 0.2 if is_clean else 0.4) and not needs_guard
        if is_filtered:  # by a channel filter, which may leave no guard band
            room = spread(rng, 0.92, 1.2) if chance(rng, 0.45 if real else 0.7) else spread(rng, 1.3, 10)
            half_width = min(room * signal.width / 2, 0.44)
            gains = passband(rng, signal.centre, half_width, count)
            if is_clean or chance(rng, 0.5):  # otherwise the receiver's own noise comes in behind it
                thermal = scipy.fft.ifft(scipy.fft.fft(thermal) * gains)
            if not is_clean:
                noise = scipy.fft.ifft(scipy.fft.fft(noise) * gains) / np.float32(2 * half_width) ** 0.5
                in_band = min(in_band / (2 * half_width), 1)
        if not needs_guard:  # a signal that never shows would teach the gate to take any signal for interference
            noise *= np.float32(min(SHOWING / (np.quantile(np.abs(noise[::31]), 0.4) + 1e-9), 1))
        quiet = wanted + thermal
        if chance(rng, 0.1):  # the recording begins with the last of a frame, and ends with the first of one
            for order in (slice(None), slice(None, None, -1)):
                gap = slice(first := int(spread(rng, 12, 400)), first + int(spread(rng, 300, 4000)))
                quiet[order][gap] = thermal[order][gap]
        tolerance = np.full(count, max(min(1 / snr, 2e-3 if is_clean else 1), 3e-4), np.float32)
        if chance(rng, 0.14):  # the gain steps, or a transmission of ours mutes the receiver
            first, is_muted = rng.integers(count), chance(rng, 0.4)
            part = slice(first, first + int(spread(rng, 300, 30_000)) if is_muted else None)
            gain = (
                rng.choice([0, spread(rng, 1e-3, 0.1)])
                if is_muted
                else spread(rng, 0.05, 20) ** rng.choice([1, 1, 1, 3])
            )
            gain = np.float32(gain)
            quiet[part] *= gain
            noise[part] *= gain
            tolerance[part] *= 1 if is_muted else gain**2
        return self._converted(quiet, noise, real, tolerance, in_band)

    def _converted(self, quiet, noise, real, tolerance, in_band):
        rng = self.rng
        if real:
            quiet, noise = ((2**0.5 * part.real).astype(np.complex64) for part in (quiet, noise))
        received = quiet + noise
        if chance(rng, 0.4):
            rail = np.float32(spread(rng, 3.5, 50) * max(np.quantile(np.abs(quiet[::61]), 0.97) / 1.9, 0.1))
            received, quiet = (np.clip(part.view(np.float32), -rail, rail) for part in (received, quiet))
            if chance(rng, 0.5):
                step = min(rail / 128, 0.1)
                received, quiet = (step * np.rint(part / step) for part in (received, quiet))
            received, quiet = received.view(np.complex64), quiet.view(np.complex64)
        offset = np.complex64(spread(rng, 0.01, 10) * (1 if real else 1j ** (4 * rng.random())) * chance(rng, 0.3))
        return Scene(
            received + offset * (received != 0),
            quiet,
            received - quiet,
            np.full_like(tolerance, in_band),
            tolerance,
        )

    def take(self, count, real):
        """A scene, or two of which the second follows with no notice, at another level."""
        rng = self.rng
        first = self.scene(count, real)
        if not chance(rng, 0.15):
            return first
        second, cut, gain = self.scene(count, real), rng.integers(count // 8, count), np.float32(spread(rng, 0.1, 10))
        scales = gain, gain, gain, np.float32(1), gain**2
        return Scene(
            *(np.r_[one[:cut], other[cut:] * scale] for one, other, scale in zip(first, second, scales, strict=True))
        )
