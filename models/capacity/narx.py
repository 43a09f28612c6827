"""Runs a model's NARX networks in closed loop: the only capacity they see is their own output."""

import math
from functools import lru_cache

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.capacity.coulomb_counting import Count
from models.capacity.layout import (
    PART,
    ChemistryModel,
    Factor,
    FullNetwork,
    Projection,
    WindowNetwork,
)
from models.capacity.measurement import CapacityMeasurement
from models.capacity.network_inputs import Window, full_factors, project, window_of
from models.capacity.soc_filter import SocFilter
from models.capacity.trace import Trace, Vector
from models.cycles.episode import EMPTY, FULL, Episode
from models.errors import ModelError
from models.network import Network

_LARGEST_LOG = 8.0
"""Bounds a network's outputs, so that their exponentials stay finite."""


class NarxParameters(Struct, frozen=True):
    imbalance_left: float = 0.3
    """Of the sensor's imbalance. Measured charges were labelled by discharges, so a network that
    learnt from them has already met most of it."""
    onset_share: float = 0.015
    """A window's first interval with less of the rated charge than this is the load coming on."""
    worst_sd: float = 0.25
    """A window's reading that is less sure than this says no more than the rating does."""
    unlike_simulation: float = 1.3
    """What a real cell adds to the error of a network taught by the simulator, in its own sds."""


NARX = NarxParameters()


class Narx:
    """Picks the network that fits a charge or discharge, if one does."""

    def __init__(self, battery: Battery, model: Model, networks: ChemistryModel) -> None:
        self._battery, self._model, self._networks = battery, model, networks
        self.previous_ah: float | None = None
        """The last output, which is fed back."""
        self.notes: list[str] = []
        if networks.full is None and networks.discharge is None:
            self._note(f"has no network for {battery.chemistry}")

    def read(
        self,
        charge: Trace | None,
        discharge: Trace | None,
        episode: Episode,
        known: SocFilter,
        cell_ohm: float | None,
    ) -> CapacityMeasurement | None:
        """The surer of what a charge and the discharge after it say. A poor reading is None."""
        full = self._networks.full
        if full and discharge and "to_hottest" in full.factors and discharge.coldest_c() is None:
            self._note("needs a temperature sensor")
            if discharge.starts_full and discharge.ends_empty:
                return None
        factors = full_factors(discharge, episode, self._battery) if full and discharge else None
        readings: tuple[CapacityMeasurement | None, CapacityMeasurement | None]
        if full and discharge and factors:
            reading = read_full(
                self._model, full, factors, self._battery.rated_ah, self.previous_ah
            )
            readings = None, reading and self._with_sensor(reading, discharge, known)
        else:
            readings = (
                self._read_window(self._networks.charge, charge, known, cell_ohm),
                self._read_window(self._networks.discharge, discharge, known, cell_ohm),
            )
        surest = min(filter(None, readings), key=lambda each: each.sd, default=None)
        if surest:
            self.previous_ah = surest.capacity_ah
        return surest

    def _read_window(
        self,
        layout: WindowNetwork | None,
        leg: Trace | None,
        known: SocFilter,
        cell_ohm: float | None,
    ) -> CapacityMeasurement | None:
        if layout is None or leg is None:
            return None
        rated_ah = self._battery.rated_ah
        can_trim = len(leg) > 2 and not leg.marks[0] & (FULL | EMPTY)
        if can_trim and abs(leg[:2].moved_ah) < NARX.onset_share * rated_ah:
            leg = leg[1:]  # Windows cut from full cycles begin under load, so this one must too.
        # At one steady current, a curve that does not fit passes for a small offset.
        moved_ah, _ = Count.over(leg).corrected(known, least=2 * layout.added_sd)
        window = window_of(leg, moved_ah, cell_ohm, rated_ah)
        if window is None:
            return None
        reading = read_window(self._model, layout, window, rated_ah, self.previous_ah)
        if reading is None or reading.sd >= NARX.worst_sd:
            return None
        if self._networks.simulated:
            reading = reading.scaled(1.0, NARX.unlike_simulation * reading.sd)
        return self._with_sensor(reading, leg, known)

    def _with_sensor(
        self, reading: CapacityMeasurement, leg: Trace, known: SocFilter
    ) -> CapacityMeasurement:
        count = Count.over(leg)
        if not self._networks.simulated:
            count.in_ah *= NARX.imbalance_left
        return reading.scaled(1.0, count.corrected(known)[1] / abs(count.net_ah))

    def _note(self, lack: str) -> None:
        note = f"The model {self._model.name} {lack}, so capacity falls back on counting charge."
        if note not in self.notes:
            self.notes.append(note)


def window_inputs(projection: Projection, features: Vector, feedback: Vector | float) -> Vector:
    """The components, then the last output as log(capacity / charge moved)."""
    return np.concatenate([project(projection, features), np.asarray(feedback)[..., None]], axis=-1)


def full_inputs(projection: Projection, factors: Vector, feedback: Vector | float) -> Vector:
    """The components, then the last output as a share of the rated capacity, less one."""
    return window_inputs(projection, factors, np.asarray(feedback) - 1)


def read_full(
    model: Model,
    layout: FullNetwork,
    factors: dict[Factor, float],
    rated_ah: float,
    previous_ah: float | None,
) -> CapacityMeasurement | None:
    """Gao's equation 2, with this cycle's factors as well as the last output."""
    values = np.array([factors[name] for name in layout.factors])
    network = _fitting_network(model, layout.file, layout.projection, values)
    inputs = full_inputs(layout.projection, values, (previous_ah or rated_ah) / rated_ah)
    share = float(network(inputs)[0])
    return (
        _measurement(share * rated_ah, layout.sd / min(share, 1.0), 0.0) if share > 0.01 else None
    )


def read_window(
    model: Model, layout: WindowNetwork, window: Window, rated_ah: float, previous_ah: float | None
) -> CapacityMeasurement | None:
    """The file holds an ensemble, whose members each give log(capacity / charge) and its log sd."""
    features = window.features(rated_ah)
    network = _fitting_network(model, layout.file, layout.projection, features)
    # With no output yet, the first pass only makes one to feed back.
    capacity_ah = previous_ah or rated_ah
    for _ in range(1 if previous_ah else 2):
        feedback = math.log(capacity_ah / window.moved_ah)
        inputs = window_inputs(layout.projection, features, feedback)
        outputs = np.clip(network(inputs), -_LARGEST_LOG, _LARGEST_LOG)
        logs, log_sds = outputs[0::2], outputs[1::2]
        capacity_ah = window.moved_ah * math.exp(logs.mean())
    own_sd = math.hypot(math.exp(log_sds.mean()), logs.std())
    strangeness = float(np.linalg.norm(inputs[:-1])) / layout.projection.reach
    strange_sd = math.hypot(own_sd, layout.added_sd) * math.sqrt(max(strangeness, 1.0) ** 4 - 1)
    return _measurement(capacity_ah, math.hypot(own_sd, strange_sd), layout.added_sd)


def _measurement(
    capacity_ah: float, noise_sd: float, model_sd: float
) -> CapacityMeasurement | None:
    if not (0 < capacity_ah < math.inf and noise_sd < math.inf):
        return None
    return CapacityMeasurement("narx", capacity_ah, noise_sd, model_sd=model_sd)


def _fitting_network(model: Model, file: str, projection: Projection, features: Vector) -> Network:
    network = _network(model, file)
    widths = {len(projection.mean), *map(len, projection.axes)}
    if widths != {len(features)} or network.inputs != len(projection.axes) + 1:
        raise ModelError(f"model {model.name}: {file} does not fit its health factors")
    return network


@lru_cache(maxsize=32)
def _network(model: Model, file: str) -> Network:
    return Network(model.network(PART, file), f"model {model.name}: {file}")
