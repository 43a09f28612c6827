"""Turns results into addressed messages, and lets each alarm start and end only once."""

from collections.abc import Iterable

from msgspec import Struct

from edge.pipeline.messages import Alarm, M, Origin, address, tidy
from models.finding import HEALTH_ALARMS, AlarmKind, Finding

_WITHDRAWN = "Withdrawn: the readings behind it cannot be trusted."


class MessageSequencer(Struct, gc=False):
    sequence: int = 0
    active: list[AlarmKind] = []

    def sign(self, message: M, origin: Origin) -> M:
        self.sequence += 1
        return address(message, origin, self.sequence)

    def alarms(
        self, findings: Iterable[Finding], origin: Origin, time_s: float | None, cycle: float
    ) -> list[Alarm]:
        """A message for each finding that changes something."""
        return [
            self.sign(_alarm(change, time_s, cycle), origin)
            for finding in findings
            if finding.active != (finding.kind in self.active)
            for change in self._apply(finding)
        ]

    def _apply(self, finding: Finding) -> list[Finding]:
        """The changes that follow from a finding. A sensor fault silences the health alarms."""
        if not finding.active:
            self.active.remove(finding.kind)
            return [finding]
        if finding.kind in HEALTH_ALARMS and "sensor_fault" in self.active:
            return []
        withdrawn = []
        if finding.kind == "sensor_fault":
            withdrawn = [kind for kind in self.active if kind in HEALTH_ALARMS]
        self.active = [kind for kind in self.active if kind not in withdrawn] + [finding.kind]
        return [*(Finding(kind, False, _WITHDRAWN) for kind in withdrawn), finding]


def _alarm(finding: Finding, time_s: float | None, cycle: float) -> Alarm:
    return Alarm(
        time=time_s,
        cycle=cycle,
        kind=finding.kind,
        active=finding.active,
        message=finding.message,
        value=tidy(finding.value),
        limit=tidy(finding.limit),
        unit=finding.unit,
    )
