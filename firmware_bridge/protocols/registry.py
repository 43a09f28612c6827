"""Every protocol, in the order in which `auto` tries them. A new BMS is added here."""

from firmware_bridge.protocols import (
    daly,
    jbd,
    jk,
    jk_modbus,
    line,
    pace,
    pace_modbus,
    pylontech,
    seplos,
    seplos_v3,
    vedirect,
)
from firmware_bridge.protocols.family import Family

FAMILIES: dict[str, Family] = {
    module.FAMILY.name: module.FAMILY
    for module in (
        *(line, vedirect, jbd, daly, jk),
        *(pylontech, pace, seplos, seplos_v3, pace_modbus, jk_modbus),
    )
}
