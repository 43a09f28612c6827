"""Logs as people save them give the clean file's result, or say what is in doubt."""

import gzip
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.errors import INCOMPLETE, OVERLAPPING, UNREADABLE, FileError
from firmware_bridge.logs.inference.sign import signed_by_voltage
from firmware_bridge.logs.reader import read_log, read_logs
from firmware_bridge.logs.writer import CleanLayout
from firmware_bridge.sample import Sample
from tests.firmware_bridge.logs.cell import (
    POINTS,
    START,
    assert_is_the_test,
    lines,
    read,
    refused,
    samples_of,
)

HEADER = "time_s,voltage_v,current_a"


def plain(p):
    return f"{p.time_s},{p.volts},{p.amps}"


def dated(layout, points=POINTS, header="Timestamp"):
    return lines(f"{header};U [V];I [A]", lambda p: f"{p.date(layout)};{p.volts};{p.amps}", points)


CLEAN = lines(HEADER, plain)
SAVED = {
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lines(
        HEADER, lambda p: '"' + plain(p).replace(",", '","').replace(".", ",") + '"'
    ),
    "spaces": CLEAN.replace(",", "   "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252 title": ("Zelle Nr. 3 \u2013 Prüfung,,\n\n" + CLEAN).encode("cp1252"),
    "a stray byte in the title": b"\x81\xfe logger 2\n" + CLEAN.encode(),
    "NULs from a power cut": CLEAN.replace("\n", "\n" + "\0" * 4096, 1),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "empty rows and trailing separators": CLEAN.replace("\n", ",\n,,,\n\n"),
    "capitals": CLEAN.upper(),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "row of units": lines("Time,Voltage,Current\n[s],[V],[mA]", lambda p: plain(p) + "e3"),
    "units in the cells": lines("t,U,I", lambda p: f"{p.time_s} s,{p.volts} V,{p.amps * 1e3} mA"),
    "other units": lines(
        "Current/mA,Time (min),voltage_mV", lambda p: f"{p.amps}e3,{p.time_s / 60},{p.volts}e3"
    ),
    "thousands": lines(
        "Time (s);Voltage (V);Current (mA)",
        lambda p: f"{p.time_s:_.0f};{p.volts};{p.amps * 1e3:_.0f}".replace(".", ",").replace(
            "_", "."
        ),
    ),
    "no units": lines("time,voltage,current", plain),
    "positive discharges": lines("t/s,U/V,I/A", lambda p: f"{p.time_s},{p.volts},{-p.amps}"),
    "unsigned, with a state": lines(
        f"{HEADER},status",
        lambda p: (
            f"{p.time_s},{p.volts},{abs(p.amps)},{'Discharging' if p.amps < 0 else 'Charging'}"
        ),
    ),
    "unsigned, with a state of any name": lines(
        "Time (s),Voltage (V),Current (A),Status,Phase",
        lambda p: f"{p.time_s},{p.volts},{abs(p.amps)},OK,{p.state}",
    ),
    "a test's name is no state": lines(
        "Time (s),Voltage (V),Current (A),Procedure", lambda p: f"{plain(p)},discharge test"
    ),
    "a column each way": lines(
        "Time (s),Voltage (V),Charge Current (A),Discharge Current (A)",
        lambda p: f"{p.time_s},{p.volts},{max(p.amps, 0) or ''},{max(-p.amps, 0) or ''}",
    ),
    "only a discharge current": lines(
        "Duration (s),Voltage (V),Discharge Current (A)",
        lambda p: f"{p.time_s},{p.volts},{-p.amps}",
    ),
    "prefixes that change from cell to cell": lines(
        "t/s,U,I",
        lambda p: f"{p.time_s},{p.volts} V," + (f"{p.amps} A" if p.amps < 0 else f"{p.amps}e3 mA"),
    ),
    "each row in one cell": lines(f'"{HEADER}"', lambda p: f'"{plain(p)}"'),
    "a row of sums": lines(f"No,{HEADER}", lambda p: f"1,{plain(p)}") + "Total,9e5,460,0\n",
    "French": lines("Temps (s),Tension (V),Intensité (A)", plain),
    "German": lines("Zeit in s,Batteriespannung in V,Batteriestrom in A", plain),
    "newest first": lines("Time (s),Voltage (V),Current (A)", plain, POINTS[::-1]),
}


@pytest.mark.parametrize("name", SAVED)
def test_same_samples_however_saved(tmp_path, name):
    assert_is_the_test(read(tmp_path, SAVED[name]))


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y, %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %H:%M",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%H:%M:%S %d/%m/%Y",
        "%d.%m.%Y %H.%M.%S",
        "%Y-%m-%d_%H-%M-%S",
        "%m/%d/%Y %I:%M:%S\u202f%p",
        "%d. März %Y %H:%M Uhr",
    ],
)
def test_dates_as_text(tmp_path, layout):
    assert_is_the_test(read(tmp_path, dated(layout)), START)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gb18030"])
@pytest.mark.parametrize("shift", range(3))
def test_a_character_across_the_end_of_the_first_chunk(tmp_path, encoding, shift):
    text = " " * shift + lines("时间(s),电压(V),电流(A),备注", lambda p: f"{plain(p)},{'好' * 999}")
    assert_is_the_test(read(tmp_path, text.encode(encoding)))


def test_milliseconds_since_1970_under_a_name_for_seconds(tmp_path):
    text = lines(HEADER, lambda p: f"{(START + p.time_s) * 1000:.0f},{p.volts},{p.amps}")
    assert_is_the_test(read(tmp_path, text), START)


def test_a_zone_is_honoured(tmp_path):
    assert_is_the_test(read(tmp_path, dated("%Y-%m-%dT%H:%M:%S-03:30")), START + 3.5 * 3600)


def test_a_zone_is_known_by_its_letters(tmp_path):
    assert_is_the_test(read(tmp_path, dated("%Y-%m-%d %H:%M:%S CET")), START - 3600)


def test_a_column_of_dates_is_the_time_whatever_its_name(tmp_path):
    assert_is_the_test(read(tmp_path, dated("%Y-%m-%d %H:%M:%S", header="created_at")), START)


def test_dates_overrule_a_time_columns_unit(tmp_path):
    warnings = []
    text = lines(
        "test_time_second,voltage_volt,current_ampere,unix_time_second",
        lambda p: f"{p.time_s * 1000},{p.volts},{p.amps},{START + p.time_s}",
    )
    assert_is_the_test(read(tmp_path, text, warnings=warnings), START)
    assert "counts in ms" in warnings[0]


def test_dates_cut_to_the_minute_do_not_make_seconds_look_like_minutes(tmp_path):
    rows = [f"{s},3/14/2024 10:{s // 60:02},3.7,0\n" for s in range(180)]
    samples = read(tmp_path, "Test_Time,Date_Time,Voltage,Current\n" + "".join(rows))
    assert samples[-1].time_s - samples[0].time_s == 179


@pytest.mark.parametrize("layout", ["%m/%d/%Y;%H:%M:%S", "%Y%m%d;%H:%M"])
def test_date_and_time_in_two_columns(tmp_path, layout):
    assert_is_the_test(read(tmp_path, dated(layout, header="Date;Time")), START)


def test_a_time_of_day_runs_on_through_midnight(tmp_path):
    assert_is_the_test(read(tmp_path, dated("%H:%M:%S", header="Time")), 22.5 * 3600)


def test_dates_within_one_day_need_their_order(tmp_path):
    text = dated("%m/%d/%Y %H:%M:%S", POINTS[:80])
    assert "--date-order" in refused(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, date_order="mdy"), START, POINTS[:80])


def test_a_flat_voltage_needs_the_sign(tmp_path):
    text = lines("t/s,U/V,I/A", lambda p: f"{p.time_s},3.3,{p.amps}")
    assert "--current-sign" in refused(tmp_path, text)
    assert read(tmp_path, text, current_sign="discharge-positive")[10].current_a == -1.5


def test_a_large_current_needs_its_unit_or_the_rating(tmp_path):
    text = lines("time_s,voltage_v,current", lambda p: plain(p) + "e3")
    assert "--current-unit" in refused(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, current_unit="mA"))
    assert_is_the_test(read(tmp_path, text, rated_ah=2))


@pytest.mark.parametrize(("unit", "seconds"), [("ms", 0.001), ("min", 60), ("h", 3600)])
def test_a_time_that_is_unlike_seconds_needs_its_unit(tmp_path, unit, seconds):
    text = lines(
        "timestamp,voltage_v,current_a", lambda p: f"{p.time_s / seconds},{p.volts},{p.amps}"
    )
    assert "--time-unit" in refused(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, time_unit=unit))


def test_flags_name_the_columns(tmp_path):
    text = lines("when,ch1 (V),ch2 (mA)", lambda p: plain(p) + "e3")
    assert "line 1: no time column among 'when'" in refused(tmp_path, text)
    flags = {"time_column": "WHEN", "voltage_column": "2", "current_column": "ch2 (mA)"}
    assert_is_the_test(read(tmp_path, text, **flags))


def test_flags_number_the_columns_of_a_file_with_no_header(tmp_path):
    text = CLEAN.partition("\n")[2]
    assert "no header row" in refused(tmp_path, text)
    assert_is_the_test(
        read(tmp_path, text, time_column="1", voltage_column="2", current_column="3")
    )


def test_fahrenheit(tmp_path):
    text = lines(f"{HEADER},Temp (°F)", lambda p: plain(p) + ",77")
    assert read(tmp_path, text)[0].temperature_c == 25


@pytest.mark.parametrize(
    "name", ["Temperature (C)_1", "Aux_Temperature(¡æ)_1", "LogTemp001", "T_cell [degC]"]
)
def test_the_cells_temperature_is_found_beside_the_chambers(tmp_path, name):
    text = lines(f"{HEADER},EV Temp,{name}", lambda p: plain(p) + ",20,31")
    assert read(tmp_path, text)[0].temperature_c == 31


def test_a_clean_logs_faults_are_passed_on_or_counted(tmp_path):
    left_out, warnings = Counter(), []
    text = f"{HEADER},temperature_c\n5,0,1,\n4,,1,20\n3,nan,1,20\n,,,\n{HEADER}\n2,3.5,1,inf\n6,3"
    samples = read(tmp_path, text, left_out=left_out, warnings=warnings)
    assert samples == [Sample(5, 0, 1), Sample(2, 3.5, 1)]
    assert left_out == {INCOMPLETE: 3, UNREADABLE: 1}
    assert "line 6" in warnings[0]


def test_a_clean_logs_sign_is_kept_with_a_warning(tmp_path):
    warnings = []
    text = lines(HEADER, lambda p: f"{p.time_s},{p.volts},{-p.amps}")
    assert read(tmp_path, text, warnings=warnings)[10].current_a == -1.5
    assert "--current-sign" in warnings[0]
    assert_is_the_test(read(tmp_path, text, current_sign="discharge-positive"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no row has"),
        ("time_s,voltage_v\n1,2\n", "line 1: no current column"),
        (f"{HEADER}\n1,3.7,0\n2,3.7,abc\n", "line 3: cannot read 'abc' under 'current_a'"),
        (f"{HEADER}\na,b,c\n", "line 2: cannot read 'a' under 'time_s'"),
        (f"{HEADER}\n1,3,7,0,5\n", "line 2: more fields"),
        (f'{HEADER}\n1,3.7,0\n2,"3.7,0\n' + "3,3.7,0\n" * 50, "line 3: a quotation mark"),
        ("cycle,capacity_ah\n1,2\n", "fadewatch forecast"),
        (bytes(range(256)), "not text"),
        ("時間,電壓,電流\n1,3.7,0\n".encode("gb18030"), "save the file as UTF-8"),
        (b"NEWARE2020\0\0", "BTSDA"),
        (b"PK\3\4 nothing", "not a workbook"),
        (gzip.compress(CLEAN.encode())[:-40], "cut short"),
        (CLEAN + "1" * 200_000, "line 127: longer than the limit"),
        (gzip.compress((CLEAN + "\n" * 20_000_000).encode()), "expands more than"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_an_unusable_file_is_refused_with_its_cause(tmp_path, content, cause):
    assert cause in refused(tmp_path, content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path, cause in ((tmp_path / "absent", "No such file"), (tmp_path, "a folder")):
        with pytest.raises(BridgeError, match=cause):
            list(read_log(path))


finite = st.floats(allow_nan=False, allow_infinity=False)
some_samples = st.builds(
    Sample, st.floats(0, 1e10), finite, finite, st.none() | finite, st.none() | finite,
    st.just(()) | st.tuples(st.floats(0, 5), st.floats(0, 5)),
    st.just(False), st.none(), st.none(),
)  # fmt: skip


@given(samples=st.lists(some_samples, min_size=1, max_size=9, unique_by=lambda each: each.time_s))
def test_written_samples_read_back_exactly(tmp_path_factory, samples):
    layout = CleanLayout.holding(samples)
    assert read(tmp_path_factory.getbasetemp(), layout.header() + layout.rows(samples)) == samples


def test_several_files_are_put_in_order_and_overlaps_dropped(tmp_path):
    paths = [tmp_path / "late", tmp_path / "early"]
    for path, points in zip(paths, (POINTS[50:], POINTS[:60]), strict=True):
        path.write_text(lines(HEADER, lambda p: f"{START + p.time_s},{p.volts},{p.amps}", points))
    left_out = Counter()
    assert_is_the_test([s for block in read_logs(paths, left_out=left_out) for s in block], START)
    assert left_out == {OVERLAPPING: 10}


def test_files_that_each_start_at_zero_keep_their_order(tmp_path):
    paths = [tmp_path / "first", tmp_path / "second"]
    for path, points in zip(paths, (POINTS[1:9], POINTS), strict=True):
        path.write_text(lines(HEADER, plain, points))
    warnings = []
    samples = [s for block in read_logs(paths, warn=warnings.append) for s in block]
    assert_is_the_test(samples, 0, POINTS[1:9] + POINTS)
    assert "order given" in warnings[0]


def test_the_voltage_shows_the_sign_of_every_real_curve(shared):
    for path in [*(shared / "data/curves").iterdir(), shared / "data/telemetry/oxford/BMP1.csv.gz"]:
        samples = samples_of(path)
        volts, amps = [s.voltage_v for s in samples], [s.current_a for s in samples]
        for written in (amps, [-a for a in amps]):
            assert list(signed_by_voltage(volts, written, None, None, print)) == amps, path.name


def test_braking_in_an_unsigned_drive_is_not_read_as_discharge(shared):
    samples = samples_of(shared / "data/curves/nmc-drive.csv.gz")
    volts, amps = [s.voltage_v for s in samples], [s.current_a for s in samples]
    assert max(signed_by_voltage(volts, [max(-a, 0) for a in amps], None, None, print)) == 0
    with pytest.raises(FileError, match="--state-column"):
        signed_by_voltage(volts, [abs(a) for a in amps], None, None, print)
