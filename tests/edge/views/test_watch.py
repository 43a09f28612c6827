"""`fadewatch watch`: its board, its table, and the command on a real broker and terminal."""

import csv
import json
import os
import re
import signal
import subprocess
import termios
from contextlib import closing, contextmanager, suppress
from threading import Thread

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from edge.cli.main import main
from edge.config.mqtt import MqttConfig
from edge.views.watch import fields
from edge.views.watch.board import Board
from edge.views.watch.feed import Feed
from edge.views.watch.screen import draw
from tests.end_to_end.rigs import Broker, Subscriber, free_port, wait_until, write_config
from tests.support import FADEWATCH, environment, fadewatch, heed_ctrl_c, refusal

HOSTILE = (
    "<script>",
    "=1+1",
    "[bold red]x[",
    "\x1b[2J\x1b]0;x\x07",
    "a\nb",
    "\u202eevil",
    "電池" * 99,
)


def health(days, status="ok"):
    figures = {"rul_days": days, "rul_cycles": days, "rul_low_cycles": 1, "rul_high_cycles": None}
    return {
        "status": status,
        "soh_pct": 90,
        "capacity_ah": 180,
        "eol_date": "2030-01-02",
        **figures,
    }


def payload(message):
    return message.encode() if isinstance(message, str) else json.dumps(message).encode()


FLEET = {
    "a/status": "online",
    "a/fine/health": health(900),
    "a/new/status": "online",
    "a/older/health": health(300),
    "a/rested/health": health(500),
    "a/rested/alarms": {"regeneration": True, "weak_cell": False},
    "a/silent/status": "offline",
    "a/weak/health": health(2000),
    "a/weak/alarms": {"weak_cell": True},
    "a/worn/health": health(0, "end_of_life"),
    "b/status": "offline",
    "b/far/health": health(5000),
    "c/status": "online",
}
WORST_FIRST = [
    "a/worn",
    "a/weak",
    "b/far",
    "a/silent",
    "a/older",
    "a/rested",
    "a/fine",
    "a/new",
    "c",
]


def board_of(messages):
    board = Board("site/fadewatch")
    for topic, message in messages.items():
        board.take(f"site/fadewatch/{topic}", payload(message))
    return board


def screen(board, width, height):
    return [line.plain for line in draw("title", board.rows(), width, height).renderables]


def test_the_worst_come_first():
    assert [row.name for row in board_of(FLEET).rows()] == WORST_FIRST


def test_an_alarm_shows_from_its_start_to_its_end():
    board = board_of({"a/b/status": "online", "a/b/alarm": {"kind": "bms_fault", "active": True}})
    assert fields.plain_line(board.rows()[0]) == "a/b  waiting  alarms: bms_fault"
    board.take("site/fadewatch/a/b/alarm", payload({"kind": "bms_fault", "active": False}))
    assert not board.rows()[0].alarms


def test_no_verdict_is_shown_over_a_sensor_fault_or_a_rating_in_doubt():
    board = board_of(
        {
            "a/faulty/health": health(0, "end_of_life") | {"model": "generic"},
            "a/faulty/alarms": {"sensor_fault": True},
            "a/large/health": health(9) | {"soh_pct": 133},
        }
    )
    lines = {row.battery: fields.plain_line(row) for row in board.rows() if row.is_in_trouble}
    assert lines["faulty"] == "a/faulty  no verdict  alarms: sensor_fault  model generic"
    assert lines["large"].startswith("a/large  check rated_ah")


def test_it_shows_the_model_that_a_gateway_runs_and_one_that_it_refused():
    deployed = {"model": "vans", "model_version": 3, "model_error": "not signed", "faults": 0}
    board = board_of({"a/diagnostics": deployed, "a/b/health": {"model": "generic"}})
    line = fields.plain_line(board.rows()[0])
    assert line == "a/b  waiting  note: new model refused  model vans v3"


def test_a_battery_whose_messages_are_cleared_is_gone():
    board = board_of({"a/b/status": "online", "a/b/health": health(1)})
    for leaf in ("status", "health"):
        board.take(f"site/fadewatch/a/b/{leaf}", b"")
    assert not board.rows()


@pytest.mark.parametrize(
    "junk",
    [
        b"\xff",
        b"[1]",
        b'{"soh_pct": NaN}',
        b'{"soh_pct": "high"}',
        b'{"status": "\xff"}',
        b'{"rul_days": 1%s}' % (b"0" * 999),
        b'{"x": %s}' % (b"[" * 60_000),
        b" " * 70_000,
    ],
    ids=range(8),
)
def test_a_foreign_payload_is_counted_and_changes_nothing(junk):
    board = board_of({"a/b/health": health(10)})
    board.take("site/fadewatch/a/b/health", junk)
    assert (board.ignored, board.rows()[0].health.rul_days) == (1, 10)


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False), st.integers(20, 200))
def test_any_text_and_figure_stays_on_its_line(text, figure, width):
    name = text.replace("/", "")
    message = dict.fromkeys(health(0), figure) | {"status": text, "eol_date": text}
    board = board_of({f"g/{name}/health": message, f"g/{name}/alarms": {text: True}})
    assert fields.plain_line(board.rows()[0]).isprintable()
    assert all(line.isprintable() and cell_len(line) <= width for line in screen(board, width, 9))


def test_hostile_names_stay_text():
    lines = screen(board_of({f"g/{name}/status": "online" for name in HOSTILE}), 120, 24)
    for expected in ("<script>", "=1+1", "[bold red]x[", r"\x1b[2J", r"a\nb", r"\u202e", "電池"):
        assert any(expected in line for line in lines)


def test_a_thousand_batteries_fit_a_small_screen_with_the_worst_on_top():
    board = board_of({f"gateway-{n}/house/health": health(1000 - n) for n in range(1000)})
    lines = screen(board, 80, 24)
    assert len(lines) == 24
    assert lines[2].startswith("gateway-999/house")
    assert "1 (1 or more)" in lines[2]
    assert lines[-1].startswith("and 979 more")


@pytest.fixture
def broker(tmp_path):
    # The queue has Mosquitto's own default length.
    with Broker(tmp_path / "broker", "allow_anonymous true\nmax_queued_messages 1000") as running:
        yield running


def publish(broker, messages):
    with Subscriber(broker, "none") as sender:
        for topic, message in messages.items():
            sent = sender.client.publish(f"fadewatch/{topic}", payload(message), 1, retain=True)
        sent.wait_for_publish()


def address(broker):
    return "--host", "127.0.0.1", "--port", str(broker.port)


@contextmanager
def watching(broker, on_terminal=False, **variables):
    """Gives a function for all output so far. Ctrl-C must then end the command quietly."""
    near, far = os.openpty() if on_terminal else os.pipe()
    if on_terminal:
        termios.tcsetwinsize(far, (24, 100))
    env = environment(TERM="xterm", COLUMNS="100", LINES="24", NO_COLOR="") | variables
    process = subprocess.Popen(
        [*FADEWATCH, "watch", *address(broker)],
        stdout=far,
        stderr=far,
        env=env,
        preexec_fn=heed_ctrl_c,
    )
    os.close(far)
    chunks = []

    def read():
        with suppress(OSError), os.fdopen(near, "rb", 0) as output:
            chunks.extend(iter(lambda: output.read(65_536), b""))

    reader = Thread(target=read, daemon=True)
    reader.start()
    try:
        yield lambda: b"".join(chunks).decode(errors="replace")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        reader.join()
        assert b"Traceback" not in b"".join(chunks)
    finally:
        process.kill()


def test_once_prints_a_plain_line_for_each_battery(broker, tmp_path):
    publish(broker, FLEET)
    battery = {"name": "x", "port": "none", "chemistry": "lfp", "rated_ah": 1}
    config = write_config(tmp_path, broker.port, battery)
    lines = fadewatch("watch", "--once", "--config", config).stdout.splitlines()
    assert [line.split()[0] for line in lines] == WORST_FIRST
    assert lines[1] == (
        "a/weak  ok  health 90.0 %  capacity 180.0 Ah  cycles left 2000 (1 or more)  "
        "replace by 2030-01-02  alarms: weak_cell"
    )
    assert fadewatch("watch", "--once", *address(broker), "WEAK").stdout == lines[1] + "\n"


def test_once_as_json_and_as_csv(broker):
    publish(broker, FLEET | {"=cmd/b/health": health(7) | {"model": "fleet-3"}})
    lines = fadewatch("watch", "--once", "--json", *address(broker)).stdout.splitlines()
    records = {(each["gateway"], each["battery"]): each for each in map(json.loads, lines)}
    assert len(records) == len(WORST_FIRST) + 1
    assert records["a", "weak"].items() >= {"rul_days": 2000, "alarms": ["weak_cell"]}.items()
    assert (records["b", "far"]["online"], records["=cmd", "b"]["model"]) == (False, "fleet-3")
    table = fadewatch("watch", "--once", "--csv", *address(broker)).stdout.splitlines()
    rows = list(csv.DictReader(table))
    assert [row["battery"] for row in rows] == [battery or "" for _, battery in records]
    assert "'=cmd" in [row["gateway"] for row in rows]


def test_an_oversized_payload_never_reaches_the_process(broker):
    publish(broker, {"a/big/health": " " * 1_000_000, "a/fine/health": health(9)})
    feed = Feed(MqttConfig(host="127.0.0.1", port=broker.port))
    with closing(feed.follow()) as rounds:
        next(rounds)
        # The board would count it, had the broker sent it.
        assert ([row.name for row in feed.board.rows()], feed.board.ignored) == (["a/fine"], 0)


def test_no_battery_of_thousands_is_lost_to_the_brokers_queue(broker):
    leaves = {
        "status": "online",
        "health": health(9) | {"reason": "x" * 2000},
        "alarms": {"weak_cell": True},
    }
    publish(broker, {f"g{n}/b/{leaf}": each for n in range(3000) for leaf, each in leaves.items()})
    lines = fadewatch("watch", "--once", *address(broker)).stdout.splitlines()
    assert sum("90.0 %" in line and "weak_cell" in line for line in lines) == 3000


def test_piped_it_prints_changes_and_outlasts_a_broker_restart(broker):
    publish(broker, FLEET)
    with watching(broker) as output:
        wait_until(lambda: "a/new" in output())
        broker.stop()
        wait_until(lambda: "is lost" in output())
        broker.start()
        publish(broker, {"a/fine/alarms": {"bms_fault": True}})
        wait_until(lambda: "bms_fault" in output())
    assert (output().count("a/fine"), output().count("a/new")) == (2, 1)
    assert "\x1b" not in output()


@pytest.mark.parametrize("no_color", ["", "1"])
def test_on_a_terminal_it_draws_a_table_and_restores_the_screen(broker, no_color):
    publish(broker, FLEET)
    with watching(broker, on_terminal=True, NO_COLOR=no_color) as output:
        wait_until(lambda: "a/new" in output())
    assert "8 batteries on 3 gateways: 2 need attention, 2 offline" in output()
    assert bool(re.search(r"\x1b\[(\d+;)?3\dm", output())) == (not no_color)
    assert "\x1b[?1049l" in output()


def test_ctrl_c_during_the_first_frame_restores_the_screen(broker, monkeypatch, capsys):
    def interrupt(_live):
        raise KeyboardInterrupt

    monkeypatch.setattr("rich.live.Live.refresh", interrupt)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert main(["watch", *address(broker)]) == 130
    assert "\x1b[?1049l" in capsys.readouterr().out


def test_it_ends_when_its_pipe_closes_though_nothing_changes(broker):
    publish(broker, FLEET)
    command = [*FADEWATCH, "watch", *map(str, address(broker))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment()) as process:
        try:
            for _ in WORST_FIRST:
                process.stdout.readline()
            process.stdout.close()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_an_absent_broker_gets_one_line():
    assert "connection refused" in refusal("watch", "--host", "127.0.0.1", "--port", free_port())
