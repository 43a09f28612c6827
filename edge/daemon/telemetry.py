"""A battery's latest believable reading, at a limited rate."""

import logging
import math
import time

import msgspec
from msgspec import Struct

from edge.mqtt.publisher import Publisher
from firmware_bridge.sample import Sample
from models.battery import Battery
from models.cycles.plausibility import Plausibility, plausible_temperature

log = logging.getLogger(__name__)

_COMPLAIN_EVERY_S = 600.0


class Telemetry(Struct, frozen=True, kw_only=True):
    time: float
    voltage_v: float
    current_a: float
    temperature_c: float | None
    cell_min_v: float | None
    cell_max_v: float | None
    bms_soc_pct: float | None


class TelemetryFeed:
    def __init__(self, name: str, battery: Battery, interval_s: float) -> None:
        self._name = name
        self._battery = battery
        self._plausibility = Plausibility(battery)
        self._interval_s = interval_s
        self._latest: tuple[Sample, float] | None = None
        self._implausible: Sample | None = None
        self._temperature_c: float | None = None
        self._sent_s = self._complained_s = -math.inf

    def note(self, samples: list[Sample], offset_s: float) -> None:
        for sample in reversed(samples):
            if not self._plausibility.fault(sample):
                self._latest = sample, offset_s
                return
            self._implausible = sample

    def send_if_due(self, publisher: Publisher) -> None:
        if publisher.is_connected and (payload := self.due(time.monotonic())):
            publisher.send(publisher.topics.of(self._name, "telemetry"), payload)

    def due(self, now_s: float) -> bytes | None:
        """The next payload, if there is a new reading and its turn has come."""
        if self._implausible and now_s - self._complained_s >= _COMPLAIN_EVERY_S:
            self._complain(self._implausible)
            self._complained_s, self._implausible = now_s, None
        if self._latest is None or now_s - self._sent_s < self._interval_s:
            return None
        (sample, offset_s), self._latest, self._sent_s = self._latest, None, now_s
        believed = plausible_temperature(sample.temperature_c, self._temperature_c)
        self._temperature_c = sample.temperature_c if believed else None
        return msgspec.json.encode(
            Telemetry(
                time=round(sample.time_s + offset_s, 3),
                voltage_v=sample.voltage_v,
                current_a=sample.current_a,
                temperature_c=self._temperature_c,
                cell_min_v=min(sample.cells_v, default=sample.cell_min_v),
                cell_max_v=max(sample.cells_v, default=sample.cell_max_v),
                bms_soc_pct=sample.bms.soc_pct if sample.bms else None,
            )
        )

    def _complain(self, sample: Sample) -> None:
        log.warning(
            "%s: rejected %g V and %g A as implausible for cells = %d and rated_ah = %g. "
            "If that goes on, check those settings and the device's scale",
            self._name,
            sample.voltage_v,
            sample.current_a,
            self._battery.cells,
            self._battery.rated_ah,
        )
