"""Turns results into addressed messages, and lets each alarm start and end only once."""

from collections.abc import Iterable

from msgspec import Struct

from edge.pipeline.messages import Alarm, M, Origin, address, tidy
from models.finding import AlarmKind, Finding


class MessageSequencer(Struct):
    sequence: int = 0
    active: list[AlarmKind] = []

    def sign(self, message: M, origin: Origin) -> M:
        self.sequence += 1
        return address(message, origin, self.sequence)

    def alarms(
        self, findings: Iterable[Finding], origin: Origin, time_s: float | None, cycle: float
    ) -> list[Alarm]:
        """A message for each finding that changes something."""
        alarms = []
        for finding in findings:
            if finding.active == (finding.kind in self.active):
                continue
            if finding.active:
                self.active.append(finding.kind)
            else:
                self.active.remove(finding.kind)
            alarm = Alarm(
                time=time_s,
                cycle=cycle,
                kind=finding.kind,
                active=finding.active,
                message=finding.message,
                value=tidy(finding.value),
                limit=tidy(finding.limit),
                unit=finding.unit,
            )
            alarms.append(self.sign(alarm, origin))
        return alarms
