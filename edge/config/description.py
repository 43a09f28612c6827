"""A battery's description, which the settings and the flags give under the same names."""

from typing import TYPE_CHECKING

from models.battery import Battery, describe_battery

if TYPE_CHECKING:
    from argparse import Namespace

    from edge.config.battery import BatteryConfig


def battery_of(given: "BatteryConfig | Namespace") -> Battery:
    """Raises `ModelError` for a figure that cannot be right."""
    return describe_battery(
        given.rated_ah,
        eol_ah=given.eol_ah,
        chemistry=given.chemistry,
        cells=given.cells,
        empty_v=given.empty_v,
        full_v=given.full_v,
        rated_cycles=given.rated_cycles,
        initial_cycles=given.initial_cycles,
        installed=given.installed,
    )
