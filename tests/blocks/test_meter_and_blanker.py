"""The two blocks that stand beside a canceller in a study."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ocsparse

from benchmarks import signals as s
from benchmarks.links import run
from benchmarks.steady import broadcast, points
from flow import source, through

SAMPLES = np.array([1, -2j, 3 + 4j, -10, 0, np.nan, np.inf])


@pytest.mark.parametrize(
    ("mode", "expected"), [("blank", [1, -2j, 0, 0, 0, 0, 0]), ("clip", [1, -2j, 1.5 + 2j, -2.5, 0, 0, 0])]
)
def test_the_blanker_and_the_clipper(mode, expected):
    np.testing.assert_allclose(through(ocsparse.blanker_cc(2.5, mode), SAMPLES)[0][0], expected, rtol=1e-6)
    real = run(blocks.vector_source_f([1, -10, 0]), ocsparse.blanker_ff(2.5, mode), blocks.vector_sink_f())
    assert list(real.data()) == [1, expected[3], 0]


@pytest.mark.parametrize("arguments", [(-1,), (np.nan,), (3, "limit")])
def test_a_blanker_with_bad_arguments_is_refused(arguments):
    with pytest.raises(ValueError, match=r"threshold|mode"):
        ocsparse.blanker_cc(*arguments)


def last_readings(canceller, samples):
    """From each of the meter's ports, in a flowgraph that must end by itself."""
    graph, meter = gr.top_block(), ocsparse.meter(1e6)
    stores = {port: blocks.message_debug() for port in ("gain", "mer", "impulses", "before", "after")}
    graph.msg_connect(canceller, "stats", meter, "stats")
    for port, store in stores.items():
        graph.msg_connect(meter, port, store, "store")
    run(source(samples), canceller, blocks.null_sink(8), graph=graph)
    return {
        port: pmt.to_python(pmt.cdr(store.get_message(store.num_messages() - 1)))
        for port, store in stores.items()
        if store.num_messages()
    }


def test_the_meter_shows_the_true_figures(rng):
    count = 600_000
    wanted, noise = broadcast(rng, count), 0.1 * s.gaussian(rng, count)
    bursts = 8 * s.gaussian(rng, count) * (np.arange(count) % 2500 < 30)
    shown = last_readings(ocsparse.canceller_cc(), wanted + noise + bursts)
    assert shown["impulses"] == pytest.approx(400, abs=10)
    assert shown["mer"] == pytest.approx(-s.in_band_db(noise, wanted), abs=1.5)
    assert shown["gain"] == pytest.approx(s.power_db(noise + bursts) - s.power_db(noise), abs=1.5)
    before, after = (
        s.power_db(np.abs(shown[port][:, None] ** 4 - points(4) ** 4).min(axis=1)) for port in ("before", "after")
    )
    assert after < min(-6, before - 10)


def test_the_meter_ignores_the_stats_of_other_blocks(rng):
    assert not last_readings(ocsparse.impulse_canceller_cc(), s.gaussian(rng, 20_000))
