"""A recording's summary in words. Times and frequencies are in seconds and hertz where the sample rate is known."""

import math

NOTICEABLE_DB = 0.5
PSK = {2: "BPSK", 4: "QPSK", 8: "8-PSK"}  # by their points
MOST_TONES = 8
THROUGHOUT = 0.85  # of a recording
LONG = 1e-3  # seconds, from which an impulse is a crash
MAINS_SPACINGS = {50: 50, 100: 50, 60: 60, 120: 60}  # a comb's, and the mains that make it, in hertz
# What a steady train usually is, up to so many impulses a second.
USUAL_TRAINS = {
    0.3: "a thermostat or a timer",
    2: "an electric fence",
    300: "an engine's ignition, or a motor",
    math.inf: "a switching power supply, or an inverter",
}


def _rounded(value: float) -> str:
    """To three figures, with no exponent."""
    return f"{value:,.{max(2 - math.floor(math.log10(value)), 0) if value else 0}f}"


def _duration(samples: float, rate: float | None) -> str:
    if not rate:
        return f"{samples:,.0f} sample{'s' * (round(samples) != 1)}"
    unit, scale = next((each for each in (("s", 1), ("ms", 1e3)) if samples / rate * each[1] >= 1), ("us", 1e6))
    return f"{_rounded(samples / rate * scale)} {unit}"


def _when(part: dict, summary: dict) -> str:
    rate, first, stop = summary["sample_rate"], part["first"], part["stop"]
    if stop - first > THROUGHOUT * summary["samples"]:
        return "throughout"
    start, end = _duration(first, rate), _duration(stop, rate)
    return f"at {start}" if start == end else f"from {start} to {end}"


def _how_often(per_sample: float, rate: float | None) -> str:
    return f"{_rounded(per_sample * rate)} a second" if rate else f"1 in {_rounded(1 / per_sample)} samples"


def _pattern(source: dict, rate: float | None) -> str:
    if not source["period"]:
        return f"{_how_often(source['rate'], rate)}, irregular" if source["rate"] else "alone"
    group = source["rate"] * source["period"]
    steady = f"locked to {source['mains_hz']} Hz mains" if source["mains_hz"] else "regular"
    groups = f"in groups of about {group:.0f}, " if group > 1.5 else ""
    return f"{groups}{_how_often(1 / source['period'], rate)}, {steady}"


def _usual_cause(source: dict, rate: float) -> str:
    if source["mains_hz"]:
        return "a dimmer, a rectifier, or arcing on a power line"
    if source["period"]:
        return next(cause for most, cause in USUAL_TRAINS.items() if rate / source["period"] <= most)
    return "lightning, or a switch that arcs" if source["length"] / rate > LONG else "a motor's brushes, or traffic"


def _source_lines(source: dict, summary: dict) -> list[str]:
    rate = summary["sample_rate"]
    size = f"  typically {_duration(source['length'], rate)} long, with a peak of {source['db']:+.0f} dB"
    cause = f"; usually {_usual_cause(source, rate)}" if rate and source["rate"] else ""
    return [f"{source['count']:,}: {_pattern(source, rate)}, {_when(source, summary)}", size + cause]


def describe_tone(tone: dict, rate: float | None) -> str:
    scale, unit, digits = (rate, "Hz", ",.1f") if rate else (1, "cycles a sample", ".5f")
    middle, width, spacing = (scale * tone[key] for key in ("frequency", "width", "spacing"))
    span = f"from {middle - width / 2:+{digits}} to {middle + width / 2:+{digits}} {unit}"
    if tone["kind"] == "comb":
        mains = MAINS_SPACINGS.get(round(spacing)) if rate else None
        return f"{tone['lines']} lines, {spacing:{digits}} {unit} apart, {span}" + f" ({mains} Hz mains)" * bool(mains)
    if tone["kind"] == "sweep":
        return f"a sweep {'up' if tone['rate'] > 0 else 'down'}wards, {span}"
    if tone["kind"] == "band":
        return f"a modulated signal at {middle:+{digits}} {unit}, {width:{digits}} {unit} wide"
    return f"a carrier at {middle:+{digits}} {unit}"


def _tone_lines(summary: dict) -> list[str]:
    tones, rate = summary["tones"], summary["sample_rate"]
    lines = [f"{describe_tone(tone, rate)}, {tone['db'] or 0:+.0f} dB" for tone in tones[:MOST_TONES]]
    lines += [f"and {len(tones) - MOST_TONES} more"] * (len(tones) > MOST_TONES)
    if summary["gain_db"] is None and not lines:
        return ["none sought, since they may be the wanted signal"]
    return lines + ["narrow signals that come and go, or wander"] * summary["excised"] or ["none"]


def _signal_in_words(summary: dict) -> str:
    if not (signal := summary["signal"]):
        return f"an FFT of {summary['symbol_len']:,.0f} samples" if summary["symbol_len"] else "none found"
    points = PSK.get(signal["points"], f"{signal['points']}-QAM")
    before = "" if signal["mer_before_db"] is None else f"{signal['mer_before_db']:.1f} dB before cleaning and "
    lengths = f"an FFT of {signal['fft_len']:,} samples, a prefix of {signal['cp_len']:,}"
    return f"{lengths}, {points}; MER {before}{signal['mer_db']:.1f} dB after cleaning"


def _guard_in_words(guard: dict) -> str:
    if guard["usable"]:
        return "usable"
    return f"not usable{', as a filter has cut it' * guard['cut']}, so impulses are harder to remove"


def _verdict(summary: dict) -> list[str]:
    gain, left, is_done = summary["gain_db"], summary["left_db"], bool(summary["output"])
    if gain is None:
        return [f"With no OFDM signal, it cannot tell whether cleaning {'helped' if is_done else 'would help'}."]
    stayed = (
        [f"Some interference {'stayed' if is_done else 'would stay'}, about {left:.0f} dB over the noise."]
        if left
        else []
    )
    if gain < NOTICEABLE_DB:
        return [f"Cleaning {'made' if is_done else 'would make'} no real difference inside the signal's band.", *stayed]
    start = "Cleaning helped: it raised" if is_done else "Cleaning would help: it would raise"
    lines = [f"{start} the SNR inside the signal's band by about {max(gain, 1):.0f} dB."]
    if (blanker := summary["blanker_gain_db"]) is not None:
        lines.append(f"A plain blanker would gain {f'about {blanker:.0f} dB' if round(blanker) else 'nothing'}.")
    return lines + stayed


def findings(summary: dict) -> list[str]:
    """The lines under the recording's name."""
    rows = {"OFDM signal": [_signal_in_words(summary)]}
    if impulses := summary.get("impulses"):
        lines = [line for source in impulses["sources"] for line in _source_lines(source, summary)]
        unsorted = impulses["count"] - sum(source["count"] for source in impulses["sources"])
        rows["guard band"] = [_guard_in_words(summary["guard"])]
        rows["impulses found"] = lines + [f"and {unsorted:,} others"] * bool(unsorted) or ["none"]
    if "tones" in summary:
        rows["tones found"] = _tone_lines(summary)
    if summary["removed_share"]:
        share = f"{summary['removed_share']:.2%} of the input's energy"
        rows["interference"] = [f"{share}. Its levels are in dB over the power of the rest"]
    table = [
        f"  {'' if number else name:16}{line}" for name, lines in rows.items() for number, line in enumerate(lines)
    ]
    return table + _verdict(summary)


def describe(summary: dict) -> str:
    arrow = f" -> {summary['output']}" if summary["output"] else ""
    seconds = f", {_duration(summary['samples'], summary['sample_rate'])}" if summary["sample_rate"] else ""
    return "\n".join([f"{summary['input']}{arrow}: {summary['samples']:,} samples{seconds}", *findings(summary)])
