"""Makes a model's `capacity` part from logs."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from models.bundle import Model, Part, make_part
from models.capacity.layout import (
    PART,
    CapacityModel,
    ChemistryModel,
    FullNetwork,
    WindowNetwork,
)
from models.training.capacity.labels import LogStudy
from models.training.capacity.networks import Variety, train_full, train_window
from models.training.capacity.ocv import derive_curve
from models.training.network.tflite_writer import Layer, write_tflite

# A curve of the battery's own kind is worth this much of an error in measuring it.
_OWN_CURVE_V = 0.015

Layout = TypeVar("Layout", FullNetwork, WindowNetwork)


def train_capacity(studies: Sequence[LogStudy], prior: Model | None, seed: int) -> dict[str, Part]:
    """Whatever the logs have too few full cycles to teach is kept from the prior."""
    known = (prior.data(PART, CapacityModel) if prior else None) or CapacityModel({})
    chemistries = dict(known.chemistries)
    inherited = prior.parts[PART] if prior and chemistries else Part(b"")
    files, cells = dict(inherited.networks), set(inherited.cells)
    for chemistry in sorted({study.battery.chemistry or "" for study in studies} - {""}):
        own = [each for each in studies if each.battery.chemistry == chemistry and each.cycles]
        if not own:
            continue
        old = chemistries.get(chemistry, ChemistryModel())
        new, trained = train_networks(own, seed, Variety())
        curve = derive_curve(own)
        if old.curve and (not curve or curve.sd_v > old.curve.sd_v + _OWN_CURVE_V):
            curve = old.curve
        chemistries[chemistry] = ChemistryModel(
            curve=curve,
            full=new.full or old.full,
            discharge=new.discharge or old.discharge,
            charge=new.charge or old.charge,
            simulated=old.simulated and not (new.full and new.discharge and new.charge),
        )
        files |= trained
        curves = [study.curve for study in own if study.curve]
        cells |= {mark for each in curves for mark in (each.fingerprint, each.alias)}
    return capacity_part(chemistries, files, cells) if chemistries else {}


def train_networks(
    studies: Sequence[LogStudy], seed: int, variety: Variety
) -> tuple[ChemistryModel, dict[str, bytes]]:
    """The three networks of one chemistry, and their files."""
    rng = np.random.default_rng(seed)
    name = f"narx-{studies[0].battery.chemistry}"
    files: dict[str, bytes] = {}

    def keep(trained: tuple[Layout, list[Layer]] | None) -> Layout | None:
        if trained is None:
            return None
        files[trained[0].file] = write_tflite(trained[1])
        return trained[0]

    networks = ChemistryModel(
        full=keep(train_full(studies, f"{name}-full.tflite", rng)),
        discharge=keep(
            train_window(studies, "discharge", f"{name}-discharge.tflite", rng, variety)
        ),
        charge=keep(train_window(studies, "charge", f"{name}-charge.tflite", rng, variety)),
    )
    return networks, files


def capacity_part(
    chemistries: dict[str, ChemistryModel], files: Mapping[str, bytes], cells: set[str]
) -> dict[str, Part]:
    return {PART: make_part(CapacityModel(chemistries), cells, files)}
