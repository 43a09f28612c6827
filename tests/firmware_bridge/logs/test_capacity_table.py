import pytest

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.formats.capacity_table import is_capacity_table, read_capacity_table
from firmware_bridge.logs.options import LogOptions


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
        ("cell,cycle,capacity_ah\nA,1,2\nB,1,1.9\nA,2,2\nB,2,1.9\n", "line 3: cycle 1 comes again"),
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
