"""Frames from GNU Radio's own transmitter repeat their preamble and header, which makes lines and peaks."""

import numpy as np
import pytest

from benchmarks import links, narrowband
from benchmarks import signals as s
from benchmarks.impulses import cancel
from benchmarks.receivers import Setting
from benchmarks.scenes import live
from benchmarks.simple_cures import blankers


def on_air(rng, setting, packet_len, length=150_000, **options):
    packets = links.random_packets(rng, length * setting.bits // (8 * packet_len + 3 * setting.fft_len), packet_len)
    sent = links.transmit(packets, setting.gap, **setting.options(rng), **options)
    return links.over_the_air(rng, sent, setting.snr_db, 0.3, fft_len=setting.fft_len)[:length].astype(np.complex64)


@pytest.mark.parametrize("clean", [narrowband.clean, live])
@pytest.mark.parametrize(
    ("setting", "packet_len", "scrambled"),
    [
        (Setting(gap=0), 95, False),
        (Setting(gap=0, bits=1), 23, False),
        (Setting(gap=0, bits=3, snr_db=12), 95, True),
        (Setting(128, gap=40, bits=3), 23, True),
        (Setting(128, gap=0), 23, False),
        (Setting(128, gap=3000, bits=1, snr_db=12), 95, False),
        (Setting(256, gap=0), 95, False),
        (Setting(256, gap=0, bits=3, snr_db=12), 302, True),
    ],
    ids=str,
)
def test_frames_that_keep_time_stay(clean, setting, packet_len, scrambled, rng):
    wanted = on_air(rng, setting, packet_len, scramble_bits=scrambled)
    is_peaky = setting.bits == 1 and packet_len == 23  # the gate cuts a few of so many headers' peaks
    assert s.power_db((clean(wanted) - wanted)[2**15 :]) < (-30 if is_peaky else -40)


def test_a_tone_and_impulses_go_from_frames_that_keep_time(rng):
    wanted = on_air(rng, Setting(128, gap=0), 23)
    hit = wanted + s.shaped_impulses(rng, len(wanted), 1e-3, 20, s.fir_response(1))
    best_blanker = min(s.power_db(blanked - wanted) for blanked in blankers(hit))  # which is spared the tone
    assert s.power_db(narrowband.clean(hit + s.tone(len(wanted), 0.1234)) - wanted) < best_blanker - 3


def test_impulses_in_a_looped_recording_still_go(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 20_000)
    dirty = wanted + s.shaped_impulses(rng, len(wanted), 1e-3, 20, s.fir_response(1))
    last = cancel(np.tile(dirty, 8))[-len(wanted) :]
    assert s.power_db(last - wanted) < s.power_db(dirty - wanted) - 12


def test_two_of_many_impulses_that_strike_repeated_frames_alike_still_go(rng):
    signal = s.SIGNALS["filtered OFDM"]
    preamble = signal(rng, 1000)
    wanted = np.concatenate([np.r_[preamble, signal(rng, 3000)] for _ in range(30)])
    dirty = wanted + s.white_impulses(rng, len(wanted), 1e-3, 20)
    struck = 4000 * np.array([10, 12, 29]) + 980  # at the preamble's end, so that other data follow each
    dirty[struck] += 15
    assert np.abs(cancel(dirty) - wanted)[struck].max() < 1.5
