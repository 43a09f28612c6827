"""The `generic` model's capacity part: curves from measured cells, and networks by chemistry.

Only LCO has measured ageing logs with full cycles. The others' networks learn from the simulator.
"""

import dataclasses
import math
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from firmware_bridge.logs.reader import read_log
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.chemistry import CELL_TYPES, CellType
from firmware_bridge.simulator.duty import Duty, Lab, Robot, Solar
from firmware_bridge.simulator.sensor import Sensor
from firmware_bridge.simulator.virtual_battery import Scenario, VirtualBattery
from models.battery import describe_battery
from models.bundle import Part
from models.capacity.layout import ChemistryModel, OpenCircuitCurve
from models.capacity.ocv import steepest_middle
from models.chemistry import CHEMISTRIES, Chemistry
from models.training.capacity.labels import LogStudy, study_known_life, study_log
from models.training.capacity.networks import Variety
from models.training.capacity.ocv import derive_curve
from models.training.capacity.trainer import capacity_part, train_networks

# File, rated capacity, and the voltage to which it was discharged.
_LOGS: dict[Chemistry, list[tuple[str, float, float]]] = {
    "lfp": [("curves/lfp-c20", 2.0, 2.0)],
    "nmc": [("curves/nmc-c20", 12.5, 2.7)],
    "nca": [("curves/nca-c20", 2.9, 2.5)],
    "lco": [
        *((f"telemetry/nasa/B{number:04}", 2.0, 2.7) for number in (5, 6, 7, 18, 25, 29)),
        *((f"telemetry/calce/CS2_{number}", 1.1, 2.7) for number in (35, 36, 37)),
    ],
}
_SIMULATED_CELLS = 60
_MEASURED = Variety(rated_sd=0.08, voltage_sd_v=0.005, least_sd=0.05, windows=20_000)
_SIMULATED = Variety(
    rated_sd=0.2, voltage_sd_v=0.008, contact_sd_v=0.06, least_sd=0.06, windows=20_000
)


def capacity_parts(data: Path, seed: int) -> dict[str, Part]:
    chemistries: dict[str, ChemistryModel] = {}
    files: dict[str, bytes] = {}
    cells: set[str] = set()
    for chemistry in CHEMISTRIES:
        measured = [_study_file(data, chemistry, *log) for log in _LOGS[chemistry]]
        simulated = chemistry != "lco"
        if simulated:
            networks, trained = train_networks(_simulate(chemistry, seed), seed, _SIMULATED)
        else:
            networks, trained = train_networks(measured, seed, _MEASURED)
        curve = derive_curve(measured)
        if curve and chemistry == "lfp":
            curve = _with_second_make(curve, data / "open-circuit" / "lfp-a123.csv")
        chemistries[chemistry] = replace(networks, curve=curve, simulated=simulated)
        files |= trained
        cells |= {study.curve.fingerprint for study in measured if study.curve}
    return capacity_part(chemistries, files, cells)


def _with_second_make(curve: OpenCircuitCurve, path: Path) -> OpenCircuitCurve:
    """The mean with Plett's A123 cell at 25 C, stretched so that the two steps coincide."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = table[table["temperature_c"] == 25]
    other_soc, other_v = table["soc_pct"] / 100, table["discharge_v"]
    steps = steepest_middle(curve.soc, curve.voltage_v), steepest_middle(other_soc, other_v)
    stretched = np.interp(curve.soc, (0, steps[0], 1), (0, steps[1], 1))
    volts = (np.array(curve.voltage_v) + np.interp(stretched, other_soc, other_v)) / 2
    return replace(curve, voltage_v=volts.round(5).tolist())


def _study_file(
    data: Path, chemistry: Chemistry, name: str, rated_ah: float, empty_v: float
) -> LogStudy:
    battery = describe_battery(rated_ah, chemistry=chemistry, empty_v=empty_v)
    return study_log(name, battery, read_log(data / f"{name}.csv.gz"))


def _simulate(chemistry: Chemistry, seed: int) -> list[LogStudy]:
    """Short lives, each under its own duty, temperature, resistance and way of ageing."""
    rng = np.random.default_rng(seed)
    battery = describe_battery(10.0, chemistry=chemistry)
    studies = []
    for number in range(_SIMULATED_CELLS):
        duty, days, cycle_life = _draw_duty(number % 5, rng)
        scenario = Scenario(
            chemistry=chemistry,
            rated_ah=battery.rated_ah,
            duty=dataclasses.replace(duty, ambient_c=rng.uniform(10, 35)),
            cell_type=_draw_cell_type(chemistry, rng),
            ageing=Ageing(
                cycle_life=cycle_life,
                exponent=1,
                lithium_share=rng.uniform(0, 1),
                graphite_loss=rng.uniform(0, 1),
            ),
            resistance=rng.lognormal(0, 0.4),
            sensor=Sensor(temperature=False),  # So that no network comes to need one.
            days=days,
            until_share=0.65,
        )
        life = VirtualBattery(scenario, seed=1000 * (seed + 1) + number)
        if isinstance(duty, Lab):
            studies.append(study_log("simulated", battery, life.blocks()))
        else:
            studies.append(study_known_life(battery, life.blocks(), life.capacity_at))
    return studies


def _draw_cell_type(chemistry: Chemistry, rng: np.random.Generator) -> CellType:
    """Makes differ in graphite's step, which a heavy load also smears, and in their top bend."""
    usual = CELL_TYPES[chemistry]
    return dataclasses.replace(
        usual,
        step_soc=rng.uniform(0.58, 0.75),
        step_width=math.exp(rng.uniform(math.log(0.02), math.log(0.25))),
        top_width=rng.uniform(0.006, 0.025),
        diffusion_h=usual.diffusion_h * rng.lognormal(0, 0.3),
    )


def _draw_duty(kind: int, rng: np.random.Generator) -> tuple[Duty, float, float]:
    """A duty, the days it runs for, and a cycle life that ages the cell well within them."""
    if kind < 3:
        lightest = (0.02, 0.04) if kind == 0 else (0.2, 0.2)
        load, charge = np.exp(rng.uniform(np.log(lightest), np.log([2.0, 1.2])))
        return Lab(load_rate=load, charge_rate=charge, step_s=min(20 / load, 300)), math.inf, 7
    if kind < 4:
        use = rng.uniform(0.4, 1.2)
        return (
            Solar(daily_use=use, full_every_days=2, low_every_days=3, low_soc=(0.03, 0.3)),
            40,
            20,
        )
    return Robot(), 2, 10
