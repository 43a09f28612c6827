from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.chemistry import CELL_TYPES
from firmware_bridge.simulator.duty import Lab
from firmware_bridge.simulator.events import ChargerSet, ClockStepped, ModuleAdded
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.sensor import Sensor
from firmware_bridge.simulator.virtual_battery import Scenario, VirtualBattery

NO_AGEING = Ageing(cycle_life=1e12, calendar_loss=0)


def live(name, seed=0, **changes):
    battery = VirtualBattery(replace(SCENARIOS[name], **changes), seed)
    return battery, list(battery.samples())


def charge_in_and_out(samples):
    steps = np.array(
        [
            b.current_a * (b.time_s - a.time_s)
            for a, b in pairwise(samples)
            if b.time_s - a.time_s < 601
        ]
    )
    return steps[steps > 0].sum() / 3600, -steps[steps < 0].sum() / 3600


def days_with(samples, condition):
    return len({sample.time_s // 86400 for sample in samples if condition(sample)})


@pytest.mark.parametrize("cells", [1, 16])
@pytest.mark.parametrize("chemistry", CELL_TYPES)
def test_the_truth_is_what_a_full_discharge_delivers(chemistry, cells):
    scenario = Scenario(
        chemistry=chemistry,
        rated_ah=10,
        cells=cells,
        duty=Lab(),
        ageing=Ageing(cycle_life=8),
        sensor=Sensor(cell_voltages=True),
        until_share=0.75,
    )
    battery = VirtualBattery(scenario)
    for block in battery.blocks():
        assert charge_in_and_out(block)[1] == pytest.approx(battery.capacity_ah, rel=0.004)
        assert battery.capacity_at(block[-1].time_s) == battery.capacity_ah
        lowest_v = min(min(sample.cells_v) for sample in block)
        assert lowest_v == pytest.approx(CELL_TYPES[chemistry].cutoff_v, abs=0.015)
    assert battery.truth[0].capacity_ah == pytest.approx(10, rel=1e-4)
    assert battery.capacity_ah < 7.5


@pytest.mark.parametrize("lithium_left", [1.0, 0.8, 0.4])
@pytest.mark.parametrize("chemistry", CELL_TYPES)
def test_voltage_rises_with_charge(chemistry, lithium_left):
    drawn = np.linspace(lithium_left + 0.1, -0.05, 500)
    curve = CELL_TYPES[chemistry].open_circuit_v(1 - drawn, lithium_left - drawn)
    assert (np.diff(curve) > 0).all()


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_seed_fixes_the_samples_and_time_runs_forward(name):
    samples = live(name, days=2)[1]
    assert samples == live(name, days=2)[1]
    assert samples != live(name, seed=1, days=2)[1]
    assert all(a.time_s < b.time_s for a, b in pairwise(samples))


def test_the_demo_cell_regenerates_a_few_times_and_wears_out():
    battery, samples = live("cell")
    rises = np.diff([truth.capacity_ah for truth in battery.truth])
    assert 3 <= (rises > 0.03).sum() == (rises > 0).sum() <= 6
    assert battery.capacity_ah < 1.6
    assert len(samples) < 50_000


def test_a_knee_speeds_the_fade_up():
    battery, _ = live("cell", duty=Lab(step_s=120), ageing=Ageing(cycle_life=60, knee_at=0.5))
    fade = -np.diff([truth.capacity_ah for truth in battery.truth])
    assert fade[-1] > 2 * fade[20]


def test_warmth_speeds_calendar_fade():
    def loss(ambient_c):
        duty = replace(SCENARIOS["solar"].duty, ambient_c=ambient_c)
        battery, _ = live("solar", days=20, duty=duty, ageing=Ageing(cycle_life=1e12))
        return 200 - battery.capacity_ah

    assert loss(40) > 1.4 * loss(20) > 0


def test_cold_delivers_less_without_being_fade():
    duty = Lab(seasons_c=-50, pause_s=3 * 86400, step_s=120)
    battery = VirtualBattery(replace(SCENARIOS["cell"], duty=duty, ageing=NO_AGEING, days=40))
    delivered = [charge_in_and_out(block)[1] for block in battery.blocks()]
    assert delivered[-1] < 0.95 * delivered[0]
    assert battery.capacity_ah == pytest.approx(2, rel=1e-3)


def test_the_solar_bank_is_full_weekly_low_monthly_and_never_empty():
    _, samples = live("solar", days=180)
    assert 20 <= days_with(samples, lambda sample: sample.voltage_v > 16 * 3.53) <= 32
    assert 5 <= days_with(samples, lambda sample: sample.voltage_v < 16 * 3.21) <= 14
    assert min(sample.voltage_v for sample in samples) > 16 * 3.0
    assert not samples[0].cells_v


@pytest.mark.parametrize("name", ["home", "home-gain"])
def test_the_home_battery_has_daily_gaps_and_counts_14_percent_more_in_than_out(name):
    _, samples = live(name, days=365)
    charged, discharged = charge_in_and_out(samples)
    assert charged / discharged == pytest.approx(1.14, abs=0.025)
    assert 0.6 < sum(b.time_s - a.time_s > 3600 for a, b in pairwise(samples)) / 365 < 1


def test_an_added_module_is_a_step_in_the_truth():
    battery, samples = live("solar", days=6, events=(ModuleAdded(day=3),), ageing=NO_AGEING)
    assert battery.capacity_at(samples[0].time_s) == pytest.approx(200, rel=1e-3)
    assert battery.capacity_at(samples[-1].time_s) == pytest.approx(300, rel=1e-3)


def test_a_damaged_cell_sets_the_capacity():
    battery, samples = live("weak-cell", days=45)
    assert battery.capacity_ah < 76
    lowest = min(samples, key=lambda sample: min(sample.cells_v))
    assert np.argmin(lowest.cells_v) == 2


def test_the_robot_brakes_and_is_sometimes_cut_off():
    _, samples = live("robot", days=10)
    assert sum(a.current_a < 0 < b.current_a for a, b in pairwise(samples)) > 1000
    cut_off = [sample for sample in samples if sample.low_voltage_cutoff]
    assert cut_off
    assert all(min(sample.cells_v) < 2.72 for sample in cut_off)


def slow_lfp_cycle(ageing=NO_AGEING, ambient_c=25):
    """The charge and the discharge of a 1 Ah cell at C/30, each as Ah above empty and volts."""
    duty = Lab(load_rate=1 / 30, charge_rate=1 / 30, step_s=300, ambient_c=ambient_c)
    scenario = Scenario(
        chemistry="lfp", rated_ah=1, duty=duty, ageing=ageing, sensor=Sensor(noise_v=0, step_v=1e-5)
    )
    _, cycle = islice(VirtualBattery(scenario).blocks(), 2)
    time_s, volts, amps = np.array([(s.time_s, s.voltage_v, s.current_a) for s in cycle]).T
    held_ah = np.cumsum(np.diff(time_s, prepend=time_s[0]) * amps) / 3600
    charging, discharging = amps > 0.01, np.flatnonzero(amps < -0.01)[::-1]
    return (held_ah[charging], volts[charging]), (held_ah[discharging], volts[discharging])


@pytest.mark.parametrize("ambient_c", [-5, 25, 45])
def test_lfp_follows_both_measured_branches(shared, ambient_c):
    rows = np.genfromtxt(shared / "data/open-circuit/lfp-a123.csv", delimiter=",", names=True)
    rows = rows[(rows["temperature_c"] == ambient_c) & (abs(rows["soc_pct"] - 52) < 35)]
    branches = slow_lfp_cycle(ambient_c=ambient_c)
    for (held_ah, volts), column in zip(branches, ("charge_v", "discharge_v"), strict=True):
        error_v = np.interp(rows["soc_pct"] / 100, held_ah, volts) - rows[column]
        assert np.sqrt(np.mean(error_v**2)) < 0.01


@pytest.mark.parametrize(
    ("lithium_share", "below_ah", "above_ah"), [(1.0, 0.7, 0.2), (0.0, 0.63, 0.27)]
)
def test_lost_lithium_shortens_the_stretch_above_the_step_and_lost_electrode_both(
    lithium_share, below_ah, above_ah
):
    tenth_lost = Ageing(
        cycle_life=1e6, initial_cycles=5e5, exponent=1, calendar_loss=0, lithium_share=lithium_share
    )
    _, (held_ah, volts) = slow_lfp_cycle(tenth_lost)
    middle = (held_ah > 0.5) & (held_ah < 0.8)
    step_ah = held_ah[middle][np.gradient(volts, held_ah)[middle].argmax()]
    assert (step_ah, held_ah[-1] - step_ah) == pytest.approx((below_ah, above_ah), abs=0.015)


def test_the_top_half_bank_stays_on_the_plateaus_and_loses_3_percent_a_year():
    duty = replace(SCENARIOS["top-half"].duty, step_s=900)
    battery, samples = live("top-half", days=365, duty=duty)
    assert min(sample.voltage_v for sample in samples) > 16 * 3.25
    assert battery.capacity_ah == pytest.approx(194, abs=0.5)


def test_the_inverter_log_has_coarse_volts_whole_watts_and_many_short_gaps():
    _, samples = live("inverter-log", days=60)
    assert all(round(s.voltage_v, 1) == s.voltage_v for s in samples)
    assert all(abs((watts := s.voltage_v * s.current_a) - round(watts)) < 0.03 for s in samples)
    gaps_s = [b.time_s - a.time_s for a, b in pairwise(samples) if b.time_s - a.time_s > 301]
    assert 100 < len(gaps_s) < 160
    assert np.median(gaps_s) < 3600 < max(gaps_s)


def test_the_standby_bank_ages_alike_whether_busy_or_not():
    idle, idle_samples = live("standby", days=30)
    duty = replace(SCENARIOS["standby"].duty, busy_days=(10, 15))
    busy, busy_samples = live("standby", days=30, duty=duty)
    assert days_with(idle_samples, lambda sample: sample.current_a < -5) == 1
    assert days_with(busy_samples, lambda sample: sample.current_a < -5) == 6
    assert 100 - busy.capacity_ah == pytest.approx(100 - idle.capacity_ah, rel=0.05)
    assert idle.capacity_ah < 99.5


def test_a_dead_band_hides_small_currents():
    _, samples = live("small-solar", days=2, sensor=Sensor(dead_band_a=2))
    assert min(abs(sample.current_a) for sample in samples if sample.current_a) >= 2
    assert sum(sample.current_a == 0 for sample in samples) > 100


def test_a_charger_turned_down_delivers_less_without_being_fade():
    scenario = replace(SCENARIOS["cell"], ageing=NO_AGEING, days=1, events=(ChargerSet(0.5, 4.1),))
    battery = VirtualBattery(scenario)
    delivered = [charge_in_and_out(block)[1] for block in battery.blocks()]
    assert delivered[-1] < 0.95 * delivered[0]
    assert battery.capacity_ah == pytest.approx(2, rel=1e-3)


def test_a_clock_step_moves_the_later_times_alone():
    _, plain = live("solar", days=1)
    _, stepped = live("solar", days=1, events=(ClockStepped(0.5, 300),))
    assert [b.time_s - a.time_s for a, b in zip(plain, stepped, strict=True)] == (
        [0] * 143 + [300] * 145
    )
