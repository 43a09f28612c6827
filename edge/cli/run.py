"""`fadewatch run`: the daemon."""

import argparse
import logging
import signal
from contextlib import closing
from queue import SimpleQueue

from edge.cli.flags.store import add_config_flag
from edge.config.settings import Config, load_config
from edge.errors import UsageError
from firmware_bridge.registry import kind_of
from models.bundle import load_model
from models.errors import ModelError

EXAMPLE = "fadewatch run --config fadewatch.toml"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)


def run(args: argparse.Namespace) -> int:
    # Unlike an Event, this queue is safe to use from a signal handler.
    stop_requests: SimpleQueue[int] = SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _frame: stop_requests.put(number))

    from edge.daemon.supervisor import Supervisor
    from edge.daemon.systemd import Notifier
    from edge.event_log import start_logging
    from edge.mqtt.connection import new_client
    from edge.store.store import Store

    config = load_config(args.config)
    model_faults = _check_models(config)
    _check_extras(config)
    for broker in {config.mqtt, *(each.broker for each in config.batteries if each.broker)}:
        new_client(broker)  # Refuses a password or certificate file that cannot be used.
    start_logging()
    with closing(Store(config.state_dir)) as store:
        for name, fault in model_faults.items():
            log.error("%s: %s. Its cycles are kept until the model is mended", name, fault)
        return 0 if Supervisor(config, store, Notifier()).run(stop_requests) else 1


def _check_extras(config: Config) -> None:
    """A missing extra stops the daemon only if that leaves it no battery to read."""
    cures = [kind_of(battery.port).missing_extra for battery in config.batteries]
    if all(cures):
        raise UsageError(cures[0])


def _check_models(config: Config) -> dict[str, str]:
    """What is wrong with each battery's model. One damaged model does not stop the others."""
    by_model = {}
    for model in {battery.model for battery in config.batteries}:
        try:
            load_model(model)
        except ModelError as error:
            by_model[model] = str(error)
    faults = {
        each.name: by_model[each.model] for each in config.batteries if each.model in by_model
    }
    if len(faults) == len(config.batteries):
        raise UsageError(faults[config.batteries[0].name])
    return faults
