"""Owners' files that were once misread or refused, and others of their kinds."""

import io
import json
from datetime import UTC, datetime
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.parsing.zones import zone_in
from tests.firmware_bridge.logs.cell import (
    POINTS,
    START,
    assert_is_the_test,
    lines,
    read,
    refused,
    samples_of,
)

CASES = [
    *("pec.csv", "pylontech_batteryview_history.csv", "pylontech_batteryview_scanlog.csv"),
    *("ardupilot_bat.csv", "vesc_tool.csv", "vesc_jsonl.txt", "zketech_ebc_cycle.csv"),
    *("landt.csv", "jk_two_probes.csv", "victron_vrm.csv", "neware_two_times.txt"),
    *("power_not_current.csv", "packed_time.csv"),
]


@pytest.mark.parametrize("name", CASES)
def test_shared_case(shared, name):
    folder = shared / "cases/files"
    cases = {case["file"]: case for case in json.loads((folder / "expected.json").read_text())}
    assert set(cases) == {*CASES, "stray-cell.xlsx"}
    samples = samples_of(folder / name)
    volts, amps = [s.voltage_v for s in samples], [s.current_a for s in samples]
    found = {
        "rows": len(samples),
        "min_voltage_v": min(volts),
        "max_voltage_v": max(volts),
        "min_current_a": min(amps),
        "max_current_a": max(amps),
        "first_time_s": samples[0].time_s,
        "last_time_s": samples[-1].time_s,
        "seconds_from_first_to_last": samples[-1].time_s - samples[0].time_s,
    }
    expected = cases[name]["expect"]
    expected.pop("or_refusal_that_names", None)
    low, high = expected.pop("temperature_c_between", (None, None))
    assert low is None or all(low < sample.temperature_c < high for sample in samples)
    for key, value in expected.items():
        within = 0.005 if name.startswith("power") else 1e-6
        assert found[key] == pytest.approx(value, rel=0, abs=within), key


def test_shared_cases_further_columns(shared):
    folder = shared / "cases/files"
    assert samples_of(folder / "landt.csv")[0].temperature_c is None
    assert samples_of(folder / "pec.csv")[0].temperature_c == 23.5
    first = samples_of(folder / "pylontech_batteryview_history.csv")[0]
    assert (first.temperature_c, first.cell_min_v, first.bms.soc_pct) == (30, 3.304, 50)
    with pytest.raises(BridgeError, match="BZ1048576 lies so far outside"):
        samples_of(folder / "stray-cell.xlsx")


def log(names, cells, points=POINTS):
    return lines(f"{names},U (V),I (A)", lambda p: f"{cells(p)},{p.volts},{p.amps}", points)


@pytest.mark.parametrize(
    ("names", "cells", "start_s"),
    [
        ("Test,Time (s)", lambda p: f"7,{p.time_s}", 0),
        ("Time (s),Time on test (s)", lambda p: f"{p.step_s},{p.time_s}", 0),
        ("Time,Logged", lambda p: f"2024-01-01 00:00:00,{p.date()}", START),
        ("Started,Time (s),Logged", lambda p: f"2024-01-01 00:00,{p.time_s},{p.date()}", START),
        ("Test,Time (s)", lambda p: f"{p.step // 3},{p.time_s}", 0),
        ("Date,Time", lambda p: p.date("%Y%m%d,%H%M%S"), START),
        ("time", lambda p: '"{:,}"'.format(int(p.date("%y%m%d%H%M%S"))), START),
        ("Time (s),Datetime", lambda p: f"{p.step_s},{p.date()}", START),
        ("Zeit (s),Messdauer (s)", lambda p: f"{p.step_s},{p.time_s}", 0),
        ("Elapsed (s),wall_clock", lambda p: f"{p.time_s},{START + p.time_s}", START),
        ("ms_since_start", lambda p: p.time_s * 1e3, 0),
        ("time", lambda p: p.date("%d%m%y%H%M%S"), START),
        ("time", lambda p: p.date("%H%M"), 22.5 * 3600),
        ("time_boot_ms", lambda p: p.time_s * 1e3, 0),
        ("Time (µs)", lambda p: p.time_s * 1e6, 0),
        ("micros", lambda p: p.time_s * 1e6, 0),
        ("time", lambda p: p.date("%y%m%d%H%M%S"), START),
        ("time", lambda p: p.date("%Y%m%d%H%M"), START),
        ("time", lambda p: int(p.date("%m%d%H%M%S")), START - 1704067200),
        ("Date", lambda p: p.date("%y-%m-%d %H:%M:%S"), START),
        ("Time", lambda p: p.date("%Y-%m-%d,%H:%M:%S"), START),
        ("Time (UTC+2)", lambda p: p.date(), START - 7200),
        ("Date,Time (CET)", lambda p: p.date("%Y-%m-%d,%H:%M:%S"), START - 3600),
        ("Timestamp [America/New_York]", lambda p: p.date(), START + 5 * 3600),
        ("Time (GMT+2)", lambda p: p.date("%Y-%m-%dT%H:%M:%SZ"), START),
    ],
)
def test_the_time_is_judged_by_its_values_and_its_name(tmp_path, names, cells, start_s):
    assert_is_the_test(read(tmp_path, log(names, cells)), start_s)


@pytest.mark.parametrize("header", ["time_s,voltage_v,current_a", "t (s),U (V),I (A)"])
def test_a_time_that_stands_still_or_runs_back_is_named(tmp_path, header):
    assert "never advances" in refused(tmp_path, lines(header, lambda p: f"5,{p.volts},{p.amps}"))
    warnings = []
    read(tmp_path, lines(header, lambda p: f"{p.step_s},{p.volts},{p.amps}"), warnings=warnings)
    assert "runs back 4 time" in warnings[0]


@pytest.mark.parametrize(("start", "step", "unit"), [(0, 100, "ms"), (3e9, 1e5, "us")])
def test_a_bare_count_of_small_units_is_not_taken_for_seconds(tmp_path, start, step, unit):
    text = log("timestamp", lambda p: int(start + p.number * step))
    assert f"{unit} for 0.1 s" in refused(tmp_path, text)
    first, second, *_ = read(tmp_path, text, time_unit=unit)
    assert second.time_s - first.time_s == pytest.approx(0.1)


def test_a_time_unit_that_the_file_contradicts_is_named(tmp_path):
    warnings = []
    read(tmp_path, log("TimeUS", lambda p: p.number * 1e5), warnings=warnings, time_unit="ms")
    assert "name says us" in warnings[0]
    read(tmp_path, log("t", lambda p: p.time_s), warnings=warnings, time_unit="min", rated_ah=2)
    assert "90 Ah flow out of a rated 2 Ah" in warnings[1]


def test_flags_give_a_times_format_and_zone(tmp_path):
    text = log("when", lambda p: p.date("%j/%Y %Hh%M"))
    flags = {"time_format": "%j/%Y %Hh%M", "time_zone": zone_in("Asia/Kolkata")}
    assert_is_the_test(read(tmp_path, text, **flags), START - 5.5 * 3600)
    assert "does not fit" in refused(tmp_path, text, time_column="when", time_format="%H:%M")
    assert "is no format" in refused(tmp_path, text, time_format="%Q")


def test_the_hour_that_comes_twice_in_autumn(tmp_path):
    zone = zone_in("Europe/Berlin")
    start_s = datetime(2024, 10, 27, 0, 30, tzinfo=UTC).timestamp()
    text = log(
        "Europe/Berlin", lambda p: f"{datetime.fromtimestamp(start_s + p.time_s, zone):%F %T}"
    )
    assert_is_the_test(read(tmp_path, text), start_s)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Power (kW)", lambda w: w / 1000),
        ("PV power (W),Battery power (W)", lambda w: f"900,{-w}"),
        ("Charge power (W),Discharge power (W)", lambda w: f"{max(w, 0)},{max(-w, 0)}"),
        ("PV1 current (A),MPPT current (A),Pbat (W)", lambda w: f"3,4,{w}"),
        ("Load current (A),Battery power (W)", lambda w: f"3,{w}"),
    ],
)
def test_power_stands_in_for_current(tmp_path, names, cells):
    text = lines(
        f"t (s),U (V),{names}", lambda p: f"{p.time_s},{p.volts},{cells(p.volts * p.amps)}"
    )
    assert_is_the_test(read(tmp_path, text))


def test_px4(tmp_path):
    header = "timestamp,voltage_v,voltage_filtered_v,current_a,remaining,"
    text = lines(
        header + "voltage_cell_v[0],voltage_cell_v[1]",
        lambda p: f"{p.time_s * 1e6:.0f},{p.volts},3,{-p.amps},0.5,{p.volts},0",
    )
    samples = read(tmp_path, text)
    assert_is_the_test(samples)
    assert (samples[0].cells_v, samples[0].bms.soc_pct) == ((3.3,), 50)


def test_batteries_that_take_turns_need_a_choice(tmp_path):
    text = lines(
        "TimeUS,Inst,Volt,Curr,CurrTot",
        lambda p: f"{p.time_s * 1e6},0,12,0,0\n{p.time_s * 1e6},1,{p.volts},{-p.amps},0",
    )
    assert "--instance" in refused(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, instance="1"))


def test_json_lines_may_nest_and_hold_other_text(tmp_path):
    rows = [
        {"ts": p.date(), "battery": {"voltage": p.volts, "current": p.amps}, "cells": [3.1, 3.2]}
        for p in POINTS
    ]
    samples = read(tmp_path, "booting\n" + "\n".join(map(json.dumps, rows)))
    assert_is_the_test(samples, START)
    assert samples[0].cells_v == (3.1, 3.2)
    assert "an object a line" in refused(tmp_path, json.dumps(rows, indent=1))


@pytest.mark.parametrize("sign", [None, "discharge-positive"])
@pytest.mark.parametrize("rests", [True, False])
def test_an_unsigned_current_is_signed_run_by_run(tmp_path, sign, rests):
    points, warnings = [p for p in POINTS if rests or p.amps], []
    text = lines("t (s),U (V),I (A)", lambda p: f"{p.time_s},{p.volts},{abs(p.amps)}", points)
    assert_is_the_test(read(tmp_path, text, warnings=warnings, current_sign=sign), 0, points)
    assert "each run's direction" in warnings[0]


def test_a_sign_that_the_voltage_contradicts_is_named(tmp_path):
    warnings, text = [], log("t (s)", lambda p: p.time_s)
    read(tmp_path, text, warnings=warnings, current_sign="discharge-positive")
    assert "may be reversed" in warnings[0]


@pytest.mark.parametrize(
    ("names", "cells", "celsius", "note"),
    [
        ("T1,T2,T3,MOS temp", "20,22,0,50", 21, "'T3': 0 or a mark"),
        ("NTC1 (°C),NTC2 (°C)", "-40,22", 22, "'NTC1 (°C)': 0 or a mark"),
        ("temp_top_c,temp_back,Ambient temp", "20,22,5", 21, "mean of"),
        ("TC1 (°F),TC2 (°F)", "68,77", 22.5, "mean of"),
        ("Temp min,Temp max", "20,24", 22, "mean of"),
        ("Temperature,T2", "20,24", 20, "'T2': not used"),
        ("Temperature,Ambient temperature", "0,18", 18, "'Temperature': 0 or a mark"),
        ("temp_motor", "60", None, "'temp_motor': not taken"),
    ],
)
def test_probes_are_used_or_named(tmp_path, names, cells, celsius, note):
    warnings = []
    text = log(f"t (s),{names}", lambda p: f"{p.time_s},{cells}")
    assert read(tmp_path, text, warnings=warnings)[0].temperature_c == celsius
    assert note in warnings[0]


def test_a_clean_logs_dead_probe_and_unused_columns(tmp_path):
    warnings = []
    text = lines(
        "time_s,voltage_v,current_a,temperature_c,temp2,logged",
        lambda p: f"{p.time_s},{p.volts},{p.amps},0.0,20,{p.date()}",
    )
    assert read(tmp_path, text, warnings=warnings)[0].temperature_c is None
    assert "'logged' are not used" in warnings[0]
    assert "'temp2' is not used" in warnings[1]


def test_too_many_columns_are_named_as_such(tmp_path):
    names = ["time_s", "voltage_v", "current_a", *(f"c{n}" for n in range(10_000))]
    for text in (",".join(names) + "\n1,3,0\n", json.dumps(dict.fromkeys(names[:3000], 1))):
        assert "limit of 2,000 columns" in refused(tmp_path, text)


def test_a_far_cell_is_refused_however_its_place_is_written(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["Z900000"] = 1
    book.save(saved := io.BytesIO())
    with ZipFile(saved) as source, ZipFile(data := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(b'r="Z900000"', b"r='Z900000'"))
    assert "far outside" in refused(tmp_path, data.getvalue())
