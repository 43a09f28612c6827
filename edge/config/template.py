"""The commented settings file that `fadewatch init` writes."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple


class Value(NamedTuple):
    value: str | float | None
    source: str = ""
    """Where it came from, if not from the user."""


# Each setting's meaning, and an example to show commented out when it has no value.
_TOP = {
    "gateway": ("names this machine in the topics", None),
    "state_dir": ("the history is kept here", None),
}
_MQTT = {
    "host": ("the broker", None),
    "port": ("", None),
    "username": ("if the broker wants a login", "fadewatch"),
    "password_file": ("a file that holds the password", "mqtt-password"),
    "ca_file": ("", None),
    "tls": ("also ca_file, cert_file and key_file", True),
}
_BATTERY = {
    "name": ("names the battery in the topics", None),
    "port": ("", None),
    "protocol": ("", None),
    "baud": ("", None),
    "address": ("on the bus", None),
    "listen_only": ("the inverter polls this bus, so nothing is sent", None),
    "instance": ("which of the bus's batteries", None),
    "base_topic": ("which of the publisher's batteries", None),
    "allow_handshake": ("this driver sends more than requests for data", None),
    "chemistry": ("lfp, nmc, nca or lco", None),
    "cells": ("in series", None),
    "rated_ah": ("when new; eol_ah is 80 % of it by default", None),
    "installed": ("when it entered service; for a used battery, set it", date(2023, 5, 1)),
    "initial_cycles": ("the use that it has already had", 0),
    "rated_cycles": ("the maker's cycle life, used as a prior", 6000),
    "invert_current": ("if charging shows as a negative current", True),
    "record_mb": ("keep a clean log of this size, for bug reports", 20),
}
_SOURCE_LOGIN = dict.fromkeys(("username", "password_file", "ca_file"), ("", None))
_COMMENT_COLUMN = 28


def settings_text(
    top: Mapping[str, Value],
    mqtt: Mapping[str, Value],
    batteries: Sequence[Mapping[str, Value]],
    source_login: Mapping[str, Value],
) -> str:
    login = "[battery.broker]\n" + _table(_SOURCE_LOGIN, source_login) if source_login else ""
    parts = [
        "# fadewatch's settings. After a change, try them with: fadewatch check --config FILE\n",
        _table(_TOP, top),
        "[mqtt]\n" + _table(_MQTT, mqtt),
        *("[[battery]]\n" + _table(_BATTERY, battery) + login for battery in batteries),
    ]
    return "\n".join(parts)


def toml_line(key: str, value: object) -> str:
    # JSON's strings, numbers and booleans are TOML's too.
    return f"{key} = {value if isinstance(value, date) else json.dumps(value, ensure_ascii=False)}"


def _table(layout: Mapping[str, tuple[str, object]], values: Mapping[str, Value]) -> str:
    lines = []
    for key, (meaning, example) in layout.items():
        value, source = values.get(key, Value(None))
        if value is None and example is None:
            continue
        line = f"# {toml_line(key, example)}" if value is None else toml_line(key, value)
        comment = "; ".join(filter(None, (meaning, source)))
        lines.append(f"{line:<{_COMMENT_COLUMN}} # {comment}\n" if comment else f"{line}\n")
    return "".join(lines)
