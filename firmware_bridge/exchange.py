"""One request and its reply, on a bus that echoes, chatters and answers late.

Whatever waits is a generator that yields after each read, so that its caller keeps control.
"""

from collections import Counter
from collections.abc import Generator
from typing import TypeVar

from firmware_bridge.link import Wire
from firmware_bridge.protocols.family import Fit, Polled
from firmware_bridge.protocols.figures import Figures
from firmware_bridge.protocols.framing import FrameError, Framer, RefusedError

_Result = TypeVar("_Result")
Steps = Generator[None, None, _Result]

STEP_S = 0.5
"""The longest single wait."""

_BITS_A_BYTE = 10
_LONGEST_REPLY_BYTES = 4200
_LONGEST_WAIT_FOR_QUIET_S = 1.0
_OVERDUE_S = 15.0


class Exchange:
    """Keeps one request outstanding."""

    def __init__(self, wire: Wire, family: Polled, baud: int, rejected: Counter[str]) -> None:
        self.complaint: str | None = None
        """Why the last request failed, if the device did answer it."""
        self._wire = wire
        self._family = family
        self._byte_s = _BITS_A_BYTE / baud
        self._rejected = rejected
        self._framer = Framer(family.framing, rejected)
        self._heard_s = wire.now()
        self._request = b""
        self._overdue_until_s: dict[bytes, float] = {}

    def ask(self, request: bytes, known: Figures, timeout_s: float) -> Steps[list[Figures] | None]:
        """The packs in the reply; None without a usable one."""
        yield from self._wait_for_quiet()
        self._framer.clear()
        self._request, self.complaint = request, None
        self._wire.write(request)
        try:
            packs = yield from self._await_reply(known, timeout_s + len(request) * self._byte_s)
        except RefusedError as refusal:
            self.complaint = str(refusal)
            return None
        if packs is None:
            self._overdue_until_s[request] = self._wire.now() + _OVERDUE_S
            if self.complaint:
                self._rejected["bad_content"] += 1
        return packs

    def idle(self, until_s: float) -> Steps[None]:
        """Go on reading, so that nothing stale waits in the port."""
        while True:
            self._rejected.update("other_traffic" for _ in self._read(until_s))
            yield
            if self._wire.now() >= until_s:
                return

    def _wait_for_quiet(self) -> Steps[None]:
        give_up_s = self._wire.now() + _LONGEST_WAIT_FOR_QUIET_S
        while True:
            yield from self.idle(self._heard_s + self._family.pause_s)
            if self._wire.now() >= min(self._heard_s + self._family.pause_s, give_up_s):
                return

    def _await_reply(self, known: Figures, timeout_s: float) -> Steps[list[Figures] | None]:
        deadline_s = self._wire.now() + timeout_s
        last_chance_s = deadline_s + _LONGEST_REPLY_BYTES * self._byte_s
        reply = b""
        while self._wire.now() < min(deadline_s, last_chance_s):
            for frame in filter(self._is_reply, self._read(deadline_s)):
                reply = reply + frame if self._family.has_bursts else frame
                try:
                    return self._family.decode(reply, self._request, known)
                except RefusedError:
                    raise
                except FrameError as error:
                    # The rest of a burst, or the real reply, may yet come.
                    self.complaint = str(error)
            if self._framer.is_inside_frame:
                deadline_s = max(deadline_s, self._heard_s + timeout_s)
            yield
        return None

    def _read(self, until_s: float) -> list[bytes]:
        data = self._wire.read(min(max(until_s - self._wire.now(), 0), STEP_S))
        if not data:
            return []
        self._heard_s = self._wire.now()
        return self._framer.feed(data)

    def _is_reply(self, frame: bytes) -> bool:
        if self._family.is_request(frame):
            self._rejected["echo" if frame == self._request else "other_traffic"] += 1
            return False
        fit, now = self._family.fit(frame, self._request), self._wire.now()
        for request, until_s in self._overdue_until_s.items():
            if now < until_s and self._family.fit(frame, request) > fit:
                self._rejected["late_reply"] += 1
                del self._overdue_until_s[request]
                return False
        if fit == Fit.NO:
            self._rejected["other_traffic"] += 1
        return fit != Fit.NO
