"""Messages as gateways send them, and a fleet's database filled without a broker."""

import hashlib
from contextlib import contextmanager

import msgspec
from sqlalchemy import text

from edge.fleet.database import Batch, FleetWriter, connected, parse_database
from edge.fleet.rows import row_of

DAY_S = 86_400
START_S = 1_767_225_600.0
"""1 January 2026."""


def health(number=0, day=0, /, **keys):
    """Battery `number`'s message on that day, as a dict."""
    message = {
        "type": "health",
        "schema": 1,
        "gateway": f"site-{number}",
        "battery": "house",
        "pack_id": None,
        "time": START_S + day * DAY_S,
        "cycle": float(day),
        "status": "ok",
        "capacity_ah": round(100 - 0.01 * day, 3),
        "capacity_sd_ah": 1.2,
        "capacity_source": "counted",
        "soh_pct": round(100 - 0.01 * day, 3),
        "rated_ah": 100.0,
        "eol_ah": 80.0,
        "rul_cycles": 500.0,
        "rul_days": 500.0,
        "rul_low_days": 300.0,
        "rul_high_days": 900.0,
        "method": "kccpf-fleet",
        "model": "generic",
    } | keys
    return {"id": hashlib.sha256(msgspec.json.encode(message)).hexdigest()[:24]} | message


def alarm(number=0, day=0, /, **keys):
    shared = {key: health(number, day)[key] for key in ("gateway", "battery", "time", "cycle")}
    own = {"type": "alarm", "kind": "regeneration", "active": True, "message": "It has rested."}
    return {"id": f"alarm-{number}-{day}"} | shared | own | keys


def topic_of(message):
    return f"fadewatch/{message['gateway']}/{message['battery']}/{message['type']}"


@contextmanager
def writing(database):
    with connected(parse_database(str(database))) as connection:
        yield FleetWriter(connection)


def batch_of(messages, received_s=0.0):
    return Batch([row_of(topic_of(m), msgspec.json.encode(m), received_s) for m in messages])


def fill(database, messages, received_s=0.0):
    with writing(database) as writer:
        return writer.write(batch_of(messages, received_s))


def query(database, sql):
    with connected(parse_database(str(database))) as connection, connection.begin():
        result = connection.execute(text(sql))
        return [tuple(row) for row in result] if result.returns_rows else None
