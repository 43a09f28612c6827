"""Plays samples on a virtual port or a broker, at a multiple of their own pace."""

import time
from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.line import encode_pack_id, encode_sample
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.bms.boards import vedirect_blocks
from firmware_bridge.simulator.bms.bus import Bus
from firmware_bridge.simulator.bms.can_frames import FRAMES, slcan_line
from firmware_bridge.simulator.bms.gauge import Gauge, PackState
from firmware_bridge.simulator.bms.publishers import (
    JSON_TOPIC,
    Publish,
    json_message,
    preset_messages,
)
from firmware_bridge.simulator.terminal import VirtualPort

_SHORTEST_SLEEP_S = 0.005
_BATCH_LINES = 200
_BLOCK_INTERVAL_S = 1.0
_LAST_SAMPLE_LASTS_S = 2.0
_LONGEST_CATCH_UP_S = 0.1
_LONGEST_FILLED_STEP_S = 900.0


def filled(samples: Iterable[Sample], step_s: float) -> Iterator[Sample]:
    """Repeat sparse samples every `step_s`, as a live device would. Long gaps stay gaps."""
    last_s = None
    for sample in samples:
        if last_s is not None and sample.time_s - last_s <= _LONGEST_FILLED_STEP_S:
            for step in range(1, int((sample.time_s - last_s) / step_s)):
                yield replace(sample, time_s=last_s + step * step_s)
        last_s = sample.time_s
        yield sample


def _schedule(samples: Iterable[Sample], speed: float) -> Iterator[tuple[float, Sample]]:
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
    for due_s, sample in _schedule(samples, speed):
        is_early = start_s + due_s - time.monotonic() > _SHORTEST_SLEEP_S
        if is_early or len(lines) >= _BATCH_LINES:
            port.write(name + b"".join(lines))
            lines.clear()
            time.sleep(max(start_s + due_s - time.monotonic(), 0))
        lines.append(encode_sample(sample))
    port.write(name + b"".join(lines))
    port.drain()


class _Playback:
    """Keeps a gauge at the sample that is due."""

    def __init__(self, samples: Iterable[Sample], gauge: Gauge, speed: float) -> None:
        self._schedule = _schedule(samples, speed)
        self._gauge = gauge
        self._start_s = time.monotonic()
        self._end_s = float("inf")
        self._next = next(self._schedule, None)
        self.step()

    @property
    def is_over(self) -> bool:
        return time.monotonic() > self._end_s

    def step(self) -> bool:
        if self._next is None:
            self._end_s = min(self._end_s, time.monotonic() + _LAST_SAMPLE_LASTS_S)
            return False
        self._gauge.advance(self._next[1])
        self._next = next(self._schedule, None)
        return True

    def catch_up(self) -> None:
        # A speed beyond what the samples can be made at must not keep a request waiting.
        now = time.monotonic()
        while time.monotonic() - now < _LONGEST_CATCH_UP_S:
            if (self._next and self._next[0] > now - self._start_s) or not self.step():
                return


def play_readings(
    send: Callable[[PackState], None], samples: Iterable[Sample], speed: float, gauge: Gauge
) -> None:
    """Send the present reading once a second; at speed 0, every sample."""
    playback = _Playback(samples, gauge, speed)
    while not playback.is_over:
        send(gauge.state())
        if speed:
            time.sleep(_BLOCK_INTERVAL_S)
            playback.catch_up()
        elif not playback.step():
            break


def play_vedirect(port: VirtualPort, samples: Iterable[Sample], speed: float, gauge: Gauge) -> None:
    port.wait_for_reader()
    play_readings(lambda pack: port.write(vedirect_blocks(pack)), samples, speed, gauge)
    port.drain()


def play_slcan(
    port: VirtualPort, samples: Iterable[Sample], speed: float, gauge: Gauge, protocol: str
) -> None:
    """Like a real adapter, it passes frames on only once it is told to listen or to open."""

    def send(pack: PackState) -> None:
        port.write(b"".join(map(slcan_line, FRAMES[protocol](pack))))

    while {b"L", b"O"}.isdisjoint(port.read(_BLOCK_INTERVAL_S).split(b"\r")):
        pass
    play_readings(send, samples, speed, gauge)
    port.drain()


def play_preset(
    publish: Publish, samples: Iterable[Sample], speed: float, gauge: Gauge, preset: str
) -> None:
    def send(pack: PackState) -> None:
        for topic, payload in preset_messages(preset, pack).items():
            publish(topic, payload)

    play_readings(send, samples, speed, gauge)


def play_json(publish: Publish, samples: Iterable[Sample], speed: float) -> None:
    """Every sample with its own time, on one topic."""
    start_s = time.monotonic()
    for due_s, sample in _schedule(samples, speed):
        time.sleep(max(start_s + due_s - time.monotonic(), 0))
        publish(JSON_TOPIC, json_message(sample))


def play_polled(
    port: VirtualPort,
    samples: Iterable[Sample],
    speed: float,
    gauge: Gauge,
    family: PolledProtocol,
    addresses: tuple[int, ...],
    baud: int | None = None,
) -> None:
    """Answer with the present reading; at speed 0, with the next sample on each poll."""
    port.wait_for_reader()
    bus, playback = Bus(family), _Playback(samples, gauge, speed)
    answered: set[bytes] = set()
    while not playback.is_over:
        data = port.read(_BLOCK_INTERVAL_S)
        if speed:
            playback.catch_up()
        for request in bus.requests(data) if baud is None or port.runs_at(baud) else ():
            if not speed and request in answered:
                answered.clear()
                playback.step()
            replies = (bus.reply(request, {address: gauge.state()}) for address in addresses)
            if reply := next(filter(None, replies), None):
                answered.add(request)
                port.write(reply)
