"""The [mqtt] settings as flags, for the commands that talk to a broker from any machine."""

import argparse
import os
from itertools import chain
from pathlib import Path

import msgspec

from edge.config.mqtt import MqttConfig, mqtt_from
from edge.config.settings import DEFAULT_CONFIG, load_config

_BROKER_FLAGS = {
    "host": "default: localhost",
    "port": "default: 1883, or 8883 under TLS",
    "username": "for a broker that wants a login",
    "password_file": "a file that holds the password",
    "ca_file": "the CA that signed the broker's certificate; turns TLS on",
    "cert_file": "a client certificate",
    "key_file": "its key",
    "topic_prefix": "default: fadewatch",
}


def add_broker_flags(parser: argparse.ArgumentParser) -> None:
    broker = parser.add_argument_group("the broker", "Each flag overrides the [mqtt] setting.")
    broker.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help=f"settings that name it (default: {DEFAULT_CONFIG}, if readable and with no --host)",
    )
    for key, text in _BROKER_FLAGS.items():
        broker.add_argument(
            f"--{key.replace('_', '-')}",
            type=int if key == "port" else str,
            metavar=key.rpartition("_")[2].upper(),
            help=text,
        )
    broker.add_argument("--tls", action="store_const", const=True, help="use the system's CAs")


def broker_from(args: argparse.Namespace) -> MqttConfig:
    path = args.config
    # The gateway's own login must not go to another broker unasked.
    if path is None and args.host is None and os.access(DEFAULT_CONFIG, os.R_OK):
        path = Path(DEFAULT_CONFIG)
    settings = msgspec.structs.asdict(load_config(path).mqtt) if path else {}
    flags = ((key, getattr(args, key)) for key in (*_BROKER_FLAGS, "tls"))
    table = {key: value for key, value in chain(settings.items(), flags) if value is not None}
    return mqtt_from(table, Path.cwd())
