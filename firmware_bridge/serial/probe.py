"""A short look at one port, for the commands that set a gateway up."""

import os
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from firmware_bridge.events import Detected, Event, LinkDown, Notice, Samples, Silence
from firmware_bridge.protocols.bms_fields import NOTHING, BmsFields
from firmware_bridge.sample import Sample
from firmware_bridge.serial.device import AUTO, DeviceSpec
from firmware_bridge.serial.reader import PortReader

BY_ID = Path("/dev/serial/by-id")

# A few readings, since some figures come with the second and a wrong sign shows on the third.
_READINGS = 3
_FURTHER_READINGS_S = 4.0
_LONGEST_LOOK_S = 120.0


@dataclass
class ProbeResult:
    """What one device gave: readings, or why there were none."""

    samples: list[Sample] = field(default_factory=list)
    figures: BmsFields = NOTHING
    in_use: Detected | None = None
    trouble: str | None = None
    remarks: list[str] = field(default_factory=list)


def probe_port(
    port: str, devices: Sequence[DeviceSpec], remembered: Detected | None = None, wait_s: float = 0
) -> dict[str, ProbeResult]:
    """Ends when each device has answered, or has been tried once and for at least `wait_s`."""
    findings = {device.name: ProbeResult() for device in devices}
    advice = "" if devices[0].protocol == AUTO else f'; or try protocol = "{AUTO}"'
    start_s, enough_s = time.monotonic(), None
    with closing(PortReader(port, devices, remembered=remembered)) as reader:
        while (elapsed_s := time.monotonic() - start_s) < max(wait_s, _LONGEST_LOOK_S):
            for event in reader.read():
                _note(event, findings, advice)
            answered = [each for each in findings.values() if each.samples]
            silent = [each for each in findings.values() if not each.samples]
            if silent and (elapsed_s < wait_s or not all(each.trouble for each in silent)):
                continue
            enough_s = enough_s or elapsed_s + _FURTHER_READINGS_S
            if elapsed_s > enough_s or all(len(each.samples) >= _READINGS for each in answered):
                break
        for name, each in findings.items():
            each.figures, each.in_use = reader.figures.get(name, NOTHING), reader.in_use
            each.trouble = None if each.samples else each.trouble or f"{port} gives no reading"
    return findings


def _note(event: Event, findings: dict[str, ProbeResult], advice: str) -> None:
    device = event.device if isinstance(event, Samples | Notice) else None
    for each in [findings[device]] if device else findings.values():
        match event:
            case Samples():
                each.samples = (each.samples + event.samples)[-_READINGS:]
            case LinkDown():
                each.trouble = event.reason
            case Silence():
                each.trouble = event.text + advice
            case Notice():
                each.remarks.append(event.text)


def other_users(port: str) -> list[str]:
    """The processes that have the port open, as far as this user may see."""
    device, users = os.path.realpath(port), []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            opened = (str(descriptor.readlink()) for descriptor in (process / "fd").iterdir())
            if int(process.name) != os.getpid() and device in opened:
                name = (process / "comm").read_text(errors="replace").strip()
                users.append(f"{name} (process {process.name})")
    return users


def lasting_name(port: str) -> str:
    """The adapter's by-id name if it has one: ttyUSB numbers change from boot to boot."""
    if "://" in port:
        return port
    if not Path(port).is_symlink():
        for link in sorted(BY_ID.glob("*")):
            if link.resolve() == Path(port).resolve():
                return str(link)
    return str(Path(port).absolute())
