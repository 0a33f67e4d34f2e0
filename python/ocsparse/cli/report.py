"""The picture of a recording before and after, gathered in constant memory."""

from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .summary import describe_tone

if TYPE_CHECKING:
    from ..chains.cleaner import Piece

BINS, MOST_COLUMNS, EXCERPT = 256, 800, 2000
BEFORE, AFTER = "#d95f02", "#1b5e9e"


class Picture:
    """Arrays have a first axis of two: before, and after."""

    def __init__(self) -> None:
        self._columns = np.zeros((2, 0, BINS))  # sums of `_per_column` periodograms, the last maybe of fewer
        self._per_column, self._frames, self._length = 1, 0, 0
        self._excerpt, self._excerpt_start, self._largest = np.zeros((2, 0)), 0, -1.0

    def add(self, piece: "Piece") -> None:
        removed = np.sum(list(piece.removed.values()), axis=0)
        both = np.array([piece.samples + removed, piece.samples], complex)
        size = np.abs(piece.removed.get("impulses", removed))
        if size.max() > self._largest:
            first = max(int(size.argmax()) - EXCERPT // 2, 0)
            self._excerpt, self._excerpt_start = np.abs(both[:, first : first + EXCERPT]), self._length + first
            self._largest = float(size.max())
        self._length += both.shape[1]
        frames = np.pad(both, [(0, 0), (0, -both.shape[1] % BINS)]).reshape(2, -1, BINS)
        self._add_frames(np.abs(scipy.fft.fft(frames * np.hanning(BINS))) ** 2)

    def _add_frames(self, powers: np.ndarray) -> None:
        numbers, self._frames = self._frames + np.arange(powers.shape[1]), self._frames + powers.shape[1]
        while self._frames > MOST_COLUMNS * self._per_column:
            even = np.pad(self._columns, [(0, 0), (0, self._columns.shape[1] % 2), (0, 0)])
            self._columns, self._per_column = even[:, ::2] + even[:, 1::2], 2 * self._per_column
        columns = numbers // self._per_column
        self._columns = np.pad(self._columns, [(0, 0), (0, columns[-1] + 1 - self._columns.shape[1]), (0, 0)])
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        self._columns[:, columns[firsts]] += np.add.reduceat(powers, firsts, axis=1)

    def save(self, file: IO[bytes], summary: dict) -> None:
        figure = Figure(figsize=(13, 10), layout="constrained")
        figure.suptitle(Path(summary["input"]).name.encode(errors="replace").decode(), parse_math=False)
        axes = figure.subplots(3, 2)
        rate = summary["sample_rate"]
        edge, unit = (rate / 2e3, "kHz") if rate else (0.5, "cycles a sample")
        levels = 10 * np.log10(scipy.fft.fftshift(self._columns, axes=2) + 1e-300)
        top, peak = np.quantile(levels[0], 0.999), self._excerpt.max() or 1
        for side, (name, colour) in enumerate((("Before", BEFORE), ("After", AFTER))):
            extent = (0, self._length, -edge, edge)
            shown = axes[0, side].imshow(
                levels[side].T - top, origin="lower", aspect="auto", extent=extent, vmin=-50, vmax=0
            )
            axes[0, side].set(title=name, xlabel="sample", ylabel=f"frequency ({unit})")
            axes[1, side].plot(
                self._excerpt_start + np.arange(self._excerpt.shape[1]), self._excerpt[side], colour, lw=0.6
            )
            axes[1, side].set(title=f"{name}, around the largest correction", xlabel="sample", ylabel="magnitude")
            axes[1, side].set_ylim(0, 1.05 * peak)
            spectrum = 10 * np.log10(scipy.fft.fftshift(self._columns[side].mean(axis=0)) + 1e-300) - top
            axes[2, 1].plot(np.linspace(-edge, edge, BINS, endpoint=False), spectrum, colour, label=name.lower())
        figure.colorbar(shown, ax=axes[0, 1], label="dB")
        _draw_pulse(axes[2, 0], summary.get("impulses"))
        for tone in summary.get("tones", [])[:6]:
            axes[2, 1].axvline(2 * edge * tone["frequency"], color="grey", ls=":", label=describe_tone(tone, rate))
        axes[2, 1].set(title="Spectrum and tones found", xlabel=f"frequency ({unit})", ylabel="dB")
        axes[2, 1].legend(loc="lower center", fontsize="small")
        figure.savefig(file, format="png", dpi=90)


def _draw_pulse(axes: Axes, impulses: dict | None) -> None:
    if not impulses or not impulses["count"]:
        axes.set(title="No impulses removed", xticks=[], yticks=[])
        return
    pulse = np.pad(np.array(impulses["pulse"]) @ [1, 1j], 4)
    peak = np.abs(pulse).argmax()
    times, pulse = (np.arange(len(pulse)) - peak) / impulses["pulse_oversampling"], pulse / pulse[peak]
    axes.plot(times, pulse.real, ".-", color=AFTER, label="I")
    axes.plot(times, pulse.imag, ".-", color=BEFORE, label="Q")
    axes.set(
        title=f"Learnt shape: {impulses['pulse_kind']}, {impulses['scatter']:.1%} scatter",
        xlabel="samples from the peak",
    )
    axes.legend()
