"""The settings of one battery's monitor."""

from msgspec import Struct

from models.battery import Battery
from models.bundle import DEFAULT_MODEL
from models.forecast.methods import DEFAULT_METHOD


class MonitorSettings(Struct, frozen=True, kw_only=True):
    battery: Battery
    model: str = DEFAULT_MODEL
    method: str = DEFAULT_METHOD
    seed: int = 0
