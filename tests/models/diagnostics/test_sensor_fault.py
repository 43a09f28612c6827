import random
from itertools import chain, islice, pairwise

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec import structs

from firmware_bridge.logs.reader import read_log
from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.diagnostics.scale_check import ScaleCheck
from models.diagnostics.sensor_fault import SensorFaultDetector
from tests.models.diagnostics.watching import FIELD_LOGS, fed_in_pieces, field_log, life, spoil

DAYS = {"cell": 4, "solar": 40, "home": 40, "boat": 30, "robot": 2}
DAYS |= {"top-half": 20, "inverter-log": 40, "standby": 10}
HOUSE = describe_battery(100, chemistry="lfp", cells=4)


def findings(battery, samples):
    return [finding for _, finding in SensorFaultDetector(battery).feed(samples)]


def steady(count, voltage_v, current_a, step_s=1.0):
    return [Sample(n * step_s, voltage_v, current_a) for n in range(count)]


def real_battery(path):
    makes = {"B0": (2, "lco"), "CS": (1.1, "lco"), "BM": (16, "nmc"), "nm": (12.5, "nmc")}
    makes |= {"nc": (2.9, "nca"), "lf": (1.1 if "a123" in path.name else 2, "lfp")}
    rated_ah, chemistry = makes[path.name[:2]]
    return describe_battery(rated_ah, chemistry=chemistry)


def test_no_real_log_raises_an_alarm(shared):
    paths = [*shared.glob("data/curves/*.csv.gz"), *shared.glob("data/telemetry/*/*.csv.gz")]
    assert len(paths) > 20
    for path in paths:
        watch = SensorFaultDetector(real_battery(path))
        assert not [found for block in read_log(path) for found in watch.feed(block)], path.name


@pytest.mark.parametrize("name", ["nasa/B0018", "nasa/B0025", "calce/CS2_35", "oxford/BMP1"])
def test_a_real_log_with_its_sign_reversed_names_invert_current(shared, name):
    path = shared / f"data/telemetry/{name}.csv.gz"
    samples = list(islice(chain.from_iterable(read_log(path)), 10_000))
    (alarm,) = findings(real_battery(path), spoil(samples, current_a=lambda amps: -amps))
    assert "invert_current" in alarm.message


@pytest.mark.parametrize("name", FIELD_LOGS)
def test_no_log_from_service_raises_an_alarm(shared, name):
    assert not findings(*field_log(name))


def test_no_worn_lfp_cell_raises_an_alarm(shared):
    paths = list(shared.glob("data/worn-lfp/*.csv.gz"))
    assert len(paths) == 48
    for path in paths:
        samples = list(chain.from_iterable(read_log(path)))
        assert not findings(describe_battery(2.5, chemistry="lfp"), samples), path.name


@pytest.mark.parametrize("late", ["voltage_v", "current_a"])
def test_a_reading_that_comes_a_sample_late_is_no_reversed_current(shared, late):
    battery, samples = field_log("vehicles/bus-a")
    skewed = [structs.replace(b, **{late: getattr(a, late)}) for a, b in pairwise(samples[:20_000])]
    assert not findings(battery, skewed)
    (alarm,) = findings(battery, spoil(samples[:20_000], current_a=lambda amps: -amps))
    assert "invert_current" in alarm.message


def test_a_wrong_chemistry_is_one_unbroken_alarm(shared):
    _, samples = field_log("../cases/telemetry/nmc-pack")
    (alarm,) = findings(describe_battery(20, chemistry="lfp", cells=7), samples)
    assert "chemistry" in alarm.message


@pytest.mark.parametrize("name", ["top-half", "inverter-log"])
def test_a_current_scaled_too_high_is_one_unbroken_alarm_on_shallow_cycles(name):
    battery, samples = life(name, DAYS[name])
    (alarm,) = findings(battery, spoil(samples, current_a=lambda amps: 10 * amps))
    assert "current_scale" in alarm.message


@pytest.mark.parametrize("name", DAYS)
def test_a_healthy_battery_raises_no_alarm(name):
    assert not findings(*life(name, DAYS[name]))


@pytest.mark.parametrize(("voltage_v", "current_a"), [(13.2, 0.0), (13.5, 0.3), (13.8, -0.5)])
def test_readings_that_stand_still_for_weeks_at_rest_or_float_are_no_fault(voltage_v, current_a):
    assert not findings(HOUSE, steady(40_000, voltage_v, current_a, step_s=60))


def test_ripple_at_float_is_no_fault():
    rng = random.Random(0)
    assert not findings(
        HOUSE, spoil(steady(40_000, 13.8, 0, 60), current_a=lambda _: rng.gauss(0, 4))
    )


def test_glitches_are_no_fault():
    battery, samples = life("solar", 40)
    samples = list(samples)
    for index in range(0, len(samples), 10):
        samples[index] = Sample(samples[index].time_s, 0.0, -3000.0, -40.0)
    assert not findings(battery, samples)


FAULTS = {
    "reversed": ({"current_a": lambda amps: -amps}, "invert_current"),
    "current too high": ({"current_a": lambda amps: 10 * amps}, "current_scale"),
    "milliamps": ({"current_a": lambda amps: 1000 * amps}, "current_scale"),
    "stuck current": ({"current_a": lambda _: 0.0}, "stuck"),
    "voltage too low": ({"voltage_v": lambda volts: volts / 1000}, "1000 times too low"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["cell", "home", "robot"])
def test_a_fault_raises_one_alarm_that_names_its_cause(name, fault):
    battery, samples = life(name, DAYS[name])
    readings, advice = FAULTS[fault]
    (alarm,) = findings(battery, spoil(samples, **readings))
    assert (alarm.kind, alarm.active) == ("sensor_fault", True)
    assert advice in alarm.message


@pytest.mark.parametrize("reading", ["voltage_v", "current_a"])
@pytest.mark.parametrize("name", ["cell", "solar"])
def test_a_reading_that_sticks_and_comes_free_starts_and_ends_the_alarm(name, reading):
    battery, samples = life(name, DAYS[name])
    start, stop = len(samples) // 4, 3 * len(samples) // 4
    value = getattr(samples[start], reading)
    spoilt = spoil(samples, start, stop, **{reading: lambda _: value})
    (started_at, started), (ended_at, ended) = SensorFaultDetector(battery).feed(spoilt)
    assert start < started_at < stop < ended_at < stop + 50
    assert "stuck" in started.message
    assert not ended.active


def test_a_current_scaled_too_low_names_current_scale():
    battery, samples = life("cell", 4)
    (alarm,) = findings(battery, spoil(samples, current_a=lambda amps: amps / 10))
    assert "too low: check current_scale" in alarm.message


@pytest.mark.parametrize("scale", [0.1, 0.001])
def test_a_current_scaled_too_low_shows_in_days_on_a_bank_that_never_runs_down(scale):
    battery, samples = life("home", DAYS["home"])
    spoilt = spoil(samples, stop=len(samples) // 2, current_a=lambda amps: scale * amps)
    (started_at, started), (_, ended) = SensorFaultDetector(battery).feed(spoilt)
    assert samples[started_at].time_s - samples[0].time_s < 7 * 86400
    assert "too low: check current_scale" in started.message
    assert not ended.active


def test_a_coarse_voltmeters_last_digit_is_no_resistance():
    # A small load tips the last digit each time, and the charger comes once a day.
    day = [(13.4, 0.0), (13.3, -0.5)] * 700 + [(13.9, 5.0)] * 40
    assert not findings(HOUSE, [Sample(60.0 * n, *each) for n, each in enumerate(day * 10)])


def test_a_current_scaled_too_high_stays_in_alarm_through_weeks_at_float():
    battery, samples = life("boat", 45)
    (alarm,) = findings(battery, spoil(samples, current_a=lambda amps: 10 * amps))
    assert alarm.active


def test_the_alarm_for_a_current_scaled_too_high_ends_once_it_is_mended():
    battery, samples = life("home", DAYS["home"])
    spoilt = spoil(samples, stop=2000, current_a=lambda amps: 10 * amps)
    assert [alarm.active for alarm in findings(battery, spoilt)] == [True, False]


@pytest.mark.parametrize(("cells", "advice"), [(15, "too low"), (17, "too high"), (1, "about 16")])
def test_a_wrong_cell_count_shows_in_the_pack_voltage_and_ends_when_mended(cells, advice):
    battery, samples = life("home", 40)
    watch = SensorFaultDetector(structs.replace(battery, cells=cells))
    ((_, alarm),) = watch.feed(samples[:8000])
    assert "cells" in alarm.message
    assert advice in alarm.message
    ((_, ended),) = SensorFaultDetector(battery, watch.save()).feed(samples[8000:])
    assert not ended.active


@pytest.mark.parametrize(
    ("sample", "advice"),
    [
        (Sample(0, 0.013, 1), "1000 times too low"),
        (Sample(0, 1320, 1), "100 times too high"),
        (Sample(0, 53.1, 1), "about 16 would fit"),
        (Sample(0, 0, 0), "sense wires"),
        (Sample(0, 13.2, 45_000), "current_scale"),
        (Sample(0, 26.4, 1, cells_v=(3.3,) * 8), "set cells = 8"),
        (Sample(0, 13.2, 1, cells_v=(3.3, 3.3, 0, 3.3)), "add up to 9.9 V"),
    ],
)
def test_one_sample_shows_a_wrong_scale_or_count(sample, advice):
    assert advice in ScaleCheck(HOUSE).fault(sample).message


@pytest.mark.parametrize("cells_v", [(), (3.3,) * 4, (3.29, 3.31)])
def test_a_fitting_sample_passes_with_all_some_or_none_of_its_cells(cells_v):
    assert ScaleCheck(HOUSE).fault(Sample(0, 13.2, -50, cells_v=cells_v)) is None


@settings(max_examples=15)
@given(st.lists(st.integers(0, 6000), max_size=40))
def test_the_findings_are_the_same_however_the_samples_are_split(cuts):
    battery, samples = life("cell", 4)
    samples = spoil(samples, 1000, 3000, current_a=lambda amps: -amps)
    samples = spoil(samples, 4500, 5000, voltage_v=lambda volts: 10 * volts)
    whole = SensorFaultDetector(battery).feed(samples)
    assert [finding.active for _, finding in whole] == [True, False, True, False]
    assert fed_in_pieces(SensorFaultDetector, battery, samples, cuts) == whole


@given(st.lists(st.builds(Sample, st.floats(), st.floats(), st.floats()), max_size=30))
@example([Sample(0.0, 5e-324, 0.0)])
def test_no_number_breaks_the_watch_or_its_saved_state(samples):
    watch = SensorFaultDetector(HOUSE)
    watch.feed(samples * 5)
    assert SensorFaultDetector(HOUSE, watch.save()).save() == watch.save()
