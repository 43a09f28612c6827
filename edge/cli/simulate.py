"""`fadewatch simulate`: plays a log or a virtual battery as a BMS, on a pty or a broker."""

import argparse
import re
import signal
import sys
import termios
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from edge.cli.flags.common import add_seed_flag, number
from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.terminal import warn
from edge.config.mqtt import MqttConfig
from edge.config.source import source_broker
from edge.errors import UsageError
from edge.mqtt.connection import connect_newest, hang_up
from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.device import DeviceSpec
from firmware_bridge.logs.reader import read_log
from firmware_bridge.mqtt.presets import PRESETS, TOPICS
from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.line import checked_pack_id
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.registry import check_port
from firmware_bridge.sample import Sample
from firmware_bridge.simulator import player
from firmware_bridge.simulator.bms.bus import REPLIES
from firmware_bridge.simulator.bms.gauge import Gauge
from firmware_bridge.simulator.bms.publishers import JSON_TOPIC
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.terminal import VirtualPort
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import MAX_CELLS

EXAMPLE = """fadewatch simulate --protocol jbd --link /tmp/bms
fadewatch simulate cell.csv --protocol line --link /tmp/bms --speed 1000
fadewatch simulate --protocol venus --link mqtt://localhost:1883"""

_ON_A_BROKER = (TOPICS, *PRESETS)
_PROTOCOLS = ("line", "vedirect", *REPLIES, *CAN_PROTOCOLS, *_ON_A_BROKER)
_WITH_TIMES = ("line", TOPICS)
_LOG_RATED_AH = 100.0
_CELL_V = 3.35
_PUBLISH_TIMEOUT_S = 10.0
_MOST_CELLS = {"seplos-v3": 16, "pace-modbus": 16, "pylontech": 16, "pace": 16}
_USUAL_MOST_CELLS = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, from_zero = parser.add_argument, number(float, 0)
    add("log", type=Path, nargs="?", metavar="LOG", help="(default: a virtual battery)")
    add("--protocol", choices=_PROTOCOLS, default="line", metavar="P", help="%(choices)s")
    add("--link", required=True, metavar="PATH", help="the port to make, or mqtt://HOST:PORT")
    add("--speed", type=from_zero, default=1.0, metavar="N", help="times real time; 0 is unpaced")
    virtual = parser.add_argument_group("the virtual battery")
    virtual.add_argument("--scenario", choices=SCENARIOS, metavar="NAME", help="%(choices)s")
    add_seed_flag(virtual)
    add = parser.add_argument_group("the BMS").add_argument
    add("--pack-id", metavar="TEXT", help="its serial number (line, vedirect and jk)")
    add("--address", type=int, action="append", metavar="N", help="once for each pack on a bus")
    add("--baud", type=int, metavar="N", help="answer only at this baud rate (default: at any)")
    add("--cells", type=int, metavar="N", help="for a log without cells (default: by its voltage)")
    add("--rated-ah", type=from_zero, metavar="AH", help="the capacity it claims for a log")
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    _check_device_flags(args)
    samples = _log(args) if args.log else _virtual_battery(args)
    first = next(samples, None)
    if first is None:
        raise UsageError(f"{args.log} holds no samples")
    samples = chain([first], samples)
    gauge = None if args.protocol in _WITH_TIMES else _gauge(args, first)
    # Leave by way of the with block, which removes the link.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if args.protocol in _ON_A_BROKER:
        _publish(args, samples, gauge)
    else:
        _play_on_a_pty(args, samples, gauge)
    return 0


def _play_on_a_pty(
    args: argparse.Namespace, samples: Iterator[Sample], gauge: Gauge | None
) -> None:
    family = FAMILIES.get(args.protocol)
    with VirtualPort(args.link) as port:
        _announce(args, args.link if family else f"slcan://{Path(args.link).absolute()}")
        if gauge is None:
            player.play_lines(port, samples, args.speed, args.pack_id)
        elif family is None:
            player.play_slcan(port, samples, args.speed, gauge, args.protocol)
        elif isinstance(family, PolledProtocol):
            addresses = tuple(args.address or family.usual_addresses)
            player.play_polled(port, samples, args.speed, gauge, family, addresses, args.baud)
        else:
            player.play_vedirect(port, samples, args.speed, gauge)


def _publish(args: argparse.Namespace, samples: Iterator[Sample], gauge: Gauge | None) -> None:
    client = connect_newest(source_broker(args.link, {}, MqttConfig(), Path())).client

    def publish(topic: str, payload: str) -> None:
        try:
            client.publish(topic, payload).wait_for_publish(_PUBLISH_TIMEOUT_S)
        except RuntimeError as error:
            raise UsageError(f"lost the connection to {args.link}") from error

    try:
        if gauge is None:
            _announce(args, f"{args.link}, topic {JSON_TOPIC}")
            player.play_json(publish, samples, args.speed)
        else:
            _announce(args, args.link)
            player.play_preset(publish, samples, args.speed, gauge, args.protocol)
    finally:
        hang_up(client)


def _announce(args: argparse.Namespace, place: str) -> None:
    warn(f"playing {args.log or _describe(args)} as {args.protocol} on {place}")
    if args.protocol not in _WITH_TIMES and args.speed != 1:
        warn(f"{args.protocol} carries no time, so charge is counted right only at --speed 1")


def _check_device_flags(args: argparse.Namespace) -> None:
    if (args.protocol in _ON_A_BROKER) != args.link.lower().startswith(("mqtt://", "mqtts://")):
        raise UsageError(f"--link mqtt://HOST:PORT goes with --protocol {', '.join(_ON_A_BROKER)}")
    for address in args.address or ():
        if args.protocol not in FAMILIES:
            raise UsageError(f"{args.protocol} has no address: leave --address out")
        check_port(
            args.link, [DeviceSpec(name="simulate", protocol=args.protocol, address=address)]
        )
    if args.baud is not None and not (args.baud and hasattr(termios, f"B{args.baud}")):
        raise UsageError(f"--baud must be a standard rate such as 9600, not {args.baud}")
    if args.pack_id is not None:
        checked_pack_id(args.pack_id)
        if args.protocol != "line" and not re.fullmatch(r"[ -~]{1,24}", args.pack_id):
            raise UsageError("--pack-id must be at most 24 ASCII characters for a BMS")
    if args.log and args.scenario:
        raise UsageError("give a log or --scenario, not both")


def _log(args: argparse.Namespace) -> Iterator[Sample]:
    return chain.from_iterable(read_log(args.log, log_options_from(args), warn=warn))


def _virtual_battery(args: argparse.Namespace) -> Iterator[Sample]:
    args.scenario = args.scenario or ("cell" if args.protocol == "line" else "small-solar")
    scenario = SCENARIOS[args.scenario]
    args.cells, args.rated_ah = scenario.cells, scenario.rated_ah
    samples = VirtualBattery(scenario, args.seed, start_s=round(time.time())).samples()
    is_paced = args.protocol in _WITH_TIMES and args.speed
    return player.filled(samples, args.speed) if is_paced else samples


def _describe(args: argparse.Namespace) -> str:
    scenario = SCENARIOS[args.scenario]
    return f"a virtual {scenario.cells}-cell {scenario.rated_ah:g} Ah {scenario.chemistry} battery"


def _gauge(args: argparse.Namespace, first: Sample) -> Gauge:
    cells = len(first.cells_v) or args.cells or max(round(first.voltage_v / _CELL_V), 1)
    most = _MOST_CELLS.get(
        args.protocol, MAX_CELLS if args.protocol in PRESETS else _USUAL_MOST_CELLS
    )
    if not 1 <= cells <= most:
        raise UsageError(f"{args.protocol} can report 1 to {most} cells, not {cells}")
    return Gauge(first, args.rated_ah or _LOG_RATED_AH, cells, args.pack_id or "")
