"""Where a source's samples and notices gather until `read` hands them over."""

from collections import Counter
from collections.abc import Callable

from msgspec.structs import replace

from firmware_bridge.bms_fields import BmsFields, as_sample
from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import NORMAL_REASONS, Detected, Event, Nameplates, Notice, Samples
from firmware_bridge.sample import Sample

_REPEAT_NOTICE_S = 600.0
_CLEAR_CURRENT_A = 2.0
_WRONG_SIGN_POLLS = 3


class EventBuffer:
    """Applies each device's sign and scales, and keeps the notices few."""

    def __init__(
        self,
        port: str,
        clock: Callable[[], float],
        remembered: Detected | None = None,
        nameplates: Nameplates | None = None,
    ) -> None:
        self.port = port
        self.events: list[Event] = []
        self.rejected: Counter[str] = Counter()
        self.fields: dict[str, BmsFields] = {}
        self.found = remembered
        """What answered last, also before a restart."""
        self._clock = clock
        self._nameplates = nameplates.by_device if nameplates else {}
        self._reported: Counter[str] = Counter()
        self._noticed_s: dict[tuple[str | None, str], float] = {}
        self._wrong_sign: Counter[str] = Counter()

    def take(self) -> list[Event]:
        self._report_rejections()
        events, self.events = self.events, []
        return events

    def add_samples(self, device: DeviceSpec, samples: list[Sample]) -> None:
        factor = -device.current_scale if device.invert_current else device.current_scale
        if factor != 1:
            samples = [replace(s, current_a=_scaled(s.current_a, factor)) for s in samples]
        self.events.append(Samples(device.name, samples))

    def add_fields(self, device: DeviceSpec, fields: BmsFields) -> None:
        if device.capacity_scale != 1:
            capacities = {
                name: _scaled(value, device.capacity_scale)
                for name in ("remaining_ah", "rated_ah", "full_ah")
                if (value := getattr(fields, name)) is not None
            }
            fields = replace(fields, **capacities)
        if sample := as_sample(fields):
            self._compare_sign(device, fields.charging, sample.current_a)
            if sample.voltage_v and not sample.pack_id:
                self._compare_nameplate(device, fields)
            self.fields[device.name] = fields
            self.add_samples(device, [sample])

    def add_found(self, found: Detected) -> None:
        if found != self.found:
            self.found = found
            self.events.append(found)

    def notify(self, topic: str, notice: Notice) -> bool:
        """Pass the notice on, unless one on its topic was passed on lately."""
        key, now = (notice.device, topic), self._clock()
        if key in self._noticed_s and now - self._noticed_s[key] < _REPEAT_NOTICE_S:
            return False
        self._noticed_s[key] = now
        self.events.append(notice)
        return True

    def _report_rejections(self) -> None:
        counts = [
            f"{reason.replace('_', ' ')}: {count - self._reported[reason]}"
            for reason, count in self.rejected.items()
            if count > self._reported[reason] and reason not in NORMAL_REASONS
        ]
        if counts:
            text = f"skipped on {self.port} ({', '.join(counts)})"
            if self.notify("rejected", Notice(None, text)):
                self._reported = self.rejected.copy()

    def _compare_nameplate(self, device: DeviceSpec, fields: BmsFields) -> None:
        """Without a serial number, this is all that can show two adapters to have swapped."""
        said = {
            "cells": fields.cell_count or len(fields.cell_v or ()),
            "rated_ah": fields.rated_ah and f"{fields.rated_ah:g}",
            "model": fields.model,
            "built": fields.built,
        }
        old = self._nameplates.get(device.name, {})
        new = old | {key: str(value) for key, value in said.items() if value}
        if new == old:
            return
        if changes := [
            f"{key} was {old[key]}, is {new[key]}" for key in old if old[key] != new[key]
        ]:
            text = (
                f"a different pack may be on {self.port} ({'; '.join(changes)}). If so, name "
                "ports by /dev/serial/by-path, or use pack_id or fadewatch reset after a swap"
            )
            if not self.notify("nameplate", Notice(device.name, text)):
                return  # A value that keeps changing must not keep the disk busy.
        self._nameplates = self._nameplates | {device.name: new}
        self.events.append(Nameplates(self._nameplates))

    def _compare_sign(self, device: DeviceSpec, charging: bool | None, current_a: float) -> None:
        # On some inverted units the flag is wrong too, so it never speaks against the setting.
        if device.invert_current or charging is None or abs(current_a) < _CLEAR_CURRENT_A:
            return
        agrees = charging == (current_a > 0)
        self._wrong_sign[device.name] = 0 if agrees else self._wrong_sign[device.name] + 1
        if self._wrong_sign[device.name] >= _WRONG_SIGN_POLLS:
            state = "charging" if charging else "discharging"
            text = f"the BMS says it is {state} at {current_a:+g} A: try invert_current = true"
            self.notify("sign", Notice(device.name, text))


def _scaled(value: float, factor: float) -> float:
    """Without the product's rounding dust or a negative zero. A change of sign stays exact."""
    return (value * factor if abs(factor) == 1 else round(value * factor, 9)) + 0.0
