"""Plays samples on a virtual port, at a multiple of their own pace."""

import time
from collections.abc import Iterable, Iterator

from firmware_bridge.protocols.line import encode_pack_id, encode_sample
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.terminal import VirtualPort

_SHORTEST_SLEEP_S = 0.005
_BATCH_LINES = 200


def schedule(samples: Iterable[Sample], speed: float) -> Iterator[tuple[float, Sample]]:
    """Each sample with the seconds after the start at which it is due. Speed 0 is all at once."""
    due_s, last_s = 0.0, None
    for sample in samples:
        if speed and last_s is not None:
            due_s += max(sample.time_s - last_s, 0) / speed
        last_s = sample.time_s
        yield due_s, sample


def play_lines(
    port: VirtualPort, samples: Iterable[Sample], speed: float, pack_id: str | None = None
) -> None:
    """Returns when the last line has been read."""
    lines: list[bytes] = []
    # Each write names the pack again, for a reader that has restarted.
    name = encode_pack_id(pack_id) if pack_id else b""
    port.wait_for_reader()
    start_s = time.monotonic()
    for due_s, sample in schedule(samples, speed):
        is_early = start_s + due_s - time.monotonic() > _SHORTEST_SLEEP_S
        if is_early or len(lines) >= _BATCH_LINES:
            port.write(name + b"".join(lines))
            lines.clear()
            time.sleep(max(start_s + due_s - time.monotonic(), 0))
        lines.append(encode_sample(sample))
    port.write(name + b"".join(lines))
    port.drain()
