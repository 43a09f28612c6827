"""The recipe of the shipped models' forecasting parts."""

from collections.abc import Sequence

from models.bundle import Part
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior
from models.training.fleet.model import lessons_part, simulated_lessons, with_strangers
from models.training.fleet.shapes import record_of


def train_generic_parts(curves: Sequence[FadeCurve], seed: int) -> dict[str, Part]:
    """What the cells teach about batteries of any fleet: their shapes, but not their lives."""
    lessons = simulated_lessons(seed)
    for fleet in dict.fromkeys(curve.fleet for curve in curves):
        records = [record_of(curve) for curve in curves if curve.fleet == fleet]
        lessons = with_strangers(lessons, [record for record in records if record], seed)
    seen = [curve.fingerprint for curve in curves]
    return train_fade_prior(curves, None, seed) | lessons_part(lessons, seen)
