"""One reading of a simulated battery, as each known publisher would put it on MQTT."""

import json
from collections.abc import Callable

from firmware_bridge.mqtt.presets import AGE, CURRENT, PRESETS, TIME, VENUS, VOLTAGE
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.bms.gauge import PackState

Publish = Callable[[str, str], None]
"""Takes a topic and a payload."""

JSON_TOPIC = "simulated/state"
_NAME = "simulated"
"""In every topic, so that a real battery's on the same broker are never published to."""


def preset_messages(name: str, pack: PackState) -> dict[str, str]:
    values = {
        VOLTAGE: pack.voltage_v,
        CURRENT: pack.current_a,
        "temperature_c": pack.temperature_c[0],
        "bms_soc_pct": pack.soc_pct,
        "bms_cycles": pack.cycles,
        "cell_min_v": min(pack.cell_v),
        "cell_max_v": max(pack.cell_v),
        AGE: 0,
        **{f"cell{number}_v": volts for number, volts in enumerate(pack.cell_v, 1)},
    }
    preset = PRESETS[name]
    base = f"N/{_NAME}/battery/512/" if preset is VENUS else preset.bases[0].replace("+", _NAME)
    payloads: dict[str, dict[str, float]] = {}
    for row in preset.rows:
        if (value := values.pop(row.column, None)) is not None:
            raw = round((value - row.offset) / row.scale, 4)
            payloads.setdefault(base + row.leaf, {})[".".join(row.path)] = raw
    return {topic: json.dumps(fields.get("", fields)) for topic, fields in payloads.items()}


def json_message(sample: Sample) -> str:
    """With the names of the clean log's columns, and the sample's own time."""
    columns = (TIME, VOLTAGE, CURRENT, "temperature_c", "load_current_a")
    return json.dumps({column: getattr(sample, column) for column in columns})
