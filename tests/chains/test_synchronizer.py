from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, digital
from gnuradio.ocsparse import OfdmLayout
from gnuradio.ocsparse.chains.synchronizer import Synchronizer

from benchmarks import links
from benchmarks import signals as s

LEAD = 160


def found(air, cuts=()):
    samples, synchronizer = (
        np.pad(air.astype(np.complex64), (LEAD, 0)),
        Synchronizer(OfdmLayout.preset("wifi"), False, 0.8),
    )
    edges = [LEAD, *cuts, len(samples)]
    pieces = [synchronizer.find(samples[:stop], first) for first, stop in pairwise(edges)]
    return np.reshape([(at - LEAD, offset) for piece in pieces for at, offset in piece], (-1, 2))


@pytest.fixture
def air(rng):
    return links.over_the_air(rng, links.transmit(links.random_packets(rng, 5)), 25, 0.3, links.THREE_PATHS)


def test_it_triggers_where_the_stock_synchroniser_does(air):
    stock, phases, triggers = (
        digital.ofdm_sync_sc_cfb(64, 16, False, 0.8),
        blocks.vector_sink_f(),
        blocks.vector_sink_b(),
    )
    links.run(blocks.vector_source_c(air), stock, phases, also=[((stock, 1), triggers)])
    places, ours = np.flatnonzero(triggers.data()), found(air)
    assert len(places) == 5
    np.testing.assert_allclose(ours[:, 0], places, atol=1)
    np.testing.assert_allclose(ours[:, 1], np.array(phases.data())[places] / np.pi, atol=0.01)


def test_chunking_and_a_huge_spike_change_nothing(air):
    expected = found(air)
    air[50] = 1e15
    np.testing.assert_array_equal(found(air, range(LEAD + 7, len(air), 7)), expected)


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_a_steady_tone_do_not_trigger(level):
    assert not len(found(level * s.tone(5000, 0.1)))
