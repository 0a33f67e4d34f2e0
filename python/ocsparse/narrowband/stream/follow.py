"""The hot loop of the stream canceller: watch each hop, subtract the tracks, and move them on."""

import numpy as np

from ...recovery.jit import kernel, step
from ...signals.fft import transform
from .exciser import HEIGHTS, REACH
from .steady import SETTLED
from .tracks import advance, cancel_window, signal_taken
from .watch import raises_alarm
from .window import HOP, WINDOW


@step
def _lower_at_young_tracks(tracks: np.ndarray, least: np.ndarray) -> None:
    """A young track takes only the top off its line, so the exciser takes the rest from its lowest height."""
    for track in tracks:
        if track["loop"]["memory"] < SETTLED:
            centre = round(track["frequency"] * len(least))
            for k in range(centre - REACH, centre + REACH + 1):
                least[k % len(least)] = HEIGHTS[0]


@kernel
def follow(samples: np.ndarray, is_watched: bool, model: tuple, work: tuple, out: np.ndarray) -> tuple:
    """Fill the hops of `out`, whose windows `samples` holds, up to an alarm or through the end of a track.

    If it excises, what is left of each window is kept, and its row of the exciser's heights is set.
    Returns (the hops done, whether the next is alarming, the signal's energy that was taken).
    """
    (tracks, watch, floor, excises, is_hurried), taken = model, 0.0
    space, residuals, least, planned, window = work
    for hop in range(len(out)):
        if is_watched:
            spectrum = residuals[-1, :HOP]  # that row is filled last
            transform(planned, samples[hop * HOP + WINDOW - HOP :], window, np.bool_(False), spectrum)
            if raises_alarm(spectrum, tracks, watch):
                return hop, True, taken
        if len(tracks) or excises:
            residual = residuals[hop if excises else 0]
            ways = np.bool_(True), is_hurried
            cancel_window(samples[hop * HOP : hop * HOP + WINDOW], tracks, space, ways, residual, out[hop])
            taken += signal_taken(tracks, floor)
            has_ended = advance(tracks)
            if excises:
                _lower_at_young_tracks(tracks, least[hop])
            if has_ended:
                return hop + 1, False, taken
    return len(out), False, taken
