"""`fadewatch init`: writes a settings file from what a port, bus or broker gives.

It probes the source, has `questions` fill in what the BMS does not say, and parses the result
before it writes it.
"""

import argparse
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.cli.flags.port import add_wait_flag, warn_of_search
from edge.cli.init.questions import ask, battery_facts
from edge.cli.terminal import warn
from edge.config.mqtt import mqtt_from
from edge.config.settings import DEFAULT_CONFIG, DEFAULT_STATE_DIR, default_gateway, parse_config
from edge.config.source import source_broker
from edge.config.template import Value, settings_text
from edge.config.values import check_name
from edge.daemon.ingest.sources import open_source
from edge.errors import UsageError
from edge.text import one_line
from edge.views.checkup import describe, why_no_reading
from firmware_bridge.device import AUTO, DeviceSpec
from firmware_bridge.mqtt.presets import TOPICS
from firmware_bridge.probe import ProbeResult, probe, survey
from firmware_bridge.registry import MQTT, check_port, kind_of
from firmware_bridge.serial.ports import BY_ID, stable_name
from models.chemistry import CHEMISTRIES

EXAMPLE = """fadewatch init --port /dev/ttyUSB0
fadewatch init --port can://can0 --name house --chemistry lfp --rated-ah 100 --mqtt-host nas
fadewatch init --port mqtt://venus.local"""

Found = list[tuple[DeviceSpec, ProbeResult]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    output = "the file to write (default: %(default)s)"
    add("--config", "--out", type=Path, default=Path("fadewatch.toml"), metavar="FILE", help=output)
    add("--force", action="store_true", help="replace the file if it exists")
    add = parser.add_argument_group("the source").add_argument
    add("--port", help="a serial port, or a URL: mqtt://, can://, slcan://, ble://, socket://")
    add("--protocol", type=str.lower, default=AUTO, metavar="P", help="(default: try each)")
    add("--baud", type=int, metavar="N", help="(default: try the usual ones)")
    add("--address", type=int, action="append", metavar="N", help="once for each pack on a bus")
    add("--listen-only", action="store_true", help="for a serial bus that an inverter polls")
    add("--instance", type=int, action="append", metavar="N", help="once for each NMEA battery")
    add("--base-topic", metavar="TOPIC", help="one battery of a preset (default: offer all)")
    add("--allow-handshake", action="store_true", help="for the Bluetooth drivers that need it")
    _add_login_flags(add, "source", "an mqtt:// port's own")
    add_wait_flag(parser)
    add = parser.add_argument_group("the battery (asked for if the BMS does not say)").add_argument
    add("--chemistry", type=str.lower, choices=CHEMISTRIES)
    add("--cells", type=int, metavar="N", help="cells in series")
    add("--rated-ah", type=float, metavar="AH", help="rated capacity")
    add = parser.add_argument_group("the rest").add_argument
    add("--name", default="battery", help="the battery's (default: %(default)s)")
    add("--gateway", default=default_gateway(), metavar="NAME", help="(default: the host name)")
    add("--state-dir", type=Path, metavar="DIR", help="where the history is kept")
    add("--mqtt-host", default="localhost", metavar="HOST", help="(default: %(default)s)")
    add("--mqtt-port", type=int, default=1883, metavar="N", help="(default: %(default)s)")
    _add_login_flags(add, "mqtt", "for the broker that gets the results")


def _add_login_flags(add: Callable[..., object], prefix: str, whose: str) -> None:
    add(f"--{prefix}-username", metavar="NAME", help=whose)
    for flag in ("password-file", "ca-file"):
        add(f"--{prefix}-{flag}", type=os.path.abspath, metavar="FILE")


def _login(args: argparse.Namespace, prefix: str) -> dict[str, Any]:
    keys = ("username", "password_file", "ca_file")
    return {key: value for key in keys if (value := getattr(args, f"{prefix}_{key}"))}


def run(args: argparse.Namespace) -> int:
    _check_before_probing(args)
    port = stable_name(args.port or ask("port", _port_question(), str))
    mqtt = {"host": args.mqtt_host, "port": args.mqtt_port, **_login(args, "mqtt")}
    devices = _devices(args)
    check_port(port, devices)
    is_mqtt = kind_of(port) is MQTT
    found = _listen(args, port, devices[0], mqtt) if is_mqtt else _probe(args, port, devices)
    text = settings_text(
        {"gateway": Value(args.gateway), "state_dir": Value(str(_state_dir(args)))},
        {key: Value(value) for key, value in mqtt.items()},
        [_battery(args, port, device, result) for device, result in found],
        {key: Value(value) for key, value in _login(args, "source").items()},
    )
    parse_config(text, args.config.absolute().parent)
    args.config.write_bytes(text.encode(errors="replace"))
    name = shlex.quote(one_line(str(args.config)))
    print(f"Wrote {name}. Read it through, then run: fadewatch check --config {name}")
    return 0


def _check_before_probing(args: argparse.Namespace) -> None:
    if os.path.lexists(args.config) and not args.force:
        raise UsageError(f"{args.config} exists already: name another file, or give --force")
    if not os.access(args.config.absolute().parent, os.W_OK):
        raise UsageError(f"cannot write {args.config}: its folder is missing or not writable")
    check_name(args.name, "--name")
    check_name(args.gateway, "--gateway")
    if args.protocol == TOPICS:
        raise UsageError("init knows only presets: write [battery.topics] as docs/connect.md shows")


def _devices(args: argparse.Namespace) -> list[DeviceSpec]:
    places = [(a, i) for a in args.address or [None] for i in args.instance or [None]]
    return [
        DeviceSpec(
            name=f"{args.name}-{address if instance is None else instance}"
            if places[1:]
            else args.name,
            protocol=args.protocol,
            baud=args.baud,
            address=address,
            listen_only=args.listen_only,
            instance=instance,
            base_topic=args.base_topic,
            allow_handshake=args.allow_handshake,
        )
        for address, instance in places
    ]


def _probe(args: argparse.Namespace, port: str, devices: list[DeviceSpec]) -> Found:
    warn_of_search([args.protocol])
    results = probe(open_source(port, devices), devices, wait_s=args.wait)
    for result in results.values():
        if not result.samples:
            raise UsageError(why_no_reading(port, result))
    return [(device, results[device.name]) for device in devices]


def _listen(args: argparse.Namespace, port: str, device: DeviceSpec, mqtt: dict[str, Any]) -> Found:
    """The batteries that the user takes, of those that a broker's publishers describe."""
    broker = source_broker(port, _login(args, "source"), mqtt_from(mqtt, Path()), Path())
    print(f"Listening to {one_line(broker.host)}:{broker.port} ...", flush=True)
    heard = survey(open_source(port, [device], broker=broker), args.wait)
    if len(heard) > 1:
        for number, result in enumerate(heard, 1):
            print(one_line(f"{number}: {'; '.join(describe(result))}"))
        question = "Batteries to watch, such as 1 2 (default: all)"
        heard = ask("base-topic", question, lambda text: _picked(heard, text), default=heard)
    if len(heard) == 1:
        return [(device, heard[0])]
    return [(replace(device, name=f"{args.name}-{n}"), each) for n, each in enumerate(heard, 1)]


def _picked(offered: list[ProbeResult], text: str) -> list[ProbeResult]:
    numbers = sorted({int(word) for word in text.replace(",", " ").split()})
    if not numbers or numbers[0] < 1 or numbers[-1] > len(offered):
        raise ValueError(text)
    return [offered[number - 1] for number in numbers]


def _state_dir(args: argparse.Namespace) -> Path:
    """The service's folder for the service's settings, and otherwise one that this user has."""
    if args.state_dir:
        return args.state_dir.absolute()
    service_dir = Path(DEFAULT_STATE_DIR)
    if args.config.absolute() == DEFAULT_CONFIG or os.access(service_dir.parent, os.W_OK):
        return service_dir
    return Path.home() / ".local/state/fadewatch"


def _battery(
    args: argparse.Namespace, port: str, device: DeviceSpec, found: ProbeResult
) -> dict[str, Value]:
    in_use = found.in_use
    assert in_use is not None
    print(f"{device.name}:", *map(one_line, describe(found)), sep="\n  ", flush=True)
    for notice in found.notices:
        warn(notice)
    return {
        "name": Value(device.name),
        "port": Value(port),
        "protocol": Value(in_use.protocol),
        "baud": Value(None if port.lower().startswith("socket:") else in_use.baud),
        "address": Value(in_use.address if device.address is None else device.address),
        "listen_only": Value(device.listen_only or None),
        "instance": Value(in_use.instance if device.instance is None else device.instance),
        "base_topic": Value(in_use.base_topic),
        "allow_handshake": Value(device.allow_handshake or None),
        **battery_facts(args, found),
    }


def _port_question() -> str:
    plugged_in = "".join(f"Plugged in: {one_line(str(link))}\n" for link in sorted(BY_ID.glob("*")))
    return f"{plugged_in}The BMS's port, or mqtt://HOST, can://can0 or ble://ADDRESS"
