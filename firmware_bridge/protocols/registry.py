"""Every protocol, in the order in which `auto` tries them. A new BMS needs one line here."""

from importlib import import_module

from firmware_bridge.protocols.family import Family

_MODULES = (
    "line",
    "vedirect",
    "jbd",
    "daly",
    "jk",
    "pylontech",
    "pace",
    "seplos",
    "seplos_v3",
    "pace_modbus",
    "jk_modbus",
)

_IN_ORDER: list[Family] = [import_module(f"{__package__}.{name}").FAMILY for name in _MODULES]
FAMILIES = {family.name: family for family in _IN_ORDER}
