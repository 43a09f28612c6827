"""The line protocol, for a user's own firmware: ASCII lines with a CRC, sent unasked.

$FW1,<time_s>,<voltage_v>,<current_a>,<temperature_c>,<load_current_a>[,<cell_v>...]*<CRC>
$FWB,<cell_min_v>,<cell_max_v>,<bms_soc_pct>*<CRC>   (adds to the next $FW1)
$FWID,<pack_id>*<CRC>
"""

import re
from binascii import crc_hqx
from collections import Counter
from math import isfinite, nan
from typing import Any

from msgspec.structs import replace

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.errors import BridgeError
from firmware_bridge.protocols.family import StreamingProtocol
from firmware_bridge.sample import NO_TIME, BmsReport, Sample, checked_cell_v, checked_soc_pct

MAX_BODY_BYTES = 16_384
MAX_PACK_ID_BYTES = 128

_MAX_LINE_BYTES = len("$*FFFF") + MAX_BODY_BYTES
_LINE = re.compile(rb"\$([^$*\r\n]{1,%d})\*([0-9A-Fa-f]{4})" % MAX_BODY_BYTES)
_CRC_START = 0xFFFF
_UNDERSCORE = ord("_")


class LineParser:
    """Bytes in, samples out, the same however the bytes are split."""

    refusal = None

    def __init__(self, rejected: Counter[str]) -> None:
        self.pending = b""
        self._rejected = rejected
        self._pack_id: str | None = None
        self._bms_values: dict[str, Any] = {}

    def feed(self, data: bytes) -> list[Sample]:
        parts = _LINE.split(self.pending + data)
        self._keep_unfinished_line(parts)
        self._count_noise(b"".join(parts[::3]))
        samples = []
        for body, crc in zip(parts[1::3], parts[2::3], strict=True):
            if crc_hqx(body, _CRC_START) != int(crc, 16):
                self._rejected["damaged_frame"] += 1
                continue
            try:
                if body.startswith(b"FW1,"):
                    bms_values, self._bms_values = self._bms_values, {}
                    sample = _read_sample(body, self._pack_id)
                    samples.append(replace(sample, **bms_values) if bms_values else sample)
                elif body.startswith(b"FWB,"):
                    self._bms_values = _read_bms_values(body)
                elif body.startswith(b"FWID,"):
                    self._bms_values = {}
                    self._pack_id = checked_pack_id(body.removeprefix(b"FWID,").decode())
                else:
                    self._rejected["unknown_line"] += 1
            except ValueError:
                self._rejected["bad_content"] += 1
        return samples

    def _keep_unfinished_line(self, parts: list[bytes]) -> None:
        noise, start, rest = parts[-1].rpartition(b"$")
        self.pending = b""
        if start and len(rest) < _MAX_LINE_BYTES and b"\n" not in rest:
            parts[-1], self.pending = noise, start + rest

    def _count_noise(self, between_lines: bytes) -> None:
        if noise := between_lines.translate(None, b"\r\n"):
            self._rejected["stray_bytes"] += len(noise)
            if broken := noise.count(b"$"):
                self._rejected["damaged_frame"] += broken


def _read_sample(body: bytes, pack_id: str | None) -> Sample:
    _, time, voltage, current, temperature, load, *cells = body.split(b",")
    time_s = float(time) if time else 0.0
    voltage_v, current_a = float(voltage), float(current)
    temperature_c = float(temperature) if temperature else None
    load_a = float(load) if load else None
    # With a cell missing, the others would be taken for a shorter string.
    cells_v = tuple(map(float, cells)) if cells and all(cells) else ()
    # float() also takes "nan", "inf" and "1_0".
    total = time_s + voltage_v + current_a + (temperature_c or 0) + (load_a or 0) + sum(cells_v)
    if not isfinite(total) or _UNDERSCORE in body:
        raise ValueError("not a number")
    time_s = time_s if time else NO_TIME
    return Sample(time_s, voltage_v, current_a, temperature_c, load_a, cells_v, False, pack_id)


def _read_bms_values(body: bytes) -> dict[str, Any]:
    """Fields of `Sample`. A value that no cell or charge state can have is a missing one."""
    low_v, high_v, soc_pct = (float(field) if field else nan for field in body.split(b",")[1:])
    return {
        "cell_min_v": checked_cell_v(low_v),
        "cell_max_v": checked_cell_v(high_v),
        "bms": None if checked_soc_pct(soc_pct) is None else BmsReport(soc_pct=soc_pct),
    }


def checked_pack_id(text: str) -> str:
    text = text.strip()
    fits = text.isprintable() and 0 < len(text.encode()) <= MAX_PACK_ID_BYTES
    if not fits or "$" in text or "*" in text:
        raise BridgeError(f"a pack id has 1 to {MAX_PACK_ID_BYTES} characters, and no $ or *")
    return text


def encode_sample(sample: Sample) -> bytes:
    """Numbers go out in their shortest exact form, so the reader gets the very same ones."""
    fields = (
        None if sample.time_s == NO_TIME else sample.time_s,
        sample.voltage_v,
        sample.current_a,
        sample.temperature_c,
        sample.load_current_a,
        *sample.cells_v,
    )
    bms_values = (sample.cell_min_v, sample.cell_max_v, sample.bms.soc_pct if sample.bms else None)
    before = b"" if bms_values == (None, None, None) else _encode("FWB", bms_values)
    return before + _encode("FW1", fields)


def _encode(name: str, values: tuple[float | None, ...]) -> bytes:
    return seal(",".join([name, *("" if value is None else str(value) for value in values)]))


def encode_pack_id(pack_id: str) -> bytes:
    return seal(f"FWID,{checked_pack_id(pack_id)}")


def seal(text: str) -> bytes:
    body = text.encode()
    return b"$%b*%04X\r\n" % (body, crc_hqx(body, _CRC_START))


def _decode(data: bytes) -> list[BmsFields]:
    return [
        BmsFields(
            voltage_v=sample.voltage_v,
            current_a=sample.current_a,
            cell_v=sample.cells_v or None,
            temperature_c=None if sample.temperature_c is None else (sample.temperature_c,),
            cell_min_v=sample.cell_min_v,
            cell_max_v=sample.cell_max_v,
            soc_pct=sample.bms.soc_pct if sample.bms else None,
            serial=sample.pack_id,
        )
        for sample in LineParser(Counter()).feed(data)
    ]


FAMILY = StreamingProtocol(
    name="line", bauds=(115_200,), listener=LineParser, decode=_decode, any_baud=True
)
