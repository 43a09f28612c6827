import csv
import io

import pytest

from tests.firmware_bridge.logs.cell import POINTS, START, lines
from tests.support import fadewatch, messages, refusal

LOG = lines(
    "Date;Voltage (V);Current;Temp (°C)",
    lambda p: f"{p.date()};{p.volts};{p.amps}e3;{p.celsius if p.number > 100 else ''}",
)


def test_prints_a_clean_log_from_a_pipe():
    printed = fadewatch("convert", "/dev/stdin", "--current-unit", "ma", input=LOG).stdout
    rows = printed.splitlines()
    assert rows[0] == "time_s,voltage_v,current_a,temperature_c"
    assert rows[6] == f"{START + 360},{POINTS[5].volts},1.5,"
    assert len(rows) == len(POINTS) + 1


def test_bdf_test_time_starts_at_zero_and_never_falls(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time_s,voltage_v,current_a\n50,3.3,0\n60,3.3,0\n5,3.3,0\n7,3.4,1\n")
    rows = list(csv.reader(io.StringIO(fadewatch("convert", path, "--to", "bdf").stdout)))
    assert rows[0] == ["Test Time / s", "Voltage / V", "Current / A"]
    assert [float(row[0]) for row in rows[1:]] == [0, 10, 10, 12]


def test_a_doubt_is_one_line_with_the_flag_that_settles_it(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(LOG)
    assert "--current-unit" in refusal("convert", path)


def test_a_mat_file_replays_as_its_clean_log(shared):
    def capacities(path):
        replayed = messages("replay", shared / "data" / path, "--rated-ah", 2, "--chemistry", "lco")
        return [each["capacity_ah"] for each in replayed if each["type"] == "health"]

    clean = capacities("telemetry/nasa/B0025.csv.gz")
    assert len(clean) >= 28
    assert capacities("exports/B0025.mat") == pytest.approx(clean, abs=1e-3)
