"""What the fuzzer calls. A target may refuse its input in one line, and must raise nothing else."""

import json
import math
import re
import struct
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from edge.config.settings import load_config
from edge.errors import UsageError
from edge.fleet.rows import MalformedError, message_of, row_of
from edge.pipeline.messages import encode_message
from edge.pipeline.tables import forecast_inputs
from firmware_bridge.bms_fields import as_sample
from firmware_bridge.can.candump import decode_candump
from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.can.frame import Frame
from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.capacity.reader import is_capacity_table, read_capacity_tables
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.zones import zone_in
from firmware_bridge.logs.reader import read_log
from firmware_bridge.mqtt.decoder import TopicDecoder
from firmware_bridge.mqtt.presets import PRESETS
from firmware_bridge.protocols import modbus
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.framing import Framer
from firmware_bridge.protocols.line import LineParser, seal
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial.pairing import Pairer
from firmware_bridge.simulator.bms.can_frames import FRAMES
from firmware_bridge.simulator.bms.publishers import preset_messages
from models.battery import describe_battery
from models.bundle import load_model
from models.cycles.tracker import Tracker
from models.diagnostics.sensor_fault import SensorFaultDetector
from models.diagnostics.weak_cell import WeakCellDetector
from models.errors import ModelError
from tests.edge.store.filling import alarm, health
from tests.firmware_bridge.serial.bench import PACK, reply_to
from tests.support import ROOT

_FAMILIES = list(FAMILIES.values())
_POLLED = [family for family in _FAMILIES if isinstance(family, PolledProtocol)]
_MOST_PENDING_BYTES = 70_000
_CAN_FRAME = struct.Struct(">IB8s")
_FLAGS = (
    *[LogOptions()] * 3,
    LogOptions(rated_ah=2),
    LogOptions(rated_ah=100, time_zone=zone_in("Europe/Berlin"), date_order="ymd"),
    LogOptions(time_unit="ms", current_sign="discharge-positive", decimal="comma", instance="1"),
    LogOptions(time_format="%m%d%H%M%S", time_column="1", capacity_unit="Ah"),
)
_SMALL_FILES = (
    b"battery,date,cycle,capacity_ah,capacity_sd_ah,temperature_c,depth_pct,top_v,rated_ah,"
    b"installed\na,2020-01-01,1,2,0.1,20,50,3,2,2019-01-01\na,2020-02-01,1,1.9,,,,,,\nb,,1,2\n",
    b"battery,time,cycle,capacity_ah,capacity_source,rul_cycles,input_time_s,observed_capacity_ah,"
    b"observation_ah\na,1700000000,0,,,,5,,\na,1700086400,1,2,counted,9,86405,2,2\n",
    b'{"t":1,"battery":{"voltage":3.7,"power":-4},"cells":[3.7],"T1":20,"T2":0}\n{"t":2}\n',
    b"t (s),U (V),I (A)\n0,3.5,0\n1,3.3,2\n2,3.1,2\n3,3.2,0\n4,3.4,2\n5,3.6,2\n6,3.5,0\n",
    b"Europe/Berlin,U,I,inst\n2024-10-27 02:59,3,0,1\n2024-10-27 02:00,3,0,1\n",
)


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
    """The file's length picks the flags, so that every seed is a file as it stands."""
    path, options = folder / "file", _FLAGS[len(data) % len(_FLAGS)]
    path.write_bytes(data)
    holds_capacities = False
    with suppress(BridgeError):
        holds_capacities = is_capacity_table(path, options)
    with suppress(BridgeError):
        for table in read_capacity_tables(path, options) if holds_capacities else ():
            assert all(map(math.isfinite, table.cycles + table.capacity_ah))
            assert all(a.cycle <= b.cycle for a, b in pairwise(table.rows))
            assert len({row.time_s is None for row in table.rows}) == 1
            forecast_inputs(table, describe_battery(2))
    with suppress(BridgeError):
        for block in read_log(path, options):
            _check_samples(block)
            assert all(math.isfinite(sample.time_s) for sample in block)


def _check_samples(samples):
    assert all(math.isfinite(s.voltage_v) and math.isfinite(s.current_a) for s in samples)


def topics(data, _folder):
    """A message a line: its topic, a space, and its payload."""
    decoder = TopicDecoder(list(PRESETS.values()), 120, Counter())
    for now_s, line in enumerate(data.split(b"\n")):
        topic, _, payload = line.partition(b" ")
        heard = decoder.feed(topic.decode(errors="replace"), payload, now_s / 4)
        _check_samples([sample for _, sample in heard])
    _check_samples([sample for _, sample in decoder.flush(len(data) + 10)])
    decoder.why_silent()


def can(data, _folder):
    """As candump's text, and as frames of an identifier, a length and data."""
    for name, protocol in CAN_PROTOCOLS.items():
        with suppress(BridgeError):
            decode_candump(name, data.decode(errors="replace").splitlines())
        decoder = protocol.decoder()
        for identifier, size, payload in _CAN_FRAME.iter_unpack(
            data[len(data) % _CAN_FRAME.size :]
        ):
            frame = Frame(identifier & 0x1FFFFFFF, payload[: size % 9], identifier > 0x7FF)
            if (reading := decoder.feed(frame)) and (sample := as_sample(reading[1])):
                _check_samples([sample])
        decoder.state()


def overheard(data, _folder):
    """Another master's bus. The first byte picks the protocol."""
    if data:
        family = _POLLED[data[0] % len(_POLLED)]
        if family.framing is not modbus.FRAMING:  # Its lengths, too, rest on the checksum.
            family = replace(family, framing=replace(family.framing, is_intact=_is_well_formed))
        pairer = Pairer(family)
        for start in range(1, len(data), 64):
            for _, packs in pairer.feed(data[start : start + 64], start / 1000):
                _check_samples(list(filter(None, map(as_sample, packs))))


def collected(data, _folder):
    """A payload that reaches a fleet's collector."""
    with suppress(MalformedError):
        row = row_of("fadewatch/shed/house/health", data, 0.0)
        message_of(row.owner, row.type, row.values)


def settings(data, folder):
    (folder / "settings.toml").write_bytes(data)
    with suppress(UsageError):
        load_config(folder / "settings.toml")


def model(data, folder):
    (folder / "model.json").write_bytes(data)
    with suppress(ModelError):
        load_model(str(folder))


TARGETS = {
    target.__name__: target
    for target in (frames, lines, files, topics, can, overheard, collected, settings, model)
}


def _source_seeds(name, shared):
    if name == "topics":
        published = [preset_messages(preset, PACK).items() for preset in PRESETS]
        for path in shared.glob("sources/mqtt.messages.json"):
            captures = json.loads(path.read_text())
            published += [[(m["topic"], m["payload"]) for m in c["messages"]] for c in captures]
        for messages in published:
            yield "".join(f"{topic} {payload}\n" for topic, payload in messages).encode()
    elif name == "can":
        for frames_of in FRAMES.values():
            sent = frames_of(PACK) * 2
            yield b"".join(_CAN_FRAME.pack(f.identifier, len(f.data), f.data) for f in sent)
        for path in shared.glob("sources/can.captures.json"):
            yield from ("\n".join(each["lines"]).encode() for each in json.loads(path.read_text()))
    elif name == "overheard":
        for place, family in enumerate(_POLLED):
            address = family.usual_addresses[0]
            requests = [query.request for query in family.dialects[0](address, False)]
            polls = (each + reply_to(family.name, each, {address: PACK}) for each in requests)
            yield bytes([place]) + b"".join(polls)
    else:
        for message in (health(1), alarm(1)):
            yield encode_message(message).replace(b'"id":""', b'"id":"a"')


def seeds(name, shared):
    """Inputs to start from; the real ones only where the reference data is."""
    if name == "frames":
        for place, family in enumerate(_FAMILIES):
            for path in shared.glob(f"protocols/{family.name}.frames.json"):
                for frame in json.loads(path.read_text()):
                    yield bytes([place, 5]) + bytes.fromhex(frame["response_hex"])
        yield b"\x00\x05" + seal("FWB,3.6,3.8,50") + seal("FW1,1,3.7,-1,25,")
    elif name == "lines":
        rows = [f"FW1,{60 * n},{8.4 - n / 8:.2f},-2,25,-2,4.1,4.0" for n in range(28)]
        yield "\n".join(["FWID,pack 7", *rows]).encode()
    elif name == "files":
        yield b"time_s,voltage_v,current_a,temperature_c,cell1_v\n0,4.1,-1,25,4.1\n9,4,-1,,4\n"
        yield b"Cycle;Capacity (mAh);Date\n1;2000,5;01.02.2024\n2;1990;13.02.2024\n"
        yield b"Time,Voltage/V,Current/mA\n2024-01-01 10:00,4.1,-900\n2024-01-01 10:01,4,-900\n"
        yield b"entity_id,state,last_changed\nsensor.bms_voltage,13.2,2024-01-01T00:00:00Z\n"
        for path in shared.glob("data/exports/*"):
            yield path.read_bytes()[:1500]
        for path in shared.glob("cases/files/*"):
            yield path.read_bytes()[:1500]
        yield from _SMALL_FILES
    elif name in ("topics", "can", "overheard", "collected"):
        yield from _source_seeds(name, shared)
    elif name == "settings":
        yield (ROOT / "deploy" / "fadewatch.toml").read_bytes().replace(b"\n# ", b"\n")
        yield b'[[battery]]\nname="a"\nport="socket://a:1"\nchemistry="lfp"\nrated_ah=1\n'
    else:
        yield b'{"format":1,"parts":{"a":{"cells":[],"networks":{},"data_sha256":"","data":{}}}}'
