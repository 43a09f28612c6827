"""The `generic` model's capacity part: curves from measured cells, and networks by chemistry.

Only LCO has measured ageing logs with full cycles. The others' networks learn from the simulator.
"""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from firmware_bridge.logs.reader import read_log
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.duty import Lab
from firmware_bridge.simulator.virtual_battery import Scenario, VirtualBattery
from models.battery import CHEMISTRIES, Chemistry, describe_battery
from models.bundle import Part
from models.capacity.layout import ChemistryModel
from models.training.capacity import capacity_part, train_networks
from models.training.capacity_curve import derive_curve
from models.training.capacity_networks import Variety
from models.training.capacity_study import LogStudy, study_log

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
_SIMULATED_CELLS = 36
_MEASURED = Variety(rated_sd=0.12, voltage_sd_v=0.008, least_sd=0.05)
_SIMULATED = Variety(rated_sd=0.25, voltage_sd_v=0.012, least_sd=0.07)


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
        chemistries[chemistry] = replace(
            networks, curve=derive_curve(measured), simulated=simulated
        )
        files |= trained
        cells |= {study.curve.fingerprint for study in measured if study.curve}
    return capacity_part(chemistries, files, cells)


def _study_file(
    data: Path, chemistry: Chemistry, name: str, rated_ah: float, empty_v: float
) -> LogStudy:
    battery = describe_battery(rated_ah, chemistry=chemistry, empty_v=empty_v)
    return study_log(name, battery, read_log(data / f"{name}.csv.gz"))


def _simulate(chemistry: Chemistry, seed: int) -> list[LogStudy]:
    """Short lives, each under its own loads, temperature, resistance and way of ageing."""
    rng = np.random.default_rng(seed)
    battery = describe_battery(10.0, chemistry=chemistry)
    studies = []
    for number in range(_SIMULATED_CELLS):
        load_rate, charge_rate = np.exp(rng.uniform(np.log([0.02, 0.04]), np.log([1.5, 1.0])))
        scenario = Scenario(
            chemistry=chemistry,
            rated_ah=battery.rated_ah,
            duty=Lab(
                load_rate=load_rate,
                charge_rate=charge_rate,
                step_s=min(20 / load_rate, 300),
                ambient_c=rng.uniform(12, 35),
            ),
            ageing=Ageing(cycle_life=7, exponent=1, lithium_share=rng.uniform(0.2, 1)),
            resistance=rng.lognormal(0, 0.4),
            until_share=0.65,
        )
        life = VirtualBattery(scenario, seed=1000 * (seed + 1) + number)
        studies.append(study_log(f"{chemistry}-{number}", battery, life.blocks()))
    return studies
