from dataclasses import replace
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.events import CellDamaged, CellUnbalanced
from models.battery import describe_battery
from models.diagnostics.cell_balance import CellBalanceEstimator, CellDiagnosis
from tests.tools.accuracy.capacity_rig import monitor, virtual

LOW = CellUnbalanced(day=0, cell=2, share=0.12)
FAULTS = {
    "low": (LOW, "imbalance"),
    "high": (CellUnbalanced(day=0, cell=2, share=-0.12), "imbalance"),
    "worn": (CellDamaged(day=0, cell=2, capacity=0.85, resistance=1.3), "worn"),
    "resistive": (CellDamaged(day=0, cell=2, capacity=1, resistance=2.5), "resistance"),
}


@cache
def life(chemistry, *events, days=14):
    changes = {"chemistry": chemistry, "ageing": Ageing(), "events": events, "days": days}
    battery, simulated = virtual("small-solar", **changes)
    return battery, list(simulated.samples()), simulated.recoverable_ah()


def diagnose(battery, samples):
    estimator = CellBalanceEstimator(battery)
    estimator.feed(samples)
    return estimator.diagnosis()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_the_fault_its_cell_and_the_charge_to_regain(chemistry, fault):
    event, finding = FAULTS[fault]
    battery, samples, recoverable_ah = life(chemistry, event)
    found = diagnose(battery, samples)
    assert (found.finding, found.cell) == (finding, 2)
    assert (found.recoverable_ah or 0) == pytest.approx(recoverable_ah, rel=0.25, abs=1)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_sound_cells_are_balanced_and_nothing_is_said_too_early(chemistry):
    battery, samples, _ = life(chemistry)
    assert diagnose(battery, samples[:200]) == CellDiagnosis()
    assert diagnose(battery, samples) == CellDiagnosis("balanced", None, 0)


def test_a_pack_that_has_been_balanced_is_never_called_worn():
    battery, samples, _ = life("lfp", LOW, replace(LOW, day=14, share=-0.12), days=26)
    estimator, findings = CellBalanceEstimator(battery), []
    for sample in samples:
        estimator.feed([sample])
        if sample.time_s > samples[0].time_s + 13 * 86_400:
            findings.append(estimator.diagnosis().finding)
    assert list(dict.fromkeys(findings)) == ["imbalance", "balanced"]


def test_a_restart_changes_nothing_and_the_state_stays_small():
    battery, samples, _ = life("lfp", LOW)
    saved = None
    for start in range(0, len(samples), 77):
        estimator = CellBalanceEstimator(battery, saved)
        estimator.feed(samples[start : start + 77])
        saved = estimator.save()
        assert len(saved) < 6000
    assert estimator.diagnosis() == diagnose(battery, samples)


def test_the_health_message_carries_it():
    battery, samples, recoverable_ah = life("lfp", LOW)
    (*_, health), _ = monitor(battery, [samples])
    assert (health.cell_finding, health.weakest_cell) == ("imbalance", 2)
    assert health.recoverable_ah == pytest.approx(recoverable_ah, rel=0.25)


VOLTS = st.floats(2.5, 3.7) | st.floats()


@given(st.lists(st.tuples(st.floats(-300, 300) | st.floats(), VOLTS, VOLTS), max_size=60))
def test_no_number_breaks_it_or_its_saved_state(readings):
    battery = describe_battery(100, chemistry="lfp", cells=2)
    estimator = CellBalanceEstimator(battery)
    estimator.feed(
        [
            Sample(300.0 * n, a + b, amps, cells_v=(a, b))
            for n, (amps, a, b) in enumerate(readings * 3)
        ]
    )
    assert CellBalanceEstimator(battery, estimator.save()).diagnosis() == estimator.diagnosis()
