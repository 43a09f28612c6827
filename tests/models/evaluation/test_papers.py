"""A small run of `evaluate --papers`, which guards the figures in docs/methods.md."""

import io
import json
import math
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest

from edge.cli.evaluate import papers as evaluate_papers
from edge.cli.main import main
from models.errors import ModelError
from models.evaluation.papers import an, reduced_filter
from models.evaluation.papers.ma import precision_and_recall, true_regenerations
from models.evaluation.papers.results import PaperTable, row
from models.forecast.papers.fade_start import fade_curves
from tests.support import refusal


@pytest.fixture(scope="module")
def run(shared, tmp_path_factory):
    plot = tmp_path_factory.mktemp("papers") / "papers.png"
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(an, "DRAWS", 40)
        flags = ["--papers", "--seeds", "3", "--jobs", "1", "--json", "--plot", str(plot)]
        assert main(["evaluate", str(shared / "data"), *flags]) == 0
    return json.loads(printed.getvalue())["tables"], plot


def medians(tables, title, label, column):
    found = [
        each[column]["median"]
        for table in tables
        for each in table["rows"]
        if title in table["title"] and label in each["label"]
    ]
    assert found
    return np.array([math.inf if median is None else median for median in found])


def test_the_tables_keep_their_figures(run):
    tables, plot = run
    assert plot.read_bytes().startswith(b"\x89PNG")
    limits = [
        ("Gao, section 2", "correlation", "own_setup", 0.995, 1),
        ("Gao, section 2", "NARX", "blind", 0, 0.0054),
        ("Gao, tables", "RUL 73): error", "own_setup", 0, 15),
        ("Gao, tables", "RUL 73): error", "blind", 0, 10),
        ("Gao, tables", "RUL 33): error", "own_setup", 0, 14),
        # B0006 regains 0.15 Ah at cycle 90, which nothing before cycle 80 foretells.
        ("Gao, tables", "RUL 33): error", "blind", 0, 21),
        ("Ma, table 1", "100 cycles", "own_setup", 75, 100),
        ("Ma, table 1", "100 cycles", "blind", 75, 100),
        ("Ma, tables 2", "`pf-ar`", "own_setup", 0, 15),
        ("El-Dalahmeh, tables 4 and 6: RUL", "`spf`", "own_setup", 0, 4),
        ("Mei, table 1: RUL", "", "own_setup", 0, 5),
        ("boosted trees", "", "own_setup", 0, 0.013),
        # Trees cannot follow a fade past the cycles that they were fitted to.
        ("boosted trees", "", "blind", 0.05, 0.2),
    ]
    for title, label, column, least, most in limits:
        figures = medians(tables, title, label, column)
        assert np.all((least <= figures) & (figures <= most)), (title, label, column, figures)


def test_rises_on_b0006_are_the_papers_regeneration_points(shared):
    capacity_ah = evaluate_papers.read_paper_data(shared / "data").capacity_ah["B0006"]
    runs = true_regenerations(capacity_ah[:100])
    # The paper has 7 for the first, where the data rises at 6.
    listed = (6, 20, 24, 31, 44, 48, 78, 90)
    assert all(cycle in rises for cycle, rises in zip(listed, runs, strict=True))


def test_precision_and_recall_count_runs_of_rises():
    capacity_ah = np.array([2.0, 1.9, 1.95, 1.97, 1.8, 1.801, 1.7, 1.75, 1.6])
    assert precision_and_recall({3, 4, 6, 20}, {3, 4, 6, 20}, capacity_ah) == (50, 50)


def test_the_reduced_model_follows_the_double_exponential():
    law = np.array([1.979, -0.002715, -0.1697, -0.06942])
    before, after = fade_curves(law, np.array([9.0, 10.0]))
    assert reduced_filter.step_ahead(before, law, 10.0) == pytest.approx(after, abs=1e-12)


def test_a_row_shows_spread_shortfall_and_missing_forecasts():
    rows = [row("behind", 2, range(11), [math.inf]), row("ahead", 0.5, [0.7], digits=1, better=1)]
    lines = evaluate_papers.markdown(PaperTable("Title", rows)).splitlines()
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[-2:]]
    assert cells == [["behind", "2", "5 (1 to 9)", "3", "none"], ["ahead", "0.5", "0.7", "met", ""]]


def test_a_folder_without_the_papers_cells_is_refused(tmp_path):
    assert "B0005.csv" in refusal("evaluate", tmp_path, "--papers")


def test_a_table_that_is_cut_short_is_refused(shared):
    data = evaluate_papers.read_paper_data(shared / "data")
    cut = {**data.capacity_ah, "A8": data.capacity_ah["A8"][:50]}
    with pytest.raises(ModelError, match="A8's table has 50 rows"):
        replace(data, capacity_ah=cut)
