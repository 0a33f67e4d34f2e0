"""The narrowband interferers of a recording, each once, from what its pieces have shown."""

from dataclasses import dataclass

import numpy as np

from ..narrowband.stream.description import Interferer

MOST, MOST_VIEWS = 1000, 64  # interferers, and views of each, which keeps memory constant
SAME_FREQUENCY = 2e-3  # cycles a sample
ON_COMB = 0.1  # of its spacing


@dataclass
class Sighting:
    """An interferer, from sample `first` up to `stop`."""

    first: int
    stop: int
    views: list[tuple[Interferer, int]]  # with the samples of the piece that showed each

    def goes_on_as(self, seen: Interferer, first: int) -> bool:
        old = self.views[-1][0]
        near = abs(old.frequency - seen.frequency) < SAME_FREQUENCY + (old.width + seen.width) / 2
        return near and old.kind == seen.kind and self.stop >= first

    def extend(self, seen: Interferer, first: int, stop: int) -> None:
        old, self.stop = self.views[-1][0], stop
        if seen.kind == "sweep":
            ends = [part.frequency + side * part.width / 2 for part in (old, seen) for side in (-1, 1)]
            low, high = max(min(ends), -0.5), min(max(ends), 0.5)
            seen, self.views = seen._replace(frequency=(low + high) / 2, width=high - low), []
        if len(self.views) > MOST_VIEWS:
            self.views = self.views[::2]
        self.views.append((seen, stop - first))

    @property
    def seen(self) -> Interferer:
        """The median view. The last one is of a line that has just been cut off."""
        views = sorted(self.views, key=lambda view: (view[0].lines, view[0].frequency))
        samples = np.cumsum([length for _, length in views])
        return views[int(np.searchsorted(samples, samples[-1] / 2))][0]


def _is_part_of(line: Interferer, comb: Interferer) -> bool:
    offset = line.frequency - comb.frequency
    place = (offset + comb.width / 2) / comb.spacing
    is_within = abs(offset) < (comb.width + comb.spacing) / 2
    return line.kind == "tone" and is_within and abs(place - round(place)) < ON_COMB


class Tones:
    def __init__(self) -> None:
        self._sightings: list[Sighting] = []

    def add(self, seen: Interferer, first: int, stop: int) -> None:
        for old in reversed(self._sightings):
            if old.goes_on_as(seen, first):
                old.extend(seen, first, stop)
                return
        if len(self._sightings) < MOST:
            self._sightings.append(Sighting(first, stop, [(seen, stop - first)]))

    def distinct(self) -> list[Sighting]:
        """Strongest first. A comb's lines end one by one, and are not listed again for that."""
        found = sorted(((each.seen, each) for each in self._sightings), key=lambda pair: -pair[0].power)
        combs = [seen for seen, _ in found if seen.kind == "comb"]
        return [each for seen, each in found if not any(_is_part_of(seen, comb) for comb in combs)]
