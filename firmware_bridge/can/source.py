"""The CAN `Source`: one bus, and the batteries that talk on it."""

import time
from collections.abc import Sequence
from contextlib import closing
from itertools import cycle

from msgspec import Struct

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.can.device import adapter_of, protocols_of
from firmware_bridge.can.frame import Talker
from firmware_bridge.can.receiver import Receiver
from firmware_bridge.device import AUTO, DeviceSpec
from firmware_bridge.events import Detected, Nameplates, Notice, Silence
from firmware_bridge.source import Source, Steps


class CanParameters(Struct, frozen=True, kw_only=True):
    quiet_s: float = 4.0
    """With no frame for this long, an slcan adapter is set up again, at the next bit rate."""
    first_sample_s: float = 20.0
    """Longer than a battery that sends no name is waited for. Silence is then reported."""
    readdress_s: float = 30.0
    """An NMEA 2000 sender may claim another address; after this silence, that one is followed."""


PARAMETERS = CanParameters()


class CanSource(Source):
    def __init__(
        self,
        port: str,
        devices: Sequence[DeviceSpec],
        remembered: Detected | None = None,
        nameplates: Nameplates | None = None,
    ) -> None:
        super().__init__(port, remembered, nameplates)
        self._protocols = protocols_of(devices)
        self._followers = [_Follower(device, remembered) for device in devices]
        rates = [device.baud for device in devices if device.baud]
        rates = rates or [rate for protocol in self._protocols for rate in protocol.bitrates]
        last_rate = remembered.baud if remembered else None
        self._bitrates = sorted(dict.fromkeys(rates), key=lambda rate: rate != last_rate)

    @property
    def in_use(self) -> Detected | None:
        return self._buffer.found

    def _read_link(self) -> Steps[None]:
        bitrates = cycle(self._bitrates)
        bitrate = next(bitrates)
        decoders = [protocol.decoder() for protocol in self._protocols]
        with closing(Receiver(self.port, bitrate, self.rejected)) as receiver:
            self._link_is_up()
            opened_s = frame_s = time.monotonic()
            has_frames = False
            while True:
                frame, now_s = receiver.receive(), time.monotonic()
                if frame:
                    frame_s, has_frames = now_s, True
                    for talker, fields in filter(None, [each.feed(frame) for each in decoders]):
                        self._deliver(talker, fields, bitrate, now_s)
                elif now_s - frame_s > PARAMETERS.quiet_s:
                    frame_s, bitrate = now_s, next(bitrates)
                    receiver.set_bitrate(bitrate)
                if now_s - opened_s > PARAMETERS.first_sample_s:
                    self._report_silence(opened_s, has_frames)
                yield

    def _deliver(self, talker: Talker, fields: BmsFields, bitrate: int, now_s: float) -> None:
        if not fields.voltage_v or fields.current_a is None:
            return
        for follower in self._followers:
            if follower.follows(talker, now_s):
                self._remember(talker, bitrate)
                self._buffer.add_fields(follower.device, fields)
            elif follower.talker and follower.allows(talker, any_instance=True):
                text = (
                    f"reading instance {follower.talker.instance} from address "
                    f"{follower.talker.address}; instance {talker.instance} from address "
                    f"{talker.address} is on the bus too. Choose with instance and address"
                )
                self._buffer.notify("other", Notice(follower.device.name, text))

    def _remember(self, talker: Talker, bitrate: int) -> None:
        baud = bitrate if adapter_of(self.port) else None
        instance = talker.instance if len(self._followers) == 1 else None
        self._buffer.add_found(Detected(talker.protocol, baud, instance=instance))

    def _report_silence(self, opened_s: float, has_frames: bool) -> None:
        why = (
            "frames arrive, but none with its voltage and current: check protocol and instance"
            if has_frames
            else "no frames: check the wiring and the bit rate, and that the inverter is on the bus"
        )
        for follower in self._followers:
            if follower.heard_s < opened_s:
                self._buffer.notify("silence", Silence(follower.device.name, f"{self.port}: {why}"))


class _Follower:
    """Keeps one battery to one talker: the one that is set or remembered, or else the lowest."""

    def __init__(self, device: DeviceSpec, remembered: Detected | None) -> None:
        self.device = device
        self.talker: Talker | None = None
        self.heard_s = -float("inf")
        self._instance = device.instance
        if self._instance is None and remembered and device.protocol in (AUTO, remembered.protocol):
            self._instance = remembered.instance
        self._candidates: set[Talker] = set()

    def allows(self, talker: Talker, *, any_instance: bool = False) -> bool:
        instance = self.device.instance if any_instance else self._instance
        return (
            self.device.protocol in (AUTO, talker.protocol)
            and instance in (None, talker.instance)
            and self.device.address in (None, talker.address)
        )

    def follows(self, talker: Talker, now_s: float) -> bool:
        if not self.allows(talker):
            return False
        if talker != self.talker:
            if now_s - self.heard_s < PARAMETERS.readdress_s or not self._is_lowest(talker):
                return False
            self.talker, self._instance = talker, talker.instance
        self.heard_s = now_s
        return True

    def _is_lowest(self, talker: Talker) -> bool:
        """Known at once of instance 0, and of another when it comes round a second time."""
        if self._instance is not None or not talker.instance:
            return True
        is_known = talker in self._candidates
        self._candidates.add(talker)
        return is_known and talker == min(self._candidates)
