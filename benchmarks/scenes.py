"""Scenes drawn at random: the harm to clean signals, and the SNR lost beside the best simple cure."""

from typing import NamedTuple

import numpy as np
from gnuradio import ocsparse
from scipy import signal

from . import links, simple_cures
from . import signals as s
from .harness import arguments, markdown, on_all_cores, write_page
from .narrowband import INTERFERERS

COUNT = 2**18
NUMEROLOGIES = [(64, 16, 52), (256, 32, 200), (1024, 72, 600), (2048, 504, 1536), (2048, 128, 1704)]


def live(samples):
    """The samples behind `canceller_cc`, from a cold start."""
    return links.through(ocsparse.canceller_cc(), samples)


def _broadcast(rng, count):
    fft_len, cp_len, used = NUMEROLOGIES[rng.integers(len(NUMEROLOGIES))]
    pilots = rng.choice(np.arange(-used // 2, used // 2), used // 13, replace=False)
    return s.ofdm(rng, count, fft_len, cp_len, used, pilots)


def _packets(rng, count):
    return s.in_frames(rng, s.ofdm(rng, count, pilots=(-21, -7, 7, 21)), rng.uniform(0, 15))


def _idle_cell(rng, count):
    """Reference carriers in two symbols of seven, and now and then a block of data."""
    spectra = np.zeros((count // 548 + 1, 512), complex)
    for number, spectrum in enumerate(spectra):
        if number % 7 in (0, 4):
            spectrum[np.arange(-150 + 3 * (number % 7 > 0), 150, 6)] = rng.choice(s.QPSK, 50)
        if rng.random() < 0.1:
            spectrum[rng.integers(-150, 78) + np.arange(72)] = rng.choice(s.QPSK, 72)
    waves = np.fft.ifft(spectra) * 512 / np.sqrt(50)
    return np.hstack([waves[:, -36:], waves]).ravel()[:count]


def _sync_chirps(rng, count):
    """Frames whose first symbol is a Zadoff-Chu sequence, which looks like a sweep."""
    places, spectrum = np.arange(601), np.zeros(1024, complex)
    spectrum[places - 300] = np.exp(-1j * np.pi * rng.choice([1, 147, 600]) * places * (places + 1) / 601)
    chirp = np.fft.ifft(spectrum) * 1024 / np.sqrt(601)
    frames = [
        np.r_[np.zeros(rng.integers(2000, 9000)), chirp[-72:], chirp, s.ofdm(rng, 7 * 1096, 1024, 72, 600)]
        for _ in range(count // 10_000 + 1)
    ]
    return np.concatenate(frames)[:count]


def _stock_link(rng, count):
    return np.resize(links.transmit(links.random_packets(rng, count // 1000), int(rng.integers(0, 2000))), count)


WANTED = {
    "broadcast with pilots": _broadcast,
    "packets of mixed strength": _packets,
    "an idle cell": _idle_cell,
    "frames with sync chirps": _sync_chirps,
    "the stock link": _stock_link,
}


def _sparks(rng, count):
    return s.shaped_impulses(rng, count, 10 ** rng.uniform(-3.5, -2), rng.uniform(15, 30), s.fir_response(0.95))


def _bursts(rng, count):
    length = int(10 ** rng.uniform(0.5, 2.5))
    return s.bursts(rng, count, rng.uniform(0.005, 0.05) / length, rng.uniform(10, 25), length)


def _ringing(rng, count):
    pole = np.exp(1j * rng.uniform(-2, 2) - 1 / rng.uniform(8, 60))
    return signal.lfilter([1], [1, -pole], s.white_impulses(rng, count, 10 ** rng.uniform(-4, -3), rng.uniform(15, 30)))


def _fierce(rng, count):
    return s.shaped_impulses(rng, count, rng.uniform(0.02, 0.06), rng.uniform(20, 35), s.fir_response(0.95))


def _narrow(*names):
    return lambda rng, count: 10 ** rng.uniform(0, 0.75) * INTERFERERS[rng.choice(names)](rng, count)


def _crowd(rng, count):
    return sum(s.tone(count, rng.uniform(-0.4, 0.4), rng.uniform(-15, 0)) for _ in range(rng.integers(10, 40)))


_carrier = _narrow("steady carrier", "drifting carrier", "keyed carrier")
NOISES = {
    "sparks": _sparks,
    "bursts": _bursts,
    "ringing": _ringing,
    "sparks behind a channel filter": lambda rng, count: s.lowpass(_sparks(rng, count), 0.75),
    "sparks on 2 to 6% of samples": _fierce,
    "a carrier": _carrier,
    "a comb": _narrow("comb of 24", "comb of 128"),
    "a sweep": _narrow("sweep"),
    "AM or FM": _narrow("AM", "narrow FM"),
    "a hopping carrier": _narrow("hopping carrier"),
    "a crowd of carriers": _crowd,
    "a carrier and sparks": lambda rng, count: _carrier(rng, count) + _sparks(rng, count),
}


class Scene(NamedTuple):
    wanted: np.ndarray  # of power 1 while it is on
    quiet: np.ndarray  # with thermal noise

    @classmethod
    def draw(cls, rng, name, count=COUNT):
        """Half of the signals pass a steep filter, and half meet an echo. Each has a frequency offset."""
        wanted = WANTED[name](rng, count)
        wanted = s.lowpass(wanted, 0.9) if rng.random() < 0.5 else wanted
        taps = (1, 0, 0, 0.4j) if rng.random() < 0.5 else (1,)
        wanted = links.over_the_air(rng, wanted, np.inf, rng.uniform(-0.3, 0.3), taps)
        return cls(wanted, (wanted + 10 ** (-rng.uniform(15, 35) / 20) * s.gaussian(rng, count)).astype(np.complex64))

    def loss_db(self, samples, first=0):
        """The SNR lost inside the signal's band."""
        wanted, noise, error = (
            signal.welch(values[first:], nperseg=128, return_onesided=False, detrend=False)[1]
            for values in (self.wanted, self.quiet - self.wanted, samples - self.wanted)
        )
        inside = wanted > 0.1 * wanted.mean()
        return float(s.decibels(error[inside].sum() / noise[inside].sum()))


def harm(name, seed, count=COUNT):
    """The change to a clean signal in dB, by `clean` and live."""
    quiet = Scene.draw(np.random.default_rng(seed), name, count).quiet
    return [s.power_db(output - quiet) - s.power_db(quiet) for output in (ocsparse.clean(quiet).cleaned, live(quiet))]


def losses(noise, seed, count=COUNT):
    """The SNR lost in dB: untreated, behind the best simple cure, behind `clean`, live, and live in the second half."""
    rng = np.random.default_rng(seed)
    scene = Scene.draw(rng, rng.choice(list(WANTED)[:2]), count)
    dirty = (scene.quiet + NOISES[noise](rng, count)).astype(np.complex64)
    excised = min([dirty, *simple_cures.excisions(dirty)], key=scene.loss_db)
    cures = [excised] + [
        cured
        for start in (dirty, excised)
        for cure in (simple_cures.blankers, simple_cures.wide_blankers, simple_cures.clippers)
        for cured in cure(start)
    ]
    ours = ocsparse.clean(dirty).cleaned, live(dirty)
    return (
        scene.loss_db(dirty),
        min(map(scene.loss_db, cures)),
        *map(scene.loss_db, ours),
        scene.loss_db(ours[1], count // 2),
    )


def _drawn(measure, names, each, seed):
    jobs = [(name, [seed, kind, number]) for kind, name in enumerate(names) for number in range(each)]
    return zip(names, np.reshape(on_all_cores(measure, jobs), (len(names), each, -1)), strict=True)


def main():
    args = arguments(__doc__, ("--seed", {"type": int, "default": 100}))
    each = 2 if args.quick else 8
    clean = [
        [name, *(f"{worst:.0f}" if worst > -200 else "none" for worst in changes.max(axis=0))]
        for name, changes in _drawn(harm, WANTED, each, args.seed)
    ]
    rough = [
        [name, *(f"{mean:.1f}" for mean in lost.mean(axis=0)), f"{np.max(lost[:, 2] - lost[:, 1]):+.1f}"]
        for name, lost in _drawn(losses, NOISES, each, args.seed)
    ]
    write_page(
        args.out,
        "scenes",
        [
            f"Each row has {each} scenes of {COUNT:,} samples, at an SNR of 15 to 35 dB. Live is from a cold start.",
            "The largest change to a clean signal, in dB of its power:",
            markdown(["Signal", "`clean`", "Live"], clean),
            "The mean SNR lost inside the band, in dB. The simple cure is the best blanker, clipper, FFT exciser or "
            "pair of them for each scene, chosen with the signal known. Ours is told nothing.",
            markdown(
                [
                    "Interference",
                    "Untreated",
                    "Simple cure",
                    "`clean`",
                    "Live",
                    "Live, second half",
                    "Worst `clean` less cure",
                ],
                rough,
            ),
        ],
    )


if __name__ == "__main__":
    main()
