"""A frame's decisions, from which the channel and the phase that a small frequency error adds are followed."""

import cmath

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step
from .packets import PacketFormat

PHASE_MEMORY = 12  # symbols through which the phase is taken to be a straight line


@step
def _label(value: complex, gain: complex, points: np.ndarray) -> int:
    """That of the point which, received through `gain`, lies nearest to a value."""
    best, least = 0, power(value - gain * points[0])
    for label in range(1, len(points)):
        distance = power(value - gain * points[label])
        if distance < least:
            best, least = label, distance
    return best


@step
def _phase_error(
    spectrum: np.ndarray, bins: np.ndarray, channel: np.ndarray, points: np.ndarray, turn: complex
) -> float:
    total = 1e-300 + 0j
    for k in bins:
        gain = turn * channel[k]
        total += spectrum[k] * (gain * points[_label(spectrum[k], gain, points)]).conjugate()
    return cmath.phase(total)


@kernel
def _decide(spectra: np.ndarray, channel: np.ndarray, layout: tuple, settings: tuple, labels: np.ndarray) -> None:
    """The phase is a straight line that is fitted recursively, from zero at the last sync word."""
    (all_bins, first_points, header_points, payload_points), (alpha, tracks_phase) = layout, settings
    phase, slope = 0.0, 0.0
    for symbol in range(len(spectra)):
        first = first_points[symbol]
        bins = all_bins[first : min(first_points[symbol + 1], len(labels))]
        points = payload_points if symbol else header_points
        if tracks_phase:
            count = min(symbol + 2, PHASE_MEMORY)
            phase += slope
            error = _phase_error(spectra[symbol], bins, channel, points, cmath.exp(1j * phase))
            phase += error * 2 * (2 * count - 1) / (count * (count + 1))
            slope += error * 6 / (count * (count + 1))
        back = cmath.exp(-1j * phase)
        for place, k in enumerate(bins):
            value = spectra[symbol, k] * back
            label = _label(value, channel[k], points)
            labels[first + place] = label
            seen = value * points[label].conjugate() * (1 / power(points[label]))
            channel[k] = alpha * channel[k] + (1 - alpha) * seen


class Equalizer:
    """`alpha` is the share of the channel estimate that is kept at each symbol."""

    def __init__(self, packets: PacketFormat, alpha: float, tracks_phase: bool) -> None:
        self._layout = packets.bins, packets.first_points, packets.header_coding.points, packets.payload_coding.points
        self._settings = float(alpha), bool(tracks_phase)

    def decide(self, spectra: np.ndarray, channel: np.ndarray, count: int) -> np.ndarray:
        """The labels of the first `count` points, from finite spectra that start with the header."""
        labels = np.empty(count, np.uint8)
        _decide(spectra, channel.astype(complex), self._layout, self._settings, labels)
        return labels
