"""Shedding work, on a clock that the test turns."""

import numpy as np
import pytest
from gnuradio.ocsparse.chains.cleaner import Cleaner
from gnuradio.ocsparse.chains.pace import Pace
from gnuradio.ocsparse.signals.stream import Effort

from benchmarks import signals as s
from benchmarks.simple_cures import blankers

RATE = 1e7


class Machine:
    """Takes set times for a sample, in sample periods, and notes how far it falls behind the radio."""

    def __init__(self):
        self.now = self.behind = self.most_behind = 0.0
        self.pace = Pace(lambda: self.now)
        self.pace.rate = RATE

    def run(self, seconds, full, floor):
        left = int(seconds * RATE)
        while left:
            effort, count = self.pace.begin(left)
            spent = count / RATE * {Effort.FULL: full, Effort.FLOOR: floor, Effort.NONE: 0.01}[effort]
            self.now, self.behind, left = self.now + spent, max(self.behind + spent - count / RATE, 0), left - count
            self.most_behind = max(self.most_behind, self.behind)
            self.pace.end(count)
        return self.pace.shares()


def test_with_time_to_spare_nothing_is_shed(caplog):
    assert Machine().run(1, full=0.6, floor=0.1)["full_share"] == 1
    assert not caplog.records


@pytest.mark.parametrize(("floor", "is_floor_enough"), [(0.3, True), (2, False)])
def test_work_is_shed_in_order_and_taken_up_again(floor, is_floor_enough, caplog):
    machine = Machine()
    shares = machine.run(1, full=10, floor=floor)
    assert machine.most_behind < 0.05
    assert (shares["untouched_share"] == 0) == is_floor_enough
    assert len(caplog.records) == 1
    machine.run(0.3, full=0.5, floor=0.1)
    assert machine.pace.effort == Effort.FULL


@pytest.mark.parametrize(
    "efforts", [[Effort.FULL] + 7 * [Effort.FLOOR], [Effort.FULL, Effort.FLOOR, Effort.NONE, Effort.FLOOR]], ids=len
)
def test_no_effort_loses_or_moves_a_sample(efforts, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**18)
    dirty = (wanted + s.white_impulses(rng, len(wanted), 3e-3, 25)).astype(np.complex64)
    cleaner, parts = Cleaner(None, narrowband=True, impulses=True), []
    for number, chunk in enumerate(np.split(dirty, 8)):
        effort = efforts[number % len(efforts)]
        cleaner._pace.begin = lambda count, effort=effort: (effort, count)
        parts.append(cleaner.process(chunk)[0])
    error = s.power_db((np.concatenate([*parts, cleaner.flush()[0]]) - wanted)[4096:])
    best_blanker = min(s.power_db(blanked - wanted) for blanked in blankers(dirty))
    assert error < (
        s.power_db(dirty - wanted) - 4 if Effort.NONE in efforts else best_blanker + 5.5
    )  # its threshold is fixed
