"""What the fuzzer calls. A target may refuse its input in one line, and must raise nothing else."""

import json
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from edge.config.settings import load_config
from edge.errors import UsageError
from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.formats.capacity_table import is_capacity_table, read_capacity_table
from firmware_bridge.logs.reader import read_log
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.framing import Framer
from firmware_bridge.protocols.line import LineParser, seal
from firmware_bridge.protocols.registry import FAMILIES
from models.battery import describe_battery
from models.bundle import load_model
from models.cycles.tracker import Tracker
from models.diagnostics.sensor_fault import SensorFaultDetector
from models.diagnostics.weak_cell import WeakCellDetector
from models.errors import ModelError
from tests.support import ROOT

_FAMILIES = list(FAMILIES.values())
_MOST_PENDING_BYTES = 70_000


def _is_well_formed(frame):
    """All that an intact frame guarantees, less its checksum."""
    return frame[:1] != b"~" or re.fullmatch(rb"~([0-9A-Fa-f]{2})+\r", frame) is not None


def frames(data, _folder):
    """The first byte picks the protocol, and the second where the stream is split."""
    if len(data) < 2:
        return
    family, cut, stream = _FAMILIES[data[0] % len(_FAMILIES)], data[1], data[2:]
    polled = isinstance(family, PolledProtocol)
    whole, split = (
        Framer(family.framing, Counter()) if polled else family.listener(Counter())
        for _ in range(2)
    )
    assert whole.feed(stream) == split.feed(stream[:cut]) + split.feed(stream[cut:])
    assert len(whole.pending) <= _MOST_PENDING_BYTES
    if polled:
        # A checksum would stop nearly every input before it reached the fields.
        family = replace(family, framing=replace(family.framing, is_intact=_is_well_formed))
    with suppress(BridgeError):
        decode_capture(family, stream, None)


def lines(data, _folder):
    """Lines with good checksums, and on through the sample path."""
    texts = data.decode("ascii", "ignore").split("\n")
    samples = LineParser(Counter()).feed(b"".join(map(seal, texts)))
    timed = [sample for sample in samples if math.isfinite(sample.time_s)]
    for part in (Tracker, SensorFaultDetector, WeakCellDetector):
        battery = describe_battery(2, chemistry="lco", cells=2)
        fed = part(battery)
        fed.feed(timed)
        part(battery, fed.save())


def files(data, folder):
    path = folder / "file"
    path.write_bytes(data)
    with suppress(BridgeError):
        is_capacity_table(path)
    with suppress(BridgeError):
        table = read_capacity_table(path)
        assert all(map(math.isfinite, table.cycles + table.capacity_ah))
    with suppress(BridgeError):
        for block in read_log(path):
            assert all(
                math.isfinite(n) for s in block for n in (s.time_s, s.voltage_v, s.current_a)
            )


def settings(data, folder):
    (folder / "settings.toml").write_bytes(data)
    with suppress(UsageError):
        load_config(folder / "settings.toml")


def model(data, folder):
    (folder / "model.json").write_bytes(data)
    with suppress(ModelError):
        load_model(str(folder))


TARGETS = {target.__name__: target for target in (frames, lines, files, settings, model)}


def seeds(name, shared):
    """Inputs to start from; the real ones only where the reference data is."""
    if name == "frames":
        for place, family in enumerate(_FAMILIES):
            for path in shared.glob(f"protocols/{family.name}.frames.json"):
                for frame in json.loads(path.read_text()):
                    yield bytes([place, 5]) + bytes.fromhex(frame["response_hex"])
        yield b"\x00\x05" + seal("FW1,1,3.7,-1,25,")
    elif name == "lines":
        rows = [f"FW1,{60 * n},{8.4 - n / 8:.2f},-2,25,-2,4.1,4.0" for n in range(28)]
        yield "\n".join(["FWID,pack 7", *rows]).encode()
    elif name == "files":
        yield b"time_s,voltage_v,current_a,temperature_c,cell1_v\n0,4.1,-1,25,4.1\n9,4,-1,,4\n"
        yield b"Cycle;Capacity (mAh);Date\n1;2000,5;01.02.2024\n2;1990;13.02.2024\n"
        yield b"Time,Voltage/V,Current/mA\n2024-01-01 10:00,4.1,-900\n2024-01-01 10:01,4,-900\n"
        yield b"entity_id,state,last_changed\nsensor.bms_voltage,13.2,2024-01-01T00:00:00Z\n"
        for path in shared.glob("data/exports/*"):
            yield path.read_bytes()[:3500]
    elif name == "settings":
        yield (ROOT / "deploy" / "fadewatch.toml").read_bytes().replace(b"\n# ", b"\n")
        yield b'[[battery]]\nname="a"\nport="socket://a:1"\nchemistry="lfp"\nrated_ah=1\n'
    else:
        yield b'{"format":1,"parts":{"a":{"cells":[],"networks":{},"data_sha256":"","data":{}}}}'
