"""Every protocol, in the order in which `auto` tries them. A new BMS needs one line here."""

from firmware_bridge.protocols import line
from firmware_bridge.protocols.family import Family

_IN_ORDER: tuple[Family, ...] = (line.LINE,)

FAMILIES = {family.name: family for family in _IN_ORDER}
