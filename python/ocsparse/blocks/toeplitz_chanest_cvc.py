"""Estimates an impulse response from each training sequence in a stream."""

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from ..chains.warmup import prepare_engine
from ..channel.sounding import Sounder
from ..recovery import checks
from .base import ends_graph_on_error, input_tags, log, pmt_dict, ports
from .lifetime import KeptAlive, release_unused


class toeplitz_chanest_cvc(KeptAlive, gr.basic_block):
    """Gives one vector of `delay_span` taps for each training sequence, and its paths on the message port `paths`.

    Args:
        training: What was sent, at the rate of the taps.
        delay_span: The number of taps.
        decimation: The input holds every so many samples at that rate.
        period: Input samples from one training to the next, the first being at sample 0. Zero waits for tags.
        tag_key: The tag on the sample at which a training would arrive with no delay.
    """

    def __init__(
        self,
        training: Sequence[complex],
        delay_span: int,
        decimation: int = 1,
        period: int = 0,
        tag_key: str = "training",
    ) -> None:
        period = checks.whole_number("period", period, 0, 2**53)
        cyclic = period > 0 and period * decimation == len(training)
        sounder = Sounder(training, delay_span, decimation, cyclic)
        if 0 < period < sounder.span:
            raise ValueError(f"period is {period}, but the training alone lasts {sounder.span} input samples.")
        prepare_engine()
        prepare_engine("merged")  # its kernel also searches a matrix with no clusters
        gr.basic_block.__init__(self, "toeplitz_chanest_cvc", ports(1), ports(sounder.delay_span))
        self._sounder, self._period, self._key = sounder, period, pmt.intern(tag_key)
        self._first_start = (period if cyclic else 0) if period else None
        self._start = self._first_start  # of the training being gathered
        self._read = 0  # input samples so far
        self._gathered, self._count = np.zeros(sounder.span, np.complex64), 0
        self._port = pmt.intern("paths")
        self.message_port_register_out(self._port)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        release_unused()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def start(self) -> bool:
        if self.nitems_read(0) != self._read:  # a new stream
            self._read, self._count = self.nitems_read(0), 0
            self._start = None if self._first_start is None else self._read + self._first_start
        return True

    def stop(self) -> bool:
        if self._count:
            log(self, f"The training at sample {self._start} was cut short by the end of the stream.")
        return True

    def _follow_tags(self, first: int, count: int) -> int:
        """Begin a training if the next sample is tagged. Returns the samples before the tag after that."""
        marks = [tag.offset for tag in input_tags(self, count) if pmt.eqv(tag.key, self._key)]
        if first in marks:
            if self._count:
                log(self, f"Skipping the training at sample {self._start}: the next one cuts it short.")
            self._start, self._count = first, 0
        return min((mark - first for mark in marks if mark > first), default=count)

    def _estimate(self, output: np.ndarray) -> int:
        if not np.isfinite(self._gathered).all():
            log(self, f"Skipping the training at sample {self._start}: it holds NaN or infinity.")
            return 0
        response = self._sounder.estimate(self._gathered)
        output[0] = response.taps if output.ndim > 1 else response.taps[0]
        paths = {name: getattr(response, name) for name in ("delays", "gains", "probabilities", "noise_var")}
        self.message_port_pub(self._port, pmt_dict({**paths, "offset": self._start}))
        return 1

    @ends_graph_on_error
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        samples, first, made = inputs[0], self.nitems_read(0), 0
        taken = len(samples) if self._period else self._follow_tags(first, len(samples))
        if self._start is not None and self._start > first:
            taken = min(taken, self._start - first)
        elif self._start is not None:
            taken = min(taken, len(self._gathered) - self._count)
            self._gathered[self._count : self._count + taken] = samples[:taken]
            self._count += taken
            if self._count == len(self._gathered):
                made = self._estimate(outputs[0])
                self._start, self._count = self._start + self._period if self._period else None, 0
        self.consume(0, taken)
        self._read += taken
        return made
