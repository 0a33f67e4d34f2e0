"""Removes tones and narrow modulated interferers from a stream of samples."""

from ..chains.warmup import prepare_narrowband
from ..narrowband.stream.canceller import NarrowbandCanceller
from ..signals.layout import OfdmLayout
from .stream_block import StreamBlock


class narrowband_canceller_cc(StreamBlock):
    """Removes narrowband interference from a stream. The optional second output is what was removed.

    Args:
        layout: An `OfdmLayout` or a preset's name. It helps to tell interferers from the wanted signal.
        bypass: Pass the input on, with the same delay.
    """

    def __init__(self, layout: OfdmLayout | str | None = None, bypass: bool = False) -> None:
        canceller = NarrowbandCanceller(layout)
        prepare_narrowband()
        super().__init__(canceller, bypass)
