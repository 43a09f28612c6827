"""What every source of readings offers.

A source is whatever a battery's `port` names. Its user calls `read` in a loop, from one thread,
and gets events (see events.py). A lost link is never an exception: the source reports `LinkDown`
once and keeps trying.

A source has no thread of its own. Whatever waits is a generator (`Steps`) that yields after each
short wait, so the caller keeps control, and tests run the same code on a simulated clock.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import TypeVar

from msgspec import Struct

from firmware_bridge.errors import LinkError
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Detected, Event, LinkDown, LinkUp, Nameplates, Notice
from firmware_bridge.sample import Sample

_Result = TypeVar("_Result")
Steps = Generator[None, None, _Result]

STEP_S = 0.5
"""The longest single wait inside a source, so that its caller can stop it promptly."""


class ReopenParameters(Struct, frozen=True, kw_only=True):
    quick_tries: int = 20
    """Half a second apart: a USB adapter that was reset is back within seconds."""
    slow_wait_s: float = 2.0
    """The wait between tries after that."""
    stable_after_s: float = 10.0
    """A link that fails sooner than this is backed off from like one that is absent."""


class Source(ABC):
    can_wait = False
    """Whether nothing is lost while `read` is not called."""
    reopening = ReopenParameters()

    def __init__(
        self, port: str, remembered: Detected | None = None, nameplates: Nameplates | None = None
    ) -> None:
        self.port = port
        self._buffer = EventBuffer(port, time.monotonic, remembered, nameplates)
        self._steps = self._keep_open()
        self._outage: str | None = None
        self.rejected = self._buffer.rejected
        """What has been skipped since the start, by reason."""
        self.fields = self._buffer.fields
        """The last that each BMS said, by device."""
        self.heard: dict[Detected, Sample] = {}
        """The latest of every battery that is heard, from a source that can tell them apart."""

    @property
    @abstractmethod
    def in_use(self) -> Detected | None:
        """The protocol that gave the samples, whether it was set or found."""

    @abstractmethod
    def _read_link(self) -> Steps[None]:
        """Open the link, call `_link_is_up`, and fill the buffer. Ends only by `LinkError`."""

    def read(self) -> list[Event]:
        """Returns within a second, perhaps with nothing, unless a network is slow to connect."""
        give_up_s = time.monotonic() + STEP_S
        while not self._buffer.events and time.monotonic() < give_up_s:
            next(self._steps)
        return self._buffer.take()

    def close(self) -> None:
        self._steps.close()

    def _link_is_up(self) -> None:
        self._outage = None
        self._buffer.events.append(LinkUp())

    def _keep_open(self) -> Steps[None]:
        failures = 0
        while True:
            tried_s = time.monotonic()
            try:
                yield from self._read_link()
            except LinkError as error:
                self._report_outage(str(error))
            was_stable = time.monotonic() - tried_s > self.reopening.stable_after_s
            failures = 0 if was_stable else failures + 1
            is_quick = failures < self.reopening.quick_tries
            for _ in range(1 if is_quick else round(self.reopening.slow_wait_s / STEP_S)):
                yield
                time.sleep(STEP_S)

    def _report_outage(self, reason: str) -> None:
        if self._outage is None:
            self._buffer.events.append(LinkDown(reason))
        elif reason != self._outage:
            self._buffer.notify(reason, Notice(None, reason))
        self._outage = reason
