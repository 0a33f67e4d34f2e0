"""A recording's summary in words."""

NOTICEABLE_DB = 0.5
PSK = {2: "BPSK", 4: "QPSK", 8: "8-PSK"}  # by their points


def kind_in_words(tone: dict, rate: float | None) -> str:
    if tone["kind"] == "comb":
        return f", a comb of {tone['lines']} lines {tone['spacing'] * (rate or 1):{',.1f' if rate else '.5f'}} apart"
    return f", a sweep {'up' if tone['rate'] > 0 else 'down'}" if tone["kind"] == "sweep" else ""


def describe_tone(tone: dict, rate: float | None) -> str:
    scale, unit = (rate, "Hz") if rate else (1, "cycles a sample")
    digits = ",.1f" if rate else ".5f"
    width = f", {tone['width'] * scale:{digits}} wide" if tone["width"] else ""
    return f"{tone['frequency'] * scale:+{digits}} {unit}{kind_in_words(tone, rate)}{width}, {tone['db'] or 0:+.1f} dB"


def _verdict(summary: dict) -> str:
    gain, left, is_done = summary["gain_db"], summary["left_db"], bool(summary["output"])
    if gain is None:
        return f"No OFDM signal was found, so it cannot tell whether cleaning {'helped' if is_done else 'would help'}."
    stayed = (
        f" Some interference {'stayed' if is_done else 'would stay'}, about {left:.0f} dB over the noise."
        if left
        else ""
    )
    if gain < NOTICEABLE_DB:
        return f"Cleaning {'made' if is_done else 'would make'} no real difference inside the signal's band.{stayed}"
    start = "Cleaning helped: it raised" if is_done else "Cleaning would help: it would raise"
    return f"{start} the SNR inside the signal's band by about {max(gain, 1):.0f} dB.{stayed}"


def _guard_in_words(guard: dict) -> str:
    if guard["usable"]:
        return f"usable: {guard['share']:.0%} of the band, {-guard['db']:.0f} dB under the signal"
    cause = ": a filter has cut it, and the impulses do not show there" if guard["cut"] else ""
    return f"not usable{cause}, so expect little more than a blanker"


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
        lines.append(f"  impulses found  {found}")
        lines.append(f"  guard band      {_guard_in_words(summary['guard'])}")
    if "tones" in summary:
        tones = [describe_tone(tone, summary["sample_rate"]) for tone in summary["tones"][:8]]
        tones += [f"and {len(summary['tones']) - 8} more"] if len(summary["tones"]) > 8 else []
        tones += ["others that come and go, which were excised"] * summary["excised"]
        lines.append("  tones found     " + ("\n                  ".join(tones) or "none"))
    if signal := summary["signal"]:
        lengths = f"an FFT of {signal['fft_len']:,} samples and a prefix of {signal['cp_len']:,}"
        points = PSK.get(signal["points"], f"{signal['points']}-QAM")
        lines.append(f"  OFDM signal     {lengths}; {points}; MER {signal['mer_db']:.1f} dB once cleaned")
    elif summary["symbol_len"]:
        lines.append(f"  OFDM signal     an FFT of {summary['symbol_len']:,.0f} samples")
    lines.append(f"  {'energy removed ' if arrow else 'interference   '} {summary['removed_share']:.2%} of the input's")
    return "\n".join([*lines, _verdict(summary)])
