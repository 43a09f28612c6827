"""Decodes captured bytes, away from any port."""

from collections import Counter

from firmware_bridge.bms_fields import NOTHING, BmsFields, merged
from firmware_bridge.protocols.family import Family, Fit, PolledProtocol, StreamingProtocol
from firmware_bridge.protocols.framing import FrameError, Framer


def decode_capture(family: Family, data: bytes, request: bytes | None = None) -> list[BmsFields]:
    """One result a pack, from a reply that may come with noise or its request's echo."""
    if isinstance(family, StreamingProtocol):
        if packs := family.decode(data):
            return packs
        raise _nothing_intact(family, data)
    frames = Framer(family.framing, Counter()).feed(data)
    if not frames:
        raise _nothing_intact(family, data)
    replies = [frame for frame in frames if not family.is_request(frame)]
    if not replies:
        raise FrameError(f"this is a {family.name} request or its echo, not a reply")
    if request is not None:
        request = _only_request(family, request)
        replies = [reply for reply in replies if family.fit(reply, request) != Fit.NO]
        if not replies:
            raise FrameError("the reply does not answer this request")
    if family.has_bursts:
        return family.decode(data, request, NOTHING)
    packs = []
    for reply in replies:
        packs = _combined(packs, family.decode(reply, request, NOTHING))
    return packs


def _combined(packs: list[BmsFields], more: list[BmsFields]) -> list[BmsFields]:
    """Replies with different fields describe the same packs; another voltage is another pack."""
    if len(packs) != len(more) or None not in (packs[0].voltage_v, more[0].voltage_v):
        return packs + more
    return [merged(pair) for pair in zip(packs, more, strict=True)]


def _only_request(family: PolledProtocol, data: bytes) -> bytes:
    frames = Framer(family.framing, Counter()).feed(data)
    if len(frames) != 1 or not family.is_request(frames[0]):
        raise FrameError(f"the request is not one intact {family.name} request")
    return frames[0]


def _nothing_intact(family: Family, data: bytes) -> FrameError:
    return FrameError(
        f"no intact {family.name} frame in these {len(data)} bytes: "
        "it is cut short, its checksum is wrong, or it is another protocol's"
    )
