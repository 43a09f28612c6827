"""Puts cells' records into the form in which kccpf-fleet reads them."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from models.bundle import Part, make_part
from models.forecast.fleet.life_network import LifeNetwork
from models.forecast.fleet.model import NETWORK, PART, FleetCell, FleetModel, Shape
from models.training.fleet.shapes import Record, complete_shapes, shape_from
from models.training.fleet.simulation import simulated_fade

TAUGHT_NETWORK = Path(__file__).with_name(NETWORK)
"""Kept with the code, since it depends on no data; every model gets a copy."""

_SIMULATED_SHAPES = 100
_FLEET_WEIGHT = 20.0
"""Among the strangers a fleet counts as this many cells at most, so that none drowns the rest."""
_MOST_STRANGERS_OF_A_FLEET = 80
_ALL_MOMENTS = 2400
_MOMENTS_OF_A_CELL = (6, 30)


def lessons_part(lessons: FleetModel, cells: Sequence[str] = ()) -> dict[str, Part]:
    """`cells` are fingerprints of those that had a say but left no shape."""
    shapes = [*lessons.strangers, *(sister.shape for sister in lessons.sisters)]
    seen = [*cells, *(shape.cell for shape in shapes if shape.cell)]
    return {PART: make_part(lessons, seen, {NETWORK: TAUGHT_NETWORK.read_bytes()})}


def simulated_lessons(seed: int) -> FleetModel:
    """What is known before any real cell is seen."""
    rng = np.random.default_rng(seed)
    fades = [simulated_fade(rng, gentle=index % 2 == 0) for index in range(_SIMULATED_SHAPES)]
    shapes = [shape_from("", 1000 * times, levels, seen_cycles=0.0) for times, levels in fades]
    return FleetModel([replace(shape, weight=_FLEET_WEIGHT / len(shapes)) for shape in shapes])


def with_strangers(lessons: FleetModel, records: Sequence[Record], seed: int) -> FleetModel:
    """Add one fleet's shapes, but nothing of its time scale."""
    shapes = complete_shapes(records, _network(), seed)
    return replace(lessons, strangers=lessons.strangers + _as_strangers(shapes))


def with_sisters(lessons: FleetModel, records: Sequence[Record], seed: int) -> FleetModel:
    """Add cells of the fleet that the model is for."""
    donors = [sister.shape for sister in lessons.sisters]
    shapes = complete_shapes(records, _network(), seed, donors)
    count = int(np.clip(_ALL_MOMENTS // max(len(donors) + len(shapes), 1), *_MOMENTS_OF_A_CELL))
    rng = np.random.default_rng(seed)
    sisters = [
        _sister(record, shape, count, rng.random())
        for record, shape in zip(records, shapes, strict=True)
    ]
    strangers = lessons.strangers + _as_strangers(shapes)
    return replace(lessons, strangers=strangers, sisters=lessons.sisters + sisters)


@cache
def _network() -> LifeNetwork:
    return LifeNetwork(TAUGHT_NETWORK.read_bytes())


def _as_strangers(shapes: Sequence[Shape]) -> list[Shape]:
    """A shape counts by how much of a life's fade was measured."""
    seen = [(shape, shape.seen_cycles / shape.life(0.85 * shape.curve()[1][0])) for shape in shapes]
    kept = [(shape, share) for shape, share in seen if share > 0.5][:_MOST_STRANGERS_OF_A_FLEET]
    weight = min(_FLEET_WEIGHT / max(len(kept), 1), 1.0)
    return [replace(shape, weight=round(weight * min(share, 1.0), 4)) for shape, share in kept]


def _sister(record: Record, shape: Shape, count: int, offset: float) -> FleetCell:
    """Its outline at `count` moments up to its end of life, and at a few earlier and later."""
    battery = record.curve.battery
    life = min(shape.life(battery.eol_ah / battery.rated_ah), shape.seen_cycles)
    young = life * 0.03 * 0.3 ** (np.arange(count // 10 + 1) + offset)
    within = life * (np.arange(count) + offset) / count
    step = max((shape.seen_cycles - life) * 2, life) / count
    later = np.arange(life + step * offset, shape.seen_cycles, step)
    outlines = record.outlines(np.concatenate((young, within, later)))
    rows = [outline.as_row(battery.initial_cycles).round(6).tolist() for outline in outlines]
    return FleetCell(shape, rows)
