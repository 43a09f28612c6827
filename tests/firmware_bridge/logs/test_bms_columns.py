from collections import Counter

import pytest

from firmware_bridge.logs.reader import read_log
from firmware_bridge.logs.writer import CleanLayout
from firmware_bridge.protocols.line import LineParser, encode_sample
from tests.firmware_bridge.logs.cell import read

ROWS = "1,13,0,3.2,3.3,50\n2,13,0,0,65535,255\n3,13,0,,255,0\n4,13,0,3.1,3.2,2\n5,13,0,3,3.1,0\n"
EXPECTED = [(3.2, 3.3, 50), (None, None, None), (None, None, None), (3.1, 3.2, 2), (3, 3.1, 0)]


def bms_values(samples):
    return [(s.cell_min_v, s.cell_max_v, s.bms and s.bms.soc_pct) for s in samples]


@pytest.mark.parametrize(
    "names",
    [
        "cell_min_v,cell_max_v,bms_soc_pct",
        "Min. cell voltage (V),Max. cell voltage (V),State of charge (%)",
        "bcell_minVoltage,bcell_maxVoltage,bcell_soc",
    ],
)
def test_marks_for_missing_values_are_no_readings(tmp_path, names):
    samples = read(tmp_path, f"time_s,voltage_v,current_a,{names}\n{ROWS}")
    assert bms_values(samples) == EXPECTED
    assert not any(sample.cells_v for sample in samples)


def test_millivolts_and_fractions(tmp_path):
    text = "t (s),U (V),I (A),Lowest cell,Highest cell,SOC\n1,13,0,3201,65535,0.5\n"
    assert bms_values(read(tmp_path, text)) == [(3.201, None, 50)]


def test_they_survive_a_clean_log_and_the_line_protocol(tmp_path, shared):
    samples = next(read_log(shared / "data/vehicles/bus-a.csv.gz"))
    assert bms_values(samples[:2]) == [(None, 3.288, 30), (3.282, None, 30)]
    layout = CleanLayout.holding(samples)
    assert read(tmp_path, layout.header() + layout.rows(samples)) == samples
    assert LineParser(Counter()).feed(b"".join(map(encode_sample, samples))) == samples
