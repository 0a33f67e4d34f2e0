"""What was found in a recording: as numbers for scripts, as SigMF annotations, and in words."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..recordings.recording import Recording
from .benefit import Benefit

if TYPE_CHECKING:
    from ..chains.cleaner import Piece
    from ..narrowband.stream.description import Interferer

MOST_SPANS = 1000  # of each kind that are listed, which keeps memory constant
SAME_FREQUENCY = 2e-3  # cycles a sample
NOTICEABLE_DB = 0.5
OVERLOAD_SHARE = 1e-3  # of the samples
USABLE_GUARD_DB, USABLE_GUARD_SHARE = -10.0, 0.04


def _energy(samples: np.ndarray) -> float:
    values = samples.view(np.float32).reshape(-1, 2)
    energy = float(np.einsum("ij,ij", values, values))
    return energy if 1e-20 < energy < 1e30 else float(np.sum(values.astype(float) ** 2))


def _decibels(ratio: float) -> float | None:
    return round(10 * math.log10(ratio), 2) if ratio > 0 else None


@dataclass
class _Span:
    first: int
    stop: int
    count: int


@dataclass
class _Sighting:
    first: int
    stop: int
    seen: "Interferer"

    def goes_on_as(self, new: "_Sighting") -> bool:
        old, seen = self.seen, new.seen
        near = abs(old.frequency - seen.frequency) < SAME_FREQUENCY + (old.width + seen.width) / 2
        return near and old.kind == seen.kind and self.stop >= new.first

    def extend(self, new: "_Sighting") -> None:
        old, seen, self.stop = self.seen, new.seen, new.stop
        if seen.kind == "sweep":
            ends = [part.frequency + side * part.width / 2 for part in (old, seen) for side in (-1, 1)]
            seen = seen._replace(frequency=(min(ends) + max(ends)) / 2, width=max(ends) - min(ends))
        self.seen = (old if old.lines > seen.lines else seen)._replace(power=max(old.power, seen.power))


class Tally:
    """Sums up the pieces of a recording as they pass."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._length, self._kept = recording, 0, 0.0
        self._removed: dict[str, float] = {}
        self._stats: dict[str, dict] = {}
        self._impulses: list[_Span] = []
        self._tones: list[_Sighting] = []
        self._benefit = Benefit()

    def add(self, piece: "Piece") -> None:
        first, stop = self._length, self._length + len(piece.samples)
        self._length, self._kept = stop, self._kept + _energy(piece.samples)
        for name, removed in piece.removed.items():
            self._removed[name] = self._removed.get(name, 0) + (_energy(removed) if removed.any() else 0)
        self._benefit.add(piece.samples, list(piece.removed.values()))
        if "impulses" in piece.stats:
            found = piece.stats["impulses"]["events"] - self._stats.get("impulses", {"events": 0})["events"]
            self._note_impulses(_Span(first, stop, found))
        for seen in piece.tones:
            if self._recording.format.is_complex or seen.frequency + seen.width / 2 >= 0:
                self._note_tone(_Sighting(first, stop, seen))
        self._stats = piece.stats

    def _note_impulses(self, new: _Span) -> None:
        last = self._impulses[-1] if self._impulses else None
        if new.count and last and (last.stop == new.first or len(self._impulses) == MOST_SPANS):
            last.stop, last.count = new.stop, last.count + new.count
        elif new.count:
            self._impulses.append(new)

    def _note_tone(self, new: _Sighting) -> None:
        for old in reversed(self._tones):
            if old.goes_on_as(new):
                old.extend(new)
                return
        if len(self._tones) < MOST_SPANS:
            self._tones.append(new)

    def annotations(self) -> list[dict]:
        rate, centre = self._recording.sample_rate, self._recording.frequency or 0
        notes: list = [
            (span, "impulses removed", {"core:comment": f"{span.count} impulses"}) for span in self._impulses
        ]
        for span in self._tones:
            seen = span.seen
            details: dict = {
                "core:comment": f"at {seen.frequency:+.5f} cycles a sample{_kind_in_words(seen._asdict(), None)}"
            }
            if rate:
                details["core:freq_lower_edge"] = centre + rate * (seen.frequency - seen.width / 2)
                details["core:freq_upper_edge"] = centre + rate * (seen.frequency + seen.width / 2)
            notes.append((span, "narrowband interference removed", details))
        return [
            {"core:sample_start": span.first, "core:sample_count": span.stop - span.first, "core:label": label}
            | {"core:generator": "ocsparse", **details}
            for span, label, details in notes
        ]

    def _impulse_summary(self, stats: dict) -> dict:
        usable = stats["guard_db"] < USABLE_GUARD_DB and stats["guard_share"] > USABLE_GUARD_SHARE
        impulses = {
            "count": stats["events"],
            "rate": stats["events"] / self._length,
            "removed_db": _decibels(self._removed["impulses"] / (self._kept or 1)),
            "hurried_samples": stats["hurried_samples"],
            "pulse": [[float(tap.real), float(tap.imag)] for tap in stats["pulse"]],
            **{key: stats[key] for key in ("pulse_kind", "pulse_oversampling", "scatter")},
        }
        return {
            "impulses": impulses,
            "guard": {"usable": usable, "db": stats["guard_db"], "share": stats["guard_share"]},
        }

    def summary(self, output: str | None, clipped: int) -> dict:
        recording, removed, warnings = self._recording, sum(self._removed.values()), list(self._recording.warnings)
        if bad := sum(stats["bad_values"] for stats in self._stats.values()):
            warnings.append(f"{bad:,} values were NaN, infinite or over 1e16, and were taken as zero.")
        overloaded = self._stats.get("impulses", {}).get("overloaded_samples", 0) / self._length
        if overloaded > OVERLOAD_SHARE:
            warnings.append(
                f"Converter overload: the signal itself reaches the rails in {overloaded:.1%} of the samples. "
                "No cleaning undoes that. Lower the receiver's gain, or add an attenuator."
            )
        if clipped:
            warnings.append(
                f"{clipped:,} samples were clipped to fit the integer output. --out-format cf32 avoids that."
            )
        summary: dict = {
            "input": recording.name,
            "output": output,
            "format": recording.format.name,
            "samples": self._length,
            "sample_rate": recording.sample_rate,
            "removed_share": removed / (removed + self._kept) if removed else 0.0,
            "gain_db": self._benefit.decibels(self._length, sum(each["error_energy"] for each in self._stats.values())),
            "clipped": clipped,
            "warnings": warnings,
        }
        if "impulses" in self._stats:
            summary |= self._impulse_summary(self._stats["impulses"])
        if "narrowband" in self._stats:
            level = self._kept / self._length or 1
            summary["tones"] = [
                {key: value for key, value in span.seen._asdict().items() if key != "power"}
                | {"db": _decibels(span.seen.power / level), "first": span.first, "stop": span.stop}
                for span in sorted(self._tones, key=lambda span: -span.seen.power)
            ]
        return summary


def _kind_in_words(tone: dict, rate: float | None) -> str:
    if tone["kind"] == "comb":
        return f", a comb of {tone['lines']} lines {tone['spacing'] * (rate or 1):{',.1f' if rate else '.5f'}} apart"
    return f", a sweep {'up' if tone['rate'] > 0 else 'down'}" if tone["kind"] == "sweep" else ""


def describe_tone(tone: dict, rate: float | None) -> str:
    scale, unit = (rate, "Hz") if rate else (1, "cycles a sample")
    digits = ",.1f" if rate else ".5f"
    width = f", {tone['width'] * scale:{digits}} wide" if tone["width"] else ""
    return f"{tone['frequency'] * scale:+{digits}} {unit}{_kind_in_words(tone, rate)}{width}, {tone['db'] or 0:+.1f} dB"


def _verdict(gain: float, is_done: bool) -> str:
    if gain < NOTICEABLE_DB:
        return f"Cleaning {'made' if is_done else 'would make'} no real difference inside the signal's band."
    start = "Cleaning helped: it raised" if is_done else "Cleaning would help: it would raise"
    return f"{start} the SNR inside the signal's band by about {max(gain, 1):.0f} dB."


def describe(summary: dict) -> str:
    """The summary in words. Powers are over that of the cleaned recording."""
    arrow = f" -> {summary['output']}" if summary["output"] else ""
    lines = [f"{summary['input']}{arrow}: {summary['samples']:,} samples"]
    if impulses := summary.get("impulses"):
        found = "none"
        if impulses["count"]:
            found = (
                f"{impulses['count']:,}, or 1 in {1 / impulses['rate']:,.0f} samples; shape: {impulses['pulse_kind']}"
            )
        guard = summary["guard"]
        verdict = f"usable: {guard['share']:.0%} of the band, {-guard['db']:.0f} dB under the signal"
        lines.append(f"  impulses found  {found}")
        lines.append(
            f"  guard band      {verdict if guard['usable'] else 'not usable, so expect little more than a blanker'}"
        )
    if "tones" in summary:
        tones = [describe_tone(tone, summary["sample_rate"]) for tone in summary["tones"][:8]]
        tones += [f"and {len(summary['tones']) - 8} more"] if len(summary["tones"]) > 8 else []
        lines.append("  tones found     " + ("\n                  ".join(tones) or "none"))
    lines.append(f"  {'energy removed ' if arrow else 'interference   '} {summary['removed_share']:.2%} of the input's")
    return "\n".join([*lines, _verdict(summary["gain_db"], bool(arrow))])
