"""The demo, and the benchmarks at their smallest."""

import re
import sys
from functools import partial

import pytest

from benchmarks import packets, paper, symbols
from helpers import ROOT, shell


def test_the_demo_beats_the_blanker(tmp_path):
    output = shell(sys.executable, "-m", "benchmarks.demo", "--out", tmp_path, cwd=ROOT)
    alone, blanker, ours = map(int, re.findall(r" (\d+) \|$", output, re.MULTILINE)[1:])
    assert alone + 50 < blanker < ours - 30
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.parametrize("kind", paper.KINDS)
def test_coupled_is_between_the_bound_and_its_rivals(kind):
    errors = {name: error for name, (error, _) in paper.compare(paper.Setting(kind, snr_db=40), 6).items()}
    bound, coupled = errors.pop("known support"), errors.pop("coupled")
    assert bound - 0.5 < coupled < min(errors.values()) + 1.5


def test_coupled_is_not_behind_merged_on_a_crowded_toeplitz_problem():
    sensing, x, y, levels = paper.Setting("Toeplitz", sparsity=0.03).draw(40)
    coupled, merged = (
        paper.measure(partial(paper.ours, sensing, levels, clusters=mode), x, y)[0] for mode in ("coupled", "merged")
    )
    assert coupled < merged + 0.2


def test_symbol_and_packet_benchmarks_rank_the_cures():
    rates = symbols.under_impulses("flat", 25, 15, 64)
    assert rates["all"] < rates["best blanker"] < rates["untreated"]
    losses = packets.under_a_tone("flat", 25, 0, 10)
    assert losses["ocsparse.ofdm_rx"] == 0 < losses["stock"]
