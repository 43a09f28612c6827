"""Sessions on a real store, with the analysis in this process and a clock that the test moves."""

from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.daemon.ingest.packs import PackRegistry
from edge.daemon.ingest.session import BatterySession, SessionServices
from edge.daemon.ingest.timeline import Moment
from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Health
from edge.store.store import Store
from tests.end_to_end.recording import CELL


class Gateway:
    def __init__(self, folder, names=("cell", "other"), analyse=None):
        self.store = Store(folder)
        self.packs = PackRegistry(self.store, names)
        self.now = Moment(100.0, 1.8e9, "a boot")
        self._analyse = analyse or Analyst().analyse

    def session(self, name="cell", /, wait=None, **settings):
        """Making one again is what a restart after a kill does."""
        services = SessionServices(
            gateway="shed", store=self.store, packs=self.packs, analyse=self._analyse, wait=wait
        )
        return BatterySession(
            BatteryConfig(name=name, port="tty", **{**CELL, **settings}), services
        )

    def advance(self, seconds, wall_step_s=0.0):
        monotonic_s, wall_s, boot = self.now
        self.now = Moment(monotonic_s + seconds, wall_s + seconds + wall_step_s, boot)
        return self.now

    def deliver(self):
        """As if the broker had acknowledged all that waits."""
        if waiting := self.store.outbox.after(0, 1000):
            self.store.outbox.acknowledge([each.number for each in waiting])

    def live_through(self, session, samples):
        """The bytes written over these samples, each repeated every second, and one backup."""
        before = _written_bytes()
        for last, sample in pairwise(samples):
            for second in range(round(sample.time_s - last.time_s)):
                session.feed([replace(sample, time_s=last.time_s + second)], self.advance(1))
            self.deliver()
        assert self.store.database.back_up()
        return _written_bytes() - before

    def healths(self):
        """Each history's health messages."""
        return [
            [message for message in self.store.messages(history) if isinstance(message, Health)]
            for history in self.store.histories()
        ]

    def close(self):
        self.store.close()


def _written_bytes():
    """All that this process has written so far."""
    counts = Path("/proc/self/io").read_text().splitlines()
    return next(int(line.split()[1]) for line in counts if line.startswith("wchar"))
