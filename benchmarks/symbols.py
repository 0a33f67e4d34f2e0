"""Symbol error rates of the cancellers behind the FFT, beside simple cures and sparse Bayesian learning."""

import numpy as np
from gnuradio import ocsparse

from . import rivals, simple_cures
from .harness import Plot, arguments, on_all_cores, publish
from .signals import QAM16, gaussian, tone, white_impulses

LAYOUT = ocsparse.OfdmLayout(64, 16, np.r_[-26:0, 1:27])
FRAME, EVIDENCE = 32, ("nulls", "all", "decisions")
CHANNELS = {"flat": [1], "multipath": [0.9, 0, 0, 0.36j, 0, 0, 0, -0.23]}


class Link:
    """16-QAM symbols through a known channel. The SNR is a carrier's, and the signal's samples have power 52 / 64."""

    def __init__(self, rng, symbols, snr_db, taps=(1,), layout=LAYOUT):
        self.used, self.channel = layout.used_carriers, np.fft.fft(taps, layout.fft_len)
        self.noise_var, self.power = 10 ** (-snr_db / 10), len(self.used) / layout.fft_len
        self.sent = rng.integers(16, size=(symbols, len(self.used)))
        self.spectra = np.sqrt(self.noise_var) * gaussian(rng, symbols, layout.fft_len)
        self.spectra[:, self.used] += QAM16[self.sent] * self.channel[self.used]

    def errors(self, spectra):
        equalised = spectra[:, self.used] / self.channel[self.used]
        return np.mean(np.abs(equalised[..., None] - QAM16).argmin(axis=-1) != self.sent)


def spectra_of(samples):
    return np.fft.fft(samples, norm="ortho")


def under_impulses(channel, snr_db, level_db, symbols):
    rng = np.random.default_rng(3)
    link = Link(rng, symbols, snr_db, CHANNELS[channel])
    noise = np.sqrt(link.power) * white_impulses(rng, link.spectra.size, 0.02, level_db)
    dirty = link.spectra + spectra_of(noise.reshape(-1, 64))
    samples, nulls = np.fft.ifft(dirty, norm="ortho"), LAYOUT.null_carriers
    learnt = rivals.sparse_bayesian_learning(spectra_of(np.eye(64))[nulls], dirty[:, nulls], link.noise_var)
    return {
        "untreated": link.errors(dirty),
        "best blanker": min(link.errors(spectra_of(cured)) for cured in simple_cures.blankers(samples, link.power)),
        "best clipper": min(link.errors(spectra_of(cured)) for cured in simple_cures.clippers(samples, link.power)),
        "SBL on nulls": link.errors(dirty - spectra_of(learnt)),
        **{
            kind: link.errors(ocsparse.cancel_impulses(dirty, LAYOUT, kind, QAM16, link.channel).cleaned)
            for kind in EVIDENCE
        },
        "no interference": link.errors(link.spectra),
    }


def one_frame_under_a_tone(rng, channel, snr_db, level_db):
    link, frequency = Link(rng, 2 * FRAME, snr_db, CHANNELS[channel]), rng.uniform(-0.4, 0.4)
    waves = np.fft.ifft(link.spectra, norm="ortho")
    stream = np.hstack([waves[:, -16:], waves]).ravel()
    stream = stream + np.sqrt(link.power) * tone(len(stream), frequency, level_db)

    def frame(samples):  # the second of two, so that a notch has settled
        return spectra_of(samples.reshape(-1, 80)[FRAME:, 16:])

    link.sent, dirty, nulls = link.sent[FRAME:], frame(stream), LAYOUT.null_carriers
    tones = spectra_of(np.exp(2j * np.pi * np.outer(np.arange(256) / 256, np.arange(64))) / 8).T
    learnt = rivals.sparse_bayesian_learning(tones[nulls], dirty[:, nulls], link.noise_var) @ tones.T
    return {
        "untreated": link.errors(dirty),
        "best notch": min(link.errors(frame(cured)) for cured in simple_cures.notches(stream, frequency)),
        "SBL on nulls": link.errors(dirty - learnt),
        **{
            kind: link.errors(ocsparse.cancel_narrowband(dirty, LAYOUT, kind, QAM16, link.channel).cleaned)
            for kind in EVIDENCE
        },
        "no interference": link.errors(link.spectra[FRAME:]),
    }


def under_a_tone(channel, snr_db, level_db, symbols):
    rng = np.random.default_rng(3)
    frames = [one_frame_under_a_tone(rng, channel, snr_db, level_db) for _ in range(symbols // FRAME)]
    return {method: np.mean([frame[method] for frame in frames]) for method in frames[0]}


def sweeps(experiments, channels, snrs, size, y_label):
    """Plots against SNR and against the interference's level, for (title, function, usual level, levels)."""
    plots = []
    for title, experiment, usual, levels in experiments:
        for channel in channels:
            jobs = [(channel, snr, usual, size) for snr in snrs] + [(channel, 25, level, size) for level in levels]
            results = on_all_cores(experiment, jobs)
            by_snr, by_level = zip(snrs, results, strict=False), zip(levels, results[len(snrs) :], strict=True)
            plots.append(Plot(f"{title} at {usual} dB, {channel}", "SNR (dB)", y_label, dict(by_snr), True, ".2g"))
            plots.append(
                Plot(
                    f"{title}, SNR 25 dB, {channel}", "level over the signal (dB)", y_label, dict(by_level), True, ".2g"
                )
            )
    return plots


def main():
    args = arguments(__doc__)
    symbols = 64 if args.quick else 2560
    experiments = [
        ("2% impulses", under_impulses, 15, (0, 10, 20, 30)),
        ("One tone", under_a_tone, 0, (-20, -10, 0, 20)),
    ]
    note = (
        f"16-QAM on 52 of 64 carriers; {symbols:,} symbols a point. The notch is told the tone's frequency, and sparse "
        "Bayesian learning (SBL) the noise."
    )
    publish(sweeps(experiments, CHANNELS, (15, 20, 25, 30), symbols, "symbol error rate"), args.out, "symbols", note)


if __name__ == "__main__":
    main()
