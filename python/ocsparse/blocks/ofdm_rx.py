"""A receiver for `digital.ofdm_tx`, with the cancellers and the sparse channel estimator built in."""

import inspect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import analog, blocks, digital, fft, gr

from ..chains.front_end import FrontEnd
from ..chains.payload import PayloadCleaner
from ..chains.triggers import TriggerAligner
from ..chains.warmup import prepare_front_end, prepare_payload
from ..narrowband.symbols import LONGEST_FRAME
from ..recovery import checks
from ..signals.layout import OfdmLayout, with_nulls
from .base import ends_graph_on_error
from .canceller_cc import CleanerWorker
from .frame_block import FrameWorker
from .lifetime import KeptAlive, release_unused
from .ofdm_sparse_chanest_vcvc import ofdm_sparse_chanest_vcvc

CONSTELLATIONS = {1: digital.constellation_bpsk, 2: digital.constellation_qpsk, 3: digital.constellation_8psk}
SCRAMBLER_MASK, SCRAMBLER_SEED, SCRAMBLER_LEN = 0x8A, 0x7F, 7  # those of the stock transmitter
SYNC_THRESHOLD = 0.65
SHORT_PREFIX_THRESHOLDS = {1: 0.8, 2: 0.8, 3: 0.9}  # by bits a carrier: a higher one times frames more exactly
AMPLE_MARGIN = 25.0  # the squared distance from a point to its decision boundary, over the variance of an estimate


class _Link(NamedTuple):
    """What both the header and the payload path need to know."""

    fft_len: int
    cp_len: int
    occupied: Sequence
    pilots: Sequence
    pilot_symbols: Sequence
    frame_key: str
    alpha: float

    def equalizer(self, constellation: Any, symbols_skipped: int) -> Any:
        settings = (self.occupied, self.pilots, self.pilot_symbols, symbols_skipped, self.alpha)
        return digital.ofdm_equalizer_simpledfe(self.fft_len, constellation.base(), *settings).base()

    def transform(self) -> Any:
        return fft.fft_vcc(self.fft_len, True, (), True)


class _TriggerBlock(KeptAlive, gr.sync_block):
    def __init__(self, link: _Link) -> None:
        gr.sync_block.__init__(self, "ofdm_rx_triggers", [np.int8], [np.int8])
        self._aligner = TriggerAligner(link.fft_len, link.cp_len)

    @ends_graph_on_error
    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._aligner.process(inputs[0], outputs[0])
        return len(outputs[0])


class _HeaderEstimator(ofdm_sparse_chanest_vcvc):
    """The demultiplexer waits for each estimate, so frames that would decode under any get the quickest."""

    def __init__(self, words: list, span: int, bits: int) -> None:
        super().__init__(words[0], words[1], 1, span)
        self._sync.ample_snr = AMPLE_MARGIN / math.sin(math.pi / 2 ** max(bits, 2)) ** 2
        self.set_max_noutput_items(1)  # or the scheduler would call `forecast` for every power of two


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


def _sync_words(link: _Link, first: Sequence | None, second: Sequence | None) -> list:
    """The sync words as the stock transmitter makes them. It reseeds NumPy's global generator, which is undone."""
    state = np.random.get_state()
    try:
        carriers = {
            "occupied_carriers": link.occupied,
            "pilot_carriers": link.pilots,
            "pilot_symbols": link.pilot_symbols,
        }
        stock = digital.ofdm_tx(
            link.fft_len, link.cp_len, sync_word1=None if _is_empty(first) else first, sync_word2=second, **carriers
        )
    finally:
        np.random.set_state(state)
    return [list(word) for word in (stock.sync_word1, stock.sync_word2)]


class ofdm_rx(KeptAlive, gr.hier_block2):
    """Decodes `digital.ofdm_tx`. The arguments up to `scramble_bits` are those of `digital.ofdm_rx`.

    Args:
        stream_narrowband, stream_impulses: The cancellers ahead of the synchroniser.
        symbol_narrowband, symbol_impulses: Those behind the payload's FFT.
        sparse_chanest: Use `ofdm_sparse_chanest_vcvc` in place of the stock estimator.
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
        link = _Link(
            fft_len, cp_len, occupied, pilots, values, frame_length_tag_key, checks.number("alpha", alpha, 0, 1)
        )
        header_points = CONSTELLATIONS[checks.whole_number("bps_header", bps_header, 1, 3)]()
        payload_points = CONSTELLATIONS[checks.whole_number("bps_payload", bps_payload, 1, 3)]()
        self.sync_word1, self.sync_word2 = words = _sync_words(link, sync_word1, sync_word2)
        signatures = gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(1, 1, gr.sizeof_char)
        gr.hier_block2.__init__(self, "ocsparse_ofdm_rx", *signatures)
        release_unused()
        self.fft_len, self.cp_len, self.occupied_carriers = fft_len, cp_len, occupied
        self.frame_length_tag_key, self.packet_length_tag_key = frame_length_tag_key, packet_length_tag_key
        self.bps_header, self.bps_payload = bps_header, bps_payload
        self.scramble_seed = SCRAMBLER_SEED if scramble_bits else 0

        prepare_front_end()
        self._front = FrontEnd(layout, narrowband=stream_narrowband, impulses=stream_impulses)
        stages = symbol_narrowband, symbol_impulses, track_phase
        self._payload = PayloadCleaner(layout, payload_points, *stages)
        threshold = checks.number("sync_threshold", sync_threshold, 0, 1)
        if threshold == SYNC_THRESHOLD and 8 * cp_len < fft_len:
            threshold = SHORT_PREFIX_THRESHOLDS[bps_payload]
        demux = self._synchronise(link, 3 if words[1] else 2, threshold)

        keys = (packet_length_tag_key, frame_length_tag_key, packet_num_tag_key)
        header = digital.packet_header_ofdm(occupied, 1, *keys, bps_header, bps_payload, scramble_header=scramble_bits)
        parser = digital.packet_headerparser_b(header.formatter())
        span = min(cp_len, fft_len // 2)
        estimator = (
            _HeaderEstimator(words, span, max(bps_header, bps_payload))
            if sparse_chanest
            else digital.ofdm_chanest_vcvc(*words, 1)
        )
        self.connect(
            (demux, 0),
            link.transform(),
            estimator,
            digital.ofdm_frame_equalizer_vcvc(link.equalizer(header_points, 0), cp_len, link.frame_key, True, 1),
            digital.ofdm_serializer_vcc(fft_len, occupied, link.frame_key),
            digital.constellation_decoder_cb(header_points.base()),
            parser,
        )
        self.msg_connect(parser, "header_data", demux, "header_data")

        symbols = digital.ofdm_serializer_vcc(fft_len, occupied, link.frame_key, packet_length_tag_key, 1)
        self.connect(
            (demux, 1),
            link.transform(),
            *(self._payload_blocks(link) if any(stages) else []),
            digital.ofdm_frame_equalizer_vcvc(link.equalizer(payload_points, 1), cp_len, link.frame_key),
            symbols,
            digital.constellation_decoder_cb(payload_points.base()),
            blocks.repack_bits_bb(bps_payload, 8, packet_length_tag_key, True),
            digital.additive_scrambler_bb(
                SCRAMBLER_MASK, self.scramble_seed, SCRAMBLER_LEN, 0, 8, packet_length_tag_key
            ),
            digital.crc32_bb(True, packet_length_tag_key),
            self,
        )
        self.set_bypass(bypass)
        if debug_log:
            self.connect((estimator, 1), blocks.file_sink(gr.sizeof_gr_complex * fft_len, "channel-estimate.dat"))
            self.connect(symbols, blocks.file_sink(gr.sizeof_gr_complex, "post-payload-serializer.dat"))

    def _payload_blocks(self, link: _Link) -> list:
        """All that is done to a payload's spectra is one worker, since every Python block slows the receiver."""
        prepare_payload()
        worker = FrameWorker(
            "ofdm_rx_payload", self._payload.unwanted, link.fft_len, True, LONGEST_FRAME, link.frame_key
        )
        return [worker.feeder, worker]

    def _synchronise(self, link: _Link, header_symbols: int, threshold: float) -> Any:
        """Clean the input, find its frames and take out their fine frequency offset. Returns the demultiplexer."""
        cleaned = CleanerWorker(self._front)
        self.connect(self, cleaned.feeder, cleaned)
        self.forward_stats(cleaned)
        even = _uses_even_carriers(self.sync_word1)
        detector, mixer = digital.ofdm_sync_sc_cfb(link.fft_len, link.cp_len, even, threshold), blocks.multiply_cc()
        demux = digital.header_payload_demux(header_symbols, link.fft_len, link.cp_len, link.frame_key, "", True)
        self.connect(cleaned, blocks.delay(gr.sizeof_gr_complex, link.fft_len + link.cp_len), mixer, demux)
        self.connect(cleaned, detector, analog.frequency_modulator_fc(-2 / link.fft_len), (mixer, 1))
        self.connect((detector, 1), _TriggerBlock(link), (demux, 1))
        self._delay = self._front.delay + 2 * (link.fft_len + link.cp_len)
        return demux

    def delay(self) -> int:
        """Samples that must follow a frame on a live stream for its packet to come out."""
        return self._delay

    def set_bypass(self, bypass: bool) -> None:
        """Bypass every canceller that was built in."""
        self._payload.bypass = bool(bypass)
        self._front.set_bypass(bool(bypass))
