"""A replacement for `digital.ofdm_chanest_vcvc` that estimates the channel from its few paths."""

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from ..chains.warmup import prepare_channel
from ..channel.sync_words import SyncWords
from ..recovery import checks
from .base import ends_graph_on_error, input_tags, log, move_tag, ports
from .frame_tags import OFFSET_KEY, TAPS_KEY
from .lifetime import KeptAlive, release_unused

LARGEST_MULTIPLE = 2**22  # samples of a frame that the buffers are made to hold whole


class ofdm_sparse_chanest_vcvc(KeptAlive, gr.basic_block):
    """Takes the sync symbols off each frame, and tags its first data symbol with the carrier offset and the channel.

    The optional second output is each frame's channel. The arguments are those of the stock block.

    Args:
        sync_symbol1: The first sync symbol, with DC in the middle.
        sync_symbol2: The second, or empty.
        n_data_symbols: Symbols that follow them in each frame.
        eq_noise_red_len: The channel's length in samples. Zero takes a quarter of a symbol.
        max_carr_offset: The largest offset to look for, in carriers. −1 allows any that stays in the band.
        force_one_sync_symbol: Frames carry the first sync symbol alone.
    """

    def __init__(
        self,
        sync_symbol1: Sequence[complex],
        sync_symbol2: Sequence[complex],
        n_data_symbols: int,
        eq_noise_red_len: int = 0,
        max_carr_offset: int = -1,
        force_one_sync_symbol: bool = False,
    ) -> None:
        words = [sync_symbol1] if force_one_sync_symbol or not len(sync_symbol2) else [sync_symbol1, sync_symbol2]
        data_len = checks.whole_number("n_data_symbols", n_data_symbols, 1, 2**31)
        sync = SyncWords(list(words), max_carr_offset, eq_noise_red_len or None)
        prepare_channel()
        gr.basic_block.__init__(self, "ofdm_sparse_chanest_vcvc", ports(sync.fft_len), ports(sync.fft_len, most=2))
        self._sync, self._data_len = sync, data_len
        self._seen = np.zeros((len(words), sync.fft_len), np.complex64)
        self._keys = pmt.intern(OFFSET_KEY), pmt.intern(TAPS_KEY)
        self._place = 0  # of the next symbol in its frame
        self._tags: list = []  # of this frame's sync symbols
        self._read = 0  # input symbols so far
        self.set_relative_rate(data_len / (data_len + len(words)))
        if data_len * sync.fft_len <= LARGEST_MULTIPLE:
            self.set_output_multiple(data_len)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        release_unused()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def start(self) -> bool:
        if self.nitems_read(0) != self._read:  # a new stream
            self._read, self._place, self._tags = self.nitems_read(0), 0, []
        return True

    def stop(self) -> bool:
        if self._place:
            log(
                self,
                f"The last frame was cut short, after {self._place} of {len(self._seen) + self._data_len} symbols.",
            )
        return True

    def _start_data(self, item: int) -> np.ndarray:
        offset, observed = self._sync.observe(np.fft.ifftshift(self._seen, axes=1))
        taps = np.fft.fftshift(self._sync.sparse(observed)).astype(np.complex64)
        for tag in self._tags:
            move_tag(self, tag, item)
        self._tags = []
        self.add_item_tag(0, item, self._keys[0], pmt.from_long(offset))
        self.add_item_tag(0, item, self._keys[1], pmt.init_c32vector(len(taps), taps.tolist()))
        return taps

    @ends_graph_on_error
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        spectra, first, words = inputs[0], self.nitems_read(0), len(self._seen)
        tags, taken, made, channels = input_tags(self, len(spectra)), 0, 0, 0
        while taken < len(spectra) and made < len(outputs[0]):
            is_data, item = self._place >= words, self.nitems_written(0) + made
            left = min(words + self._data_len - self._place, len(spectra) - taken, len(outputs[0]) - made)
            count = left if is_data else 1
            own = [tag for tag in tags if 0 <= tag.offset - first - taken < count]
            if is_data:
                if self._place == words:
                    taps = self._start_data(item)
                    if len(outputs) > 1:
                        outputs[1][channels], channels = taps, channels + 1
                for tag in own:
                    move_tag(self, tag, item + tag.offset - first - taken)
                outputs[0][made : made + count], made = spectra[taken : taken + count], made + count
            else:
                self._seen[self._place] = spectra[taken]
                self._tags += own
            taken, self._place = taken + count, (self._place + count) % (words + self._data_len)
        self.consume(0, taken)
        self._read += taken
        for port, count in enumerate((made, channels)[: len(outputs)]):
            self.produce(port, count)
        return gr.WORK_CALLED_PRODUCE
