"""Each maker's export, with the quirks that its software has."""

import io
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from openpyxl import Workbook
from scipy.io import savemat

from tests.firmware_bridge.logs.cell import (
    POINTS,
    START,
    assert_is_the_test,
    clock,
    lines,
    read,
    refused,
    samples_of,
)

US = "%m/%d/%Y %H:%M:%S"
NEWARE_STEPS = {"R": "Rest", "C": "CC_Chg", "D": "CC_DChg"}
BIOLOGIC_BANNER = (
    "EC-Lab ASCII FILE\nNb header lines : 7\n\nAcquisition started on : 03/04/2024 22:30:00.000\n"
    "Electrode surface area : 0,001 cm²\nE range max (V)     9,000     9,000\n"
)


def maccor_days(p):
    elapsed = clock(p.time_s, "  {d}d {h:02}:{m:02}:{s:02}.00")
    date = p.date("%m/%d/%Y %I:%M:%S %p")
    return f"{p.number}\t0\t{elapsed}\t{abs(p.amps) * 1000}\t{p.volts}\t{p.state}\t{date}"


def neware_layered():
    rows = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Engy_Chg(mWh),Engy_DChg(mWh),IR(mO)",
        ",Step ID,Step Name,Step Time(h:min:s.ms),Cap(mAh),Start Vol(V)",
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Realtime",
        "1,1500,1500,5.5,5.2,40",
    ]
    for p in POINTS:
        if p.step_s == 60:
            rows.append(f",{p.step},{NEWARE_STEPS[p.state]},1:00:00.000,3.5,3.3")
        rows.append(
            f',,"\t{p.number}","\t{clock(p.step_s)}.000",{p.volts},{abs(p.amps) * 1000},{p.date()}'
        )
    return "\n".join(rows)


DATED = {
    "arbin": lines(
        "Data Point,Date Time,Test Time (s),Step Time (s),Current (A),Voltage (V),dV/dt (V/s)",
        lambda p: f'{p.number},"\t{p.date(US)}.000",{p.time_s},{p.step_s},{p.amps},{p.volts},',
    ),
    "arbin, spreadsheet dates": lines(
        "Data_Point,Test_Time,DateTime,Current,Voltage",
        lambda p: f"{p.number},{p.time_s},{(START + p.time_s) / 86400 + 25569},{p.amps},{p.volts}",
    ),
    "maccor, days and unsigned": "Today's Date\t03/28/2024\n\nDate of Test:\t03/04/2024\n\n"
    + lines("Rec#\tCyc#\tTestTime\tmAmps\tVolts\tState\tDPt Time\t", maccor_days),
    "maccor, no banner": lines("Rec#\tCyc#\tTestTime\tmAmps\tVolts\tState\tDPt Time", maccor_days),
    "maccor, minutes": lines(
        "Rec#\tTest (Min)\tStep (Min)\tAmps\tVolts\tState\tDPt Time",
        lambda p: f"1\t{p.time_s / 60}\t0\t{abs(p.amps)}\t{p.volts}\t{p.state}\t{p.date(US)}",
    ),
    "maccor, minutes that only the dates show": lines(
        "Rec,Cycle C,Test Time,Current,Voltage,DPT Time",
        lambda p: f"1,1,{p.time_s / 60},{p.amps},{p.volts},{p.date('%d-%b-%y %I:%M:%S %p')}",
    ),
    "maccor, European": lines(
        "Rec\tCycle P\tTestTime\tCurrent [A]\tVoltage [V]\tMd\tDPT Time",
        lambda p: (
            f"1\t0\t{p.time_s}\t{abs(p.amps)}\t{p.volts}\t{p.state}\t".replace(".", ",")
            + p.date("%d.%m.%Y %H:%M:%S")
        ),
    ),
    "maccor, a numbered step before the mode": lines(
        "Rec,Step,Test Time (sec),Current,Voltage,Mode,DPT Time",
        lambda p: f"1,{p.step},{p.time_s},{abs(p.amps)},{p.volts},{p.state},{p.date(US)}",
    ),
    "maccor, millivolts under Volts": lines(
        "Rec#\tTest (Sec)\tAmps\tVolts\tDPt Time",
        lambda p: f"1\t{p.time_s}\t{p.amps}\t{p.volts * 1000:,.4f}\t{p.date(US)}",
    ),
    "neware": lines(
        "DataPoint;Step Type;Time;Total Time;Current(mA);Voltage(V);Date",
        lambda p: (
            f"1;{NEWARE_STEPS[p.state]};{clock(p.step_s)};{clock(p.time_s)};"
            f"{p.amps * 1000};{p.volts};{p.date()}"
        ),
    ),
    "neware, step time only": lines(
        "Record Index,Status,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time",
        lambda p: (
            f"1,{NEWARE_STEPS[p.state]},{abs(p.amps) * 1000},{p.volts},"
            f"{clock(p.step_s)}.000,{p.date()}"
        ),
    ),
    "neware, a colon before the milliseconds": lines(
        "Record ID,Time(h:min:s.ms),Vol(V),Cur(A),Realtime",
        lambda p: f"1,{clock(p.step_s)}:000,{p.volts},{p.amps},{p.date()}",
    ),
    "neware, layered": neware_layered(),
    "neware, Chinese": lines(
        "数据序号,工步类型,时间,总时间,电流(A),电压(V),绝对时间",
        lambda p: (
            f"1,{'恒流放电' if p.amps < 0 else '恒流充电'},{clock(p.step_s)},"
            f"{clock(p.time_s)},{abs(p.amps)},{p.volts},{p.date()}"
        ),
    ).encode("gb18030"),
    "biologic, Latin-1 and decimal commas": (
        BIOLOGIC_BANNER
        + lines(
            "mode\tox/red\ttime/s\tcontrol/mA\tEwe/V\t<I>/mA\tTemperature/°C\t",
            lambda p: f"1\t0\t{p.time_s:E}\t7\t{p.volts:E}\t{p.amps * 1000:E}\t25".replace(
                ".", ","
            ),
        )
    ).encode("latin-1"),
    "biologic, dates under time/s": lines(
        "Ns;time/s;Ecell/V;I/µA", lambda p: f"0;{p.date(US)}.000;{p.volts};{p.amps * 1e6}"
    ),
    "biologic, with impedance columns": lines(
        "time/s;|I|/A;Ewe/V;<Ewe>/V;I/mA;<I>/mA",
        lambda p: f"{p.date()};0;{p.volts};{p.volts};{p.amps}e3;{p.amps}e3",
    ),
    "bdf": lines(
        "Test Time / s,Voltage / V,Current / A,Unix Time / s",
        lambda p: f"{p.time_s},{p.volts},{p.amps},{START + p.time_s}",
    ),
}


@pytest.mark.parametrize("name", DATED)
def test_every_format_gives_the_same_samples(tmp_path, name):
    assert_is_the_test(read(tmp_path, DATED[name]), START)


def test_biologic_dates_are_month_first_where_nothing_shows_it(tmp_path):
    head = "".join(DATED["biologic, dates under time/s"].splitlines(keepends=True)[:21])
    assert_is_the_test(read(tmp_path, head), START, POINTS[:20])


def test_doubtful_dates_beside_a_test_time_are_not_guessed(tmp_path):
    warnings = []
    head = "".join(DATED["arbin"].splitlines(keepends=True)[:21])
    assert_is_the_test(read(tmp_path, head, warnings=warnings), 0, POINTS[:20])
    assert "--date-order" in warnings[0]


@pytest.mark.parametrize(
    ("test_time", "within_s"),
    [(lambda p: 0.0 if p.step_s == 60 < p.time_s else p.time_s, 60), (lambda p: p.step_s - 1, 6)],
    ids=["for one row", "for good"],
)
def test_a_test_time_that_jumps_back_at_a_step_runs_on(tmp_path, test_time, within_s):
    warnings = []
    header = "test_time_second,voltage_volt,current_ampere"
    text = lines(header, lambda p: f"{test_time(p)},{p.volts},{p.amps}")
    samples = read(tmp_path, text, warnings=warnings)
    assert_is_the_test(samples, within_s=within_s)
    assert samples[-1].time_s == pytest.approx(POINTS[-1].time_s, abs=6)
    assert "jumps back 4 time(s)" in warnings[0]


def test_unsigned_current_with_no_state_is_signed_by_the_voltage(tmp_path):
    text = lines(
        "Rec#\tCyc#\tTest (Sec)\tAmps\tVolts",
        lambda p: f"1\t1\t{p.time_s}\t{abs(p.amps)}\t{p.volts}",
    )
    assert_is_the_test(read(tmp_path, text))


def workbook(sheets):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def channel(points):
    header = ["Data_Point", "Test_Time(s)", "Date_Time", "Current(A)", "Voltage(V)"]
    return [header] + [
        [p.number, p.time_s, datetime.fromisoformat(p.date()), p.amps, p.volts] for p in points
    ]


def test_a_workbook_joins_the_sheets_that_a_channel_overflowed_into(tmp_path):
    sheets = {
        "Info": [["TEST REPORT"]],
        "Ch_1": channel(POINTS[:100]),
        "Ch_2": channel(POINTS[100:]),
    }
    assert_is_the_test(read(tmp_path, workbook(sheets)), START)


def test_a_workbook_of_two_channels_needs_a_choice(tmp_path):
    data = workbook({"Ch_1": channel(POINTS), "Ch_2": channel(POINTS[:50])})
    assert "--sheet" in refused(tmp_path, data)
    assert_is_the_test(read(tmp_path, data, sheet="Ch_2"), START, POINTS[:50])


def test_a_workbook_with_durations_in_its_cells(tmp_path):
    rows = [[timedelta(days=1, seconds=p.time_s), p.amps, p.volts] for p in POINTS]
    data = workbook({"record": [["Total Time", "Current(A)", "Voltage(V)"], *rows]})
    assert_is_the_test(read(tmp_path, data), 86400)


def test_a_workbook_with_decimal_commas_stored_as_text(tmp_path):
    rows = [[p.time_s, p.amps, f"{p.volts:.3f}".replace(".", ",")] for p in POINTS[:8]]
    data = workbook({"log": [["time_s", "current_a", "voltage_v"], *rows, [540.125, 1.234, 3.5]]})
    samples = read(tmp_path, data)
    assert (samples[0].voltage_v, samples[-1].current_a) == (3.3, 1.234)


def test_a_workbook_that_would_fill_the_memory_is_refused(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(data := io.BytesIO())
    assert "far outside" in refused(tmp_path, data.getvalue())
    with ZipFile(data := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 20_000_000)
    assert "expands more than" in refused(tmp_path, data.getvalue())


def history(entities, points=POINTS, changes_only=True):
    rows = ["entity_id,state,last_changed"]
    for lag_ms, (entity, state) in enumerate(entities.items()):
        for before, p in zip([None, *points], points, strict=False):
            if not changes_only or before is None or state(before) != state(p):
                rows.append(f"sensor.{entity},{state(p)},{p.date('%Y-%m-%dT%H:%M:%S')}.00{lag_ms}Z")
    return "\n".join(rows)


SENSORS = {
    "jbd_cell_voltage_1": lambda p: p.volts,
    "jbd_current": lambda p: p.amps,
    "jbd_max_cell_voltage": lambda p: 9,
    "jbd_state_of_charge": lambda p: 50,
    "jbd_temperature_1": lambda p: p.celsius,
    "jbd_total_voltage": lambda p: p.volts,
}


def test_home_assistant_entities_are_joined(tmp_path):
    samples = read(tmp_path, history(SENSORS, changes_only=False))
    assert_is_the_test(samples, START)
    assert (samples[7].temperature_c, samples[7].cells_v) == (24.375, (POINTS[7].volts,))


def test_a_home_assistant_state_holds_until_it_changes(tmp_path):
    samples = read(tmp_path, history(SENSORS))
    assert len(samples) < len(POINTS)
    assert charge_out_ah(samples) == pytest.approx(1.5, abs=0.001)


def test_home_assistant_entities_that_are_read_one_by_one_make_one_sample(tmp_path):
    text = lines(
        "entity_id,state,last_changed",
        lambda p: (
            f"sensor.akku_spannung,{p.volts},{p.date()}\nsensor.akku_strom,{p.amps},{p.date()}.9"
        ),
    )
    assert_is_the_test(read(tmp_path, text), START)


def test_home_assistant_outages_are_no_readings(tmp_path):
    sensors = SENSORS | {"jbd_current": lambda p: "unavailable" if p.step == 3 else p.amps}
    samples = read(tmp_path, history(sensors, changes_only=False))
    assert_is_the_test(samples, START, [p for p in POINTS if p.step != 3])


def test_two_batteries_in_home_assistant_need_a_choice(tmp_path):
    text = history(SENSORS | {"shed_current": lambda p: 1}, changes_only=False)
    assert "--current-column" in refused(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, current_column="sensor.jbd_current"), START)


def test_nasa_layout(tmp_path):
    data = {
        "Time": [p.time_s for p in POINTS],
        "Voltage_measured": [p.volts for p in POINTS],
        "Current_measured": [p.amps for p in POINTS],
        "Temperature_measured": [p.celsius for p in POINTS],
    }
    start = datetime.fromtimestamp(START, UTC).timetuple()[:6]
    cell = {"cycle": {"type": "charge", "time": list(map(float, start)), "data": data}}
    savemat(stream := io.BytesIO(), {"B1": cell}, do_compression=True)
    assert_is_the_test(read(tmp_path, stream.getvalue()), START)
    assert "damaged" in refused(tmp_path, stream.getvalue()[:400])
    savemat(stream := io.BytesIO(), {"x": [1, 2]})
    assert "NASA" in refused(tmp_path, stream.getvalue())
    savemat(stream := io.BytesIO(), {"x": " " * 20_000_000}, do_compression=True)
    assert "expands more than" in refused(tmp_path, stream.getvalue())


def charge_out_ah(samples):
    areas = ((a.current_a + b.current_a) / 2 * (b.time_s - a.time_s) for a, b in pairwise(samples))
    return -sum(area for area in areas if area < 0) / 3600


@pytest.mark.parametrize(
    ("name", "rows", "volts", "amps", "out_ah"),
    [
        ("arbin.csv", 2142, (2.0, 3.6), (-4.40, 6.64), 2.146),
        ("arbin.xlsx", 2696, (2.7, 4.2), (-1.10, 1.01), 7.692),
        ("maccor.070", 2998, (3.0, 4.101), (-9.41, 9.41), 22.93),
        ("neware.csv", 2999, (0.05, 2.957), (-0.000249, 0.000249), 0.0051),
        ("biologic.txt", 1397, (3.485, 3.518), (-0.900, 0), 0.0324),
        ("c30.bdf.csv", 17587, (3.0, 4.2), (-0.165, 0.165), 3.855),
    ],
)
def test_real_exports(shared, name, rows, volts, amps, out_ah):
    samples = samples_of(shared / "data/exports" / name)
    voltages, currents = [s.voltage_v for s in samples], [s.current_a for s in samples]
    assert len(samples) == rows
    assert (min(voltages), max(voltages)) == pytest.approx(volts, abs=0.001)
    assert (min(currents), max(currents)) == pytest.approx(amps, rel=0.002)
    assert charge_out_ah(samples) == pytest.approx(out_ah, rel=2e-4, abs=5e-5)
    assert all(a.time_s <= b.time_s for a, b in pairwise(samples))


def test_real_mat_file_is_its_clean_log_before_rounding(shared):
    exact = samples_of(shared / "data/exports/B0025.mat")
    rounded = samples_of(shared / "data/telemetry/nasa/B0025.csv.gz")
    limits = {"time_s": 0.006, "voltage_v": 6e-5, "current_a": 6e-5, "load_current_a": 6e-4}
    for name, limit in limits.items():
        pairs = zip(exact, rounded, strict=True)
        assert max(abs(getattr(a, name) - getattr(b, name)) for a, b in pairs) < limit, name
