"""`ocsparse.ofdm_rx` beside the stock receiver with no interference, over the link's settings."""

import os
from typing import NamedTuple

import numpy as np
from gnuradio import digital, ocsparse

from . import links
from .harness import arguments, markdown, on_all_cores, write_page

PACKET_LEN = 95  # with its CRC, a whole number of 8-PSK points. At 96 both receivers lose every second packet


class Setting(NamedTuple):
    fft_len: int = 64
    cp_len: int = 16
    used: float = 0.78  # of the carriers
    bits: int = 2
    gap: int = 400
    snr_db: float = 25
    offset: float = 0.0  # DC, over the signal's amplitude

    def options(self, rng):
        """Those of the transmitter and of both receivers."""
        half, pilots = int(self.fft_len * self.used / 2), (-11, -5, 5, 11)
        data = [carrier for carrier in range(-half, half + 1) if carrier and carrier not in pilots]
        words = rng.choice([-1.0, 1.0], (2, self.fft_len)) * np.isin(
            np.arange(self.fft_len) - self.fft_len // 2, [*data, *pilots]
        )
        words[0] *= np.sqrt(2) * (np.arange(self.fft_len) % 2)
        carriers = {"occupied_carriers": (data,), "pilot_carriers": (pilots,), "pilot_symbols": ((1, -1, 1, 1),)}
        sync = {"sync_word1": words[0].tolist(), "sync_word2": words[1].tolist()}
        return {"fft_len": self.fft_len, "cp_len": self.cp_len, "bps_payload": self.bits, **carriers, **sync}


SETTINGS = [
    *(Setting(fft_len, fft_len // 16, gap=2000) for fft_len in (256, 512, 1024)),
    *(Setting(cp_len=cp_len) for cp_len in (8, 32)),
    *(Setting(128, used=used) for used in (0.4, 0.9)),
    *(Setting(bits=bits) for bits in (1, 2, 3)),
    *(Setting(gap=gap) for gap in (0, 2, 40)),
    *(Setting(snr_db=snr_db) for snr_db in (12, 16, 20, 60)),
    Setting(gap=0, snr_db=18),
    Setting(offset=0.32),
]


def compare(setting, count, seed=7):
    """Packets lost by ours and by the stock receiver."""
    rng = np.random.default_rng(seed)
    options, packets = setting.options(rng), links.random_packets(rng, count, PACKET_LEN)
    air = links.over_the_air(rng, links.transmit(packets, setting.gap, **options), setting.snr_db) + setting.offset
    return [round(count * links.loss(packets, air, maker.ofdm_rx(**options))) for maker in (ocsparse, digital)]


def main():
    args = arguments(__doc__)
    count = 20 if args.quick else 200
    os.environ["GR_CONF_DEFAULT_BUFFER_SIZE"] = "1048576"  # or the stock transmitter stalls at FFT 1024
    losses = on_all_cores(compare, [(setting, count) for setting in SETTINGS])
    header = ["FFT", "Prefix", "Carriers used", "Bits", "Gap", "SNR (dB)", "DC", "Ours", "Stock"]
    rows = [[*setting, *lost] for setting, lost in zip(SETTINGS, losses, strict=True)]
    note = f"Packets of {PACKET_LEN} bytes lost, of {count}."
    write_page(args.out, "receivers", [note, markdown(header, rows)])


if __name__ == "__main__":
    main()
