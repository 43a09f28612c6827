"""A short look at one source, for the commands that set a gateway up."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

from firmware_bridge.bms_fields import NOTHING, BmsFields
from firmware_bridge.device import AUTO, DeviceSpec
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Detected, Event, LinkDown, Notice, Samples, Silence
from firmware_bridge.registry import SERIAL, kind_of
from firmware_bridge.sample import Sample
from firmware_bridge.source import Source

# A few readings, since some fields come with the second and a wrong sign shows on the third.
_READINGS = 3
_FURTHER_READINGS_S = 4.0
_LONGEST_LOOK_S = 120.0
_SURVEY_S = 12.0
"""Longer than the slowest publisher's period."""


@dataclass
class ProbeResult:
    """What one device gave: readings, or why there were none."""

    samples: list[Sample] = field(default_factory=list)
    fields: BmsFields = NOTHING
    in_use: Detected | None = None
    failure: str | None = None
    notices: list[str] = field(default_factory=list)


def probe(
    source: Source, devices: Sequence[DeviceSpec], wait_s: float = 0
) -> dict[str, ProbeResult]:
    """Ends when each device has answered, or has been tried once and for at least `wait_s`."""
    results = {device.name: ProbeResult() for device in devices}
    may_search = devices[0].protocol != AUTO and kind_of(source.port) is SERIAL
    advice = f'; or try protocol = "{AUTO}"' if may_search else ""
    start_s, enough_s = time.monotonic(), None
    with closing(source):
        while (elapsed_s := time.monotonic() - start_s) < max(wait_s, _LONGEST_LOOK_S):
            for event in source.read():
                _note(event, results, advice)
            answered = [each for each in results.values() if each.samples]
            silent = [each for each in results.values() if not each.samples]
            if silent and (elapsed_s < wait_s or not all(each.failure for each in silent)):
                continue
            enough_s = enough_s or elapsed_s + _FURTHER_READINGS_S
            if elapsed_s > enough_s or all(len(each.samples) >= _READINGS for each in answered):
                break
        for name, each in results.items():
            each.fields, each.in_use = source.fields.get(name, NOTHING), source.in_use
            each.failure = (
                None if each.samples else each.failure or f"{source.port} gives no reading"
            )
    return results


def survey(source: Source, wait_s: float = 0) -> list[ProbeResult]:
    """Every battery that a source hears. Raises `LinkError` if there is none."""
    start_s, failure = time.monotonic(), None
    with closing(source):
        while time.monotonic() - start_s < (wait_s or _SURVEY_S) or not (source.heard or failure):
            for event in source.read():
                if isinstance(event, LinkDown):
                    raise LinkError(event.reason)
                if isinstance(event, Silence):
                    failure = event.text
    if not source.heard:
        raise LinkError(failure)
    return [
        ProbeResult([source.heard[each]], in_use=each) for each in sorted(source.heard, key=str)
    ]


def _note(event: Event, results: dict[str, ProbeResult], advice: str) -> None:
    device = event.device if isinstance(event, Samples | Notice) else None
    for each in [results[device]] if device else results.values():
        match event:
            case Samples():
                each.samples = (each.samples + event.samples)[-_READINGS:]
            case LinkDown():
                each.failure = event.reason
            case Silence():
                each.failure = event.text + advice
            case Notice():
                each.notices.append(event.text)
