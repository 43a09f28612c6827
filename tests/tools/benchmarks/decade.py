"""Ten simulated years of a 16-cell solar bank: memory, the store's size, and bytes written.

The years pass through the daemon's session and store a day at a time. The last day of the first
year and of the tenth runs at a sample a second, with every checkpoint, and its writes are counted.
"""

import dataclasses
import os
import tempfile
from contextlib import closing
from pathlib import Path

from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from tests.edge.daemon.gateway import Gateway
from tests.tools.benchmarks.daemon import memory_mb
from tests.tools.benchmarks.measure import Figure

DAYS = 3653


def measure():
    bank = dataclasses.replace(SCENARIOS["solar"], days=DAYS)
    settings = {"chemistry": bank.chemistry, "rated_ah": bank.rated_ah, "cells": bank.cells}
    resident_mb = []
    with tempfile.TemporaryDirectory() as folder, closing(Gateway(Path(folder))) as gateway:
        session = gateway.session(**settings, eol_ah=None)
        for day, samples in enumerate(VirtualBattery(bank, seed=0).blocks(), 1):
            if day in (365, DAYS):
                resident_mb.append(memory_mb(os.getpid(), "VmRSS"))
                written_mb = gateway.live_through(session, samples) / 1e6
                yield Figure(f"written on day {day}", written_mb, "MB", "with a backup", at_most=20)
            else:
                session.feed(samples, gateway.advance(86_400))
                gateway.deliver()
        detail = "{:.1f} MB, then {:.1f} MB, with the analysis".format(*resident_mb)
        growth_mb = resident_mb[1] - resident_mb[0]
        yield Figure("memory gained from year 1 to year 10", growth_mb, "MB", detail, at_most=3)
        (count,) = gateway.store.database.query("SELECT count(*) FROM messages")[0]
        size_mb = gateway.store.database.folder.store.stat().st_size / 1e6
        yield Figure("the store after ten years", size_mb, "MB", f"{count} messages")
