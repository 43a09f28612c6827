"""Runs Home Assistant's core with its MQTT integration and the example automation.

Started by `check.py` under Home Assistant's own Python. It answers each line on standard input with
one line of JSON: the entities, the notifications, and every warning so far.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, const, core, loader, setup
from homeassistant.components import persistent_notification
from homeassistant.helpers import device_registry
from homeassistant.util.yaml import load_yaml


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.seen = []

    def emit(self, record):
        self.seen.append(self.format(record))


async def start(folder, port, automation):
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # Marked as present, so that no web server starts. MQTT needs them only for its set-up pages.
    hass.config.components.update(["http", "file_upload", "websocket_api"])
    for domain in ("homeassistant", "persistent_notification", "mqtt"):
        assert await setup.async_setup_component(hass, domain, {})
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        version=2,
        minor_version=1,
        source="user",
        unique_id=None,
        discovery_keys={},
        subentries_data=None,
    )
    # After a restart the stored entry is there, and a second would hear every message again.
    if not hass.config_entries.async_entries("mqtt"):
        await hass.config_entries.async_add(entry)
    assert await setup.async_setup_component(hass, "automation", {"automation": [automation]})
    await hass.async_start()
    return hass


def snapshot(hass, complaints):
    notes = persistent_notification._async_get_or_create_notifications(hass)
    return {
        "version": const.__version__,
        "devices": sorted(device.name for device in device_registry.async_get(hass).devices),
        "states": {state.entity_id: state.state for state in hass.states.async_all()},
        "notifications": [note["title"] for note in notes.values()],
        "complaints": complaints.seen,
    }


async def main(folder, port, automation_path):
    complaints = Complaints()
    logging.getLogger().addHandler(complaints)
    hass = await start(folder, int(port), load_yaml(automation_path))
    while await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(snapshot(hass, complaints)), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
