"""The `capacity` part of a model: for each chemistry, its networks and open-circuit curve."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

PART = "capacity"

Positive = Annotated[float, Meta(gt=0)]
Factor = Literal["to_empty", "to_knee", "load_current", "output_current", "to_hottest"]


class Projection(Struct, frozen=True):
    """A PCA: components = axes @ (features - mean), each of unit variance in training."""

    mean: list[float]
    axes: list[list[float]]
    reach: Positive
    """Nearly all training examples had components shorter than this."""


class FullNetwork(Struct, frozen=True):
    """Gao's NARX, for a steady discharge from full to empty."""

    file: str
    factors: list[Factor]
    projection: Projection
    sd: Positive
    """Relative, as all of these are."""


class WindowNetwork(Struct, frozen=True):
    """The NARX for a partial charge or discharge."""

    file: str
    projection: Projection
    added_sd: Positive
    """What another battery adds to the sd that the network gives."""


class OpenCircuitCurve(Struct, frozen=True):
    """One cell's voltage at rest after a discharge. Both lists rise."""

    soc: Annotated[list[float], Meta(min_length=2)]
    voltage_v: Annotated[list[float], Meta(min_length=2)]
    sd_v: Positive

    def __post_init__(self) -> None:
        if len(self.soc) != len(self.voltage_v):
            raise ValueError("the curve's two lists differ in length")


class ChemistryModel(Struct, frozen=True, kw_only=True):
    curve: OpenCircuitCurve | None = None
    full: FullNetwork | None = None
    discharge: WindowNetwork | None = None
    charge: WindowNetwork | None = None
    simulated: bool = False
    """The networks were trained on simulated cells."""


class CapacityModel(Struct, frozen=True):
    chemistries: dict[str, ChemistryModel]
