import pytest
from msgspec.structs import replace

from edge.pipeline.analysis import Analyst
from edge.pipeline.jobs import Restatement
from edge.pipeline.messages import Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.restatement import restate
from edge.pipeline.settings import MonitorSettings
from models.battery import describe_battery
from models.bundle import load_model, save_model
from tests.end_to_end.recording import cell_samples


def test_a_copy_of_the_model_restates_the_same_forecast_and_no_new_evidence(tmp_path):
    settings = MonitorSettings(battery=describe_battery(2.0, chemistry="lco"))
    entries = Monitor(settings, Origin(gateway="shed", battery="cell"), Analyst().analyse).feed(
        cell_samples(12)
    )
    history = [entry.forecast_input for entry in entries if entry.forecast_input]
    latest = [entry.message for entry in entries if isinstance(entry.message, Health)][-1]
    save_model(load_model("generic").parts, tmp_path / "copy")
    settings = replace(settings, model=str(tmp_path / "copy"))

    again = restate(Restatement(settings=settings, history=history, latest=latest)).health
    assert (again.model, again.time, again.capacity_ah) == ("copy", latest.time, latest.capacity_ah)
    assert again.rul_cycles == pytest.approx(latest.rul_cycles) and again.rul_cycles > 0
    assert again.observation_ah is again.capacity_source is None
    assert restate(Restatement(settings=settings, history=[], latest=None)).health is None
