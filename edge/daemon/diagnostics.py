"""The retained message that tells how the gateway itself is doing."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from edge import __version__
from edge.daemon.battery import BatteryTask
from edge.daemon.ingest.port import PortTask
from edge.mqtt.publisher import Publisher
from edge.pipeline.messages import SCHEMA
from edge.store.store import Store
from firmware_bridge.events import BAD_FRAME_REASONS

if TYPE_CHECKING:
    from edge.daemon.deployment.task import DeploymentTask


def diagnostics(
    ports: Sequence[PortTask],
    batteries: Sequence[BatteryTask],
    store: Store,
    publisher: Publisher,
    worker_failures: int,
    deployment: "DeploymentTask | None",
) -> bytes:
    """It holds no time, so it is published only when something has changed."""
    frames = sum((port.rejected.copy() for port in ports), Counter[str]())
    samples = sum((battery.rejected for battery in batteries), Counter[str]())
    refusals = list(publisher.refusals.causes().values())
    repeats = samples.pop("repeated_line", 0)
    return msgspec.json.encode(
        {
            "schema": SCHEMA,
            "version": __version__,
            "model": ", ".join(sorted({Path(each.config.model).name for each in batteries})),
            "model_version": deployment.version if deployment else None,
            "model_error": deployment.refusal if deployment else None,
            "rejected_frames": sum(frames[why] for why in BAD_FRAME_REASONS),
            "rejected_samples": samples.total(),
            "repeated_lines": repeats,
            "reconnections": max(publisher.connections - 1, 0),
            "port_reopenings": sum(max(port.openings - 1, 0) for port in ports),
            "waiting_messages": store.outbox.count(),
            "dropped_messages": store.outbox.dropped(),
            "refused_topics": len(refusals),
            "broker_error": refusals[0] if refusals else None,
            "waiting_cycles": sum(battery.waiting_cycles for battery in batteries),
            "faults": worker_failures + sum(battery.faults for battery in batteries),
            "saving": store.database.trouble is None,
            "store_error": store.database.trouble,
            **_by_reason("ports", frames),
            **_by_reason("samples", samples),
        }
    )


def _by_reason(group: str, counts: Counter[str]) -> dict[str, int]:
    return {
        f"{group}_{re.sub(r'[^a-z0-9]+', '_', why.lower())}": counts[why] for why in sorted(counts)
    }
