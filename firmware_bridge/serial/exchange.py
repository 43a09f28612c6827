"""One request and its reply, on a bus that echoes, chatters and answers late."""

from collections import Counter

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols.family import Fit, PolledProtocol
from firmware_bridge.protocols.framing import FrameError, Framer, RefusedError
from firmware_bridge.serial.link import Wire
from firmware_bridge.serial.parameters import PARAMETERS
from firmware_bridge.source import STEP_S, Steps

NOISE_ADVICE = "bytes arrive, but no reading: check the protocol and baud"

_BITS_A_BYTE = 10
_LONGEST_REPLY_BYTES = 4200
_MOST_OVERDUE = 32


class Exchange:
    """Keeps one request outstanding."""

    def __init__(
        self, wire: Wire, family: PolledProtocol, baud: int, rejected: Counter[str]
    ) -> None:
        self.failure: str | None = None
        """Why the last request failed, unless all that came was silence or its echo."""
        self._wire = wire
        self._family = family
        self._byte_s = _BITS_A_BYTE / baud
        self._rejected = rejected
        self._framer = Framer(family.framing, rejected)
        self._heard_s = wire.now()
        self._heard_bytes = 0
        self._request = b""
        self._overdue_until_s: dict[bytes, float] = {}

    def ask(
        self, request: bytes, known: BmsFields, timeout_s: float
    ) -> Steps[list[BmsFields] | None]:
        """The packs in the reply; None without a usable one."""
        yield from self._wait_for_quiet()
        self._framer.clear()
        self._request, self.failure, self._heard_bytes = request, None, 0
        self._wire.write(request)
        try:
            packs = yield from self._await_reply(known, timeout_s + len(request) * self._byte_s)
        except RefusedError as refusal:
            self.failure = str(refusal)
            return None
        if packs is None:
            self._expect_late_reply(request)
            if self.failure:
                self._rejected["bad_content"] += 1
            elif self._heard_bytes > len(request):
                self.failure = NOISE_ADVICE
        return packs

    def idle(self, until_s: float) -> Steps[None]:
        """Go on reading, so that nothing stale waits in the port."""
        while True:
            self._rejected.update("other_traffic" for _ in self._read(until_s))
            yield
            if self._wire.now() >= until_s:
                return

    def _wait_for_quiet(self) -> Steps[None]:
        give_up_s = self._wire.now() + PARAMETERS.longest_wait_for_quiet_s
        while True:
            yield from self.idle(self._heard_s + self._family.pause_s)
            if self._wire.now() >= min(self._heard_s + self._family.pause_s, give_up_s):
                return

    def _await_reply(self, known: BmsFields, timeout_s: float) -> Steps[list[BmsFields] | None]:
        deadline_s = self._wire.now() + timeout_s
        last_chance_s = deadline_s + _LONGEST_REPLY_BYTES * self._byte_s
        burst = b""
        while self._wire.now() < min(deadline_s, last_chance_s):
            replies = list(filter(self._is_ours, self._read(deadline_s)))
            if replies and self._family.has_bursts:
                burst += b"".join(replies)
                replies = [burst]
            for reply in replies:
                try:
                    return self._family.decode(reply, self._request, known)
                except RefusedError:
                    raise
                except FrameError as error:
                    # The rest of a burst, or the real reply, may yet come.
                    self.failure = str(error)
            if self._framer.is_inside_frame:
                deadline_s = max(deadline_s, self._heard_s + timeout_s)
            yield
        return None

    def _read(self, until_s: float) -> list[bytes]:
        """The replies that one read completes."""
        data = self._wire.read(min(max(until_s - self._wire.now(), 0), STEP_S))
        if not data:
            return []
        self._heard_s = self._wire.now()
        self._heard_bytes += len(data)
        replies = []
        for frame in self._framer.feed(data):
            if not self._family.is_request(frame):
                replies.append(frame)
            elif frame == self._request:
                self._rejected["echo"] += 1
            else:
                # Another master's request, whose reply is not ours.
                self._rejected["other_traffic"] += 1
                self._expect_late_reply(frame)
        return replies

    def _expect_late_reply(self, request: bytes) -> None:
        now = self._wire.now()
        still_due = [item for item in self._overdue_until_s.items() if item[1] > now]
        self._overdue_until_s = dict(still_due[-_MOST_OVERDUE:])
        self._overdue_until_s[request] = now + PARAMETERS.late_reply_s

    def _is_ours(self, frame: bytes) -> bool:
        fit, now = self._family.fit(frame, self._request), self._wire.now()
        for request, until_s in self._overdue_until_s.items():
            if now < until_s and self._family.fit(frame, request) > fit:
                self._rejected["other_traffic"] += 1
                del self._overdue_until_s[request]
                return False
        if fit == Fit.NO:
            self._rejected["other_traffic"] += 1
        return fit != Fit.NO
