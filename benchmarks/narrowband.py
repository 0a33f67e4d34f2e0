"""Both stream cancellers on narrowband interference, alone and with impulses, beside an FFT exciser."""

import numpy as np
from gnuradio import ocsparse
from scipy import signal

from . import signals as s
from .harness import arguments, markdown, on_all_cores, write_page
from .simple_cures import excisions


def _comb(rng, count, lines):
    wander = 1e-5 * np.sin(np.arange(count) / 3e4)
    places = np.linspace(-0.33, 0.3417, lines)
    return sum(s.tone(count, place + wander, phase=2 * np.pi * rng.random()) for place in places) / np.sqrt(lines)


def _voice(rng, count):
    return signal.resample(rng.standard_normal(count // 600), count)


INTERFERERS = {  # each of power 1 while it is on
    "steady carrier": lambda rng, count: s.tone(count, 0.1234),
    "drifting carrier": lambda rng, count: s.tone(count, 0.2 + 1e-3 * np.sin(np.arange(count) / 2e4)),
    "keyed carrier": lambda rng, count: s.tone(count, -0.17) * (np.arange(count) % 7001 > 3000),
    "hopping carrier": lambda rng, count: s.tone(count, rng.uniform(-0.3, 0.3, count // 9000 + 1).repeat(9000)[:count]),
    "comb of 24": lambda rng, count: _comb(rng, count, 24),
    "comb of 128": lambda rng, count: _comb(rng, count, 128),
    "sweep": lambda rng, count: s.tone(count, np.arange(count) / 1.3e5 % 0.6 - 0.3),
    "narrow FM": lambda rng, count: s.tone(count, 0.11 + 1.5e-3 * _voice(rng, count)),
    "AM": lambda rng, count: s.tone(count, -0.21) * (1 + 0.3 * _voice(rng, count)),
}


def clean(samples, layout=None):
    return ocsparse.clean(samples.astype(np.complex64), layout).cleaned


def compare(name, count, seed=11):
    """Errors in dB: best exciser, ours, ours on the impulses alone, ours on both."""
    rng = np.random.default_rng(seed)
    wanted = s.SIGNALS["DAB-like, steep filter"](rng, count) + 0.03 * s.gaussian(rng, count)
    tones = 10**0.5 * INTERFERERS[name](rng, count)
    sparks = s.shaped_impulses(rng, count, 1e-3, 20, s.butterworth_response(0.9))
    exciser = min(s.power_db(cured - wanted) for cured in excisions(wanted + tones))
    return exciser, *(s.power_db(clean(wanted + noise) - wanted) for noise in (tones, sparks, tones + sparks))


def main():
    args = arguments(__doc__)
    count = 2**16 if args.quick else 2**18
    results = on_all_cores(compare, [(name, count) for name in INTERFERERS])
    rows = [
        [
            name,
            *(f"{error:.1f}" for error in (exciser, alone, s.decibels(10 ** (alone / 10) + 10 ** (sparks / 10)), both)),
        ]
        for name, (exciser, alone, sparks, both) in zip(INTERFERERS, results, strict=True)
    ]
    note = (
        f"Mean squared error in dB over the signal's power, on {count:,} samples of DAB-like OFDM at 30 dB. The "
        "interferer is 10 dB over the signal. The impulses are filtered, 1 in 1,000, at 20 dB. The exciser is the best "
        "of six. Ours is `clean`, told nothing."
    )
    header = ["Interferer", "Exciser", "Ours", "Ours on it and on impulses, summed", "Ours on both together"]
    write_page(args.out, "narrowband", [note, markdown(header, rows)])


if __name__ == "__main__":
    main()
