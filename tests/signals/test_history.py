"""The kept samples, against the whole stream."""

import numpy as np
from gnuradio.ocsparse.signals.history import ROOM, History


def test_each_chunk_follows_the_samples_before_it(rng):
    counts = [*rng.integers(0, ROOM // 3, 20), ROOM, 1, ROOM + 1, 0, 5, ROOM]
    stream = np.r_[np.zeros(1000), np.arange(1, sum(counts) + 1)].astype(np.complex64)
    history, first = History(1000), 0
    for count in counts:
        joined = history.extended(count)
        joined[1000:] = stream[first + 1000 :][:count]
        np.testing.assert_array_equal(joined, stream[first:][: 1000 + count])
        history.advance(joined)
        first += count
