"""`collect`, with real Mosquitto, SQLite and PostgreSQL."""

import json
import re
import sqlite3
from threading import Thread

from msgspec.structs import replace

from edge.config.mqtt import MqttConfig
from edge.fleet import subscription
from edge.fleet.collector import Collector
from edge.fleet.database import parse_database
from tests.edge.fleet.made_up import alarm, health, query, topic_of
from tests.edge.fleet.outages import KEPT, survive_outages
from tests.edge.fleet.rigs import CollectorProcess, publish_all
from tests.end_to_end.rigs import free_port, wait_until
from tests.support import refusal


def send(broker, messages, retain=False):
    """Each is a message, or a topic and a payload."""
    pairs = [(topic_of(m), json.dumps(m)) if isinstance(m, dict) else m for m in messages]
    publish_all(broker, pairs, retain)


def wait_for_count(database, count):
    wait_until(lambda: len(query(database, KEPT)) == count, f"{count} messages")


def test_each_message_is_kept_once_and_a_malformed_one_is_counted(tmp_path, broker, database):
    send(broker, [health(0, 0)], retain=True)
    with CollectorProcess(tmp_path, broker, database, "--resend") as collector:
        collector.wait_for("asked every gateway")
        again = ("fadewatch/site-0/house/history", json.dumps(health(0, 1)))
        junk = ("fadewatch/site-0/house/health", b"\xff{")
        send(broker, [health(0, 1), again, junk, junk, alarm(0, 1)])
        wait_for_count(database, 3)
        collector.stop()
        assert "3 messages kept, 1 repeated, 2 malformed" in collector.log
    assert query(database, "SELECT * FROM skipped") == [("not a JSON object", 2, junk[0])]
    assert json.loads(broker.retained()["fadewatch/fleet/resend"])["since"] is None

    broker.stop()
    broker.start()
    send(broker, [health(1, day) for day in range(50)])
    with CollectorProcess(tmp_path, broker, database):
        wait_for_count(database, 53)


def test_what_was_not_committed_is_not_acknowledged(tmp_path, broker):
    database = tmp_path / "fleet.db"
    with CollectorProcess(tmp_path, broker, database) as collector:
        collector.wait_for()
        assert "a collector already" in refusal(
            "collect", "--host", "127.0.0.1", "--port", broker.port, "--database", database
        )
        query(database, "CREATE TRIGGER full BEFORE INSERT ON health BEGIN SELECT * FROM x; END")
        send(broker, [health(0, day) for day in range(5)])
        collector.wait_for("trying again")
    query(database, "DROP TRIGGER full")
    with CollectorProcess(tmp_path, broker, database):
        wait_for_count(database, 5)


def test_a_backlog_that_delays_the_brokers_answer_is_still_collected(tmp_path, broker, monkeypatch):
    database = tmp_path / "fleet.db"
    with CollectorProcess(tmp_path, broker, database) as first:
        first.wait_for().stop()
    send(broker, [alarm(0, day) for day in range(1500)])
    monkeypatch.setattr(subscription, "LINK", replace(subscription.LINK, answer_s=0.01))
    collector = Collector(
        parse_database(str(database)), MqttConfig(host="127.0.0.1", port=broker.port)
    )
    running = Thread(target=collector.run, daemon=True)
    running.start()
    wait_for_count(database, 1500)
    collector.stop()
    running.join()


def test_two_collectors_share_the_load(tmp_path, broker, postgres):
    database = postgres.new_database()
    with (
        CollectorProcess(tmp_path, broker, database) as one,
        CollectorProcess(tmp_path, broker, database) as other,
    ):
        collectors = one.wait_for(), other.wait_for()
        send(broker, [health(0, day) for day in range(200)])
        wait_for_count(database, 200)
        for collector in collectors:
            collector.stop()
            kept, repeated = re.search(r"(\d+) messages kept, (\d+)", collector.log).groups()
            assert (kept, repeated) == ("100", "0")


def test_no_message_is_lost_when_collectors_database_and_broker_stop(tmp_path, broker, postgres):
    sent, kept = survive_outages(tmp_path, broker, postgres, rounds=1, seed=0)
    assert len(sent) > 100
    assert sorted(kept) == sorted(sent)


def test_a_file_that_is_no_fleets_database_is_left_alone(tmp_path):
    text, other = tmp_path / "notes.txt", tmp_path / "other.db"
    text.write_text("not a database, " * 100)
    with sqlite3.connect(other) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    for path, cause in ((text, "not a database"), (other, "other data"), (tmp_path, "a file")):
        flags = ("--host", "127.0.0.1", "--port", free_port(), "--database", path)
        assert cause in refusal("collect", *flags)
    assert text.read_text() == "not a database, " * 100
