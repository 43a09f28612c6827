"""fadewatch init: writes a settings file from what a port answers."""

import argparse
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

from edge.cli.port_flags import add_wait_flag, warn_of_search
from edge.cli.terminal import warn
from edge.config.settings import (
    DEFAULT_CONFIG,
    DEFAULT_STATE_DIR,
    default_gateway,
    parse_config,
)
from edge.config.template import Value, settings_text
from edge.config.values import check_name
from edge.errors import UsageError
from edge.text import one_line
from edge.views.checkup import describe, why_no_reading
from firmware_bridge.probe import ProbeResult, probe
from firmware_bridge.sample import Sample
from firmware_bridge.serial.device import check_port
from firmware_bridge.serial.ports import BY_ID, stable_name
from firmware_bridge.serial.reader import PortReader
from firmware_bridge.source import AUTO, DeviceSpec
from models.battery import MAX_CELLS
from models.chemistry import CHEMISTRIES, PROFILES, Chemistry
from models.diagnostics.scale_check import cells_add_up

EXAMPLE = """fadewatch init --port /dev/ttyUSB0
fadewatch init --port /dev/ttyUSB0 --name house --chemistry lfp --rated-ah 100 --mqtt-host nas"""

_Answer = TypeVar("_Answer")

_FROM_BMS = "read from the BMS"
# From these charge states up, only iron phosphate reads as low as this.
_LFP_HIGHEST_V_FROM_PCT = {30: 3.45, 80: 3.68}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    output = "the file to write (default: %(default)s)"
    add("--config", "--out", type=Path, default=Path("fadewatch.toml"), metavar="FILE", help=output)
    add("--force", action="store_true", help="replace the file if it exists")
    add = parser.add_argument_group("the port").add_argument
    add("--port", help="the BMS's serial port, or a socket:// or rfc2217:// URL")
    add("--protocol", default=AUTO, metavar="P", help="(default: try each)")
    add("--baud", type=int, metavar="N", help="(default: try the usual ones)")
    add("--address", type=int, action="append", metavar="N", help="once for each pack on a bus")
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


def run(args: argparse.Namespace) -> int:
    _check_before_probing(args)
    port = stable_name(args.port or _ask("port", _port_question(), str))
    devices = _devices(args)
    check_port(port, devices)
    warn_of_search([args.protocol])
    results = probe(PortReader(port, devices), port, devices, wait_s=args.wait)
    for found in results.values():
        if not found.samples:
            raise UsageError(why_no_reading(port, found))
    text = settings_text(
        {"gateway": Value(args.gateway), "state_dir": Value(str(_state_dir(args)))},
        {"host": Value(args.mqtt_host), "port": Value(args.mqtt_port)},
        [_battery(args, port, device, results[device.name]) for device in devices],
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


def _devices(args: argparse.Namespace) -> list[DeviceSpec]:
    addresses = args.address or [None]
    return [
        DeviceSpec(
            name=f"{args.name}-{address}" if addresses[1:] else args.name,
            protocol=args.protocol,
            baud=args.baud,
            address=address,
        )
        for address in addresses
    ]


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
    assert found.in_use is not None
    print(f"{device.name}:", *map(one_line, describe(found)), sep="\n  ", flush=True)
    for notice in found.notices:
        warn(notice)
    sample = max(found.samples, key=lambda sample: len(sample.cells_v))
    cells = _given(args.cells) or _cells_read(found, sample)
    chemistry = _given(args.chemistry) or _chemistry(sample, cells)
    cycles = sample.bms.cycles if sample.bms else None
    return {
        "name": Value(device.name),
        "port": Value(port),
        "protocol": Value(found.in_use.protocol),
        "baud": Value(None if port.lower().startswith("socket:") else found.in_use.baud),
        "address": Value(found.in_use.address if device.address is None else device.address),
        "chemistry": chemistry,
        "cells": cells or _cells_by_voltage(sample.voltage_v, cast(Chemistry, chemistry.value)),
        "rated_ah": _given(args.rated_ah) or _rated_ah(found),
        "initial_cycles": Value(cycles, _FROM_BMS) if cycles else Value(None),
    }


def _given(flag: str | float | None) -> Value | None:
    return None if flag is None else Value(flag)


def _cells_read(found: ProbeResult, sample: Sample) -> Value | None:
    count = found.fields.cell_count or (len(sample.cells_v) if cells_add_up(sample) else 0)
    return Value(count, _FROM_BMS) if count else None


def _chemistry(sample: Sample, cells: Value | None) -> Value:
    soc_pct = sample.bms.soc_pct if sample.bms else None
    if cells and cells.value and soc_pct is not None:
        cell_v = sample.voltage_v / float(cells.value)
        lowest_v, limits = PROFILES["lfp"].working_v[0], _LFP_HIGHEST_V_FROM_PCT.items()
        if any(soc_pct >= pct and lowest_v < cell_v <= v for pct, v in limits):
            return Value("lfp", f"told from {cell_v:.2f} V a cell at {soc_pct:g} %")
    question = f"Chemistry ({', '.join(CHEMISTRIES)})"
    return Value(_ask("chemistry", question, _known_chemistry))


def _known_chemistry(text: str) -> str:
    if text.lower() not in CHEMISTRIES:
        raise ValueError(text)
    return text.lower()


def _cells_by_voltage(voltage_v: float, chemistry: Chemistry) -> Value:
    low_v, high_v = PROFILES[chemistry].working_v
    fitting = [count for count in range(1, MAX_CELLS) if low_v <= voltage_v / count <= high_v]
    if len(fitting) == 1:
        return Value(fitting[0], f"told from {voltage_v:g} V")
    hint = f" ({fitting[0]} to {fitting[-1]} would fit)" if fitting else ""
    return Value(_ask("cells", f"Cells in series{hint}", lambda text: _positive(int(text))))


def _rated_ah(found: ProbeResult) -> Value:
    if claimed_ah := found.fields.rated_ah or found.fields.full_ah:
        return Value(claimed_ah, _FROM_BMS)
    question = "Rated capacity in Ah"
    return Value(_ask("rated-ah", question, lambda text: _positive(float(text.replace(",", ".")))))


def _positive(number: float) -> float:
    if not 0 < number < float("inf"):
        raise ValueError(number)
    return number


def _port_question() -> str:
    plugged_in = "".join(f"Plugged in: {one_line(str(link))}\n" for link in sorted(BY_ID.glob("*")))
    return f"{plugged_in}The BMS's port"


def _ask(flag: str, question: str, parse: Callable[[str], _Answer]) -> _Answer:
    """Answers may also be piped in, a line each."""
    while True:
        print(f"{question}: ", end="", flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        is_typed = bool(line) and sys.stdin.isatty()
        if not is_typed:
            print()
        with suppress(ValueError):
            if line.strip():
                return parse(line.strip())
        if not is_typed:
            raise UsageError(f"give --{flag}: it could not be read, and no usable answer was given")
