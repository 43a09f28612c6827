import pytest

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.capacity.reader import (
    is_capacity_table,
    read_capacity_table,
    read_capacity_tables,
)
from firmware_bridge.logs.capacity.rows import Measurement
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.units import DAY_S

START_S = 1577836800


def read(tmp_path, text, warnings=None, **options):
    path = tmp_path / "table.csv"
    path.write_text(text)
    warn = ([] if warnings is None else warnings).append
    table = read_capacity_table(path, LogOptions(**{"rated_ah": 2, **options}), warn=warn)
    assert is_capacity_table(path, LogOptions(**options))
    return table


@pytest.mark.parametrize(
    "text",
    [
        "cycle,capacity_ah\n999,1.856\n1000,1.851\n",
        "Cell 7;\n\nCycle;Capacity (Ah);\n999;1,856;\n;;\n1.000;1,851;\n",
        "Cycle Number\tCapacity/mAh\n999\t1,856\n1,000\t1,851\n",
        "CYCLE;CAPACITY_AH\n999;1,856\n1000;1,851\nTotal;3,707\n",
        "Cycle,Charge Capacity (Ah),Discharge Capacity (Ah)\n999,2,-1.856\n1000,2,-1.851\n",
        "cycle,B5 capacity (Ah),Rated capacity (Ah)\n999,1.856,2\n1000,1.851,2\n",
        "cell,cycle,capacity_ah\nA,999,1.856\nA,1000,1.851\nTotal,1999,3.707\nMean,999.5,1.85\n",
        "capacity,cycle\n1851,1000\n1856,999\n",
        "cycle,capacity_ah\n998,n/a\n999,1.856 Ah\n1000,1.851 Ah\n1001,\n",
    ],
)
def test_same_table_however_saved(tmp_path, text):
    table = read(tmp_path, text)
    assert (table.cycles, table.capacity_ah, table.time_s) == ([999, 1000], [1.856, 1.851], None)


@pytest.mark.parametrize("text", ["cycle\tcapacity_mah\n1\t1,856", "cycle;capacity_mah\n1;1.856"])
def test_the_rating_tells_thousands_from_a_fraction(tmp_path, text):
    assert read(tmp_path, text).capacity_ah == [1.856]
    assert read(tmp_path, text, rated_ah=0.002).capacity_ah == [0.001856]
    with pytest.raises(BridgeError, match="--decimal"):
        read(tmp_path, text, rated_ah=None)


def test_times_come_from_an_end_or_a_date(tmp_path):
    assert read(tmp_path, "cycle,capacity_ah,start_s,end_s\n1,2,5,9\n").time_s == [9]
    text = "date,cycle,capacity_ah\n02/01/1971,1,2\n13/01/1971,2,2\n"
    assert read(tmp_path, text).time_s == [366 * 86400, 377 * 86400]


def test_a_cyclers_running_total_is_taken_apart(tmp_path):
    header = "Cycle_Index,Test_Time(s),Current(A),Voltage(V),Discharge_Capacity(Ah)\n"
    rows = [f"{n},{n}00,0,3.4,{total}\n" for n, total in enumerate((1.9, 3.7, 5.4, 7.0), 1)]
    warnings = []
    assert read(tmp_path, header + "".join(rows), warnings).capacity_ah == [1.9, 1.8, 1.7, 1.6]
    assert "running total" in warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cycle,capacity_ah\n", "no row has"),
        ("cycle,soh\n1,99\n", "line 1: no capacity column among 'cycle', 'soh'"),
        ("cycle,Capacity (mAh/g)\n1,150\n", "--capacity-column"),
        ("cycle,capacity_ah\n1,2\n2,about 2\n", "line 3: cannot read 'about 2'"),
        ("cycle,capacity_ah\n1,1,85\n", "line 2: more fields"),
        ("cycle,capacity_ah\n1,2\n2,-2\n", "line 3: a capacity of -2"),
        ("cycle,capacity_ah\n1,2\n2,2\n1,2\n", "line 4: the count goes back"),
        ("cycle,capacity_ah\n1e300,2\n", "not between"),
        ("cycle,capacity_ah\n1,1856\n", "--capacity-unit"),
        ("cycle,capacity\n1,95\n", "--capacity-unit"),
        ("cell,cycle,capacity_ah\nA,1,2\nB,1,1.9\nA,2,2\nB,2,1.9\n", "2 batteries, such as"),
        ("cycle,capacity_ah\n1,2\n1,1.9\n2,2\n2,1.9\n", "line 3: cycle 1 comes again"),
        ("1,2\n2,2\n", "--cycle-column 1"),
        ("cycle,capacity_ah,date\n1,2,01/02/2024\n2,2,01/03/2024\n", "--date-order"),
        ("time_s,voltage_v,current_a\n1,3,0\n", "fadewatch replay"),
    ],
)
def test_an_unusable_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(BridgeError, match=cause):
        read(tmp_path, text)


def test_a_cyclers_log_is_no_capacity_table(shared):
    assert not any(map(is_capacity_table, (shared / "data/exports").iterdir()))


def test_sd_conditions_and_factors_are_read(tmp_path):
    text = (
        "Date;Cycle;Capacity (mAh);Capacity sd (mAh);Temperature (F);Mean SoC;DoD (%);"
        "Taper time (s);RUL;SoH (%);Note\n"
        "2020-01-01;1,5;1900;30;77;0,5;80%;165,5;900;95;new\n"
        "2020-02-01;30;1890;;;0,6;255;;870;94,5;\n"
    )
    table = read(tmp_path, text)
    conditions = [(row.temperature_c, row.mean_soc_pct, row.depth_pct) for row in table.rows]
    assert conditions == [(25, 50, 80), (None, 60, None)]
    assert table.measurements == [
        Measurement(1.5, 1.9, 0.03, START_S, {"taper_time_s": 165.5}),
        Measurement(30, 1.89, None, START_S + 31 * DAY_S, {}),
    ]


@pytest.mark.parametrize("step", [1, -1])
def test_a_battery_at_rest_ages_by_its_dates(tmp_path, step):
    rows = [f"2020-0{month}-01,{7 + month // 9},{2 - month / 100}\n" for month in range(1, 10)]
    table = read(tmp_path, "checked on,cycle,capacity_ah\n" + "".join(rows[::step]))
    assert table.cycles == [7] * 8 + [8]
    assert table.capacity_ah == [2 - month / 100 for month in range(1, 10)]
    assert table.time_s[:2] == [START_S, START_S + 31 * DAY_S]


def test_an_estimate_that_is_logged_daily_is_one_measurement(tmp_path):
    rows = [f"2020-01-0{day},{day / 2},{2 - day // 5 / 10},0.0{day}\n" for day in range(1, 9)]
    table = read(tmp_path, "date,cycle,capacity_ah,capacity_sd_ah\n" + "".join(rows))
    assert (len(table.rows), table.capacity_ah) == (8, [2, 1.9])


def test_times_that_cannot_be_used_are_named(tmp_path):
    warnings = []
    text = "date,cycle,capacity_ah\n2020-01-01,1,2\n,2,1.9\n2020-01-03,3,1.8\n"
    assert read(tmp_path, text, warnings).time_s == [START_S, START_S, START_S + 2 * DAY_S]
    assert read(tmp_path, text.replace("2020-01-01", "2021-01-01"), warnings).time_s is None
    assert "1 row(s) have no time" in warnings[0]
    assert "do not rise" in warnings[-1]


def test_each_battery_of_a_table_keeps_its_own_rating(tmp_path):
    path = tmp_path / "fleet.csv"
    path.write_text(
        "battery,cycle,capacity,rated_ah,eol_ah,chemistry,installed\n"
        "van,1,99,100,80,LFP,2020-01-01\ncell,1,1900,2,,,\nvan,2,98,,,,\n,3,97,,,,\n"
    )
    van, cell = read_capacity_tables(path)
    assert (van.name, van.rated_ah, van.eol_ah, van.chemistry) == ("van", 100, 80, "lfp")
    assert (van.capacity_ah, van.installed_s) == ([99, 98, 97], START_S)
    assert (cell.name, cell.capacity_ah, cell.eol_ah, cell.chemistry) == ("cell", [1.9], None, None)


def test_an_export_of_the_first_release_has_a_measurement_where_it_names_a_source(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text(
        "battery,time,cycle,capacity_ah,capacity_sd_ah,capacity_source,rul_cycles,history\n"
        "house,1700000000,0,,,,,1\nhouse,1700086400,0.5,99,2,voltage,900,1\n"
        "house,1700172800,0.5,99,2.1,,900,1\nhouse,1700259200,1,101,1,counted,,2\n"
    )
    old, new = read_capacity_tables(path)
    assert (old.name, new.name, len(old.rows)) == ("house (1)", "house (2)", 3)
    assert old.measurements == [Measurement(0.5, 99, 2, 1700086400)]


def test_the_shared_tables_give_their_further_columns(shared):
    first = read_capacity_table(shared / "data/service-life/lfp-250ah/van-18c.csv").rows[0]
    assert first.time_s == START_S + 30 * DAY_S
    assert None not in (
        first.capacity_sd_ah,
        first.temperature_c,
        first.mean_soc_pct,
        first.depth_pct,
    )
    first = read_capacity_table(shared / "data/charge-factors/hust/1-1.csv.gz").measurements[0]
    assert (len(first.factors), first.factors["top_time_s"], first.time_s) == (7, 735, None)
