"""The picture of a recording before and after, gathered in constant memory."""

import warnings
from pathlib import Path
from typing import IO

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..chains.carriers import equalised
from ..chains.stage import Piece
from .summary import findings

BINS, ZOOMED_BINS = 512, 2048  # of a spectrum; the same where only a narrow channel is shown
MOST_COLUMNS, EXCERPT = 800, 2000
RANGE_DB = 50  # of a waterfall. The ends of the band that lie further down are left out
MARGIN = 8  # bins beyond them
POINTS = 4000  # of a constellation
SIDES = {"Before": "#d95f02", "After": "#1b5e9e"}  # with their colours
ROW_HEIGHT, LINE_HEIGHT = 2.7, 0.19  # inches


class Picture:
    """Arrays have a first axis of two: before and after."""

    def __init__(self, real: bool) -> None:
        self._real, self._bins = real, BINS
        self._columns = np.zeros((2, 0, BINS))  # sums of `_per_column` periodograms, the last maybe of fewer
        self._peaks = np.zeros((2, 0))  # the greatest magnitude in each column
        self._per_column, self._frames, self._length = 1, 0, 0
        self._spare = np.zeros((2, 0), complex)  # samples that do not fill a frame yet
        self._excerpt, self._excerpt_start, self._largest = np.zeros((2, 0)), 0, 0.0
        self._carriers = np.zeros((2, 0), np.complex64)
        self._rate: float | None = None

    def add(self, piece: Piece) -> None:
        if piece.zoomed and not self._length:
            self._bins, self._columns = ZOOMED_BINS, np.zeros((2, 0, ZOOMED_BINS))
        parts = np.array([piece.samples + piece.interference, piece.samples], complex)
        size = np.abs(piece.removed.get("impulses", np.zeros(1)))
        if size.max() > self._largest:
            first = max(int(size.argmax()) - EXCERPT // 2, 0)
            self._excerpt, self._excerpt_start = np.abs(parts[:, first : first + EXCERPT]), self._length + first
            self._largest = float(size.max())
        if piece.signal.symbols:
            self._carriers = equalised(piece.signal, POINTS)
        self._length += parts.shape[1]
        parts = np.hstack([self._spare, parts])
        whole = parts.shape[1] // self._bins * self._bins
        self._spare = parts[:, whole:]
        if whole:
            self._add_frames(parts[:, :whole].reshape(2, -1, self._bins))

    def _add_frames(self, frames: np.ndarray) -> None:
        numbers, self._frames = self._frames + np.arange(frames.shape[1]), self._frames + frames.shape[1]
        while self._frames > MOST_COLUMNS * self._per_column:
            pairs, self._per_column = np.arange(0, self._peaks.shape[1], 2), 2 * self._per_column
            self._columns = np.add.reduceat(self._columns, pairs, axis=1)
            self._peaks = np.maximum.reduceat(self._peaks, pairs, axis=1)
        columns = numbers // self._per_column
        room = [(0, 0), (0, columns[-1] + 1 - self._peaks.shape[1])]
        self._columns, self._peaks = np.pad(self._columns, [*room, (0, 0)]), np.pad(self._peaks, room)
        firsts, powers = (
            np.flatnonzero(np.diff(columns, prepend=-1)),
            np.abs(scipy.fft.fft(frames * np.hanning(self._bins))) ** 2,
        )
        self._columns[:, columns[firsts]] += np.add.reduceat(powers, firsts, axis=1)
        np.maximum.at(self._peaks.T, columns, np.abs(frames).max(axis=2).T)

    def save(self, file: IO[bytes], summary: dict) -> None:
        if not self._frames:
            self._add_frames(np.pad(self._spare, [(0, 0), (0, self._bins - self._spare.shape[1])])[:, None])
        self._rate, lines = summary["sample_rate"], findings(summary)
        rows = [self._draw_waterfall, self._draw_spectrum, self._draw_peaks]
        rows += [self._draw_excerpt] if summary.get("impulses", {}).get("count") else []
        rows += [self._draw_constellation] if self._carriers.size else []
        heights = [LINE_HEIGHT * (len(lines) + 3), ROW_HEIGHT * len(rows)]
        figure = Figure(figsize=(12, sum(heights)), layout="constrained")
        words, plots = figure.subfigures(2, height_ratios=heights)
        text = "\n".join([_printable(Path(summary["input"]).name), *lines])
        words.text(0.02, 0.9, text, family="monospace", va="top", linespacing=1.3, parse_math=False)
        for draw, pair in zip(rows, plots.subplots(len(rows), 2, sharex="row", sharey="row"), strict=True):
            for side, (name, colour) in enumerate(SIDES.items()):
                pair[side].set_title(f"{name}: {draw(pair[side], side, colour)}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of layouts that a short recording leaves empty
            figure.savefig(file, format="png", dpi=90)

    def _spectra(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """(the frequencies, each column's powers over nearly the greatest before cleaning)."""
        first = self._real * self._bins // 2  # the halves of a real spectrum are alike
        spectra = scipy.fft.fftshift(self._columns, axes=2)[..., first:]
        frequencies = (self._rate or 1) * (np.arange(first, self._bins) / self._bins - 0.5)
        means = _decibels(spectra[0].mean(axis=0))
        shown = np.flatnonzero(means >= means.max() - RANGE_DB)
        part = slice(max(shown[0] - MARGIN, 0), shown[-1] + MARGIN)
        return frequencies[part], spectra[side, :, part] / (np.quantile(spectra[0, :, part], 0.999) or 1)

    def _draw_waterfall(self, axes: Axes, side: int, _: str) -> str:
        (frequencies, spectra), rate = self._spectra(side), self._rate or 1
        extent = 0, self._length / rate, frequencies[0], frequencies[-1]
        axes.imshow(_decibels(spectra.T), origin="lower", aspect="auto", extent=extent, vmin=-RANGE_DB, vmax=0)
        _label(axes.xaxis, "time", self._rate)
        _label(axes.yaxis, "frequency", self._rate)
        return f"waterfall, over {RANGE_DB} dB"

    def _draw_spectrum(self, axes: Axes, side: int, colour: str) -> str:
        frequencies, spectra = self._spectra(side)
        axes.plot(frequencies, _decibels(spectra.mean(axis=0)), colour)
        axes.set(ylabel="dB", xmargin=0)
        axes.grid(alpha=0.3)
        _label(axes.xaxis, "frequency", self._rate)
        return "mean spectrum"

    def _draw_peaks(self, axes: Axes, side: int, colour: str) -> str:
        edges = np.linspace(0, self._length / (self._rate or 1), self._peaks.shape[1] + 1)
        axes.stairs(self._peaks[side], edges, color=colour, fill=True)
        axes.set(ylabel="magnitude", xmargin=0)
        _label(axes.xaxis, "time", self._rate)
        return "peaks along the recording"

    def _draw_excerpt(self, axes: Axes, side: int, colour: str) -> str:
        rate, start = self._rate, self._excerpt_start
        axes.plot(np.arange(self._excerpt.shape[1]) / (rate or 1), self._excerpt[side], colour, lw=0.6)
        axes.set(ylabel="magnitude", xmargin=0)
        _label(axes.xaxis, "time", rate)
        return f"the strongest impulse, from {f'{start / rate:,.4f} s' if rate else f'sample {start:,}'}"

    def _draw_constellation(self, axes: Axes, side: int, colour: str) -> str:
        axes.plot(self._carriers[side].real, self._carriers[side].imag, ".", color=colour, ms=2, alpha=0.5)
        axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), box_aspect=1, xticks=[], yticks=[])
        return "constellation of the last symbols decided"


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
