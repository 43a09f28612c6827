"""`fadewatch check`: tries the settings, each BMS and the broker, and says what to mend."""

import argparse
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from threading import Thread

from edge.cli.flags.port import add_wait_flag, warn_of_search
from edge.cli.flags.store import add_config_flag
from edge.config.settings import Config, load_config
from edge.daemon.ingest.sources import open_source
from edge.errors import UsageError
from edge.mqtt.probe import probe_broker, trial_messages
from edge.store.reader import remembered_protocol
from edge.text import one_line
from edge.views.checkup import CheckResult, check_battery
from edge.views.wording import battery_count
from firmware_bridge.errors import LinkError
from firmware_bridge.probe import ProbeResult, probe
from models.bundle import load_model

EXAMPLE = "fadewatch check --config fadewatch.toml"

SOMETHING_TO_MEND = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    add_wait_flag(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    for model in {battery.model for battery in config.batteries}:
        load_model(model)
    ports = {port: _start_probe(config, port, args.wait) for port in config.ports()}
    problems = _show(f"settings {args.config}", _check_settings(config))
    warn_of_search(battery.protocol for battery in config.batteries)
    for battery in config.batteries:
        result = ports[battery.source_name].result()[battery.name]
        lines = check_battery(battery.port, battery.monitor_settings().battery, result)
        problems += _show(f"{battery.name} on {battery.port}", lines)
    problems += _show(f"broker {config.mqtt.host}:{config.mqtt.port}", _check_broker(config))
    print(f"{problems} to mend." if problems else "All is well.")
    return SOMETHING_TO_MEND if problems else 0


def _start_probe(config: Config, port: str, wait_s: float) -> Future[dict[str, ProbeResult]]:
    """A thread a port, so that silent ports are waited for together. Ctrl-C waits for none."""
    batteries = config.ports()[port]
    devices = [battery.device() for battery in batteries]
    remembered = remembered_protocol(config.state_dir, port)
    outcome: Future[dict[str, ProbeResult]] = Future()

    def work() -> None:
        try:
            source = open_source(
                batteries[0].port, devices, broker=batteries[0].broker, remembered=remembered
            )
            outcome.set_result(probe(source, devices, wait_s))
        except LinkError as error:
            outcome.set_result({each.name: ProbeResult(failure=str(error)) for each in devices})
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=work, daemon=True).start()
    return outcome


def _show(heading: str, lines: Iterable[CheckResult]) -> int:
    """Returns how many of the lines are things to mend."""
    lines = list(lines)
    print(one_line(heading))
    for line in lines:
        print(f"  {line.verdict:<4}  {one_line(line.text)}", flush=True)
    return sum(line.verdict == "MEND" for line in lines)


def _check_settings(config: Config) -> Iterator[CheckResult]:
    yield CheckResult("ok", f"gateway {config.gateway}, {battery_count(len(config.batteries))}")
    folder = config.state_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        yield CheckResult(
            "MEND", f"state_dir {folder} cannot be a folder, since {nearest} is a file"
        )
    elif not os.access(nearest, os.W_OK):
        yield CheckResult(
            "note", f"this user may not write to state_dir {folder}; the daemon's user must"
        )


def _check_broker(config: Config) -> Iterator[CheckResult]:
    mqtt = config.mqtt
    try:
        mqtt5, refusals = probe_broker(mqtt, trial_messages(config))
    except UsageError as error:
        yield CheckResult("MEND", str(error))
        return
    login = f" as {mqtt.username}" if mqtt.username else ""
    yield CheckResult("ok", f"connected{login}{' over TLS' if mqtt.tls else ''}")
    yield from (CheckResult("MEND", refusal) for refusal in refusals)
    if not mqtt5:
        yield CheckResult(
            "note",
            "it speaks only MQTT 3.1.1, and so discards without a word what its rules forbid: "
            "see with `fadewatch watch` that messages arrive",
        )
