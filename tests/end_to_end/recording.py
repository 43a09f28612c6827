"""A log, its lines for the wire, and the messages that `replay` gives for it."""

from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.logs.reader import read_log
from firmware_bridge.logs.writer import CleanLayout
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from tests.support import messages

CELL = {"chemistry": "lco", "rated_ah": 2, "eol_ah": 1.6}
"""The settings for the virtual cell."""
LFP = {"chemistry": "lfp", "cells": 4, "rated_ah": 100}
"""And for the simulator's usual pack."""


@dataclass(frozen=True)
class Recording:
    settings: dict
    lines: list[bytes]
    messages: list[dict]

    def battery(self, port, name="cell", **settings):
        """A `[[battery]]` table. A busy machine's pauses must not add `telemetry_lost`."""
        line = {"name": name, "port": port, "protocol": "line", "lost_after_s": 86_400}
        return {**line, **self.settings, **settings}

    def wire(self, start=0, stop=None):
        return b"".join(self.lines[start:stop])


def content(received):
    """Messages less the keys in which `run` and `replay` may differ."""
    own = ("id", "gateway", "battery")
    return [{key: value for key, value in each.items() if key not in own} for each in received]


def healths(received):
    return [message for message in received if message["type"] == "health"]


def flags(settings):
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]


def record(log, settings):
    lines = [encode_sample(sample) for block in read_log(Path(log)) for sample in block]
    return Recording(settings, lines, content(messages("replay", log, *flags(settings))))


def cell_samples(cycles, seed=0):
    """The virtual cell's first cycles."""
    blocks = VirtualBattery(SCENARIOS["cell"], seed=seed).blocks()
    return [sample for _, block in zip(range(cycles), blocks, strict=False) for sample in block]


def write_log(path, samples):
    layout = CleanLayout.holding(samples)
    path.write_text(layout.header() + layout.rows(samples))
    return path


def record_cell(folder, cycles):
    return record(write_log(Path(folder) / "cell.csv", cell_samples(cycles)), CELL)


def expect_replay(daemon, subscriber, recording, battery=None):
    """Wait for as many messages as `replay` gave, and compare them."""
    count = len(recording.messages)
    daemon.wait_until(lambda: len(subscriber.messages(battery)) >= count, f"{count} messages")
    assert content(subscriber.messages(battery)) == recording.messages
