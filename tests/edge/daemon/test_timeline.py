"""The line protocol's rules on time, and the gateway's own clocks."""

import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.recent_lines import RecentLines
from edge.daemon.ingest.timeline import (
    ClockChanged,
    Moment,
    PackChanged,
    Position,
    TimedSamples,
    Timeline,
)
from firmware_bridge.sample import NO_TIME, Sample

WALL_S = 1.8e9
DEVICE_S = 1.2e9
"""Years behind the gateway, which is no fault."""


class Bench:
    """A timeline, with all that it lets through."""

    def __init__(self):
        self.samples, self.unix_times, self.gaps, self.packs = [], [], [], []
        self.changes, self.saved_lines = [], []
        self.now = Moment(500.0, WALL_S, "first boot")
        self.timeline = Timeline(Position(), RecentLines(lambda: self.saved_lines))

    def feed(self, samples, after_s=0.0, wall_step_s=0.0):
        now = self.now
        self.now = Moment(now.monotonic_s + after_s, now.wall_s + after_s + wall_step_s, now.boot)
        for event in self.timeline.feed(samples, self.now):
            match event:
                case TimedSamples(timed, offset_s):
                    self.samples += timed
                    self.unix_times += [sample.time_s + offset_s for sample in timed]
                case ClockChanged(restarted):
                    self.changes.append(len(self.samples))
                    self.gaps += [len(self.samples)] * restarted
                case PackChanged(pack_id):
                    self.packs.append((len(self.samples), pack_id))

    def save(self):
        self.saved_lines.append(self.timeline.recent.take_unsaved()[1])

    def restart(self):
        self.save()
        self.timeline = Timeline(self.timeline.position, RecentLines(lambda: self.saved_lines))

    @property
    def steps(self):
        return [later.time_s - earlier.time_s for earlier, later in pairwise(self.samples)]


@pytest.fixture
def bench():
    return Bench()


def lines(count, start_s=DEVICE_S, volts=3.0, pack_id=None):
    return [
        Sample(start_s + n, volts + n % 997 / 1000, -1.0, pack_id=pack_id) for n in range(count)
    ]


def untimed():
    return [Sample(NO_TIME, 3.3, -1.0)]


@pytest.mark.parametrize("restart", [False, True])
def test_the_last_50_000_lines_may_be_sent_again(bench, restart):
    log = lines(INGEST.repeat_lines + 2600)
    bench.feed(log[:-100])
    if restart:
        bench.restart()
    bench.feed(log[-100 - INGEST.repeat_lines :])
    assert (bench.samples, bench.changes) == (log, [])
    assert bench.timeline.rejected == {"repeated_line": INGEST.repeat_lines}


@given(st.integers(0, 2**32))
def test_any_repeats_splits_and_restarts_give_the_log_once(seed):
    rng, bench, log, time_s = random.Random(seed), Bench(), [], DEVICE_S
    for number in range(200):
        time_s += rng.choice([0, 1, 1, 1, 10, 500, 1e6])
        log.append(Sample(time_s, 3 + number / 1000, -1.0))
    log.append(replace(log[-1], time_s=time_s + 1))
    sent = 0
    while sent < len(log):
        block = log[sent : sent + rng.randint(1, 30)]
        bench.feed(block)
        sent += len(block)
        if rng.random() < 0.5:
            bench.save()
        if rng.random() < 0.3:
            bench.restart()
            sent = rng.randint(max(sent - 25, 0), sent - 1)
        elif rng.random() < 0.3:
            sent = rng.randint(max(sent - 25, 0), sent)
    assert (bench.samples, bench.changes) == (log, [])


def test_times_further_back_than_a_repeat_reaches_are_a_corrected_clock(bench):
    log = lines(INGEST.repeat_lines + 5000)
    bench.feed(log)
    bench.feed(log[:100])
    assert (bench.samples, bench.changes) == (log + log[:100], [len(log)])


def test_old_times_with_other_readings_are_a_corrected_clock(bench):
    wrong, right = lines(100), lines(200, DEVICE_S + 20, volts=2.0)
    bench.feed(wrong + right)
    bench.restart()
    bench.feed(wrong[50:] + right)
    assert (bench.samples, bench.changes) == (wrong + right, [100])


def test_a_clock_far_ahead_and_then_set_right_silences_nothing(bench):
    log = lines(10) + lines(10, 4e9) + lines(10, DEVICE_S + 20)
    bench.feed(log)
    assert bench.samples == log


@pytest.mark.parametrize("stray_s", [4e9, DEVICE_S + 3600, DEVICE_S - 3600, 0.0, 17.0, NO_TIME])
def test_one_stray_time_costs_one_line_and_no_gap(bench, stray_s):
    log = lines(100)
    bench.feed([*log[:50], Sample(stray_s, 3.9, -1.0), *log[50:]])
    assert (bench.samples, bench.changes) == (log, [])
    assert bench.timeline.rejected == {"stray_time": 1}


def test_strays_that_are_sent_again_do_not_confirm_each_other(bench):
    log = lines(100)
    sent = [*log[:30], Sample(4e9, 3.9, -1.0), *log[30:60], Sample(4.1e9, 3.9, -1.0), *log[60:]]
    bench.feed(sent + sent)
    assert bench.samples == log


@pytest.mark.parametrize("stray_s", [4e9, 0.0, -5.0, 1e18, 1e300, -1e300])
@pytest.mark.parametrize("count", [1, 3])
def test_stray_first_lines_silence_nothing(bench, stray_s, count):
    bench.feed(lines(count, stray_s, volts=2.0) + lines(10))
    assert bench.unix_times[count:] == [sample.time_s for sample in lines(10)]


def test_lines_that_were_missed_and_come_amid_repeats_are_no_clock_fault(bench):
    log = lines(300)
    bench.feed(log[:100] + log[150:200])
    bench.feed(log)
    assert (bench.samples, bench.changes) == (log[:100] + log[150:], [])


def test_uptime_reaches_the_monitor_unchanged_and_messages_as_unix_time(bench):
    log = lines(100, 42.0)
    bench.feed(log)
    assert bench.samples == log
    assert bench.unix_times == [WALL_S + n for n in range(100)]


def test_uptime_that_steps_back_is_a_restart_and_never_a_repeat(bench):
    bench.feed(lines(100, 0.0))
    bench.feed(lines(100, 0.0), after_s=5)
    assert (len(bench.samples), bench.gaps) == (200, [100])
    assert min(bench.steps) > 0


def test_elapsed_time_that_slips_back_a_little_reaches_the_monitor_as_in_a_replay(bench):
    log = lines(100, 5e6) + lines(100, 5e6 + 50, volts=2.0)
    bench.feed(log)
    assert (bench.samples, bench.changes) == (log, [100])


def test_a_device_that_learns_the_date_makes_no_leap_of_years(bench):
    bench.feed(lines(10, 5.0))
    bench.feed(lines(10, WALL_S + 10), after_s=10)
    assert max(bench.steps) < 15
    assert bench.unix_times[-1] == WALL_S + 19


@pytest.mark.parametrize("step_s", [14 * 86_400, -14 * 86_400, 10])
@pytest.mark.parametrize("has_uptime", [False, True])
def test_a_step_of_the_wall_clock_moves_only_the_messages_time(bench, step_s, has_uptime):
    for number in range(20):
        sample = lines(1, float(number)) if has_uptime else untimed()
        bench.feed(sample, after_s=1, wall_step_s=step_s if number == 10 else 0)
        assert bench.unix_times[-1] == pytest.approx(bench.now.wall_s, abs=1)
    assert (set(bench.steps), bench.gaps) == ({1.0}, [])


def test_a_restart_of_the_daemon_alone_is_measured_on_the_monotonic_clock(bench):
    bench.feed(untimed())
    bench.restart()
    bench.feed(untimed(), after_s=7, wall_step_s=-9999)
    assert (bench.steps, bench.gaps) == ([7.0], [])


def test_a_reboot_two_weeks_behind_is_a_gap_and_time_runs_on(bench):
    bench.feed(untimed())
    bench.restart()
    bench.now = Moment(20.0, WALL_S - 14 * 86_400, "second boot")
    for _ in range(3):
        bench.feed(untimed(), after_s=1)
    assert (len(bench.samples), bench.gaps) == (4, [1])
    assert 0 < min(bench.steps) <= max(bench.steps) < 5


def test_another_pack_is_no_repeat_even_with_the_same_lines(bench):
    bench.feed(lines(50, pack_id="A") + lines(50, pack_id="B"))
    assert (len(bench.samples), bench.packs) == (100, [(0, "A"), (50, "B")])


@pytest.mark.parametrize("named", ["A", "B", None])
def test_repeats_from_before_a_swap_swap_nothing(bench, named):
    second = lines(50, DEVICE_S + 50, pack_id="B")
    bench.feed(lines(50, pack_id="A") + second)
    bench.restart()
    bench.feed(lines(50, pack_id=named) + second)
    assert (len(bench.samples), bench.packs) == (100, [(0, "A"), (50, "B")])
