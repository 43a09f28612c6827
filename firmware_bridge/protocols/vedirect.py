"""Victron's VE.Direct text protocol: BMV and SmartShunt.

A block is fields of CR LF, label, tab, value. The last is "Checksum", with one raw byte that
brings the block's sum to zero. HEX messages, from a colon to a line feed, may fall anywhere else.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import NOTHING, BmsFields, as_sample, merged
from firmware_bridge.protocols.family import StreamingProtocol
from firmware_bridge.protocols.framing import FrameError
from firmware_bridge.sample import Sample

MAX_PENDING_BYTES = 2048

_NUMBERS = {
    b"V": ("voltage_v", 1000),
    b"I": ("current_a", 1000),
    b"SOC": ("soc_pct", 10),
    b"H4": ("cycles", 1),
}
# The monitor only warns. It cuts nothing off, so none of these means empty.
_FAULTS = tuple(
    f.warning(fault)
    for fault in (
        *(f.PACK_LOW, f.PACK_HIGH, f.SOC_LOW),
        *("starter battery voltage too low", "starter battery voltage too high"),
        *(f.BATTERY_COLD, f.BATTERY_HOT, "the battery's two halves differ in voltage"),
    )
)

_DC_METER = (
    "the shunt is set up as a DC energy meter, so its current is not the battery's: "
    "set its monitor mode to battery monitor in VictronConnect"
)

_LAST_LABEL = b"\r\nChecksum\t"
_HEX_MESSAGE = re.compile(rb":[0-9A-Fa-f]*\n\Z")
_FIELD = re.compile(rb"\r\n([!-~]{1,9})\t([ -~]{0,33})")
_FIELDS = re.compile(rb"(?:%b)+" % _FIELD.pattern)
_FIRST_FIELDS = (b"\r\nPID\t", b"\r\nH1\t")
_INTEGER = re.compile(rb"[-+]?\d{1,12}")


def seal(fields: Mapping[str, object]) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items())
    summed = text.encode() + _LAST_LABEL
    return summed + bytes([-sum(summed) & 0xFF])


class _Blocks:
    """Bytes in, one `BmsFields` a good block out."""

    def __init__(self, rejected: Counter[str], *, at_block_start: bool) -> None:
        self.pending = bytearray()
        self.refusal: str | None = None
        self._rejected = rejected
        self._at_block_start = at_block_start

    def feed(self, data: bytes) -> list[BmsFields]:
        blocks, pending = [], self.pending
        for byte in data:
            if pending.endswith(_LAST_LABEL):
                fields = self._checked_fields(bytes(pending[: -len(_LAST_LABEL)]), byte)
                pending.clear()
                self._at_block_start = True
                if fields:
                    if _INTEGER.fullmatch(fields.get(b"MON", b"")):
                        self.refusal = _DC_METER if int(fields[b"MON"]) else None
                    if self.refusal:
                        self._rejected["dc_meter_mode"] += 1
                    else:
                        blocks.append(_read_block(fields))
                    continue
                # The checksum may be what was lost, and this byte the next block's first.
            pending.append(byte)
            if byte == ord("\n") and (message := _HEX_MESSAGE.search(pending)):
                del pending[message.start() :]
            elif len(pending) > MAX_PENDING_BYTES:
                del pending[: MAX_PENDING_BYTES // 2]
                self._rejected["stray_bytes"] += MAX_PENDING_BYTES // 2
        return blocks

    def _checked_fields(self, text: bytes, checksum: int) -> dict[bytes, bytes] | None:
        # An 8-bit sum passes one bad block in 256, so only true beginnings are tried.
        starts = [max(text.rfind(first) for first in _FIRST_FIELDS)]
        if self._at_block_start and (field := _FIELD.search(text)):
            starts.insert(0, field.start())
        for start in starts:
            block = text[start:]
            is_summed = (sum(block) + sum(_LAST_LABEL) + checksum) & 0xFF == 0
            if start >= 0 and is_summed and _FIELDS.fullmatch(block):
                if start:
                    self._rejected["stray_bytes"] += start
                return dict(_FIELD.findall(block))
        if self._at_block_start:
            self._rejected["damaged_frame"] += 1
        return None


def _read_block(fields: dict[bytes, bytes]) -> BmsFields:
    # An unknown value is sent as "---".
    numbers = {label: int(text) for label, text in fields.items() if _INTEGER.fullmatch(text)}
    scaled: dict[str, Any] = {
        name: numbers[label] if per_unit == 1 else numbers[label] / per_unit
        for label, (name, per_unit) in _NUMBERS.items()
        if label in numbers
    }
    probes = (numbers[b"T"],) if b"T" in numbers else None
    return BmsFields(
        **scaled,
        temperature_c=probes,
        cell_temperature_c=probes,
        faults=f.raised(abs(numbers[b"AR"]), _FAULTS) if b"AR" in numbers else None,
        serial=fields.get(b"SER#", b"").decode().strip() or None,
        model=fields.get(b"BMV", b"").decode().strip() or None,
    )


class VeDirectParser:
    """A sample for each block of live values, with what the last history block added."""

    def __init__(self, rejected: Counter[str]) -> None:
        self._blocks = _Blocks(rejected, at_block_start=False)
        self._history = NOTHING

    @property
    def pending(self) -> bytes:
        return bytes(self._blocks.pending)

    @property
    def refusal(self) -> str | None:
        return self._blocks.refusal

    def feed(self, data: bytes) -> list[Sample]:
        samples = []
        for block in self._blocks.feed(data):
            if block.cycles is not None:
                self._history = BmsFields(cycles=block.cycles)
            if sample := as_sample(merged([self._history, block])):
                samples.append(sample)
        return samples


def _decode(data: bytes) -> list[BmsFields]:
    reader = _Blocks(Counter(), at_block_start=True)
    blocks = reader.feed(data)
    if reader.refusal:
        raise FrameError(reader.refusal)
    return [merged(blocks)] if blocks else []


FAMILY = StreamingProtocol(
    name="vedirect", bauds=(19_200,), listener=VeDirectParser, decode=_decode
)
