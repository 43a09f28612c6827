import os
import random
import resource
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from edge.errors import UsageError
from edge.pipeline.messages import decode_message
from edge.store import outbox, schema
from edge.store.backups import BackupSchedule
from edge.store.parameters import StoreParameters
from edge.store.reader import read_store
from edge.store.store import Store
from tests.edge.store.filling import HOUSE, add, alarm, cycles, health

DAY_S = 86_400
NOBODY = 65_534


def opened(folder):
    return closing(Store(folder))


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def filled(tmp_path):
    """Cycles 1 to 3, with backups made after the first and the second."""
    with opened(tmp_path) as store:
        for cycle in (1, 2):
            add(store, health(cycle))
            assert store.database.back_up()
        add(store, health(3, reason="a marker", reason_code="other"))
    return tmp_path


def test_a_commit_that_fails_leaves_nothing_of_itself(filled):
    with opened(filled) as store:
        with pytest.raises(TypeError):
            add(store, health(4), health(5, reason=object()))
        assert (cycles(store), store.outbox.count()) == ([1, 2, 3], 3)
        assert store.state_bytes("live", HOUSE.id).startswith(b"     3")


def test_a_second_writer_is_refused_but_a_reader_is_not(filled):
    with opened(filled) as store:
        add(store, health(4))
        with pytest.raises(UsageError, match="already running"):
            Store(filled)
        with read_store(filled) as records:
            assert cycles(records) == [1, 2, 3, 4]


def test_a_newer_format_is_refused_untouched(filled):
    with closing(sqlite3.connect(filled / "fadewatch.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = files(filled)
    with pytest.raises(UsageError, match=r"newer release.*format 99"):
        Store(filled)
    with pytest.raises(UsageError, match="newer release"), read_store(filled):
        pass
    assert files(filled) == before


def test_an_older_format_is_backed_up_and_migrated(filled, monkeypatch):
    old = schema.current_format()
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE later (x)"))
    with read_store(filled) as records:
        assert cycles(records) == [1, 2, 3]
    with opened(filled) as store:
        assert (cycles(store), store.database.query("SELECT * FROM later")) == ([1, 2, 3], [])
        assert store.database.back_up()
        assert store.database.back_up()
    with closing(sqlite3.connect(filled / "backups" / f"fadewatch.format-{old}.bak")) as backup:
        assert schema.format_of(backup) == old
    monkeypatch.undo()
    with pytest.raises(UsageError, match=f"newer release.*format {old + 1}"):
        Store(filled)


DAMAGE = {
    "overwritten": lambda content: random.Random(0).randbytes(len(content)),
    "cut short": lambda content: content[: len(content) // 2],
    "emptied": lambda _content: b"",
    "a page zeroed": lambda content: content[:8192] + bytes(8192) + content[16384:],
    "a history's standing": lambda content: content.replace(b"attached", b"attachee"),
    "a byte of a value": lambda content: content.replace(b"a marker", b"a market"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_set_aside_and_the_backup_used(filled, damage, caplog):
    path = filled / "fadewatch.db"
    damaged = DAMAGE[damage](path.read_bytes())
    for _ in range(2):
        path.write_bytes(damaged)
        with pytest.raises(UsageError, match="is damaged"), read_store(filled):
            pass
        with opened(filled) as store:
            assert (cycles(store), store.database.trouble) == ([1, 2], None)
            assert store.outbox.newest_health("house").is_stale
    assert [aside.read_bytes() for aside in filled.glob("*.damaged-?")] == [damaged] * 2
    assert "is damaged" in caplog.text


def test_a_damaged_backup_gives_way_to_the_older_and_then_to_a_fresh_start(filled):
    for name, left in (("fadewatch.1.bak", [1]), ("fadewatch.2.bak", [])):
        (filled / "fadewatch.db").write_bytes(b"junk" * 2000)
        (filled / "backups" / name).write_bytes(b"junk" * 2000)
        with opened(filled) as store:
            assert cycles(store) == left
    assert len(list(filled.rglob("*.damaged-?"))) == 4


def test_random_damage_never_gives_changed_messages(filled, tmp_path_factory):
    rng, sound = random.Random(0), (filled / "fadewatch.db").read_bytes()
    used = [place for place, byte in enumerate(sound) if byte and place >= 64]
    whole = [health(1), health(2), health(3, reason="a marker", reason_code="other")]
    for _ in range(60):
        folder = shutil.copytree(filled, tmp_path_factory.mktemp("damaged") / "state")
        content = bytearray(sound)
        content[rng.choice(used)] ^= 1 << rng.randrange(8)
        (folder / "fadewatch.db").write_bytes(content)
        with opened(folder) as store:
            add(store, health(4))
            assert store.messages(HOUSE)[:-1] in (whole, whole[:2])


@pytest.mark.parametrize("place", [*range(16, 24), 28, 31, 35, 39, 47, 55, 59, 60, 63, 67, 68, 71])
def test_a_flipped_bit_in_the_header_stops_nothing(filled, place):
    path = filled / "fadewatch.db"
    sound = path.read_bytes()
    for bit in (0, 1, 2, 7):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1 << bit]) + sound[place + 1 :])
        with opened(filled) as store:
            add(store, health(4))
            assert cycles(store) in ([1, 2, 4], [1, 2, 3, 4])
            assert store.database.trouble is None


LOSSES = {
    "the file": lambda folder: (folder / "fadewatch.db").unlink(),
    "its log": lambda folder: (folder / "fadewatch.db-wal").unlink(),
    "the folder": shutil.rmtree,
    "replaced": lambda folder: (folder / "backups/fadewatch.2.bak").replace(
        folder / "fadewatch.db"
    ),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("idle", [False, True])
def test_a_store_deleted_under_the_daemon_is_written_anew(filled, loss, idle, tmp_path_factory):
    with opened(filled) as store:
        add(store, health(4))
        LOSSES[loss](filled)
        store.database.resume_saving() if idle else add(store, health(5))
        assert store.database.trouble is None
        after_a_kill = shutil.copytree(filled, tmp_path_factory.mktemp("killed") / "state")
        with pytest.raises(UsageError, match="already running"):
            Store(filled)
    for folder in (filled, after_a_kill):
        with opened(folder) as store:
            assert cycles(store) == [1, 2, 3, 4, 5][: 4 if idle else 5]


def test_a_write_ahead_log_cut_anywhere_gives_whole_commits(tmp_path):
    with opened(tmp_path / "state") as store:
        for cycle in range(1, 16):
            add(store, health(cycle), alarm(cycle))
        main, log = (
            (tmp_path / "state" / f"fadewatch.db{end}").read_bytes() for end in ("", "-wal")
        )
    rng, lengths = random.Random(0), set()
    for number, cut in enumerate([0, len(log), *(rng.randrange(len(log)) for _ in range(40))]):
        folder = tmp_path / str(number)
        folder.mkdir()
        (folder / "fadewatch.db").write_bytes(main)
        (folder / "fadewatch.db-wal").write_bytes(log[:cut])
        with opened(folder) as store:
            last = int((store.state_bytes("live", HOUSE.id) or b"0")[:6])
            assert cycles(store) == sorted([*range(1, last + 1)] * 2)
            assert store.outbox.count() == 2 * last
        assert not list(folder.glob("*.damaged*"))
        lengths.add(last)
    assert {0, 15} < lengths


def test_a_log_that_has_been_copied_into_the_store_is_not_left_to_be_cut(tmp_path):
    with opened(tmp_path / "state") as store:
        for cycle in range(1, 26):
            add(store, health(cycle, reason="long" * 20_000))
            copy = shutil.copytree(tmp_path / "state", tmp_path / "copy")
            os.truncate(copy / "fadewatch.db-wal", (copy / "fadewatch.db-wal").stat().st_size // 2)
            with opened(copy) as cut:
                assert len(cycles(cut)) == int((cut.state_bytes("live", HOUSE.id) or b"0")[:6])
                assert len(cycles(cut)) > cycle - 10
            shutil.rmtree(copy)


@contextmanager
def full_disk():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_full_disk_is_reported_and_saving_resumes(filled, from_the_start, caplog):
    store = None if from_the_start else Store(filled)
    with full_disk():
        store = store or Store(filled)
        add(store, health(4))
        store.outbox.acknowledge([1, 2])
        store.database.resume_saving()
        assert store.database.trouble
        assert [waiting.number for waiting in store.outbox.after(0, 10)] == [3, 4]
    assert "is the disk full" in caplog.text
    store.database.resume_saving()
    with closing(store), read_store(filled) as records:
        add(store, health(5))
        assert (cycles(records), store.outbox.count()) == ([1, 2, 3, 4, 5], 3)


@contextmanager
def read_only(folder):
    paths = [folder, *folder.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # Root may write anyway.
    try:
        yield
    finally:
        os.seteuid(user)
        for path in paths:
            path.chmod(0o755)


@pytest.mark.parametrize("after_a_kill", [False, True])
def test_a_start_on_a_read_only_disk_has_the_history_and_saves_later(filled, after_a_kill):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with opened(filled) as store:
            add(store, health(4))
            if after_a_kill:
                shutil.copy(filled / "fadewatch.db", folder)
                shutil.copy(filled / "fadewatch.db-wal", folder)
        if not after_a_kill:
            shutil.copy(filled / "fadewatch.db", folder)
        with read_only(folder):
            store = Store(folder)
            add(store, health(5))
            assert store.database.trouble
        store.close()
        with read_store(folder) as records:
            assert cycles(records) == [1, 2, 3, 4, 5]


def test_past_its_bound_the_outbox_drops_old_health_before_any_alarm(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(outbox, "STORE", StoreParameters(outbox_messages=4))

    def waiting():
        return [
            (each.type, decode_message(each.payload).cycle) for each in store.outbox.after(0, 9)
        ]

    with opened(tmp_path) as store:
        add(store, alarm(1), health(2), health(3), alarm(4), health(5), health(6))
        assert waiting() == [("alarm", 1), ("alarm", 4), ("health", 5), ("health", 6)]
        add(store, alarm(7), alarm(8), alarm(9))
        assert waiting() == [("alarm", cycle) for cycle in (4, 7, 8, 9)]
        assert (store.outbox.dropped(), len(cycles(store))) == (5, 9)
    assert "dropped" in caplog.text


def test_backups_come_soon_after_the_first_message_and_then_daily(tmp_path):
    def backed_up():
        with closing(sqlite3.connect(tmp_path / "backups" / "fadewatch.1.bak")) as backup:
            return backup.execute("SELECT count(*) FROM messages").fetchone()[0]

    with opened(tmp_path) as store:
        schedule = BackupSchedule(store, batteries=1, now_s=0)
        for cycle, now_s, count in ((1, 60, 1), (2, DAY_S / 2, 1), (3, DAY_S + 60, 3)):
            add(store, health(cycle))
            schedule.back_up_if_due(now_s)
            assert backed_up() == count
