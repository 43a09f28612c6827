"""Whole discharges from a polled BMS into the monitor, in simulated time."""

from dataclasses import replace

import pytest
from msgspec.structs import replace as replace_fields

from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from models.battery import describe_battery
from tests.firmware_bridge.serial.bench import PACK, Bench, Cable

POLL_S = 20
DISCHARGE_S = 6840  # 95 Ah at 50 A.


def pack_at(loaded_s):
    """Rests full, then gives 50 A until its BMS cuts off, well above the usual empty voltage."""
    cell_v, amps = 3.25 - 0.3 * (loaded_s / DISCHARGE_S) ** 8, -50
    if not 0 < loaded_s <= DISCHARGE_S:
        cell_v, amps = (3.45 if loaded_s <= 0 else 3.05), 0
    state = {"voltage_v": 4 * cell_v, "cell_v": (cell_v,) * 4, "current_a": amps}
    return replace(PACK, **state, cut_off=loaded_s > DISCHARGE_S)


def messages(protocol, is_awake=lambda _loaded_s: True):
    settings = MonitorSettings(battery=describe_battery(100, chemistry="lfp", cells=4))
    monitor = Monitor(settings, Origin(gateway="shed", battery="house"), Analyst().analyse)
    cable = Cable(protocol)
    bench, entries = Bench(cable, {"poll_s": POLL_S}), []
    while (loaded_s := cable.now() - 3600) < DISCHARGE_S + 600:
        cable.packs = dict.fromkeys(cable.packs, pack_at(loaded_s))
        cable.awake = is_awake(loaded_s)
        for _, sample in bench.run(POLL_S / 4):
            entries += monitor.feed([replace_fields(sample, time_s=cable.now())])
    return [entry.message for entry in entries]


@pytest.mark.parametrize("protocol", ["jbd", "pace"])
def test_a_cutoff_counts_as_empty_and_the_bmss_figures_stand_beside_ours(protocol):
    by_kind = {getattr(message, "kind", "health"): message for message in messages(protocol)}
    health = by_kind["health"]
    assert health.measured_ah == pytest.approx(95, abs=0.5)
    assert (health.bms_capacity_ah, health.bms_cycles) == (100, 42)
    assert "cell voltage too low" in by_kind["bms_fault"].message


def test_no_count_is_trusted_across_an_hour_of_failed_frames():
    found = messages("jbd", is_awake=lambda loaded_s: not 2000 < loaded_s < 5600)
    assert "bms_fault" in [getattr(message, "kind", None) for message in found]
    assert not [m for m in found if isinstance(m, Health) and m.measured_ah is not None]
