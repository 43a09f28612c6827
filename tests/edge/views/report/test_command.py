import json
import re
from contextlib import closing
from datetime import date

from edge.store.store import Store
from tests.edge.store.filling import add
from tests.edge.views.report.records import health
from tests.end_to_end.recording import LFP
from tests.end_to_end.rigs import write_config
from tests.support import fadewatch, refusal


def keep(folder, *messages):
    with closing(Store(folder / "state")) as store:
        add(store, *messages)


def table(path, fade_ah):
    path.write_text(
        "cycle,capacity_ah\n" + "".join(f"{n},{2 - fade_ah * n}\n" for n in range(1, 60))
    )
    return path


def log(path, cycles):
    """A 2 Ah cell that is charged, rested and discharged at 1C."""
    phases = [(2, 3.3, 4.2, 60), (0, 4.18, 4.18, 60), (-2, 4.1, 2.69, 60), (0, 3.2, 3.2, 60)]
    readings = [
        f"{start + (end - start) * row / (rows - 1):.4f},{amps}"
        for amps, start, end, rows in phases * len(cycles)
        for row in range(rows)
    ]
    first_s = 1.7e9 + cycles[0] * 240 * 60
    rows = (f"{first_s + 60 * n},{reading}\n" for n, reading in enumerate(readings))
    path.write_text("time_s,voltage_v,current_a\n" + "".join(rows) + "1,,\n")
    return path


def test_from_tables(tmp_path):
    tables = [table(tmp_path / "slow.csv", 0.001), table(tmp_path / "<script>.csv", 0.01)]
    printed = fadewatch("report", *tables, "--rated-ah", 2, cwd=tmp_path).stdout
    assert re.fullmatch(r"1 to replace now\. 1 [a-z ]+\. The report is in report.html\n", printed)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in html
    assert html.index("&lt;script&gt;") < html.index("slow")


def test_from_the_logs_of_one_battery(tmp_path):
    logs = [log(tmp_path / "b.csv", range(2, 4)), log(tmp_path / "a.csv", range(2))]
    flags = ["--rated-ah", 2, "--chemistry", "lco", "--one-battery", "--out", "-"]
    html = fadewatch("report", *logs, *flags).stdout
    assert "4 capacity estimates in 2 logs" in html
    assert "<td>2</td><td>Rows with no time, voltage or current" in html


def test_from_the_store(tmp_path):
    batteries = ({"name": name, "port": name, **LFP} for name in ("house", "boat"))
    config = write_config(tmp_path, 1, *batteries)
    keep(tmp_path, *(health(cycle, id=str(cycle)) for cycle in (100, 200, 400)))

    html = fadewatch("report", "--config", config, "--out", "-").stdout
    assert html.index("Replace between April 2026") < html.index("No capacity estimate yet")
    assert (
        "boat"
        not in fadewatch("report", "--config", config, "--battery", "house", "-o", "-").stdout
    )
    assert "house" in refusal("report", "--config", config, "--battery", "hose", "-o", "-")


def test_a_change_and_a_warranty_that_are_recorded_late(tmp_path):
    config = write_config(tmp_path, 1, {"name": "house", "port": "tty", **LFP})
    config.write_text(
        config.read_text()
        + "[battery.warranty]\ncycles = 300\n"
        + "[[battery.changes]]\ndate = 2024-09-01\nrated_ah = 150\n"
    )

    def findings_after(message):
        keep(tmp_path, message)
        return json.loads(fadewatch("report", "--config", config, "--json", cwd=tmp_path).stdout)

    before = findings_after(health(200, id="1"))
    assert (before["health"]["soh_pct"], before["warranty"]["verdict"]) == (96, "unknown")
    unmeasured = findings_after(health(350, id="2", capacity_source=None))
    assert (unmeasured["health"]["soh_pct"], unmeasured["warranty"]["verdict"]) == (None, "expired")
    after = findings_after(health(360, id="3", capacity_ah=141.0, soh_pct=141.0))
    assert (after["health"]["soh_pct"], after["health"]["rul_days"]) == (94, None)
    assert not (tmp_path / "report.html").exists()


def test_advice_and_each_warranty_verdict_from_the_real_forecast(tmp_path):
    def monthly(name, months, loss_a_year, celsius):
        rows = (
            f"{date(2020 + n // 12, n % 12 + 1, 1)},{20 * n},"
            f"{100 - loss_a_year * n / 12 + 0.5 * (-1) ** n},1,{celsius},50,40\n"
            for n in range(months)
        )
        head = "date,cycle,capacity_ah,capacity_sd_ah,temperature_c,mean_soc_pct,depth_pct\n"
        (tmp_path / f"{name}.csv").write_text(head + "".join(rows))
        return tmp_path / f"{name}.csv"

    tables = [
        monthly("holds", 96, 1, 15),
        monthly("at_risk", 48, 3.5, 32),
        monthly("claim", 84, 5, 32),
        monthly("expired", 130, 1, 15),
    ]
    flags = ["--rated-ah", 100, "--chemistry", "lfp", "--installed", "2020-01-01", "--json"]
    terms = ["--warranty-years", 10, "--warranty-retained-pct", 75]
    lines = fadewatch("report", *tables, *flags, *terms).stdout.splitlines()
    found = {each["battery"]: each for each in map(json.loads, lines)}
    for name, each in found.items():
        assert each["warranty"]["verdict"] == each["health"]["warranty_verdict"] == name
    (cooler,) = found["at_risk"]["advice"]
    assert (cooler["kind"], cooler["message"]) == ("cooler", found["at_risk"]["health"]["advice"])
    assert 0 < cooler["years_gained_low"] < cooler["years_gained"] < cooler["years_gained_high"]
    assert not found["holds"]["advice"]


def test_an_input_is_never_overwritten(tmp_path):
    path = table(tmp_path / "cell.csv", 0.001)
    before = path.read_text()
    assert "one of the files" in refusal("report", path, "--rated-ah", 2, "--out", path)
    assert path.read_text() == before
