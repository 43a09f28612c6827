"""The source on real ports: ptys, and TCP on loopback."""

import errno
import os
import threading
from contextlib import closing

import pytest

from firmware_bridge.device import DeviceSpec
from firmware_bridge.errors import BridgeError, LinkError
from firmware_bridge.events import Detected, LinkDown, LinkUp
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.sample import Sample
from firmware_bridge.serial.link import Link
from firmware_bridge.serial.source import SerialSource
from firmware_bridge.simulator.player import play_lines
from firmware_bridge.simulator.terminal import VirtualPort
from tests.end_to_end.rigs import PATIENCE_S, free_port
from tests.firmware_bridge.serial.bench import pack_drawing
from tests.firmware_bridge.serial.devices import (
    EthernetAdapter,
    PtyDevice,
    events_until,
    read_samples,
    samples_in,
    until,
)

LOG = [Sample(n / 3, 3 + n / 7e4, -n / 9e3, 20.5, None, (3 + n / 7e4,)) for n in range(20_000)]


def reader_of(port, protocol="line"):
    return SerialSource(str(port), [DeviceSpec(name="house", protocol=protocol, poll_s=0.2)])


@pytest.fixture
def link(tmp_path):
    return tmp_path / "bms"


@pytest.fixture
def playing(link):
    """The log, sent as fast as it is taken. The port goes when the last line has been read."""

    def play():
        with port:
            play_lines(port, LOG, speed=0)

    port = VirtualPort(link)
    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    yield
    thread.join(PATIENCE_S)
    assert not os.path.lexists(link)


@pytest.mark.parametrize("protocol", ["line", "auto"])
def test_no_line_is_lost_at_the_start_at_full_speed_or_at_the_end(link, playing, protocol):
    with closing(reader_of(link, protocol)) as reader:
        assert samples_in(until(reader, LinkDown)) == LOG
        assert not reader.rejected


def test_a_reader_that_restarts_loses_at_most_the_line_that_it_was_in(link, playing):
    first = samples_in(read_samples(reader_of(link), 1000))
    threading.Event().wait(1)
    with closing(reader_of(link)) as reader:
        rest = samples_in(until(reader, LinkDown))
    assert first == LOG[: len(first)]
    assert rest in (LOG[len(first) :], LOG[len(first) + 1 :])


def test_an_adapter_that_is_missing_pulled_mid_frame_and_back_under_another_number(link, tmp_path):
    first, second = (encode_sample(sample) for sample in LOG[:2])
    with closing(reader_of(link)) as reader, PtyDevice("line", tmp_path / "other") as other:
        (down,) = until(reader, LinkDown)
        assert "does not exist" in down.reason
        assert reader.read() == reader.read() == []
        with VirtualPort(link) as port:
            number = link.readlink()
            until(reader, LinkUp)
            port.write(first + second[:12])
            assert samples_in(events_until(reader, samples_in)) == LOG[:1]
        assert "lost" in until(reader, LinkDown)[-1].reason
        with VirtualPort(tmp_path / "takes-the-number"), VirtualPort(link) as port:
            assert link.readlink() != number
            until(reader, LinkUp)
            port.write(second[12:] + encode_sample(LOG[2]))
            assert samples_in(events_until(reader, samples_in)) == LOG[2:3]
        assert other.received == b""


def test_a_name_that_comes_to_lead_elsewhere_is_followed(link, tmp_path):
    with (
        VirtualPort(link),
        PtyDevice("line", tmp_path / "new", pack_drawing(7)),
        closing(reader_of(link)) as reader,
    ):
        until(reader, LinkUp)
        link.unlink()
        link.symlink_to(tmp_path / "new")
        assert samples_in(events_until(reader, samples_in))[0].current_a == -7


def test_why_a_port_cannot_be_opened(link, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with VirtualPort(link), closing(Link(str(link), 9600)):
        for port, cause in [
            (link, "is busy"),
            (tmp_path / "file", "not a serial port"),
            (tmp_path, "not a serial port"),
            (f"socket://127.0.0.1:{free_port()}", "Connection refused"),
        ]:
            with pytest.raises(LinkError, match=cause):
                Link(str(port), 9600)

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Root may open anything, and the tests may run as root.
    with monkeypatch.context() as patch, pytest.raises(LinkError, match="group dialout"):
        patch.setattr(os, "open", refuse)
        Link(str(link), 9600)


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_bms_behind_an_ethernet_adapter_that_drops_its_connections(scheme):
    with EthernetAdapter("seplos-v3", scheme, replies=5) as adapter:
        events = read_samples(reader_of(adapter.url, "seplos-v3"), 4)
    assert {sample.current_a for sample in samples_in(events)} == {-5.2}
    assert Detected("seplos-v3", 19200, 0) in events
    assert events.count(LinkUp()) >= 2
    assert adapter.uart.baudrate == (19200 if scheme == "rfc2217" else 300)


def test_the_first_line_of_a_connection_is_not_discarded():
    with EthernetAdapter("line", "socket", replies=1) as adapter:
        events = read_samples(reader_of(adapter.url), 1)
    assert events.count(LinkUp()) == 1


def test_a_virtual_port_replaces_only_a_simulators_link(link, tmp_path):
    link.symlink_to(tmp_path / "gone")
    VirtualPort(link).close()
    link.write_text("mine")
    with pytest.raises(BridgeError, match="exists already"):
        VirtualPort(link)
    assert link.read_text() == "mine"
