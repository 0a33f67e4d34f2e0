"""What was found in a recording: as numbers for scripts, and as SigMF annotations."""

import math
from dataclasses import dataclass
from itertools import pairwise

from ..chains.census import Census
from ..chains.stage import Piece
from ..chains.verdict import Verdict
from ..decisions.canceller import Reading
from ..recordings.recording import Recording
from ..signals.fourier import energy_of, powers_of
from ..signals.rails import Rails, count_overloaded
from .blanker import BlankerTrial
from .sources import find_sources
from .summary import describe_tone
from .tones import Tones

MOST_SPANS, MOST_IMPULSES = 1000, 100_000  # that are annotated, and sorted into sources. It keeps memory constant
ROW = 256  # samples whose level is set against the rails
OVERLOAD_SHARE = 1e-3  # of the samples
USABLE_GUARD_DB, USABLE_GUARD_SHARE = -10.0, 0.04


def _decibels(ratio: float) -> float | None:
    return round(10 * math.log10(ratio), 2) if ratio > 0 else None


def _described(signal: Reading) -> dict | None:
    if signal.mer_db is None:
        return None
    before = None if signal.gain_db is None else round(signal.mer_db - signal.gain_db, 1)
    lengths = {"fft_len": round(signal.fft_len), "cp_len": round(signal.cp_len)}
    return lengths | {"points": signal.points, "mer_db": signal.mer_db, "mer_before_db": before}


@dataclass
class _Span:
    first: int
    stop: int
    count: int


class Tally:
    """Sums up the pieces of a recording as they pass."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._length, self._kept = recording, 0, 0.0
        self._removed: dict[str, float] = {}
        self._stats: dict[str, dict] = {}
        self._impulses: list[_Span] = []
        self._tones = Tones()
        self._verdict = Verdict(not recording.format.is_complex, live=False)
        self._census, self._blanker = Census(MOST_IMPULSES), BlankerTrial()
        self._rails, self._overloaded = Rails(), 0  # under a zoom, which hides the rails from the canceller
        self._excised, self._signal = False, Reading()

    @property
    def _level(self) -> float:
        return self._kept / self._length or 1.0

    def add(self, piece: Piece) -> None:
        first, stop, counted = self._length, self._length + len(piece.samples), self._census.count
        self._length, self._kept = stop, self._kept + energy_of(piece.samples)
        for name, removed in piece.removed.items():
            self._removed[name] = self._removed.get(name, 0) + energy_of(removed)
        for gatherer in (self._verdict, self._census, self._blanker):
            gatherer.add(piece)
        self._excised |= piece.stats.get("narrowband", {}).get("excising", False)
        self._note_impulses(_Span(first, stop, max(self._census.count - counted, 0)))
        for seen in piece.tones:
            self._tones.add(seen, first, stop)
        if piece.zoomed:
            self._note_overload(piece)
        self._stats, self._signal = piece.stats, piece.signal

    def _note_overload(self, piece: Piece) -> None:
        whole = len(piece.samples) // ROW * ROW
        cleaned, removed = (part[:whole].reshape(-1, ROW) for part in (piece.samples, piece.interference))
        received = cleaned + removed
        self._overloaded += count_overloaded(received, self._rails.follow(received), powers_of(cleaned).mean(axis=1))

    def _note_impulses(self, new: _Span) -> None:
        last = self._impulses[-1] if self._impulses else None
        if new.count and last and (last.stop == new.first or len(self._impulses) == MOST_SPANS):
            last.stop, last.count = new.stop, last.count + new.count
        elif new.count:
            self._impulses.append(new)

    def annotations(self) -> list[dict]:
        rate, tunings = self._recording.sample_rate, [*self._recording.tunings(), (self._length, 0.0)]
        notes: list = [
            (span, "impulses removed", {"core:comment": f"{span.count} impulses"}) for span in self._impulses
        ]
        for span in self._tones.distinct():
            seen = span.seen
            details: dict = {"core:comment": describe_tone(seen._asdict(), None)}
            for (first, centre), (stop, _) in pairwise(tunings):
                part, edges = _Span(max(first, span.first), min(stop, span.stop), 1), {}
                if rate:
                    edges["core:freq_lower_edge"] = centre + rate * (seen.frequency - seen.width / 2)
                    edges["core:freq_upper_edge"] = centre + rate * (seen.frequency + seen.width / 2)
                if part.first < part.stop:
                    notes.append((part, "narrowband interference removed", details | edges))
        return [
            {"core:sample_start": span.first, "core:sample_count": span.stop - span.first, "core:label": label}
            | {"core:generator": "ocsparse", **details}
            for span, label, details in notes
        ]

    def _impulse_summary(self, stats: dict) -> dict:
        is_empty = stats["guard_db"] < USABLE_GUARD_DB and stats["guard_share"] > USABLE_GUARD_SHARE
        is_mostly_impulses = self._removed["impulses"] > 100 * self._removed.get("narrowband", 0)
        is_cut = is_empty and is_mostly_impulses and self._verdict.is_guard_cut()
        impulses = {
            "count": self._census.count,
            "rate": self._census.count / self._length,
            "sources": find_sources(self._census.listed(), self._recording.sample_rate, self._level),
            "removed_db": _decibels(self._removed["impulses"] / (self._kept or 1)),
            "hurried_samples": stats["hurried_samples"],
            "pulse": [[float(tap.real), float(tap.imag)] for tap in stats["pulse"]],
            **{key: stats[key] for key in ("pulse_kind", "pulse_oversampling", "scatter")},
        }
        return {
            "impulses": impulses,
            "guard": {
                "usable": is_empty and not is_cut,
                "cut": is_cut,
                "db": stats["guard_db"],
                "share": stats["guard_share"],
            },
        }

    def summary(self, output: str | None, clipped: int) -> dict:
        recording, removed, warnings = self._recording, sum(self._removed.values()), list(self._recording.warnings)
        if bad := sum(stats["bad_values"] for stats in self._stats.values()):
            warnings.append(f"{bad:,} values were NaN, infinite or over 1e16, and were taken as zero.")
        overloaded = (self._overloaded + self._stats.get("impulses", {}).get("overloaded_samples", 0)) / self._length
        if overloaded > OVERLOAD_SHARE:
            warnings.append(
                f"Converter overload: the signal itself reaches the rails in {overloaded:.1%} of the samples. "
                "No cleaning undoes that. Lower the receiver's gain, or add an attenuator."
            )
        if clipped:
            warnings.append(
                f"{clipped:,} samples were clipped to fit the integer output. --out-format cf32 avoids that."
            )
        if errors := sum(stats["errors"] for stats in self._stats.values()):
            warnings.append(f"A canceller failed {errors:,} times, and passed some samples on as they were.")
        self._verdict.finish()
        reading = self._verdict.reading(self._signal.gain_db)
        summary: dict = {
            "input": recording.name,
            "output": output,
            "format": recording.format.name,
            "samples": self._length,
            "sample_rate": recording.sample_rate,
            "removed_share": removed / (removed + self._kept) if removed else 0.0,
            **reading._asdict(),
            "blanker_gain_db": self._blanker.gain_db(reading.gain_db),
            "signal": _described(self._signal),
            "excised": self._excised,
            "clipped": clipped,
            "warnings": warnings,
        }
        if "impulses" in self._stats:
            summary |= self._impulse_summary(self._stats["impulses"])
        if "narrowband" in self._stats:
            summary["tones"] = [
                {key: value for key, value in span.seen._asdict().items() if key != "power"}
                | {"db": _decibels(span.seen.power / self._level), "first": span.first, "stop": span.stop}
                for span in self._tones.distinct()
            ]
        return summary
