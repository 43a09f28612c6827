"""Three simulated packs in parallel, between real ptys and a real broker."""

import json
import math
from contextlib import ExitStack
from dataclasses import replace

from jinja2 import Template

from edge.config.settings import load_config
from edge.mqtt.home_assistant import discovery_topic
from edge.store.banks import read_bank
from edge.store.reader import read_store
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.simulator.bank import LinkChanged, VirtualBank
from firmware_bridge.simulator.duty import Solar
from firmware_bridge.simulator.scenarios import FAULTY_BANK
from tests.end_to_end.rigs import Daemon, Pty, write_config
from tests.schema import check_payloads
from tests.support import fadewatch

NAMES = ["pack1", "pack2", "pack3"]
BANK = f'[[bank]]\nname = "rack"\nbatteries = {json.dumps(NAMES)}\n'
DEEP_CYCLES = Solar(daily_use=1.1, full_every_days=1, low_every_days=2, low_soc=(0.06, 0.08))


def test_a_bank_is_a_battery_of_its_own_through_a_restart(tmp_path, broker, subscriber):
    events = (LinkChanged(day=9, pack=3, ohm=math.inf),)
    bank = VirtualBank(replace(FAULTY_BANK, duty=DEEP_CYCLES, days=12, events=events))
    days = list(bank.blocks())

    def configure(bank_table=BANK, last_lost_after_s=86_400):
        line = {"protocol": "line", "chemistry": "lfp", "cells": 16, "rated_ah": 100}
        packs = [{"name": n, "port": tmp_path / n, "lost_after_s": 86_400, **line} for n in NAMES]
        packs[-1]["lost_after_s"] = last_lost_after_s
        path = write_config(tmp_path, broker.port, *packs, telemetry_interval_s=0.1)
        path.write_text(path.read_text() + bank_table)
        return path

    def play(daemon, days):
        for name in NAMES:
            daemon.wait_for_port(tmp_path / name)
        for day in days:
            for pty, samples in zip(ptys, day, strict=True):
                pty.write(b"".join(map(encode_sample, samples)))
            # A day at a time, so that no pack runs far ahead of the others.
            end_s = day[0][-1].time_s
            daemon.wait_until(
                lambda s=end_s: any(each["time"] == s for each in subscriber.json("rack/telemetry"))
            )

    def started(kind):
        alarms = [m for m in subscriber.messages("rack") if m.get("kind") == kind]
        return [alarm["message"] for alarm in alarms if alarm["active"]]

    with ExitStack() as stack:
        ptys = [stack.enter_context(Pty(tmp_path / name)) for name in NAMES]
        with Daemon(configure()) as daemon:
            play(daemon, days[:9])
            daemon.wait_until(lambda: subscriber.json("rack/health")[-1]["capacity_ah"])
            assert subscriber.last("rack/status") == b"online"
            daemon.stop()
            assert "error" not in daemon.log
        health, shares = subscriber.json("rack/health")[-1], subscriber.json("rack/packs")[-1]
        true_ah = sum(battery.capacity_at(health["time"]) for battery in bank.batteries)
        assert abs(health["capacity_ah"] - true_ah) < 2 * health["capacity_sd_ah"] < 0.15 * true_ah
        assert (health["weakest_pack"], health["bank_packs"]) == ("pack2", 3)
        assert all(abs(s["current_share_pct"] - s["capacity_share_pct"]) < 3 for s in shares)
        assert not started("pack_not_sharing")

        with Daemon(configure()) as daemon:
            play(daemon, days[9:])
            (message,) = daemon.wait_until(lambda: started("pack_not_sharing"))
            assert "pack3 has carried" in message
            daemon.stop()

        with Daemon(configure(last_lost_after_s=0.5)) as daemon:
            (message,) = daemon.wait_until(lambda: started("telemetry_lost"))
            assert "pack3" in message
            kept = broker.retained()
            daemon.stop()

    health = json.loads(kept["fadewatch/shed/rack/health"])
    assert (health["silent_packs"], health["capacity_ah"] > 250) == ("pack3", True)
    assert json.loads(kept["fadewatch/shed/rack/alarms"])["pack_not_sharing"]
    assert len(started("pack_not_sharing")) == 1
    for leaf in ("health", "alarm", "alarms", "packs", "telemetry"):
        check_payloads(leaf, subscriber.json(f"rack/{leaf}"))

    components = json.loads(kept[discovery_topic("homeassistant", "shed", "rack")])["components"]
    shown = {
        key: Template(each["value_template"]).render(value_json=json.loads(kept[topic]))
        for key, each in components.items()
        if (topic := each["state_topic"]) in kept
    }
    assert (shown["weakest_pack"], shown["pack_not_sharing"]) == ("pack2", "ON")
    assert float(shown["pack3_current_share_pct"]) < 25 < float(shown["pack3_capacity_share_pct"])

    config = load_config(configure())
    with read_store(config.state_dir) as records:
        messages, shares = read_bank(config, config.banks[0], records)
        # Totals from before the bank's first message, if the packs were quicker, come in front.
        published = [m["id"] for m in subscriber.messages("rack")]
        assert [m.id for m in messages[-len(published) :]] == published
        assert [share.silent for share in shares] == [False, False, True]
        later = load_config(configure(BANK.replace("rack", "added later")))
        messages, _ = read_bank(later, later.banks[0], records)
        assert len(messages) > 5
        assert [m for m in messages if hasattr(m, "status")][-1].capacity_ah == health[
            "capacity_ah"
        ]
    assert "rack" in fadewatch("report", "--config", configure(), "--out", "-").stdout
