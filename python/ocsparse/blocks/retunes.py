"""Where a stream changes its channel, by the tags that UHD and Soapy sources send."""

from typing import Any

import numpy as np
import pmt

KEYS = "rx_freq", "rx_rate"


class Retunes:
    """A source repeats its tags after each overflow, so only a new value is a retune."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}

    def split(self, items: np.ndarray, tags: list[Any], first: int) -> list[np.ndarray]:
        """The items, of which the first has this number, cut at each retune. The first part may be empty."""
        cuts = set()
        for tag in tags:
            key = pmt.write_string(tag.key)
            if key in KEYS and not pmt.equal(tag.value, self._values.get(key, pmt.PMT_NIL)):
                self._values[key] = tag.value
                cuts.add(tag.offset - first)
        return np.split(items, sorted(cuts))
