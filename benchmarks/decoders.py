"""Frames that other people's decoders deliver: untreated, behind the best simple cure, and behind ours."""

import shutil

import numpy as np
from gnuradio import blocks, ocsparse
from scipy import signal

from . import links, simple_cures
from . import signals as s
from .harness import arguments, markdown, on_all_cores, write_page
from .modems import dab, dvbt, shortwave, voice
from .narrowband import INTERFERERS
from .steady import crashes

WHISTLE = 0.19  # cycles a sample, amid the audio modem's carriers


def _heard(noise, db):
    """As audio behind a transceiver's filter, with this mean power."""
    audio = signal.fftconvolve(noise.real, signal.firwin(129, [300, 2700], pass_zero=False, fs=8000), "same")
    return audio / audio.std() * 10 ** (db / 20)


def _sparks(rate):
    return lambda rng, count: s.shaped_impulses(rng, count, rate, 20, s.fir_response(1))


def _rings(rng, count):
    return signal.lfilter([1], [1, -np.exp(0.9j - 1 / 30)], s.white_impulses(rng, count, 1 / 1500, 24))


def _mains(rng, count):
    return sum(s.tone(count, 100.02 * line / 8000, phase=2 * np.pi * rng.random()) for line in range(3, 27))


AUDIO_CASES = {
    "50 sparks a second, at 12 dB in all": (lambda rng, n: _heard(s.white_impulses(rng, n, 1 / 160, 0), 12), False),
    "5 crashes a second, at 10 dB in all": (lambda rng, n: _heard(crashes(rng, n, 1600, 80), 10), False),
    "a carrier at 10 dB": (lambda rng, n: _heard(s.tone(n, WHISTLE), 10), True),
    "24 mains harmonics, together at 10 dB": (lambda rng, n: _heard(_mains(rng, n), 10), True),
}
# The modem, its frames, its SNR in dB, and for each case the interference and whether that is narrowband.
DECODERS = {
    "gr-dtv, DVB-T": (dvbt, 2400, 28, {
        "sparks, 1 in 300, at 20 dB": (_sparks(1 / 300), False),
        "sparks, 1 in 30, at 20 dB": (_sparks(1 / 30), False),
        "24 spurs, together at 0 dB": (INTERFERERS["comb of 24"], True),
        "a hopping carrier at 0 dB": (INTERFERERS["hopping carrier"], True),
    }),
    "welle.io, DAB": (dab, 12, 15, {
        "200 crashes a second, at 18 dB": (lambda rng, count: 8 * crashes(rng, count, 10_000, 150), False),
        "ringing, 1 in 1,500, at 24 dB": (_rings, False),
    }),
    "codec2, DATAC3": (shortwave, 10, 10, AUDIO_CASES),
    "codec2, DATAC3 at 48 kS/s": (shortwave, 10, 10, AUDIO_CASES),
    "FreeDV 700D at 48 kS/s": (voice, 200, 10, AUDIO_CASES),
}  # fmt: skip


def live(samples, rate=0):
    """Audio is at 8 kS/s. With a `rate` it passes a sound card on its way, and the block is told so."""
    if np.iscomplexobj(samples):
        return links.through(ocsparse.canceller_cc(), samples.astype(np.complex64))
    card = signal.resample_poly(samples, rate or 8000, 8000, window=("kaiser", 8.0))
    chain = blocks.vector_source_f(card.astype(np.float32)), ocsparse.canceller_ff(samp_rate=rate)
    return signal.resample_poly(links.run(*chain, blocks.vector_sink_f()).data(), 8000, rate or 8000)


def delivered(decoder, case, seed):
    """Frames delivered: with no interference, untreated, live, and behind each simple cure."""
    modem, frames, snr_db, cases = DECODERS[decoder]
    (noise, is_narrowband), rng = cases[case], np.random.default_rng(seed)
    sent, payloads = modem.send(rng, frames)
    thermal = s.gaussian(rng, len(sent))
    quiet = sent + (10 ** (-snr_db / 20) * thermal if np.iscomplexobj(sent) else _heard(thermal, -snr_db))
    dirty = quiet + noise(rng, len(sent))
    if is_narrowband and not np.iscomplexobj(sent):
        notched = signal.lfilter(*signal.iirnotch(WHISTLE, 100, fs=1), dirty)
        cures = [notched, *(each.real for each in simple_cures.excisions(dirty + 0j, (4096,)))]
    elif is_narrowband:
        cures = list(simple_cures.excisions(dirty, (2048,)))
    else:
        cures = [simple_cures.blank(dirty, 3), *simple_cures.wide_blankers(dirty), simple_cures.limit(dirty, 1.5)]
    ours = live(dirty, 48_000 * ("48 kS/s" in decoder))
    return [modem.decoded(samples, payloads) for samples in (quiet, dirty, ours, *cures)]


def main():
    args = arguments(__doc__, ("--seed", {"type": int, "default": 100}))
    starts = 1 if args.quick else 2
    names = [name for name, (modem, *_) in DECODERS.items() if modem is not dab or shutil.which("welle-cli")]
    cases = [(name, case) for name in names for case in DECODERS[name][3]]
    counts = on_all_cores(delivered, [(*case, [args.seed, start]) for case in cases for start in range(starts)])
    rows = []
    for number, case in enumerate(cases):
        whole, untreated, ours, *cures = np.sum(counts[number * starts : (number + 1) * starts], axis=0)
        rows.append([*case, whole, untreated, max(cures), ours])
    note = (
        f"Frames delivered in {starts} runs. Ours is `canceller_cc` or `canceller_ff`, from a cold start and told "
        "nothing but a sound card's rate of 48 kS/s. "
        "The simple cure is the best of three blankers and a clipper, which are told the signal's power, or "
        "of two FFT excisers; on audio, also a notch. "
        "Levels are over the signal's power. DAB needs Debian's `welle.io`."
    )
    header = ["Decoder", "Interference", "With none", "Untreated", "Simple cure", "Ours"]
    write_page(args.out, "decoders", [note, markdown(header, rows)])


if __name__ == "__main__":
    main()
