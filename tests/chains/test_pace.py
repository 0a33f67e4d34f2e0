"""Shedding work, on a clock that the test turns."""

import sys

import numpy as np
import pytest
from gnuradio.ocsparse.chains.cleaner import Cleaner
from gnuradio.ocsparse.chains.pace import Pace
from gnuradio.ocsparse.signals.stream import Effort
from scipy.signal import resample

from benchmarks import signals as s
from benchmarks.simple_cures import blankers
from helpers import ROOT, shell

RATE = 1e7


class Machine:
    """Takes set times for a sample, in sample periods, and notes how far it falls behind the radio."""

    def __init__(self, rate=RATE):
        self.now = self.behind = self.most_behind = 0.0
        self.pace = Pace(lambda: self.now)
        self.pace.rate = self.rate = rate

    def run(self, seconds, full, floor, between=0.0):
        left = int(seconds * self.rate)
        while left:
            effort, count = self.pace.begin(left)
            loads = {Effort.FULL: full, Effort.FLOOR: floor, Effort.LEAST: 0.6 * floor, Effort.NONE: 0.01}
            self.now, left = self.now + count / self.rate * loads[effort], left - count
            self.pace.end(count)
            self.now += count / self.rate * between
            self.behind = max(self.behind + count / self.rate * (loads[effort] + between - 1), 0)
            self.most_behind = max(self.most_behind, self.behind)
        return self.pace.shares()


def test_with_time_to_spare_nothing_is_shed(caplog):
    assert Machine().run(1, full=0.6, floor=0.1)["full_share"] == 1
    assert not caplog.records


@pytest.mark.parametrize(("floor", "is_floor_enough"), [(0.3, True), (1.1, True), (2, False)])
def test_work_is_shed_in_order_and_taken_up_again(floor, is_floor_enough, caplog):
    machine = Machine()
    shares = machine.run(1, full=10, floor=floor)
    assert machine.most_behind < 0.05
    assert (shares["untouched_share"] == 0) == is_floor_enough
    assert len(caplog.records) == 1
    machine.run(0.3, full=0.5, floor=0.1)
    assert machine.pace.effort == Effort.FULL


def test_a_hiccup_on_a_slow_stream_brings_no_warning(caplog):
    machine = Machine(12_000)
    machine.run(0.02, full=2, floor=0.1)
    assert machine.run(1, full=0.1, floor=0.1)["floor_share"] > 0
    assert not caplog.records


def test_the_time_between_steps_counts_only_while_samples_are_waiting():
    paused, pressed = Machine(), Machine()
    pressed.pace.is_pressed = True
    assert paused.run(1, full=0.7, floor=0.3, between=0.5)["full_share"] == 1
    assert pressed.run(1, full=0.7, floor=0.3, between=0.5)["untouched_share"] == 0
    assert pressed.most_behind < 0.05


@pytest.mark.parametrize("floor", [1.4, 1.47, 1.8, 2.2, 3.3])
def test_learning_gets_its_share_however_long_the_floor_takes(floor):
    machine, full = Machine(), 10
    share_of_time = full * machine.run(3, full=full, floor=floor)["full_share"]
    assert 0.04 < share_of_time < 0.07
    assert machine.most_behind < 0.05


@pytest.mark.parametrize("floor", [3, 5, 8])
def test_a_floor_that_is_far_too_slow_is_given_up_before_the_radio_overflows(floor):
    machine = Machine()
    assert machine.run(1, full=2 * floor, floor=floor)["untouched_share"] > 0.5
    assert machine.most_behind < 0.05


def test_nothing_is_learnt_while_even_passing_samples_on_falls_behind():
    machine = Machine()
    machine.pace.is_pressed = True
    assert machine.run(3, full=10, floor=0.3, between=1.2)["full_share"] < 0.001


def test_a_hiccup_of_the_machine_is_made_up_at_the_floor():
    machine = Machine()
    machine.run(0.001, full=100, floor=0.3)
    assert machine.run(0.5, full=0.5, floor=0.3)["untouched_share"] == 0
    assert machine.pace.effort == Effort.FULL


def cleaned_at(efforts, dirty):
    """With each of equal parts at its own effort."""
    cleaner, parts = Cleaner(None, narrowband=True, impulses=True), []
    for effort, chunk in zip(efforts, np.split(dirty.astype(np.complex64), len(efforts)), strict=True):
        cleaner._pace.begin = lambda count, effort=effort: (effort, count)
        parts.append(cleaner.process(chunk)[0])
    return np.concatenate([*parts, cleaner.flush()[0]])


@pytest.mark.parametrize(("rate", "gain"), [(1e-3, 2), (2e-2, 0)])
def test_the_floor_is_ahead_of_the_best_blanker(rate, gain, rng):
    wanted, later = s.SIGNALS["filtered OFDM"](rng, 2**18), slice(2**17, None)
    dirty = wanted + s.shaped_impulses(rng, len(wanted), rate, 20, s.fir_response(1))
    best_blanker = min(s.power_db((blanked - wanted)[later]) for blanked in blankers(dirty))
    assert s.power_db((cleaned_at([Effort.FULL, Effort.FLOOR], dirty) - wanted)[later]) < best_blanker - gain


def test_the_warm_up_leaves_no_kernel_to_compile_in_the_middle_of_a_stream():
    program = """
import gc, sys
import numba, numpy as np
sys.path.insert(0, "tests/chains")
from test_pace import Effort, cleaned_at
from benchmarks import scenes
from gnuradio.ocsparse.chains.warmup import prepare_streams
def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.registry.CPUDispatcher)]
    return {(each.__name__, signature) for each in kernels for signature in each.signatures}
prepare_streams("narrowband", "impulses", "decisions")
before, rng = compiled(), np.random.default_rng(0)
for noise in scenes.NOISES.values():
    dirty = scenes.Scene.draw(rng, "broadcast with pilots", 2**17).quiet + noise(rng, 2**17)
    cleaned_at(2 * [Effort.FULL] + [Effort.FLOOR, Effort.LEAST], dirty)
print(compiled() - before)
"""
    assert shell(sys.executable, "-c", program, cwd=ROOT, env={"PYTHONPATH": ROOT / "tests"}).strip() == "set()"


@pytest.mark.parametrize("last", [Effort.FLOOR, Effort.LEAST])
def test_the_floor_excises_a_hopper(last, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**18)
    dirty = wanted + s.tone(len(wanted), rng.uniform(-0.35, 0.35, 512).repeat(512), 10)
    assert s.power_db((cleaned_at([Effort.FULL, Effort.FULL, Effort.FLOOR, last], dirty) - wanted)[2**17 : -8192]) < -6


@pytest.mark.parametrize("last", [Effort.FULL, Effort.FLOOR, Effort.LEAST])
@pytest.mark.parametrize("deviation", [1.5e-3, 7e-3, 1e-2])
def test_strong_fm_goes_at_every_effort_however_far_it_swings(deviation, last, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**19)
    dirty = wanted + s.tone(len(wanted), 0.11 + deviation * resample(rng.standard_normal(870), len(wanted)), 25)
    assert s.power_db((cleaned_at([Effort.FULL, last], dirty) - wanted)[2**18 : -8192]) < -10


def test_the_least_effort_takes_impulses_and_a_tone(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**18)
    dirty = wanted + s.tone(len(wanted), 0.1234, -10) + s.white_impulses(rng, len(wanted), 1e-3, 35)
    error = cleaned_at([Effort.FULL, Effort.FULL, Effort.FLOOR, Effort.LEAST], dirty) - wanted
    assert s.power_db(error[3 * 2**16 : -8192]) < -22


@pytest.mark.parametrize("noise", ["sparks", "bursts"])
def test_the_least_effort_is_as_good_as_the_best_blanker(noise, rng):
    wanted, later = s.SIGNALS["filtered OFDM"](rng, 2**18), slice(2**17, None)
    sparks = s.shaped_impulses(rng, len(wanted), 3e-3, 20, s.fir_response(1))
    dirty = wanted + (sparks if noise == "sparks" else s.bursts(rng, len(wanted), 5e-4, 20, 60))
    best_blanker = min(s.power_db((blanked - wanted)[later]) for blanked in blankers(dirty))
    assert s.power_db((cleaned_at([Effort.FULL, Effort.LEAST], dirty) - wanted)[later]) < best_blanker + 0.5


def test_the_least_effort_spares_a_loud_station_that_sends_now_and_then(rng):
    is_loud = np.arange(2**18) % 30_000 < 3000
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**18) * np.where(is_loud, 10, 1)
    error = cleaned_at([Effort.FULL, Effort.LEAST], wanted + s.white_impulses(rng, 2**18, 1e-3, 50)) - wanted
    assert s.power_db(error[2**17 :][is_loud[2**17 :]]) < 0


@pytest.mark.parametrize("effort", [Effort.FULL, Effort.FLOOR])
def test_long_bursts_leave_no_hole_that_could_pass_for_a_null_symbol(effort, rng):
    wanted = s.SIGNALS["DAB-like, steep filter"](rng, 2**17)
    dirty = wanted + 8 * np.exp(-(np.arange(2**17) % 3000) / 150) * s.gaussian(rng, 2**17)
    envelope = np.convolve(np.abs(cleaned_at([Effort.FULL, effort], dirty)[2**16 :]), np.ones(50) / 50, "valid")
    assert envelope.min() > 0.5 * envelope.mean()  # welle.io's test


@pytest.mark.parametrize("seed", range(6))
def test_a_clean_signal_stays_whatever_the_order_of_efforts(seed):
    rng = np.random.default_rng(seed)
    wanted = np.r_[np.zeros(2**14 * (seed % 2)), s.ofdm(rng, 2**18)][: 2**18]
    cleaner = Cleaner(None, narrowband=True, impulses=True)
    cleaner._pace.begin = lambda count: (Effort(rng.integers(4)), min(count, rng.integers(1, 9000)))
    parts = cleaner.process(wanted.astype(np.complex64))[0], cleaner.flush()[0]
    assert s.power_db(np.concatenate(parts) - wanted) < -40
    assert cleaner.stats()["errors"] == 0


def test_extras_are_shed_first_and_never_cost_the_cancellers_their_effort():
    """The cancellers take half of the samples' time, and the extras would take as much again and a half."""
    now, done = [0.0], []
    pace = Pace(lambda: now[0])
    pace.rate = 1e6
    for _ in range(2000):
        effort, count = pace.begin(4096)
        now[0] += 0.5e-6 * count
        pace.begin_extras()
        done.append(pace.has_spare_time())
        now[0] += 0.75e-6 * count * done[-1]
        pace.end(count)
        assert effort == Effort.FULL
    assert 0.4 < np.mean(done) < 0.6
    assert now[0] < 2000 * 4096 / pace.rate


def test_a_drifting_carrier_is_followed_when_time_is_short(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**19)
    dirty = wanted + s.tone(len(wanted), 0.1 + 2e-3 * np.sin(np.arange(len(wanted)) / 9e4), 10)
    assert s.power_db((cleaned_at([Effort.FULL] + 3 * [Effort.FLOOR], dirty) - wanted)[2**17 : -8192]) < -22


def test_a_comb_that_has_stopped_is_no_longer_subtracted_when_time_is_short(rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 2**19)
    comb = sum(s.tone(len(wanted), place, -5, place**-1) for place in np.linspace(-0.34, 0.3567, 24))
    dirty = wanted + comb * (np.arange(len(wanted)) < 2**18)
    assert s.power_db((cleaned_at([Effort.FULL] + 3 * [Effort.FLOOR], dirty) - wanted)[2**18 + 16_384 :]) < -25


@pytest.mark.parametrize("noise", ["tone", "sparks"])
@pytest.mark.parametrize("usual", [Effort.NONE, Effort.FLOOR])
def test_the_gain_is_that_of_all_samples_whatever_their_effort(noise, usual, rng):
    """One step in eight has full effort."""
    count, steps = 2**21, iter(range(10**6))
    wanted = s.SIGNALS["filtered OFDM"](rng, count)
    added = s.tone(count, 0.1234) if noise == "tone" else s.white_impulses(rng, count, 1e-3, 25)
    dirty = (wanted + 0.1 * s.gaussian(rng, count) + added).astype(np.complex64)
    cleaner = Cleaner(None, narrowband=True, impulses=True)
    cleaner._pace.begin = lambda waiting: (usual if next(steps) % 8 else Effort.FULL, min(waiting, 2**15))
    cleaned = cleaner.process(dirty)[0]
    true_gain = s.power_db(dirty - wanted) - s.power_db(cleaned - wanted[: len(cleaned)])
    assert cleaner.stats()["gain_db"] == pytest.approx(true_gain, abs=2.5)
