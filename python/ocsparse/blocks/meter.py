"""A canceller's `stats`, as messages that the stock QT GUI blocks can show."""

from collections import deque
from typing import Any

import pmt
from gnuradio import gr

from ..recovery import checks
from .base import log
from .lifetime import KeptAlive, release_unused

MOST_COUNTS = 4096  # that are kept. Messages come 50 times a second at most


class meter(KeptAlive, gr.basic_block):
    """Takes the `stats` of `canceller_cc` or `canceller_ff`, and sends each figure on a port of its own.

    `gain` and `mer`, in dB, and `impulses`, a second, are pairs of a name and a whole number, since the stock gauges
    fail on fractions. A figure that is not known is zero. `before` and `after` are PDUs of equalised carriers, for a
    constellation sink.

    Args:
        samp_rate: That of the canceller's stream.
        seconds: Of the stream, over which impulses are counted.
    """

    def __init__(self, samp_rate: float, seconds: float = 2.0) -> None:
        gr.basic_block.__init__(self, "meter", None, None)
        self._seconds = checks.number("seconds", seconds, 1e-6, 1e6)
        self._counts = deque[tuple[int, int]](maxlen=MOST_COUNTS)  # (samples, impulses)
        self._has_warned = False
        self.set_samp_rate(samp_rate)
        self.message_port_register_in(pmt.intern("stats"))
        self.set_msg_handler(pmt.intern("stats"), self.show)
        for port in ("gain", "mer", "impulses", "before", "after"):
            self.message_port_register_out(pmt.intern(port))
        release_unused()

    def set_samp_rate(self, samp_rate: float) -> None:
        self._rate = checks.number("samp_rate", samp_rate, 1e-3, 1e12)

    def show(self, message: Any) -> None:
        try:
            stats = pmt.to_python(message)
            figures = {"gain": stats["gain_db"], "mer": stats["mer_db"], "impulses": self._impulses_a_second(stats)}
            carriers = {"before": stats["carriers_before"], "after": stats["carriers"]}
        except (KeyError, TypeError, IndexError, ValueError):
            if not self._has_warned:
                log(self, "The meter needs the stats of canceller_cc or canceller_ff, and ignores other messages.")
            self._has_warned = True
            return
        for name, figure in figures.items():
            self.message_port_pub(pmt.intern(name), pmt.cons(pmt.intern(name), pmt.from_long(round(figure or 0))))
        for name, points in carriers.items():
            if len(points):
                vector = pmt.init_c32vector(len(points), points.tolist())
                self.message_port_pub(pmt.intern(name), pmt.cons(pmt.make_dict(), vector))

    def _impulses_a_second(self, stats: dict) -> float:
        counts, samples, impulses = self._counts, stats["samples"], stats["impulses"]
        if counts and samples < counts[-1][0]:  # the canceller has been retuned
            counts.clear()
        while len(counts) > 1 and samples - counts[1][0] >= self._seconds * self._rate:
            counts.popleft()
        earlier_samples, earlier_impulses = counts[0] if counts else (0, 0)
        counts.append((samples, impulses))
        return max(impulses - earlier_impulses, 0) / max(samples - earlier_samples, 1) * self._rate
