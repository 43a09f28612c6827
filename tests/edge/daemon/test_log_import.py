"""Old logs and live readings make one history, as a replay of the whole would."""

import pytest
from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.daemon.ingest.log_import import LogImport
from edge.daemon.ingest.timeline import Moment
from edge.pipeline.messages import Alarm
from firmware_bridge.sample import NO_TIME
from tests.edge.daemon.test_session import changed
from tests.end_to_end.recording import CELL, cell_samples

CYCLES = 24
TOLERANCES = {
    "cycle": 0.01,
    "capacity_ah": 0.005,
    "throughput_ah": 0.005,
    "age_days": 0.01,
    "rul_cycles": 0.1,
}


@pytest.fixture(scope="module")
def log():
    return cell_samples(CYCLES)


def import_rows(gateway, rows, **settings):
    battery = BatteryConfig(name="cell", port="tty", **{**CELL, **settings})
    job = LogImport(gateway.store, "shed", battery)
    job.run(lambda: (rows[n : n + 1000] for n in range(0, len(rows), 1000)))
    return job.summary


def start_of_charge(log, discharges):
    """The first row of the charge after so many discharges."""
    ends = [n for n in range(1, len(log)) if log[n - 1].current_a < -1 <= log[n].current_a]
    return next(n for n in range(ends[discharges - 1], len(log)) if log[n].current_a > 1)


def dump(gateway):
    tables = ("histories", "messages", "outbox", "states", "lines")
    return [gateway.store.database.query(f"SELECT * FROM {table}") for table in tables]


def assert_nearly_whole(gateway, unbroken):
    """The live stretch's capacities were worked out without the earlier ones."""
    (healths,) = gateway.healths()
    assert len(healths) == len(unbroken)
    assert len({health.id for health in healths}) == len(healths)
    for ours, theirs in zip(healths, unbroken, strict=True):
        for key, tolerance in TOLERANCES.items():
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=tolerance), key


@pytest.mark.parametrize("sent_again", [0, 500])
def test_half_imported_and_the_rest_live_is_the_whole(gateway, log, unbroken, sent_again):
    cut = start_of_charge(log, CYCLES // 2) - 60  # Within a discharge.
    import_rows(gateway, log[:cut])
    assert gateway.store.outbox.count() == 0
    gateway.session().feed(log[cut - sent_again :], gateway.now)
    assert gateway.healths() == [unbroken]


def test_logs_imported_one_after_another_are_the_whole(gateway, log, unbroken):
    import_rows(gateway, log[:1500])
    summary = import_rows(gateway, log)
    assert (summary.covered_rows, gateway.healths()) == (1500, [unbroken])


@pytest.mark.parametrize("clock", ["unix", "uptime", "none"])
def test_logs_imported_after_the_daemon_has_run(gateway, log, unbroken, clock):
    cut, restart = (start_of_charge(log, count) for count in (CYCLES // 2, CYCLES - 3))

    def read_live(rows):
        session = gateway.session()
        for row in rows:
            time_s = {"unix": row.time_s, "uptime": row.time_s - log[cut].time_s}.get(
                clock, NO_TIME
            )
            now = Moment(row.time_s - log[0].time_s, row.time_s, "a boot")
            session.feed([replace(row, time_s=time_s)], now)
        session.commit()

    read_live(log[cut:restart])
    gateway.store.outbox.acknowledge([1, 2])
    waiting = gateway.store.outbox.count()
    summary = import_rows(gateway, log[: cut + 700])
    assert summary.covered_rows == pytest.approx(700, abs=1)
    assert gateway.store.outbox.count() == len(gateway.store.outbox.after(0, 99)) == waiting
    read_live(log[restart:])
    assert_nearly_whole(gateway, unbroken)


def test_logs_on_both_sides_of_an_earlier_import(gateway, log, unbroken):
    import_rows(gateway, log[start_of_charge(log, 8) : start_of_charge(log, 16)])
    import_rows(gateway, log)
    assert_nearly_whole(gateway, unbroken)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("has_run", [True, False])
def test_a_second_import_and_an_interrupted_one_change_nothing(gateway, log, dated, has_run):
    cut = start_of_charge(log, 4)
    old = log[:cut] if dated else changed(log[:cut], -log[0].time_s)
    if has_run:
        gateway.session().feed(log[cut : 2 * cut], gateway.now)

    def interrupted():
        yield old[:-10]
        raise KeyboardInterrupt

    before = dump(gateway)
    with pytest.raises(KeyboardInterrupt):
        LogImport(gateway.store, "shed", BatteryConfig(name="cell", port="tty", **CELL)).run(
            interrupted
        )
    assert dump(gateway) == before
    assert import_rows(gateway, old).rows == cut
    once = dump(gateway)
    assert import_rows(gateway, old).rows == 0
    assert dump(gateway) == once
    times = [health.time for health in gateway.healths()[0]]
    assert times == sorted(times)
    assert times[0] > 1e9


def test_old_alarms_are_stored_and_ended_but_not_sent(gateway, log):
    cut = start_of_charge(log, 12)
    session = gateway.session(eol_ah=1.99)
    session.feed(log[cut : cut + 20], gateway.now)
    session.commit()
    import_rows(gateway, log, eol_ah=1.99)
    messages = gateway.store.messages(gateway.store.attached("cell"))
    worn = [m.active for m in messages if isinstance(m, Alarm) and m.kind == "end_of_life"]
    assert (worn, gateway.store.outbox.count()) == ([True, False], 0)
    # What is still true is announced with the next cycle.
    gateway.session(eol_ah=1.99).feed(log[cut + 20 : start_of_charge(log, 13)], gateway.now)
    assert any(b'"end_of_life"' in each.payload for each in gateway.store.outbox.after(0, 9))
