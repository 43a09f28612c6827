"""A store and a model from the first release must open whole in every later one."""

from contextlib import closing

import pytest

from edge.pipeline.analysis import Analyst
from edge.store.reader import read_store, remembered_protocol
from models.forecast.registry import DEFAULT_METHOD, METHODS
from tests.edge.daemon.gateway import Gateway
from tests.edge.store.examples import CYCLES, DETECTED, go_on

# The RUL, as (low, median, high) cycles, that the first release gives after each discharge of
# the sequel.
RELEASED_RUL = {
    "kccpf-fleet": [(32.36239, 79.52586, 188.6358), (33.44983, 80.19475, 183.9136)],
    "kccpf": [(44.36, 86.36656, 197.5629), (43.55857, 85.9093, 193.6073)],
    "pf": [(44.06802, 87.23158, 202.3542), (43.53561, 86.17793, 198.2048)],
    "spf": [(60.70072, 82.75448, 134.3566), (62.77971, 83.04247, 128.6999)],
    "ukf": [(53.59663, 81.19677, 156.3893), (53.65336, 81.27854, 161.98)],
    "ukf-bp": [(52.97419, 81.538, 179.2683), (52.62403, 82.31432, 194.2038)],
    "ar": [(90.6586, 93.56263, 96.62646), (90.10431, 92.88448, 95.81135)],
    "pf-ar": [(89.56017, 92.42901, 95.45572), (89.443, 92.20277, 95.10815)],
    "rvm": [(85.8153, 86.35163, 86.89422), (85.01849, 85.49032, 85.96698)],
}
# The same for (measured_ah, narx_capacity_ah, capacity_ah), which no method changes.
RELEASED_AH = [(1.941485, 1.942069, 1.941509), (1.937657, 1.938274, 1.937681)]
FIRST_METHODS = tuple(RELEASED_RUL)


def test_its_histories_and_outbox_are_whole(format_1_dir):
    with read_store(format_1_dir) as records:
        histories = records.histories()
        count = sum(len(records.messages(history)) for history in histories)
    assert tuple(history.pack_id for history in histories) == FIRST_METHODS
    assert remembered_protocol(format_1_dir, "tty") == DETECTED
    with closing(Gateway(format_1_dir)) as gateway:
        assert {len(healths) for healths in gateway.healths()} == {CYCLES}
        assert len(gateway.store.outbox.after(0, 1000)) == count


@pytest.mark.parametrize("method", FIRST_METHODS)
def test_its_open_discharge_and_its_forecast_go_on(format_1_dir, method):
    analyst = Analyst()

    def analyse(job):
        result = analyst.analyse(job)
        assert result.fault is None, result.fault
        return result

    with closing(Gateway(format_1_dir, METHODS, analyse)) as gateway:
        session = go_on(gateway, 1, method)
        *_, before, resumed, last = gateway.healths()[FIRST_METHODS.index(method)]
    assert session.timeline.rejected == {"repeated_line": 100}
    assert [each.cycle for each in (before, resumed, last)] == [CYCLES, CYCLES + 1, CYCLES + 2]
    for health, capacities, rul in zip(
        (resumed, last), RELEASED_AH, RELEASED_RUL[method], strict=True
    ):
        ours = (health.measured_ah, health.narx_capacity_ah, health.capacity_ah)
        assert ours == pytest.approx(capacities, rel=1e-4)
        ours = (health.rul_low_cycles, health.rul_cycles, health.rul_high_cycles)
        # The default method has changed since, and its forecast is rebuilt.
        assert ours == pytest.approx(rul, rel=0.4 if method == DEFAULT_METHOD else 0.01)
