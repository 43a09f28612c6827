import json

import msgspec
import pytest

from edge.errors import UsageError
from edge.fleet.database import Batch, parse_database
from edge.fleet.reader import read_fleet
from edge.fleet.rows import BatteryName, MalformedError, row_of
from edge.pipeline.messages import Health, decode_message
from tests.edge.fleet.made_up import alarm, fill, health, query, topic_of, writing
from tests.end_to_end.rigs import free_port

HOUSE = BatteryName("site-0", "house")


def test_messages_come_back_as_they_were_sent_in_the_order_of_time(database):
    odd = "O'Brien\"; DROP TABLE health; -- %s ☃"
    sent = [health(0, 0, time=None), health(0, 1, reason=odd, bms_cycles=2**40), alarm(0, 1)]
    assert [fill(database, sent[::-1]), fill(database, [*sent, health(1, 5)])] == [3, 1]
    with read_fleet(database) as fleet:
        assert fleet.messages(HOUSE) == [decode_message(msgspec.json.encode(m)) for m in sent]
        assert sorted(each.cycle for each in fleet.latest()) == [1, 5]
        assert fleet.batteries(["site-1/house"]) == [("site-1", "house")]
        with pytest.raises(UsageError, match="no battery 'shed'"):
            fleet.batteries(["shed"])


def test_a_newer_gateways_keys_and_words_are_kept(database):
    fill(database, [health(swelling_mm=0.4), alarm(kind="on_fire")])
    assert query(database, "SELECT extra FROM health") == [('{"swelling_mm":0.4}',)]
    assert query(database, "SELECT kind FROM alarms") == [("on_fire",)]
    with read_fleet(database) as fleet:
        assert [type(message) for message in fleet.messages(HOUSE)] == [Health]


def test_an_older_collectors_tables_are_read_and_then_widened(database):
    fill(database, [health(0, 0)])
    query(database, "ALTER TABLE health DROP COLUMN soh_pct")
    with read_fleet(database) as fleet:
        assert fleet.latest()[0].soh_pct is None
    fill(database, [health(0, 1)])
    assert query(database, "SELECT soh_pct FROM health WHERE cycle = 1") == [(99.99,)]
    query(database, "UPDATE fleet SET format = 2")
    with pytest.raises(UsageError, match="format 2"):
        fill(database, [])


def test_the_latest_health_is_not_one_that_was_restated_or_withdrawn(database):
    fill(database, [health(0, 9), health(1, 9)], received_s=1)
    fill(database, [health(0, 9, model="ours")], received_s=2)
    with writing(database) as writer:
        writer.write(Batch(withdrawn={BatteryName("site-1", "house"): 3}))
    with read_fleet(database) as fleet:
        assert [(each.gateway, each.model) for each in fleet.latest()] == [("site-0", "ours")]


def test_each_pack_and_each_reset_has_a_history_of_its_own(tmp_path):
    database = str(tmp_path / "fleet.db")
    days = {0: ("a", 10), 1: ("b", 0), 2: ("a", 11), 3: ("a", 0), 4: ("a", 1)}
    fill(database, [health(0, day, pack_id=p, cycle=float(c)) for day, (p, c) in days.items()])
    # As after `import`, which renumbers what the gateway has sent.
    fill(database, [health(0, 1, pack_id="b", cycle=70.0)], received_s=1)
    with read_fleet(database) as fleet:
        cycles = [[each.cycle for each in history] for history in fleet.histories(HOUSE)]
    assert cycles == [[10, 11], [70], [0, 1]]


@pytest.mark.parametrize(
    "payload",
    [
        b"[]",
        b'{"a":' * 10_000,
        b" " * 100_000,
        *(
            json.dumps(health() | keys).encode()
            for keys in (
                {"type": ["health"]},
                {"id": ""},
                {"id": "x" * 3000},
                {"cycle": "3"},
                {"cycle": 10**400},
                {"bms_cycles": 2**63},
                {"reason": "a\0b"},
                {"reason": "\ud800"},
                {"rated_ah": None},
            )
        ),
    ],
    ids=lambda payload: str(len(payload)),
)
def test_what_a_database_could_not_hold_is_malformed(payload):
    with pytest.raises(MalformedError):
        row_of(topic_of(health()), payload, 0.0)


def test_a_gateway_cannot_speak_for_another():
    assert row_of(topic_of(health(0)), json.dumps(health(7)).encode(), 0.0).owner == HOUSE


def test_errors_name_the_cause_and_never_the_password(tmp_path):
    with pytest.raises(UsageError, match="SQLite file, or postgresql"):
        parse_database("mysql://localhost/fleet")
    for database, cause in (
        (f"postgresql://me:secret@127.0.0.1:{free_port()}/fleet", "refused"),
        (str(tmp_path / "typo.db"), "has not run there"),
    ):
        with pytest.raises(UsageError, match=cause) as raised, read_fleet(database):
            pass
        assert "secret" not in str(raised.value)
    assert not list(tmp_path.iterdir())
