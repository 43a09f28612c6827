"""A small made-up test of one cell, to be written out in each format and read back."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.reader import read_log

START = datetime(2024, 3, 4, 22, 30, tzinfo=UTC).timestamp()
"""Day and month could be swapped, and the test runs through midnight."""


@dataclass(frozen=True)
class Point:
    number: int
    time_s: float
    step: int
    step_s: float
    state: str
    volts: float
    amps: float
    celsius: float

    def date(self, layout="%Y-%m-%d %H:%M:%S"):
        return datetime.fromtimestamp(START + self.time_s, UTC).strftime(layout)


def _points():
    steps = [("R", 0.0, 5), ("C", 1.5, 60), ("R", 0.0, 10), ("D", -2.0, 45), ("R", 0.0, 5)]
    number, open_circuit_v = 0, 3.3
    for step, (state, amps, count) in enumerate(steps, 1):
        for row in range(1, count + 1):
            number += 1
            open_circuit_v += amps / 120
            volts = round(open_circuit_v + 0.05 * amps, 4)
            yield Point(number, 60.0 * number, step, 60.0 * row, state, volts, amps, 24 + row / 8)


POINTS = list(_points())


def clock(seconds, layout="{h:02}:{m:02}:{s:02}"):
    hours, rest = divmod(int(seconds), 3600)
    return layout.format(d=hours // 24, h=hours, m=rest // 60, s=rest % 60)


def lines(header, row, points=POINTS):
    return "\n".join([header, *map(row, points)]) + "\n"


def samples_of(path):
    return [sample for block in read_log(path) for sample in block]


def read(tmp_path, content, *, warnings=None, left_out=None, **options):
    path = tmp_path / "log"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    warnings = [] if warnings is None else warnings
    left_out = Counter() if left_out is None else left_out
    blocks = read_log(path, LogOptions(**options), warn=warnings.append, left_out=left_out)
    return [sample for block in blocks for sample in block]


def refused(tmp_path, content, **options):
    with pytest.raises(BridgeError) as error:
        read(tmp_path, content, **options)
    assert str(error.value).startswith(str(tmp_path / "log"))
    return str(error.value)


def assert_is_the_test(samples, start_s=0.0, points=POINTS, within_s=0.01):
    times = [start_s + point.time_s for point in points]
    assert [sample.time_s for sample in samples] == pytest.approx(times, abs=within_s, rel=0)
    assert [sample.voltage_v for sample in samples] == [point.volts for point in points]
    assert [sample.current_a for sample in samples] == [point.amps for point in points]
