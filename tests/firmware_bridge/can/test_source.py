"""The source through python-can: slcan on a pty, and its virtual bus in place of SocketCAN."""

import errno
import json
import os
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import can
import msgspec
import pytest

from firmware_bridge.can import source as can_source
from firmware_bridge.can.link_mode import link_mode_warning
from firmware_bridge.can.source import CanSource
from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import Detected, LinkDown, LinkUp, Notice, Samples, Silence
from firmware_bridge.simulator.bms.can_frames import FRAMES, slcan_line
from firmware_bridge.simulator.terminal import VirtualPort
from tests.firmware_bridge.serial.bench import PACK
from tests.firmware_bridge.serial.devices import events_until, samples_in, until

HOUSE = DeviceSpec(name="house")


def lines(protocol="lv-can", pack=PACK):
    return b"".join(map(slcan_line, FRAMES[protocol](pack)))


def nmea(instance, sender=1):
    return b"T19F214%02X8%02X3205%02X00FFFFFF\r" % (sender, instance, 10 * instance + sender)


@pytest.fixture
def adapter(tmp_path):
    with VirtualPort(tmp_path / "can") as port:
        port.url = f"slcan://{tmp_path / 'can'}"
        yield port


def test_an_adapter_is_only_told_to_listen_at_each_bit_rate(adapter, monkeypatch):
    quick = msgspec.structs.replace(can_source.PARAMETERS, quiet_s=0, first_sample_s=0)
    written = b""
    with closing(CanSource(adapter.url, [HOUSE])) as source:
        with monkeypatch.context() as patch:
            patch.setattr(can_source, "PARAMETERS", quick)
            assert "no frames" in until(source, Silence)[-1].text
        adapter.write(lines())
        events = events_until(source, samples_in)
        while data := adapter.read(0.1):
            written += data
    assert Detected("lv-can", 250_000) in events
    assert set(written.split(b"\r")) == {b"C", b"S6", b"S5", b"L", b""}


def test_bad_bytes_cost_only_their_own_line(adapter):
    bad = [
        b"\xff\r",
        b"t\r",
        b"t356Zxx\r",
        b"t3566841\r",
        b"t35668413\r",
        b"\a",
        b"\0" * 999 + b"\r",
    ]
    with closing(CanSource(adapter.url, [HOUSE])) as source:
        until(source, LinkUp)
        adapter.write(b"".join(noise + lines() for noise in bad))
        events = events_until(source, lambda events: len(samples_in(events)) == len(bad))
    assert {(each.voltage_v, each.current_a) for each in samples_in(events)} == {(13.3, -5.2)}
    assert source.rejected["damaged_frame"] == 5


def test_an_adapter_that_is_missing_busy_or_pulled_out(tmp_path):
    url = f"slcan://{tmp_path / 'can'}"
    with closing(CanSource(url, [HOUSE])) as source:
        assert "does not exist" in until(source, LinkDown)[0].reason
        for amps in (1, 2):
            with (
                VirtualPort(tmp_path / "can") as adapter,
                closing(CanSource(url, [HOUSE])) as second,
            ):
                until(source, LinkUp)
                assert "is busy" in until(second, LinkDown)[0].reason
                adapter.write(lines("nmea2000", replace(PACK, current_a=amps)))
                assert samples_in(events_until(source, samples_in))[0].current_a == amps
            assert "unplugged" in until(source, LinkDown)[-1].reason


@pytest.mark.parametrize(
    ("devices", "remembered", "currents"),
    [
        ([{}], None, {"0": 1.1}),
        ([{}], Detected("nmea2000", instance=2), {"0": 2.1}),
        ([{"instance": 2}, {"instance": 1, "address": 7}], None, {"0": 2.1, "1": 1.7}),
    ],
)
def test_each_battery_keeps_to_one_nmea_talker(adapter, devices, remembered, currents):
    specs = [DeviceSpec(name=str(n), **device) for n, device in enumerate(devices)]
    with closing(CanSource(adapter.url, specs, remembered)) as source:
        until(source, LinkUp)
        adapter.write((nmea(2) + nmea(1) + nmea(1, sender=7)) * 4)
        events = events_until(source, lambda events: len(samples_in(events)) >= 3 * len(specs))
    given = {(e.device, e.samples[0].current_a) for e in events if isinstance(e, Samples)}
    assert given == set(currents.items())
    assert any(isinstance(each, Notice) for each in events) == (len(specs) == 1)


def test_no_frame_is_sent_on_a_socketcan_bus(monkeypatch):
    def open_virtual(channel, interface, **_options):
        assert (channel, interface) == ("can7", "socketcan")
        return open_bus(channel, "virtual", ignore_config=True)

    open_bus = can.Bus
    monkeypatch.setattr(can, "Bus", open_virtual)
    with open_virtual("can7", "socketcan") as battery:
        with closing(CanSource("can://can7", [HOUSE])) as source:
            until(source, LinkUp)
            for identifier, data, _ in FRAMES["lv-can"](PACK):
                battery.send(
                    can.Message(arbitration_id=identifier, data=data, is_extended_id=False)
                )
            (sample,) = samples_in(events_until(source, samples_in))
        assert battery.recv(0) is None
    assert (sample.cell_min_v, sample.cell_max_v, sample.bms.soc_pct) == (3.321, 3.329, 75)


@pytest.mark.parametrize(
    ("shown", "warning"),
    [
        ([{"linkinfo": {"info_kind": "can", "info_data": {"ctrlmode": ["LISTEN-ONLY"]}}}], None),
        ([{"linkinfo": {"info_kind": "can", "info_data": {}}}], "can0 is not listen-only"),
        ([], "cannot tell whether can0 "),
    ],
)
def test_a_link_that_is_not_listen_only_is_told_of(tmp_path, monkeypatch, shown, warning):
    (tmp_path / "ip").write_text(f"#!/bin/sh\necho '{json.dumps(shown)}'\n")
    (tmp_path / "ip").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    told = link_mode_warning("can0")
    assert told.startswith(warning) if warning else told is None


@pytest.mark.parametrize(
    ("number", "cause"),
    [(errno.ENETDOWN, "is down: sudo ip link set can7"), (errno.ENODEV, "does not exist")],
)
def test_a_socketcan_link_that_is_down_or_missing_is_never_taken_for_open(
    monkeypatch, number, cause
):
    def fail(_timeout_s):
        raise can.CanOperationError("cannot receive") from OSError(number, os.strerror(number))

    monkeypatch.setattr(can, "Bus", lambda *_, **__: SimpleNamespace(recv=fail, shutdown=list))
    with closing(CanSource("can://can7", [HOUSE])) as source:
        (event,) = source.read()
    assert cause in event.reason
