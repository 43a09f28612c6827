"""`replay`, `forecast` and `train` as a user runs them, on simulated cells."""

import csv
import gzip
import shutil
import signal
import subprocess
from dataclasses import replace

import pytest
from jsonschema import Draft202012Validator

from edge import __version__
from edge.cli.main import COMMANDS, main
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.bundle import SHIPPED
from tests.end_to_end.recording import write_log
from tests.schema import SCHEMA, check_payloads
from tests.support import FADEWATCH, environment, fadewatch, heed_ctrl_c, messages, refusal

CELL = ("--rated-ah", 2, "--chemistry", "lco")


def write_table(path, rows=120, fade_ah=0.004):
    with path.open("w", newline="") as file:
        table = [(cycle, round(2 - fade_ah * cycle, 5)) for cycle in range(1, rows + 1)]
        csv.writer(file).writerows([("cycle", "capacity_ah"), *table])
    return path


def of_type(kind, found):
    return [message for message in found if message["type"] == kind]


def anonymous(found):
    return [{**message, "id": None, "battery": None} for message in found]


@pytest.fixture(scope="module")
def cell():
    virtual = VirtualBattery(SCENARIOS["cell"])
    return list(virtual.samples()), virtual


@pytest.fixture(scope="module")
def log(cell, tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("logs") / "cell.csv", cell[0])


@pytest.fixture(scope="module")
def replayed(log):
    return messages("replay", log, *CELL)


def test_version():
    assert fadewatch("--version").stdout == f"fadewatch {__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_uses_real_flags(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    usage, _, example = capsys.readouterr().out.partition("example:\n")
    assert ended.value.code == 0
    lines = [line for line in example.splitlines() if f"fadewatch {command}" in line]
    assert lines
    flags = {word for line in lines for word in line.split() if word.startswith("--")}
    assert flags <= set(usage.replace(",", " ").split())


def test_replay_follows_a_cell_to_its_end_of_life(cell, replayed):
    healths = of_type("health", replayed)
    assert healths[-1]["capacity_ah"] == pytest.approx(cell[1].capacity_ah, rel=0.01)
    assert (healths[-1]["status"], healths[-1]["rul_cycles"]) == ("end_of_life", 0)
    started = [alarm["kind"] for alarm in of_type("alarm", replayed) if alarm["active"]]
    assert [kind for kind in started if "life" in kind] == ["end_of_life_near", "end_of_life"]
    assert "regeneration" in started
    assert len({message["id"] for message in replayed}) == len(replayed)


def test_messages_follow_the_published_schema(replayed):
    Draft202012Validator.check_schema(SCHEMA)
    for kind in ("health", "alarm"):
        check_payloads(kind, of_type(kind, replayed))


def test_a_log_in_pieces_in_any_order_gives_the_same_messages(cell, replayed, tmp_path):
    samples, cut = cell[0], len(cell[0]) // 3
    late = write_log(tmp_path / "a.csv", samples[cut:])
    early = tmp_path / "b.csv.gz"
    early.write_bytes(gzip.compress(write_log(tmp_path / "b.csv", samples[:cut]).read_bytes()))
    assert anonymous(messages("replay", late, early, *CELL)) == anonymous(replayed)


def test_replay_for_people_ends_with_the_answer(log):
    text = fadewatch("replay", log, *CELL).stdout
    assert "ALARM regeneration" in text
    assert text.strip().endswith("It has reached its end of life, 1.6 Ah.")


def test_replay_as_csv_has_the_messages_figures(log, replayed):
    for kind, key, flags in (("health", "status", ()), ("alarm", "message", ("--alarms",))):
        rows = csv.DictReader(fadewatch("replay", log, *CELL, "--csv", *flags).stdout.splitlines())
        found = [(float(row["cycle"]), row[key]) for row in rows]
        assert found == [(each["cycle"], each[key]) for each in of_type(kind, replayed)]


def test_forecast_gives_every_row_and_start_only_hides_rows(tmp_path):
    tables = [write_table(tmp_path / "one.csv"), write_table(tmp_path / "two.csv", 80, 0.002)]
    whole = messages("forecast", *tables, "--rated-ah", 2)
    check_payloads("health", of_type("health", whole))
    assert [(m["battery"], m["cycle"]) for m in of_type("health", whole)] == [
        *(("one", cycle) for cycle in range(1, 121)),
        *(("two", cycle) for cycle in range(1, 81)),
    ]
    later = messages("forecast", *tables, "--rated-ah", 2, "--start", 60)
    assert later == [message for message in whole if message["cycle"] >= 60]
    assert later[0]["rul_low_cycles"] <= 40 <= later[0]["rul_high_cycles"]


def test_a_files_name_changes_no_forecast_and_stays_text(tmp_path):
    plain, odd = write_table(tmp_path / "a.csv", 20), write_table(tmp_path / "\x1b[2J=1+1.csv", 20)
    both = messages("forecast", plain, odd, "--rated-ah", 2)
    assert anonymous(both[:20]) == anonymous(both[20:])
    assert "\x1b" not in fadewatch("forecast", odd, "--rated-ah", 2).stdout


def test_a_name_outside_the_locale_is_printed(tmp_path):
    args = ("forecast", write_table(tmp_path / "é.csv", 1), "--rated-ah", 2)
    ascii_only = environment(PYTHONIOENCODING="ascii")
    assert r"\xe9: " in fadewatch(*args, env=ascii_only).stdout
    assert '"battery":"é"' in fadewatch(*args, "--json", env=ascii_only).stdout


def test_a_model_from_logs_and_tables_serves_another_cell(log, tmp_path):
    model = tmp_path / "new" / "mine"
    table = write_table(tmp_path / "table.csv")
    fadewatch("train", log, table, *CELL, "--prior", "none", "--out", model)
    assert list(model.glob("*.tflite"))

    other = VirtualBattery(replace(SCENARIOS["cell"], until_share=0.9), seed=1)
    other_log = write_log(tmp_path / "other.csv", list(other.samples()))
    found = messages("replay", other_log, *CELL, "--model", model)
    last = [health for health in of_type("health", found) if health["capacity_source"]][-1]
    assert last["model"] == "mine"
    assert last["narx_capacity_ah"] == pytest.approx(other.capacity_ah, rel=0.03)
    assert last["rul_cycles"] > 0


def test_bad_input_gets_one_line_that_names_the_cause(log, tmp_path):
    table = write_table(tmp_path / "table.csv")
    one_row = write_table(tmp_path / "one.csv", rows=1)
    garbage = tmp_path / "garbage.csv"
    garbage.write_bytes(bytes(range(256)) * 20)
    damaged = shutil.copytree(SHIPPED / "generic", tmp_path / "damaged")
    (damaged / "model.json").write_text("{")
    for cause, *args in [
        ("absent.csv", "replay", tmp_path / "absent.csv", *CELL),
        ("garbage.csv", "replay", garbage, *CELL),
        ("--chemistry", "replay", log, "--rated-ah", 2),
        ("model.json", "replay", log, *CELL, "--model", damaged),
        ("--rated-ah", "forecast", table),
        ("eol_ah", "forecast", table, "--rated-ah", 2, "--eol-ah", 3),
        ("garbage.csv", "forecast", table, garbage, "--rated-ah", 2),
        ("--method", "forecast", table, "--rated-ah", 2, "--method", "guess"),
        ("did you mean 'forecast'?", "forcast", table),
        ("did you mean '--rated-ah'?", "forecast", table, "--rated_ah", 2),
        ("too short", "train", one_row, *CELL, "--prior", "none", "--out", tmp_path / "m"),
        ("is a file", "train", table, "--rated-ah", 2, "--out", table),
        ("no capacity estimate", "train", log, *CELL, "--cells", 9, "--out", tmp_path / "m"),
    ]:
        assert cause in refusal(*args), args


@pytest.mark.parametrize("interruption", ["closed pipe", "Ctrl-C"])
def test_an_interruption_ends_quietly(interruption, tmp_path):
    table = write_table(tmp_path / "long.csv", 400, 0.001)
    command = [*FADEWATCH, "forecast", table, "--rated-ah", "2", "--json"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdout=pipe, stderr=pipe, env=environment(), preexec_fn=heed_ctrl_c
    ) as process:
        # The output is larger than a pipe holds, so the command is still writing.
        process.stdout.readline()
        if interruption == "Ctrl-C":
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode in (130, 141)
