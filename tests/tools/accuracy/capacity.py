"""Capacity of laboratory cells: python -m tests.tools.accuracy.capacity [SECTION...]"""

import sys
from dataclasses import replace
from itertools import chain

import numpy as np
from msgspec import structs
from scipy.integrate import cumulative_trapezoid

from models.battery import describe_battery
from models.bundle import load_model
from models.capacity.layout import PART, CapacityModel
from models.capacity.narx import read_window
from models.capacity.network_inputs import window_of
from models.evaluation.papers.gao import narx_series
from models.evaluation.papers.results import rmse
from tests.tools.accuracy.capacity_rig import (
    Score,
    cell,
    estimate,
    monitor,
    read,
    read_truth,
    trained_on,
)
from tests.tools.accuracy.service import months, tally

CALCE_CELLS = ("CS2_35", "CS2_36", "CS2_37")
NASA_CELLS = ("B0005", "B0006", "B0007", "B0018")
OTHER_NASA_CELLS = ("B0025", "B0026", "B0029", "B0030", "B0033", "B0042", "B0046")
# By rated capacity. The shipped open-circuit curves come from the three at C/20.
CURVES = {
    "lfp-a123-three-drives": 1.1,
    "lfp-1c": 2.0,
    "lfp-drive": 2.0,
    "lfp-c20": 2.0,
    "nmc-1c": 12.5,
    "nmc-drive": 12.5,
    "nmc-c20": 12.5,
    "nca-c20": 2.9,
}
STRETCHES = [(0, 0.3), (0, 0.5), (0, 0.7), (0, 0.9), (0.1, 0.5), (0.2, 0.6), (0.2, 0.9), (0.4, 0.9)]
# File, battery, and the net charge that its source lists.
DRIVES = (
    ("lfp-drive", describe_battery(2.0, chemistry="lfp", empty_v=2.0), 1.995),
    ("lfp-drive", describe_battery(2.0, chemistry="lfp"), 1.995),
    ("nmc-drive", describe_battery(12.5, chemistry="nmc"), 12.962),
)


def narx_errors(taught, tested, first=0):
    """RMSE in Ah from the cycle `first` on: the network's, and its two yardsticks'."""
    true_ah = tested.truth["capacity_ah"][first:]
    times = [[each.factors["to_empty"] for each in s.cycles] for s in (taught, tested.study)]
    line = np.polyfit(times[0], [each.capacity_ah for each in taught.cycles], 1)
    estimates = {
        "NARX": narx_series(taught, tested.study, 0),
        "straight line on time to empty": np.polyval(line, times[1]),
        "NARX on the time to 3.9 V alone": narx_series(taught, tested.study, 0, ["to_knee"]),
    }
    return {name: rmse(each[first:] - true_ah) for name, each in estimates.items()}


def full():
    sister, scored = cell("B0005"), cell("B0006")
    early = replace(sister.study, cycles=sister.study.cycles[:84])
    for title, errors in (
        ("B0005 to B0006", narx_errors(sister.study, scored)),
        ("B0005's first 84 cycles to its last 84", narx_errors(early, sister, 84)),
    ):
        print(f"{title}: " + "; ".join(f"{name} {ah:.4f} Ah" for name, ah in errors.items()))
    reports = estimate(scored.battery, trained_on(sister), scored.samples())
    score = Score.on_cell(scored, reports)
    with_narx = sum(report.narx_capacity_ah is not None for _, report in reports)
    print(f"B0006 fused: {score.rmse_ah:.5f} Ah, {with_narx} with NARX; {score}")


def window_errors(taught, scored, model):
    """Relative RMSE on random stretches of discharges: the network's, and a straight line's."""
    rng, rated_ah = np.random.default_rng(0), scored.battery.rated_ah
    layout = model.data(PART, CapacityModel).chemistries["lco"].discharge

    def windows(study):
        for cycle in study.cycles:
            first = rng.integers(len(cycle.discharge) // 3)
            leg = cycle.discharge[first : first + rng.integers(12, 30)]
            if window := window_of(leg, leg.moved_ah, cycle.cell_ohm, rated_ah):
                yield window, [1, *window.features(rated_ah)], cycle.capacity_ah

    _, inputs, true_ah = zip(*windows(taught.study), strict=True)
    line = np.linalg.lstsq(inputs, true_ah, rcond=None)[0]
    cut, inputs, true_ah = zip(*windows(scored.study), strict=True)
    network_ah = [read_window(model, layout, each, rated_ah, None).capacity_ah for each in cut]
    return rmse(np.divide(network_ah, true_ah) - 1), rmse(inputs @ line / true_ah - 1)


def partial_discharges(scored, model, begin, end):
    samples = list(chain.from_iterable(scored.cut(begin, end)))
    return Score.on_cell(scored, estimate(scored.battery, model, samples))


def through_another_contact(scored, model, drop_v):
    """The first half of each discharge, as a holder with more or less resistance would show it."""
    samples = chain.from_iterable(scored.cut(0, 0.5))
    shifted = [structs.replace(each, voltage_v=each.voltage_v - drop_v) for each in samples]
    return Score.on_cell(scored, estimate(scored.battery, model, shifted))


def partial_charges(scored, model, begin, end):
    """A charge is reported with the next discharge, so a sliver of that is kept too."""
    legs = zip(scored.cut(begin, end, charges=True), scored.cut(0, 0.05), strict=True)
    samples = [sample for charge, sliver in legs for sample in (*charge, *sliver)]
    return Score.on_cell(scored, estimate(scored.battery, model, samples))


def partial():
    for names in (CALCE_CELLS, NASA_CELLS):
        for name in names:
            scored = cell(name)
            model = trained_on(*(cell(other) for other in names if other != name))
            for title, score in (
                ("first half", partial_discharges(scored, model, 0, 0.5)),
                ("the same, 20 mV lower", through_another_contact(scored, model, 0.02)),
                ("the same, 20 mV higher", through_another_contact(scored, model, -0.02)),
                ("middle 40 %", partial_discharges(scored, model, 0.2, 0.6)),
                ("charge from 10 to 50 %", partial_charges(scored, model, 0.1, 0.5)),
            ):
                share = score.rmse_ah / scored.battery.rated_ah
                on = len(score) / scored.scored.sum()
                print(f"{name}, {title}: on {on:.0%} of cycles, RMSE {share:.1%} of rated; {score}")


def oxford_at_check_ups(timed_reports):
    """The error of the latest estimate at each check-up from the third on."""
    truth = read_truth("telemetry/oxford/BMP1")[2:]
    times_s, capacity_ah = np.array(
        [(t, r.capacity_ah) for t, r in timed_reports if r.capacity_source]
    ).T
    return capacity_ah[np.searchsorted(times_s, truth["time_s"]) - 1] / truth["capacity_ah"] - 1


def oxford():
    samples, truth = read("telemetry/oxford/BMP1"), read_truth("telemetry/oxford/BMP1")
    for rated_ah in (16, 19):
        health, starts = monitor(describe_battery(rated_ah, chemistry="nmc"), [samples])
        true_ah = np.interp([each.time for each in health], truth["time_s"], truth["capacity_ah"])
        errors = oxford_at_check_ups([(each.time, each) for each in health])
        print(
            f"Oxford, rated {rated_ah} Ah: {months(health)} months, check-ups from "
            f"{errors.min():+.1%} to {errors.max():+.1%}, last {health[-1].capacity_ah:.2f} Ah; "
            f"{Score.of(health, true_ah)}; {tally(starts)}"
        )


def drives():
    for name, battery, listed_ah in DRIVES:
        reports = estimate(battery, load_model("generic"), read(f"curves/{name}"))
        counts = ", ".join(f"{report.capacity_ah / listed_ah - 1:+.2%}" for _, report in reports)
        print(f"{name}, empty at {battery.empty_v} V: {counts}")
    battery = describe_battery(1.1, chemistry="lfp", empty_v=2.0)
    samples = read("curves/lfp-a123-three-drives")
    counted_ah = [r.measured_ah for _, r in estimate(battery, load_model("generic"), samples)]
    print("A123, counted:", ", ".join(f"{ah:.3f} Ah" for ah in counted_ah if ah))


def cut_curves(name):
    """Each whole discharge of a single test, cut to `STRETCHES`: (report, the whole count)."""
    samples, generic = read(f"curves/{name}"), load_model("generic")
    battery = describe_battery(CURVES[name], chemistry=name[:3])
    time_s, amps = np.array([(each.time_s, each.current_a) for each in samples]).T
    net_ah, start = cumulative_trapezoid(amps, time_s / 3600, initial=0), 0
    for end_s, whole in estimate(battery, generic, samples):
        if not whole.measured_ah:
            continue
        stop = np.searchsorted(time_s, end_s)
        top = start + net_ah[start:stop].argmax()
        depth = np.maximum.accumulate(net_ah[top] - net_ah[top:stop]) / whole.measured_ah
        for stretch in STRETCHES:
            first, last = top + np.searchsorted(depth, stretch)
            for _, report in estimate(battery, generic, samples[first:last])[-1:]:
                yield report, whole.measured_ah
        start = stop


def curve_score(*names):
    return Score.of(*zip(*chain.from_iterable(map(cut_curves, names)), strict=True))


def curves():
    """`generic` on the only measured cells of the chemistries whose networks are simulated."""
    for chemistry in ("lfp", "nmc", "nca"):
        print(f"{chemistry}: {curve_score(*(n for n in CURVES if n.startswith(chemistry)))}")


def logs():
    """Every measured log with `generic`, whose LCO networks have seen some of them."""
    for name in (*NASA_CELLS, *OTHER_NASA_CELLS, *CALCE_CELLS):
        scored = cell(name)
        health, starts = monitor(scored.battery, [scored.samples()])
        figures = [value for each in health for value in structs.astuple(each)]
        not_finite = sum(isinstance(each, float) and not np.isfinite(each) for each in figures)
        rows = scored.rows_at([each.time for each in starts])
        aborted = scored.truth["capacity_ah"] < 0.5 * scored.battery.rated_ah
        on_aborted = int((aborted | np.roll(aborted, 1))[rows].sum()) if name[0] == "B" else 0
        score = Score.on_cell(scored, [(each.time, each) for each in health])
        print(
            f"{name}: {not_finite} NaN; {score}; {tally(starts)}, "
            f"{on_aborted} on an aborted discharge or the return from one"
        )


SECTIONS = {each.__name__: each for each in (full, partial, oxford, drives, curves, logs)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
