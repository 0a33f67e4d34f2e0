"""codec2's DATAC3 modem: real audio at 8 kS/s, one frame to a burst. GNU Radio brings the library."""

import binascii
import ctypes
from contextlib import contextmanager
from ctypes.util import find_library

import numpy as np

DATAC3, FRAME_LEN = 12, 128  # codec2's number for the mode, and its bytes with the CRC
LEVEL = 1500  # of the 16-bit audio


@contextmanager
def opened(mode):
    codec2 = ctypes.CDLL(find_library("codec2"))
    codec2.freedv_open.restype = ctypes.c_void_p
    modem = ctypes.c_void_p(codec2.freedv_open(mode))
    if mode == DATAC3:
        codec2.freedv_set_frames_per_burst(modem, 1)
    try:
        yield codec2, modem
    finally:
        codec2.freedv_close(modem)


def send(rng, frames):
    payloads, audio = [rng.bytes(FRAME_LEN - 2) for _ in range(frames)], []
    with opened(DATAC3) as (codec2, modem):
        for payload in payloads:
            preamble, body, postamble = np.zeros((3, codec2.freedv_get_n_tx_modem_samples(modem)), np.int16)
            lead = codec2.freedv_rawdatapreambletx(modem, preamble.ctypes)
            frame = payload + binascii.crc_hqx(payload, 0xFFFF).to_bytes(2, "big")
            codec2.freedv_rawdatatx(modem, body.ctypes, frame)
            tail = codec2.freedv_rawdatapostambletx(modem, postamble.ctypes)
            audio += [np.r_[np.zeros(4000), preamble[:lead], body, postamble[:tail]] / body.std()]
    return np.pad(np.concatenate(audio), (0, 8000)), payloads


def frames_heard(samples, mode, frame_len):
    audio, frame = (LEVEL * samples).clip(-32767, 32767).astype(np.int16), ctypes.create_string_buffer(frame_len)
    heard = set()
    with opened(mode) as (codec2, modem):
        while len(audio) >= (wanted := codec2.freedv_nin(modem)):
            if codec2.freedv_rawdatarx(modem, frame, audio.ctypes):
                heard.add(frame.raw)
            audio = audio[wanted:]
    return heard


def decoded(samples, payloads):
    return len({frame[:-2] for frame in frames_heard(samples, DATAC3, FRAME_LEN)}.intersection(payloads))
