import json
from contextlib import closing

import pytest

from firmware_bridge.bluetooth.device import HANDSHAKING_DRIVERS
from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import Detected, LinkDown
from firmware_bridge.source import ReopenParameters
from tests.firmware_bridge.bluetooth.radio import ADDRESS, HAS_LIBRARY, REQUESTS, Radio
from tests.firmware_bridge.serial.bench import PACK, reply_to
from tests.firmware_bridge.serial.devices import events_until, samples_in, until


@pytest.fixture
def radio(monkeypatch):
    radio = Radio([reply_to("jbd", request, {0: PACK}) for request in REQUESTS])
    module = radio.install(monkeypatch.setattr, monkeypatch.setitem)
    module.PARAMETERS = module.BluetoothParameters(scan_s=0.5)
    module.BluetoothSource.reopening = ReopenParameters()

    def source(**settings):
        device = DeviceSpec(name="house", poll_s=0.1, **settings)
        return closing(module.BluetoothSource(f"ble://{ADDRESS.lower()}", device))

    radio.source = source
    return radio


def outage(source):
    return next(each.reason for each in until(source, LinkDown) if isinstance(each, LinkDown))


def test_real_frames_are_read_and_the_bms_is_let_go_each_time(radio, shared):
    frames = json.loads((shared / "protocols/jbd.frames.json").read_text())[:2]
    radio.replies = {
        ask: bytes.fromhex(frame["response_hex"])
        for ask, frame in zip(REQUESTS, frames, strict=True)
    }
    with radio.source() as source:
        for polls in (1, 2):
            (sample,) = samples_in(events_until(source, samples_in))
            assert (radio.connections, radio.open_connections) == (polls, 0)
    assert source.in_use == Detected("jbd")
    assert (sample.voltage_v, sample.bms.soc_pct) == (15.47, 99)
    assert source.fields["house"].remaining_ah == 4.93
    assert list(sample.cells_v) == frames[1]["expect"]["cell_v"]
    assert radio.written == REQUESTS * 2


def test_a_bms_that_goes_or_fails_is_tried_again(radio):
    radio.is_heard = False
    with radio.source(protocol="jbd") as source:
        assert "is not heard" in outage(source)
        radio.is_heard = True
        assert samples_in(events_until(source, samples_in))[0].current_a == -5.2
        radio.replies[REQUESTS[0]] = EOFError()
        assert "cannot read" in outage(source)
    assert radio.open_connections == 0


@pytest.mark.parametrize(
    ("protocol", "cause"), [("tdt", "allow_handshake = true"), ("acme", "no driver")]
)
def test_a_driver_that_is_unknown_or_not_allowed_never_connects(radio, protocol, cause):
    with radio.source(protocol=protocol) as source:
        assert cause in outage(source)
    assert radio.connections == 0


def test_the_setting_allows_a_handshaking_driver(radio):
    with radio.source(protocol="tdt", allow_handshake=True) as source:
        radio.replies = FailingReplies()
        assert "cannot read" in outage(source)
    assert radio.connections == 1


class FailingReplies:
    def __getitem__(self, _request):
        return EOFError()


@pytest.mark.skipif(not HAS_LIBRARY, reason="aiobmsble needs Python 3.12 or later")
def test_every_handshaking_driver_is_in_the_pinned_library():
    from aiobmsble.utils import load_bms_plugins

    names = {
        module.__name__.rpartition(".")[2].removesuffix("_bms") for module in load_bms_plugins()
    }
    assert names > HANDSHAKING_DRIVERS
