import json

import numpy as np
import pytest

from edge.fleet.data_folder import read_data_folder
from tests.end_to_end.recording import cell_samples, write_log
from tests.models.forecast.fleet.made_up import knee_cell
from tests.support import fadewatch

HEADER = "fleet,cell,chemistry,rated_ah,eol_ah,eol_cycle\n"


def write_table(path, curve, rows=None):
    path.parent.mkdir(exist_ok=True)
    table = np.column_stack((curve.cycles, curve.capacity_ah))[:rows]
    np.savetxt(path, table, "%.6g", ",", header="cycle,capacity_ah", comments="")
    return path


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, index = tmp_path_factory.mktemp("data"), HEADER
    for seed, life in enumerate(range(80, 160, 10)):
        fleet = ("east", "$west^$")[seed % 2]
        write_table(folder / fleet / f"{seed}.csv", knee_cell(life, seed))
        index += f"{fleet},{seed},LFP,2,1.6,{life}\n"
    (folder / "index.csv").write_text(index)
    return folder


def test_folds_on_two_cores_with_a_plot(data, tmp_path):
    plot = tmp_path / "folds.png"
    result = fadewatch("evaluate", data, "--folds", 2, "--json", "--jobs", 2, "--plot", plot)
    report = json.loads(result.stdout)
    fleet, line = report["methods"]
    assert report["blind"]
    assert (fleet["method"], line["method"]) == ("kccpf-fleet", "line")
    assert fleet["overall"]["error_pct"] < line["overall"]["error_pct"] / 2
    assert list(fleet["by_fleet"]) == ["east", "$west^$"]
    assert list(fleet["by_life_pct"]) == [str(share) for share in range(20, 100, 10)]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_fleet_left_out_and_stretched(data, command):
    flags = ("--leave-fleet-out", "--fleet", "east", "--stretch", 4, "--steadiness", "--jobs", 1)
    text = command("evaluate", data, *flags, "--method", "no-kendall")
    assert text.startswith("Blind: the generic recipe")
    assert "stretched 4 times" in text
    assert "the end of life moves by" in text
    assert "west" not in text


def test_a_cell_that_the_model_or_its_prior_has_seen_is_not_blind(data, tmp_path, command):
    renamed = write_table(tmp_path / "renamed.csv", knee_cell(80, 0), rows=50)
    other = write_table(tmp_path / "other.csv", knee_cell(90, 70))
    command("train", renamed, "--rated-ah", 2, "--prior", "none", "--out", tmp_path / "parent")
    command(
        "train", other, "--rated-ah", 2, "--prior", tmp_path / "parent", "--out", tmp_path / "m"
    )

    scoring = ("evaluate", data, "--model", tmp_path / "m", "--method", "line", "--jobs", 1)
    out = command(*scoring)
    assert out.startswith("NOT BLIND")
    assert "not blind" in command.warned
    report = json.loads(command(*scoring, "--json"))
    assert (report["blind"], report["methods"][0]["seen_cells"]) == (False, ["east/0"])
    assert command(*scoring, "--fleet", "$west^$").startswith("Blind")


def test_a_cell_whose_log_taught_the_model_is_not_blind_in_its_table(data, tmp_path, command):
    log = write_log(tmp_path / "2.csv", cell_samples(6))
    flags = ("--rated-ah", 2, "--chemistry", "lco", "--prior", "none")
    command("train", log, *flags, "--out", tmp_path / "m")
    scoring = ("evaluate", data, "--model", tmp_path / "m", "--method", "line", "--jobs", 1)
    report = json.loads(command(*scoring, "--json"))
    assert (report["blind"], report["methods"][0]["seen_cells"]) == (False, ["east/2"])


def test_cutting_off_later_rows_changes_no_earlier_forecast(data, tmp_path, command):
    command("train", *data.glob("east/*.csv"), "--rated-ah", 2, "--out", tmp_path / "east")
    for model in ("generic", tmp_path / "east"):
        printed = {}
        for rows in (None, 1, 37, 90):
            table = write_table(tmp_path / f"{rows}" / "cell.csv", knee_cell(120, 50), rows)
            out = command("forecast", table, "--rated-ah", 2, "--model", model, "--json")
            messages = map(json.loads, out.splitlines())
            printed[rows] = [{**m, "id": None} for m in messages if m["type"] == "health"]
        for rows in (1, 37, 90):
            assert printed[rows] == printed[None][:rows]
        assert printed[90][-1]["rul_cycles"] == pytest.approx(30, abs=12)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--fleet", "north"), "no fleet 'north'"),
        (("--method", "guess"), "'guess' is none of"),
        (("--folds", 1), "2 or more"),
        (("--stretch", "nan"), "from 0.01 to 100"),
        (("--model", "generic", "--train-cells", 3), "test by folds"),
        (("--plot", "plot.doc"), ".png"),
    ],
)
def test_bad_flags_are_refused(data, command, flags, cause):
    assert cause in command("evaluate", data, *flags, status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_index_as_a_spreadsheet_saves_it(tmp_path, encoding):
    write_table(tmp_path / "Süd" / "one.csv", knee_cell(80))
    index = (HEADER + "Süd,one,LiFePO4,2,1.6,80\n").replace(",", ";")
    (tmp_path / "index.csv").write_text(index, encoding, newline="\r\n")
    (cell,) = read_data_folder(tmp_path)
    assert (cell.curve.fleet, cell.curve.battery.chemistry) == ("Süd", "lfp")


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (None, "no data folder"),
        ("fleet,cell\n", "lacks the column rated_ah"),
        (HEADER, "lists no cells"),
        (HEADER + "a,one,LFP,2,1.6,soon\n", "line 2: eol_cycle is not a number"),
        (HEADER + "a,one,LFP,2,2.6,80\n", "line 2: eol_ah must lie"),
        (HEADER + "a,absent,LFP,2,1.6,80\n", "absent.csv"),
        (HEADER + "a,one,LFP,2,1.6,80\n", "two cells or more"),
    ],
)
def test_a_bad_index_is_refused(tmp_path, command, index, cause):
    write_table(tmp_path / "a" / "one.csv", knee_cell(80))
    if index:
        (tmp_path / "index.csv").write_text(index)
    assert cause in command("evaluate", tmp_path, status=2)
