"""The frames from real devices, in the reference data."""

import json
from typing import NamedTuple

from firmware_bridge.protocols.registry import FAMILIES


class Capture(NamedTuple):
    protocol: str
    request: bytes | None
    reply: bytes
    expect: dict
    note: str

    @property
    def family(self):
        return FAMILIES[self.protocol]


def read_captures(shared):
    captures = []
    for path in sorted((shared / "protocols").glob("*.frames.json")):
        for entry in json.loads(path.read_text()):
            protocol = path.name.partition(".")[0]
            if protocol == "modbus":
                protocol = "seplos-v3" if entry["note"].startswith("Seplos") else "pace-modbus"
            request = bytes.fromhex(entry["request_hex"] or "") or None
            reply = bytes.fromhex(entry["response_hex"])
            captures.append(Capture(protocol, request, reply, entry["expect"], entry["note"]))
    return captures
