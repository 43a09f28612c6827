"""Stored messages as CSV: a column for each key, and what `forecast` needs to forecast again."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from msgspec.structs import asdict

from edge.pipeline.messages import Alarm, Entry, Health
from edge.text import spreadsheet_cell
from models.observation import ForecastInput, Observation

# The first release's columns keep their places, and all later ones follow.
_ENVELOPE = "battery pack_id time cycle schema id gateway"
_FIRST_COLUMNS: dict[type, str] = {
    Health: f"""{_ENVELOPE} status reason capacity_ah capacity_sd_ah capacity_source
        narx_capacity_ah measured_ah throughput_ah resistance_ohm cell_spread_v soh_pct rated_ah
        eol_ah rul_cycles rul_low_cycles rul_high_cycles rul_days rul_low_days rul_high_days
        eol_date rul_basis regenerating bms_capacity_ah bms_cycles method model history""",
    Alarm: f"{_ENVELOPE} kind active message value limit unit history",
}


def write_table(
    file: TextIO,
    layout: type[Health | Alarm],
    histories: Iterable[tuple[int, Sequence[Entry]]],
    factor_names: Iterable[str] | None = None,
) -> None:
    """The messages of that type, from each history with its number.

    Given the health factors' names, it holds only one history in memory at a time.
    """
    if factor_names is None:
        histories = list(histories)
        steps = (entry.forecast_input for _, entries in histories for entry in entries)
        observations = (step.observation for step in steps if step and step.observation)
        factor_names = {name for each in observations for name in each.factors}
    columns = dict.fromkeys([*_FIRST_COLUMNS[layout].split(), *layout.__struct_fields__])
    if layout is Health:
        observed = [*Observation.__struct_fields__, *sorted(factor_names)]
        columns |= dict.fromkeys(["input_time_s", "input_age_days"])
        columns |= dict.fromkeys(f"observed_{name}" for name in observed if name != "factors")
    table = csv.DictWriter(file, list(columns), lineterminator="\n")
    table.writeheader()
    for number, entries in histories:
        for entry in entries:
            if isinstance(entry.message, layout):
                row = asdict(entry.message) | _input_cells(entry.forecast_input)
                row["history"] = number
                table.writerow({key: spreadsheet_cell(value) for key, value in row.items()})


def _input_cells(step: ForecastInput | None) -> dict[str, Any]:
    """Unrounded. The message itself has the cycle and the conditions."""
    if step is None:
        return {}
    observed = asdict(step.observation) if step.observation else {}
    observed = observed.pop("factors", {}) | observed
    # All as numbers, so that the table reader takes them back.
    cells = {
        f"observed_{name}": int(value) if isinstance(value, bool) else value
        for name, value in observed.items()
    }
    return {"input_time_s": step.time_s, "input_age_days": step.age_days, **cells}
