"""A receiver for `digital.ofdm_tx`, with the cancellers and the sparse channel estimator built in."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import digital, gr

from ..chains import warmup
from ..chains.equalizer import Equalizer
from ..chains.front_end import FrontEnd
from ..chains.packets import HEADER_BITS, LONGEST_PACKET, Coding, PacketFormat
from ..chains.receiver import FrameReceiver, Stages
from ..chains.synchronizer import Synchronizer
from ..channel.sync_words import SyncWords
from ..recovery import checks
from ..signals.layout import OfdmLayout, with_nulls
from .cleaner_block import CleanerWorker
from .lifetime import KeptAlive, release_unused
from .packet_block import PacketBlock
from .runs import Runs

CONSTELLATIONS = {1: digital.constellation_bpsk, 2: digital.constellation_qpsk, 3: digital.constellation_8psk}
SCRAMBLER_MASK, SCRAMBLER_LEN, HEADER_SEED, PAYLOAD_SEED = 0x8A, 7, 0x6F, 0x7F  # those of the stock transmitter
SYNC_THRESHOLD = 0.65
SHORT_PREFIX_THRESHOLDS = {1: 0.8, 2: 0.8, 3: 0.9}  # by bits a carrier: a higher one times frames more exactly


def _coding(name: str, bits: int, seed: int, count: int) -> Coding:
    """That of `count` bits. A seed of zero scrambles nothing."""
    points = CONSTELLATIONS[checks.whole_number(name, bits, 1, 3)]().points()
    register = digital.lfsr(SCRAMBLER_MASK, seed, SCRAMBLER_LEN)
    return Coding(np.array(points, complex), np.array([register.next_bit() for _ in range(count)], np.uint8))


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, Sequence) and not len(value))


def _uses_even_carriers(word: Sequence) -> bool:
    """The synchroniser needs a word whose halves are alike: one on every other carrier."""
    parities = set(((np.flatnonzero(word) - len(word) // 2) % 2).tolist())
    if len(parities) > 1:
        raise ValueError(
            "sync_word1 uses both odd and even carriers, so the synchroniser cannot find it. Use one kind."
        )
    return parities == {0}


def _stock_default(name: str, value: Any) -> Any:
    """`value`, or if it is None or empty the stock receiver's default for that argument."""
    return inspect.signature(digital.ofdm_rx.__init__).parameters[name].default if _is_empty(value) else value


def _sync_words(layout: OfdmLayout, carriers: dict, first: Sequence | None, second: Sequence | None) -> list:
    """The sync words as the stock transmitter makes them. It reseeds NumPy's global generator, which is undone."""
    state = np.random.get_state()
    try:
        words = {"sync_word1": None if _is_empty(first) else first, "sync_word2": second}
        stock = digital.ofdm_tx(layout.fft_len, layout.cp_len, **words, **carriers)
    finally:
        np.random.set_state(state)
    return [list(word) for word in (stock.sync_word1, stock.sync_word2)]


def _prepare(stages: Stages) -> None:
    warmup.prepare_front_end()
    warmup.prepare_channel()
    warmup.prepare_receiver()
    if stages.narrowband:
        warmup.prepare_symbol_tones()
    if stages.impulses:
        warmup.prepare_symbol_impulses()


class ofdm_rx(KeptAlive, gr.hier_block2):
    """Decodes `digital.ofdm_tx`. The arguments up to `scramble_bits` are those of `digital.ofdm_rx`.

    Args:
        stream_narrowband, stream_impulses: The cancellers ahead of the synchroniser.
        symbol_narrowband, symbol_impulses: Those behind the payload's FFT.
        sparse_chanest: Estimate the channel from its few paths where least squares fails.
        track_phase: Take the turn that a frequency error leaves out of the payload, which a high `alpha` needs.
        alpha: The share of its channel estimate that the equaliser keeps at each symbol. The stock value is 0.1.
        sync_threshold: The synchroniser's. The stock value, 0.9, misses frames that could be decoded.
        bypass: Start with the cancellers bypassed.
    """

    def __init__(
        self,
        fft_len: int = 64,
        cp_len: int = 16,
        frame_length_tag_key: str = "frame_length",
        packet_length_tag_key: str = "packet_length",
        packet_num_tag_key: str = "packet_num",
        occupied_carriers: Sequence | None = None,
        pilot_carriers: Sequence | None = None,
        pilot_symbols: Sequence | None = None,
        bps_header: int = 1,
        bps_payload: int = 1,
        sync_word1: Sequence | None = None,
        sync_word2: Sequence | None = None,
        debug_log: bool = False,
        scramble_bits: bool = False,
        *,
        stream_narrowband: bool = True,
        stream_impulses: bool = True,
        symbol_narrowband: bool = True,
        symbol_impulses: bool = True,
        sparse_chanest: bool = True,
        track_phase: bool = True,
        alpha: float = 0.9,
        sync_threshold: float = SYNC_THRESHOLD,
        bypass: bool = False,
    ) -> None:
        occupied = _stock_default("occupied_carriers", occupied_carriers)
        pilots = _stock_default("pilot_carriers", pilot_carriers)
        layout = with_nulls(OfdmLayout(fft_len, cp_len, occupied, pilots))
        values = _stock_default("pilot_symbols", pilot_symbols)
        carriers = {"occupied_carriers": occupied, "pilot_carriers": pilots, "pilot_symbols": values}
        self.sync_word1, self.sync_word2 = words = _sync_words(layout, carriers, sync_word1, sync_word2)
        self.scramble_seed = PAYLOAD_SEED if scramble_bits else 0
        header = _coding("bps_header", bps_header, HEADER_SEED if scramble_bits else 0, HEADER_BITS)
        payload = _coding("bps_payload", bps_payload, self.scramble_seed, 8 * LONGEST_PACKET)
        packets = PacketFormat(fft_len, occupied, header, payload)
        equalizer = Equalizer(packets, checks.number("alpha", alpha, 0, 1), track_phase)
        threshold = checks.number("sync_threshold", sync_threshold, 0, 1)
        if threshold == SYNC_THRESHOLD and 8 * cp_len < fft_len:
            threshold = SHORT_PREFIX_THRESHOLDS[bps_payload]
        synchronizer = Synchronizer(layout, _uses_even_carriers(self.sync_word1), threshold)

        signatures = gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(1, 1, gr.sizeof_char)
        gr.hier_block2.__init__(self, "ocsparse_ofdm_rx", *signatures)
        release_unused()
        self.fft_len, self.cp_len, self.occupied_carriers = fft_len, cp_len, occupied
        self.frame_length_tag_key, self.packet_length_tag_key = frame_length_tag_key, packet_length_tag_key
        self.bps_header, self.bps_payload = bps_header, bps_payload

        stages = Stages(sparse_chanest, symbol_narrowband, symbol_impulses)
        _prepare(stages)
        known = SyncWords([word for word in words if word], delay_span=min(cp_len, fft_len // 2) or None)
        self._receiver = FrameReceiver(layout, synchronizer, known, packets, equalizer, stages)
        self._front = FrontEnd(layout, narrowband=stream_narrowband, impulses=stream_impulses)
        cleaned = CleanerWorker(self._front)
        decoder = PacketBlock(
            self._receiver, Runs(cleaned.feeder), packet_length_tag_key, packet_num_tag_key, debug_log
        )
        self._decoder = decoder
        self.connect(self, cleaned.feeder, cleaned, decoder, self)
        self.forward_stats(cleaned)
        self.set_bypass(bypass)

    def delay(self) -> int:
        """Samples that must follow a frame on a live stream for its packet to come out."""
        return self._front.delay + 2 * (self.fft_len + self.cp_len)

    def set_min_output_buffer(self, *port_and_items: int) -> None:
        """Bytes, and so meant for the last block alone. GNU Radio would apply them to the samples' buffers too."""
        self._decoder.set_min_output_buffer(port_and_items[-1])

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        self._decoder.set_max_output_buffer(port_and_items[-1])

    def set_bypass(self, bypass: bool) -> None:
        """Bypass every canceller that was built in."""
        self._receiver.bypass = bool(bypass)
        self._front.set_bypass(bool(bypass))
