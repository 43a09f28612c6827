from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from models.bundle import Model, load_model
from models.capacity.layout import PART, CapacityModel
from models.capacity.narx import full_inputs
from models.network import Network
from models.training.capacity.labels import study_log
from models.training.capacity.networks import train_full
from models.training.capacity.ocv import derive_curve
from models.training.capacity.trainer import train_capacity
from models.training.network.mlp import (
    forward,
    side_by_side,
    squared_error,
    train_mlp,
    with_linear_path,
)
from models.training.network.tflite_writer import Layer, write_tflite
from tests.models.capacity.bench import CURVES, LFP, NMC, Bench


@pytest.fixture(scope="module")
def study():
    bench = Bench(step_s=30)
    for bench.capacity_ah in np.linspace(10, 8, 30).tolist():
        bench.cycle()
    return study_log("bench", NMC, [bench.samples])


@pytest.fixture(scope="module")
def model(study):
    return Model("own", train_capacity([study], None, 0))


def test_the_labels_are_the_logs_own_full_discharges(study):
    assert study.curve.cycles.tolist() == list(range(1, 31))
    assert study.curve.capacity_ah == pytest.approx(np.linspace(10, 8, 30), rel=0.004)


def test_the_tflite_file_gives_what_the_trained_weights_do(study):
    layout, layers = train_full([study], "narx.tflite", np.random.default_rng(0))
    network = Network(write_tflite(layers))
    for cycle in study.cycles:
        factors = np.array([cycle.factors[name] for name in layout.factors])
        inputs = full_inputs(layout.projection, factors, 0.9)
        assert network(inputs) == pytest.approx(forward(layers, inputs), abs=2e-5)


@pytest.mark.parametrize("capacity_ah", [6.0, 12.0])
def test_the_network_holds_outside_its_training_range(model, capacity_ah):
    (report,) = Bench(capacity_ah=capacity_ah).cycle().reports(model)
    assert report.narx_capacity_ah == pytest.approx(capacity_ah, rel=0.01)


def test_the_windows_carry_across_sizes_and_cell_counts(model):
    pack = structs.replace(NMC, rated_ah=10.5, cells=7)
    (report,) = Bench(pack, 8.7, soc=0.9).pulse(-10, 1500).reports(model)
    (cell,) = Bench(structs.replace(pack, cells=1), 8.7, soc=0.9).pulse(-10, 1500).reports(model)
    assert report.narx_capacity_ah == pytest.approx(cell.narx_capacity_ah)
    # The network is taught to make little of the voltage's level, which contacts shift.
    assert report.narx_capacity_ah == pytest.approx(8.7, rel=0.05)


def test_the_curve_is_the_cells_own(model):
    curve = model.data(PART, CapacityModel).chemistries["nmc"].curve
    for soc in (0.3, 0.8):
        assert np.interp(soc, curve.soc, curve.voltage_v) == pytest.approx(
            CURVES["nmc"][soc], abs=curve.sd_v
        )


def test_a_count_through_a_partial_charge_does_not_stretch_the_curve():
    bench = Bench(step_s=30).cycle(3)
    whole = derive_curve([study_log("bench", NMC, [bench.samples])])
    for _ in range(7):
        bench.discharge(0.3).rest().charge(0.5).cycle()
    study = study_log("bench", NMC, [bench.samples])
    assert len(study.cycles) == 10
    assert derive_curve([study]) == whole


def test_without_a_temperature_sensor_it_says_so_and_counts(model):
    bench = Bench()
    bench.samples, bench.temperature_c = [], None
    (report,) = bench.rest().cycle().reports(model)
    assert (report.capacity_source, report.narx_capacity_ah) == ("counted", None)
    assert "needs a temperature sensor" in report.reason.text


def test_another_chemistry_is_counted(model):
    (report,) = Bench(LFP).cycle().reports(model)
    assert (report.capacity_source, report.narx_capacity_ah) == ("counted", None)
    assert "no network for lfp" in report.reason.text


def test_what_the_logs_cannot_teach_is_kept_from_the_prior(study):
    generic, short = load_model("generic"), replace(study, cycles=study.cycles[:1])
    part = train_capacity([short], generic, 0)[PART]
    assert part.networks == generic.parts[PART].networks
    marks = study.curve.fingerprint, study.curve.alias
    assert set(part.cells) == {*generic.parts[PART].cells, *marks}
    assert train_capacity([], None, 0) == {}


def test_networks_learn_join_and_gain_a_linear_path():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(500, 2))
    targets = np.sin(inputs[:, :1]) * inputs[:, 1:]
    curved = train_mlp(inputs, targets, (12, 8, 1), squared_error, rng, steps=1200)
    assert np.std(forward(curved, inputs) - targets) < 0.15 * targets.std()

    line = Layer(np.array([[2.0], [-1.0]]), np.array([0.5]))
    both = forward(side_by_side([curved, with_linear_path(curved, line)]), inputs)
    assert both[:, :1] == pytest.approx(forward(curved, inputs))
    assert both[:, 1:] - both[:, :1] == pytest.approx(forward([line], inputs), abs=1e-4)
