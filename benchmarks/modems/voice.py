"""codec2's FreeDV 700D modem, which never pauses: real audio at 8 kS/s. Its frames carry random bits for speech."""

import numpy as np

from .shortwave import frames_heard, opened

FREEDV_700D, FRAME_LEN = 7, 14  # codec2's number for the mode, and its bytes


def send(rng, frames):
    payloads, audio = [rng.bytes(FRAME_LEN) for _ in range(frames)], []
    with opened(FREEDV_700D) as (codec2, modem):
        for payload in payloads:
            audio.append(np.zeros(codec2.freedv_get_n_tx_modem_samples(modem), np.int16))
            codec2.freedv_rawdatatx(modem, audio[-1].ctypes, payload)
    return np.concatenate(audio) / np.std(audio), payloads


def decoded(samples, payloads):
    return len(frames_heard(samples, FREEDV_700D, FRAME_LEN).intersection(payloads))
