"""A collected fleet: a year of daily messages in both databases, the plan, and outages."""

import json
import os
import random
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgspec

from edge.fleet import tables
from edge.fleet.database import Batch
from edge.fleet.rows import row_of
from edge.pipeline.messages import decode_message
from tests.edge.fleet.made_up import health, query, writing
from tests.edge.fleet.outages import survive_outages
from tests.edge.fleet.rigs import CollectorProcess, Postgres, publish_all
from tests.end_to_end.rigs import Broker
from tests.support import FADEWATCH
from tests.tools.benchmarks.measure import Figure, process_cost

BATTERIES = 10_000
DAYS = 365
TIMED_DAYS = 5
THROUGH_THE_BROKER = 30_000
OUTAGE_ROUNDS = 10

# What a solar bank's message holds besides its forecast.
USUAL = {
    "chemistry": "lfp",
    "eol_date": "2031-05-17",
    "rul_basis": "own_trend",
    "cell_finding": "balanced",
} | dict.fromkeys(
    """observation_ah observation_sd_ah throughput_ah throughput_kwh resistance_ohm cell_spread_v
    rul_low_cycles rul_high_cycles age_days calendar_share_pct temperature_c mean_soc_pct depth_pct
    bms_capacity_ah bms_implied_capacity_ah top_mean_v top_charge_ah top_time_s taper_mean_a
    taper_charge_ah taper_time_s coulombic_efficiency_pct energy_efficiency_pct""".split(),  # noqa: SIM905
    12.34567,
)


def payloads(batteries, days):
    """Each day's, with every key of a real message."""
    chance = random.Random(0)
    lives = [chance.uniform(400, 4000) for _ in range(batteries)]
    template = decode_message(json.dumps(health(**USUAL)).encode())
    for day in days:
        for number, life in enumerate(lives):
            message = msgspec.structs.replace(
                template,
                id=os.urandom(12).hex(),
                gateway=f"site-{number}",
                time=template.time + (day - DAYS) * 86_400,
                cycle=0.7 * day,
                rul_days=life - day,
                rul_low_days=0.6 * (life - day),
                rul_high_days=1.8 * (life - day),
            )
            yield f"fadewatch/site-{number}/house/health", msgspec.json.encode(message)


def load(database, batteries, days):
    """The collector's own path, less the broker. Returns its CPU and wall seconds."""
    cpu_s, wall_s, batch = time.process_time(), time.monotonic(), Batch()
    with writing(database) as writer:
        for topic, payload in payloads(batteries, days):
            batch.rows.append(row_of(topic, payload, time.time()))
            if len(batch.rows) == 1000:
                writer.write(batch)
                batch = Batch()
        writer.write(batch)
    return time.process_time() - cpu_s, time.monotonic() - wall_s


def live_a_year(database, batteries):
    """The database copies the first day for most of the year. The last days are timed."""
    load(database, batteries, range(1))
    new_id = (
        "substr(md5(random()::text), 1, 24)" if "://" in database else "lower(hex(randomblob(12)))"
    )
    moved = {"id": new_id, "time": "time + n * 86400", "cycle": "0.7 * n"}
    names = [column.name for column in tables.health.columns]
    query(
        database,
        f"""INSERT INTO health ({", ".join(names)})
        WITH RECURSIVE days(n) AS
            (SELECT 1 UNION ALL SELECT n + 1 FROM days WHERE n + 1 < {DAYS - TIMED_DAYS})
        SELECT {", ".join(moved.get(name, name) for name in names)} FROM days CROSS JOIN health""",
    )
    return load(database, batteries, range(DAYS - TIMED_DAYS, DAYS))


def size(database):
    if "://" in database:
        return query(database, "SELECT pg_database_size(current_database())")[0][0]
    return Path(database).stat().st_size


def plan_s(database):
    """CPU and wall seconds."""
    started_s = time.monotonic()
    cpu_s = process_cost(*FADEWATCH, "plan", "--database", database).cpu_s
    return cpu_s, time.monotonic() - started_s


def cpu_s_of(process):
    times = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, times)) / os.sysconf("SC_CLK_TCK")


def a_year(name, new_database):
    small, large = new_database(), new_database()
    small_cpu_s, small_wall_s = live_a_year(small, BATTERIES // 10)
    cpu_s, wall_s = live_a_year(large, BATTERIES)
    assert query(large, "SELECT count(*) FROM health") == [(BATTERIES * DAYS,)]
    count = BATTERIES * TIMED_DAYS
    detail = f"into {BATTERIES * DAYS:,} rows; {count / cpu_s:,.0f} a CPU-second of the writer"
    yield Figure(f"{name}: written a second", count / wall_s, "", detail)
    yield Figure(f"{name}: a battery's year", size(large) / BATTERIES / 1000, "kB")
    detail = f"CPU time; {wall_s / small_wall_s:.1f} by the clock"
    yield Figure(f"{name}: writing, ten times the fleet", cpu_s / small_cpu_s, "x", detail, 12)
    (small_cpu_s, _), (cpu_s, wall_s) = plan_s(small), plan_s(large)
    yield Figure(f"{name}: plan of {BATTERIES:,} batteries", wall_s, "s", f"{cpu_s:.1f} CPU-s", 60)
    yield Figure(f"{name}: plan, ten times the fleet", cpu_s / small_cpu_s, "x", "CPU time", 12)


def through_the_broker(name, folder, broker, database):
    """The broker queues them while the collector is stopped, so the sender sets no pace.

    The collector's start is counted too.
    """
    with CollectorProcess(folder, broker, database) as collector:
        collector.wait_for().stop()
    waiting = list(payloads(1000, range(THROUGH_THE_BROKER // 1000)))
    publish_all(broker, waiting)
    with CollectorProcess(folder, broker, database) as collector:
        started_s = time.monotonic()
        while query(database, "SELECT count(*) FROM health")[0][0] < len(waiting):
            time.sleep(0.25)
        rate = len(waiting) / (time.monotonic() - started_s)
        detail = f"{len(waiting) / cpu_s_of(collector.process):,.0f} a CPU-second"
    return Figure(f"{name}: collected a second, through Mosquitto", rate, "", detail)


def demo():
    started_s = time.monotonic()
    cpu_s = process_cost(*FADEWATCH, "demo", "--fleet").cpu_s
    return Figure("demo --fleet", time.monotonic() - started_s, "s", f"{cpu_s:.0f} CPU-s", 180)


def measure():
    yield demo()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Postgres()) as postgres,
        Broker(folder) as broker,
    ):
        sent, kept = survive_outages(folder, broker, postgres, OUTAGE_ROUNDS, seed=1)
        wrong = len(set(sent) ^ set(kept)) + len(kept) - len(set(kept))
        detail = f"of {len(sent):,}, through {4 * OUTAGE_ROUNDS + 1} stops"
        yield Figure("messages lost or doubled in outages", wrong, "", detail, at_most=0)
        for name, new_database in (
            ("SQLite", lambda: f"{folder}/{os.urandom(4).hex()}.db"),
            ("PostgreSQL", postgres.new_database),
        ):
            yield through_the_broker(name, folder, broker, new_database())
            yield from a_year(name, new_database)
