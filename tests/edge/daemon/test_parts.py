"""The log, the judgement of silence, and telemetry."""

import json
import logging

from edge import event_log
from edge.daemon.ingest.presence import Presence, ReplyInterval
from edge.daemon.telemetry import TelemetryFeed
from firmware_bridge.sample import BmsReport, Sample
from models.battery import describe_battery


def test_the_log_is_rate_limited_by_kind_and_keeps_text_on_one_line(capfd):
    now_s = 0
    logger = logging.Logger("under test")
    logger.addHandler(event_log.RateLimitedHandler(journal=True, clock=lambda: now_s))
    for number in range(1000):
        logger.warning("%s: noise %d", "house", number)
    logger.warning("%s: noise %d", "boat\n<0>forged", 0)
    now_s = event_log.WINDOW_S
    logger.info("%s: noise %d", "house", 1000)
    lines = capfd.readouterr().err.splitlines()
    assert lines[0] == "<4>house: noise 0"
    assert lines[event_log.BURST :] == [
        "<4>boat\\n<0>forged: noise 0",
        f"<6>house: noise 1000 ({1000 - event_log.BURST} lines like this were left out)",
    ]


def test_a_slow_device_is_not_lost_between_readings_and_an_outage_teaches_nothing():
    slow = Presence(ReplyInterval(), None, 0, searching=False)
    for now_s in (0, 600, 1200):
        slow.note_readings(1, now_s)
    assert (slow.is_online(1200 + 1300), slow.is_lost(1200 + 1800)) == (True, True)
    brisk = Presence(ReplyInterval(), None, 0, searching=False)
    for now_s in (0, 1, 2, 5000):
        brisk.note_readings(1, now_s)
    assert (brisk.is_online(5029), brisk.is_lost(5030)) == (True, True)


def test_telemetry_gives_the_latest_believable_reading_at_its_rate(caplog):
    feed = TelemetryFeed("house", describe_battery(100, chemistry="lfp", cells=2), interval_s=5)
    good = Sample(7, 6.6, -3, -40, cells_v=(3.2, 3.4), bms=BmsReport(soc_pct=55))
    feed.note([Sample(6, 6.5, 0)], 0)
    assert json.loads(feed.due(0))["cell_min_v"] is None
    feed.note([good, Sample(8, 0.0066, -3)], 1e9)
    assert feed.due(4) is None
    assert list(json.loads(feed.due(5)).values()) == [1e9 + 7, 6.6, -3, None, 3.2, 3.4, 55]
    assert feed.due(99) is None
    assert "0.0066 V" in caplog.text
    assert "cells = 2" in caplog.text
