"""A source that cannot wait, and a battery's thread that has fallen behind."""

from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.daemon.ingest import inbox as inbox_module
from edge.daemon.ingest.inbox import Inbox
from edge.daemon.ingest.port import PortTask
from firmware_bridge.events import Samples
from firmware_bridge.sample import Sample


def test_an_overflow_is_one_counted_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox_module, "INGEST", replace(inbox_module.INGEST, overflow_samples=10))
    battery = BatteryConfig(name="house", port="can://can0", chemistry="lfp", rated_ah=1)
    inbox, served = Inbox(), []
    port = PortTask([battery], {"house": inbox}, None, tmp_path)
    for second in range(30):
        port._handle(Samples("house", [Sample(second, 3.3, 0)]))
        for _ in range(2 * (second >= 20)):
            inbox.serve(served.append, 0)
    times = [each.samples[0].time_s for each in served]
    assert times == [*range(10), *range(23, 30)]
    assert [time for time, each in zip(times, served, strict=True) if each.after_gap] == [23]
    assert port.rejected == {"overflow_samples": 13, "overflow_gaps": 1}
