"""Kills the daemon at random instants, and checks that a subscriber still gets `replay`'s messages.

    python -m tests.end_to_end.crash --kills 1000

Each round plays the virtual cell's life to a new store. After a kill the device sends its recent
lines again. Now and then the broker is stopped or frozen, or the write-ahead log is cut short.
"""

import argparse
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

from edge.daemon.ingest.parameters import INGEST
from tests.end_to_end.recording import content, record_cell
from tests.end_to_end.rigs import Broker, Daemon, Pty, Subscriber, write_config

SHORTEST_REPEAT = 10_000
"""The daemon's checkpoints, its queue and the pty's own buffer lag by less than this."""


class Round:
    def __init__(self, folder, recording, rng, tally):
        self.folder, self.recording, self.rng, self.tally = folder, recording, rng, tally
        self.sent = 0
        self.must_resend_all = False

    def play(self, kills):
        """Kill it that often, or until the log has run out; then let it finish, and compare."""
        link = self.folder / "tty"
        with Broker(self.folder) as self.broker, Subscriber(self.broker) as subscriber:
            self.config = write_config(self.folder, self.broker.port, self.recording.battery(link))
            while kills and self.sent < len(self.recording.lines):
                self.live_and_die(link)
                kills -= 1
            with Pty(link) as pty, Daemon(self.config) as daemon:
                daemon.wait_for_port(link)
                pty.write(self.recording.wire(self.resend_from()))
                expected = self.recording.messages
                daemon.wait_until(lambda: content(subscriber.messages()[-1:]) == expected[-1:])
                daemon.stop()
            assert content(subscriber.messages()) == expected
        self.tally["messages"] += len(expected)
        self.tally["rounds"] += 1

    def live_and_die(self, link):
        outage = self.rng.choice([None] * 8 + ["stopped", "frozen"])
        began_s = time.monotonic()
        with Pty(link) as pty, Daemon(self.config) as daemon:
            when = self.rng.choice(["starting", "reading", "working"])
            if when == "starting":
                time.sleep(self.rng.uniform(0, self.tally.get("start_s", 0.2)))
            else:
                daemon.wait_for_port(link)
                self.tally["start_s"] = time.monotonic() - began_s
            if outage:
                self.broker.stop() if outage == "stopped" else self.broker.freeze()
                self.tally[f"broker {outage}"] += 1
            if when != "starting":
                self.feed(pty, daemon, until_a_commit=when == "working")
            assert daemon.process.poll() is None, daemon.log
        if "error" in daemon.log:
            # Only a log that is cut while it is being copied into the store can damage that.
            assert self.must_resend_all, daemon.log
            assert "is damaged" in daemon.log, daemon.log
            self.tally["starts that found damage from a cut"] += 1
        self.tally["kills"] += 1
        self.tally[f"kills while {when}"] += 1
        if outage:
            self.broker.start() if outage == "stopped" else self.broker.thaw()
        if self.rng.random() < 0.1:
            self.cut_the_write_ahead_log()

    def feed(self, pty, daemon, until_a_commit):
        """Send lines for a random time, which may start only once the worker is up."""
        delay_s = self.rng.uniform(0, 0.1)
        deadline_s = None if until_a_commit else time.monotonic() + delay_s

        def time_is_up():
            nonlocal deadline_s
            if deadline_s is None and ": cycle " in daemon.log:
                deadline_s = time.monotonic() + delay_s
            return deadline_s is not None and time.monotonic() >= deadline_s

        start = self.resend_from()
        wire = self.recording.wire(start)
        written = pty.write(wire, give_up=time_is_up)
        self.sent = max(self.sent, start + wire.count(b"\n", 0, written))

    def resend_from(self):
        reach = self.rng.randint(SHORTEST_REPEAT, INGEST.repeat_lines)
        return 0 if self.must_resend_all else max(self.sent - reach, 0)

    def cut_the_write_ahead_log(self):
        """As a card does that claims to have synced what it has not."""
        log = self.folder / "state" / "fadewatch.db-wal"
        if log.exists():
            log.write_bytes(log.read_bytes()[: self.rng.randint(0, log.stat().st_size)])
            self.must_resend_all = True
            self.tally["logs cut"] += 1


def crash_test(folder, recording, kills, seed, report=lambda _tally: None):
    assert len(recording.lines) <= INGEST.repeat_lines, (
        "a cut log needs the whole recording sent again"
    )
    rng, tally = random.Random(seed), Counter()
    while tally["kills"] < kills:
        (place := folder / f"round-{tally['rounds']}").mkdir()
        Round(place, recording, rng, tally).play(kills - tally["kills"])
        report(tally)
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    def report(tally):
        counts = (f"{count} {what}" for what, count in sorted(tally.items()) if what != "start_s")
        print(", ".join(counts), flush=True)

    # Left in place after a failure, with each daemon's log.
    folder = Path(tempfile.mkdtemp(prefix="fadewatch-crash-"))
    crash_test(folder, record_cell(folder, cycles=120), args.kills, args.seed, report)
    print(f"No message was lost or changed. The logs are in {folder}")


if __name__ == "__main__":
    main()
