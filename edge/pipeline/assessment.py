"""Advice and the warranty's standing, from a `health` message and the forecast behind it."""

from functools import partial
from typing import NamedTuple

from edge.pipeline.messages import Health, is_above_rating
from edge.pipeline.settings import MonitorSettings
from models.advice import Advice, advise
from models.battery import Battery
from models.forecast.interface import Outlook
from models.stats import normal_below
from models.warranty import ServiceUse, WarrantyStanding, assess_warranty


class Assessment(NamedTuple):
    advice: list[Advice]
    warranty: WarrantyStanding


def assess(
    settings: MonitorSettings, health: Health, outlook: Outlook | None, *, trusted: bool = True
) -> Assessment:
    """With readings that are not `trusted`, or a rating in doubt, only the limits are judged."""
    trusted = trusted and health.capacity_ah is not None and not is_above_rating(health)
    advice = []
    if trusted and outlook and health.status == "ok" and health.rul_days is not None:
        advice = advise(outlook, health.rul_days)
    if settings.warranty is None:
        return Assessment(advice, WarrantyStanding())

    use = _service_use(settings.battery, health)
    has_evidence = trusted and health.status != "learning"
    chance_below = partial(_chance_below, health, outlook) if has_evidence else lambda *_: None
    return Assessment(
        advice, assess_warranty(settings.warranty, health.rated_ah, use, chance_below)
    )


def _chance_below(
    health: Health, outlook: Outlook | None, ah: float, days: float | None, cycles: float | None
) -> float | None:
    if outlook is not None:
        if days is not None:
            return outlook.chance_below(ah, days=days)
        return None if cycles is None else outlook.chance_below(ah, cycles=cycles)
    # The papers' methods give no paths of capacity, but the present can still be judged.
    if days != 0 or health.capacity_ah is None:
        return None
    if not health.capacity_sd_ah:
        return float(health.capacity_ah < ah)
    return normal_below(ah, health.capacity_ah, health.capacity_sd_ah)


def _service_use(battery: Battery, health: Health) -> ServiceUse:
    cycles = battery.initial_cycles + health.cycle
    cycles_a_day = cycles / health.age_days if health.age_days else None
    if health.rul_days and health.rul_cycles is not None:
        cycles_a_day = health.rul_cycles / health.rul_days

    kwh = kwh_a_cycle = None
    if battery.chemistry is not None:
        nominal_v = battery.cells * battery.profile.nominal_v
        kwh_a_cycle = health.rated_ah * nominal_v / 1000
        # A table counts no energy, and nothing does before the record begins.
        uncounted = cycles if health.throughput_kwh is None else battery.initial_cycles
        kwh = (health.throughput_kwh or 0.0) + uncounted * kwh_a_cycle
    return ServiceUse(
        days=health.age_days,
        cycles=cycles,
        throughput_kwh=kwh,
        cycles_a_day=cycles_a_day,
        kwh_a_cycle=kwh_a_cycle,
    )
