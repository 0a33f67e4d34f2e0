"""The picture of a recording before and after, gathered in constant memory."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import EngFormatter, MaxNLocator

from .summary import describe_tone

if TYPE_CHECKING:
    from ..chains.stage import Piece

BINS, MOST_COLUMNS, EXCERPT = 256, 800, 2000
GAIN_POINTS = 50  # along the recording, so that each has some impulses in it
BEFORE, AFTER = "#d95f02", "#1b5e9e"


class Picture:
    """Arrays have a first axis of three: before, after, and what was removed."""

    def __init__(self, real: bool) -> None:
        self._bins = slice(BINS // 2 if real else 0, BINS)  # of a shifted spectrum. A real one's halves are alike
        self._columns = np.zeros((3, 0, BINS))  # sums of `_per_column` periodograms, the last maybe of fewer
        self._per_column, self._frames, self._length = 1, 0, 0
        self._spare = np.zeros((3, 0), complex)  # samples that do not fill a frame yet
        self._excerpt, self._excerpt_start, self._largest = np.zeros((3, 0)), 0, -1.0

    def add(self, piece: "Piece") -> None:
        removed = piece.interference
        parts = np.array([piece.samples + removed, piece.samples, removed], complex)
        size = np.abs(piece.removed.get("impulses", removed))
        if size.max() > self._largest:
            first = max(int(size.argmax()) - EXCERPT // 2, 0)
            self._excerpt, self._excerpt_start = np.abs(parts[:, first : first + EXCERPT]), self._length + first
            self._largest = float(size.max())
        self._length += parts.shape[1]
        parts = np.hstack([self._spare, parts])
        whole = parts.shape[1] // BINS * BINS
        self._spare = parts[:, whole:]
        if whole:
            self._add_frames(parts[:, :whole])

    def _add_frames(self, samples: np.ndarray) -> None:
        powers = np.abs(scipy.fft.fft(samples.reshape(3, -1, BINS) * np.hanning(BINS))) ** 2
        numbers, self._frames = self._frames + np.arange(powers.shape[1]), self._frames + powers.shape[1]
        while self._frames > MOST_COLUMNS * self._per_column:
            even = np.pad(self._columns, [(0, 0), (0, self._columns.shape[1] % 2), (0, 0)])
            self._columns, self._per_column = even[:, ::2] + even[:, 1::2], 2 * self._per_column
        columns = numbers // self._per_column
        self._columns = np.pad(self._columns, [(0, 0), (0, columns[-1] + 1 - self._columns.shape[1]), (0, 0)])
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        self._columns[:, columns[firsts]] += np.add.reduceat(powers, firsts, axis=1)

    def save(self, file: IO[bytes], summary: dict, gains_db: Callable[[np.ndarray], np.ndarray]) -> None:
        """`gains_db` turns the powers removed from some stretches into their gains."""
        if not self._frames:
            self._add_frames(np.pad(self._spare, [(0, 0), (0, BINS - self._spare.shape[1])]))
        figure = Figure(figsize=(13, 12), layout="constrained")
        figure.suptitle(_printable(Path(summary["input"]).name), parse_math=False)
        axes = figure.subplot_mosaic("ab;cd;ee;fg", height_ratios=[3, 2, 1.5, 3])
        rate = summary["sample_rate"]
        frequencies = (rate or 1) * (np.arange(BINS) / BINS - 0.5)[self._bins]
        spectra = scipy.fft.fftshift(self._columns[:2], axes=2)[..., self._bins]
        top = np.quantile(_decibels(spectra[0]), 0.999)
        for side, (name, colour) in enumerate((("Before", BEFORE), ("After", AFTER))):
            waterfall, excerpt = axes["ab"[side]], axes["cd"[side]]
            extent = (0, self._length / (rate or 1), frequencies[0], (rate or 1) / 2)
            shown = waterfall.imshow(
                _decibels(spectra[side].T) - top, origin="lower", aspect="auto", extent=extent, vmin=-50, vmax=0
            )
            waterfall.set_title(name)
            _label(waterfall.xaxis, "time", rate)
            _label(waterfall.yaxis, "frequency", rate)
            self._draw_excerpt(excerpt, side, name, colour, rate)
            axes["g"].plot(frequencies, _decibels(spectra[side].mean(axis=0)) - top, colour, label=name.lower())
        figure.colorbar(shown, ax=axes["b"], label="dB")
        self._draw_gain(axes["e"], summary, gains_db)
        _draw_pulse(axes["f"], summary.get("impulses"))
        for tone in summary.get("tones", [])[:6]:
            axes["g"].axvline((rate or 1) * tone["frequency"], color="grey", ls=":", label=describe_tone(tone, rate))
        axes["g"].set(title="Spectrum and tones found", ylabel="dB")
        _label(axes["g"].xaxis, "frequency", rate)
        axes["g"].legend(loc="lower center", fontsize="small")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of layouts that a short recording leaves empty
            figure.savefig(file, format="png", dpi=90)

    def _draw_excerpt(self, axes: Axes, side: int, name: str, colour: str, rate: float | None) -> None:
        axes.plot(np.arange(self._excerpt.shape[1]) / (rate or 1), self._excerpt[side], colour, lw=0.6)
        start = f"{self._excerpt_start / rate:,.4f} s" if rate else f"sample {self._excerpt_start:,}"
        axes.set(title=f"{name}, from {start}" + ", around the largest correction" * (self._largest > 0))
        axes.set(ylabel="magnitude", ylim=(0, 1.05 * (self._excerpt[:2].max() or 1)))
        _label(axes.xaxis, "time", rate)

    def _draw_gain(self, axes: Axes, summary: dict, gains_db: Callable[[np.ndarray], np.ndarray]) -> None:
        if summary["gain_db"] is None:
            axes.set(title="No OFDM signal was found, so no gain was measured", xticks=[], yticks=[])
            return
        columns = self._columns.shape[1]
        edges = np.unique(np.linspace(0, columns, GAIN_POINTS + 1).astype(int))
        frames = np.minimum(edges * self._per_column, self._frames)
        removed = np.add.reduceat(self._columns[2].mean(axis=1), edges[:-1]) / np.sum(np.hanning(BINS) ** 2)
        gains = gains_db(removed / np.diff(frames))
        axes.stairs(gains, frames * BINS / (summary["sample_rate"] or 1), color=AFTER, baseline=None)
        axes.set(title=f"Gain inside the signal's band: {summary['gain_db']:.1f} dB in all", ylabel="dB")
        axes.set(ylim=(-0.2, max(1.1 * gains.max(), 3)), xmargin=0)
        _label(axes.xaxis, "time", summary["sample_rate"])


def _decibels(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers + 1e-300)


def _printable(name: str) -> str:
    """With the letters that the font lacks spelt by their numbers, and not drawn as empty boxes."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    return "".join(letter if ord(letter) in letters else ascii(letter)[1:-1] for letter in name)


def _label(axis: Axis, quantity: str, rate: float | None) -> None:
    """Few ticks with short labels, which do not run into each other however long the recording is."""
    unit, without_rate = {"time": ("s", "samples"), "frequency": ("Hz", "cycles a sample")}[quantity]
    axis.set_major_locator(MaxNLocator(6))
    if rate or quantity == "time":
        axis.set_major_formatter(EngFormatter(unit if rate else ""))
    axis.set_label_text(quantity if rate else f"{quantity} ({without_rate})")


def _draw_pulse(axes: Axes, impulses: dict | None) -> None:
    if not impulses or not impulses["count"]:
        axes.set(title="No impulses removed", xticks=[], yticks=[])
        return
    if impulses["pulse_kind"] == "burst":
        axes.set(title=f"{impulses['count']:,} bursts, which have no one shape", xticks=[], yticks=[])
        return
    pulse = np.pad(np.array(impulses["pulse"]) @ [1, 1j], 4)
    peak = np.abs(pulse).argmax()
    times, pulse = (np.arange(len(pulse)) - peak) / impulses["pulse_oversampling"], pulse / pulse[peak]
    style = ".-" if impulses["pulse_oversampling"] > 1 else "o"
    axes.plot(times, pulse.real, style, color=AFTER, label="I")
    axes.plot(times, pulse.imag, style, color=BEFORE, label="Q", ms=4)
    axes.set(
        title=f"Learnt shape: {impulses['pulse_kind']}, {impulses['scatter']:.1%} scatter",
        xlabel="samples from the peak",
    )
    axes.legend()
