"""What Victron's Venus OS needs beyond a table: its keep-alive, and its system-wide topics.

Its topics start with N/ and the system's portal id. It publishes only while it is kept alive.
"""

import json
import math
import re
from collections.abc import Iterable

from firmware_bridge.events import Detected
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.mqtt.payloads import PayloadError, parse_json
from firmware_bridge.mqtt.presets import VENUS, Preset

BASE_TOPIC = re.compile(r"N/[\w-]{1,64}/battery/\d{1,5}/?", re.ASCII)

_PORTAL = re.compile(r"N/([\w-]{1,64})/(battery/|system/0/|heartbeat$)", re.ASCII)
_SYSTEM_TOPIC = re.compile(r"(N/[^/]+/)(system/0/Batteries|heartbeat)")
_SEND_EVERYTHING = b""
_SEND_CHANGES = b'{"keepalive-options":["suppress-republish"]}'
_MAX_PORTALS = 16


def system_filters(base: str) -> set[str]:
    """Serial is published without a keep-alive, and so tells the portal id."""
    portal = base.split("/")[1]
    return {f"N/{portal}/{leaf}" for leaf in ("system/0/Batteries", "system/0/Serial", "heartbeat")}


def is_system_topic(topic: str) -> bool:
    return _SYSTEM_TOPIC.fullmatch(topic) is not None


def share_out(topic: str, payload: bytes, known_bases: Iterable[str]) -> list[tuple[str, bytes]]:
    """A message about the whole system, as one under each battery's base topic."""
    root, leaf = "/".join(topic.split("/")[:2]), topic.rpartition("/")[2]
    shares = {base: payload for base in known_bases if base.startswith(f"{root}/")}
    if leaf == "Batteries":
        # A battery that is no longer listed has gone, which an empty payload says.
        shares = dict.fromkeys(shares, b"")
        for entry in _entries(payload):
            shares[f"{root}/battery/{entry['instance']}/"] = json.dumps(entry).encode()
    return [(base + leaf, share) for base, share in shares.items()]


def _entries(payload: bytes) -> list[dict[str, object]]:
    match parse_json(payload) if payload else {"value": None}:
        case {"value": None}:
            return []
        case {"value": list(entries)}:
            return [e for e in entries if isinstance(e, dict) and type(e.get("instance")) is int]
    raise PayloadError("its value is no list of batteries")


class KeepAlive:
    """Says when each system is due one. No other topic or payload can come from here."""

    def __init__(self, presets: Iterable[Preset]) -> None:
        bases = [preset.bases[0] for preset in presets if preset.name == VENUS.name]
        self._is_wanted = bool(bases)
        self._sent_s: dict[str, float] = {}
        for base in bases:
            self.hear(base)

    def hear(self, topic: str) -> None:
        """Learn a portal id from a topic that holds one."""
        found = _PORTAL.match(topic)
        if found and self._is_wanted and len(self._sent_s) < _MAX_PORTALS:
            self._sent_s.setdefault(found[1], -math.inf)

    def due(
        self, now_s: float, last_sample_s: float, chosen: Detected | None
    ) -> list[tuple[str, bytes]]:
        """While samples are not coming, it also asks for the values that have not changed."""
        messages = []
        is_quiet = now_s - last_sample_s >= PARAMETERS.refresh_s
        interval_s = PARAMETERS.refresh_s if is_quiet else PARAMETERS.keep_alive_s
        for portal, sent_s in self._sent_s.items():
            is_ours = chosen is None or (chosen.base_topic or "").startswith(f"N/{portal}/")
            if is_ours and now_s - sent_s >= interval_s:
                payload = _SEND_EVERYTHING if is_quiet or sent_s == -math.inf else _SEND_CHANGES
                messages.append((f"R/{portal}/keepalive", payload))
                self._sent_s[portal] = now_s
        return messages
