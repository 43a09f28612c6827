"""Turns tables, logs and a collected fleet into what the trainers take."""

import dataclasses
import random
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from edge.errors import UsageError
from edge.fleet.entries import forecast_inputs_of
from edge.parallel import ordered_map
from edge.pipeline.messages import Health, Message
from edge.pipeline.offline import ReplayRecord, battery_name, replay_logs
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.logs.options import LogOptions, Progress, Warn
from firmware_bridge.logs.reader import read_log
from models.battery import Battery, describe_battery
from models.bundle import DEFAULT_MODEL
from models.conditions import OperatingConditions
from models.errors import ModelError
from models.observation import ForecastInput
from models.training.capacity.labels import LogStudy, study_log
from models.training.cells import FadeCurve
from models.units import DAY_S

MOST_BATTERIES_READ = 2000
"""Of a larger collected fleet a random sample is read. A model keeps fewer still."""


def curve_of(name: str, battery: Battery, steps: Sequence[ForecastInput]) -> FadeCurve | None:
    """What the forecast was told of a battery, a row an observation. None if there was none."""
    places = [place for place, step in enumerate(steps) if step.observation]
    observations = [step.observation for step in steps if step.observation]
    if not observations:
        return None
    # A recalibration rescales every estimate before it.
    scales = np.cumprod([1.0, *(each.recalibrated for each in observations[:0:-1])])[::-1]
    times_s = np.array([steps[place].time_s for place in places], float)
    last = steps[-1]
    if last.time_s is not None and last.age_days is not None:
        battery = replace(battery, installed_s=last.time_s - last.age_days * DAY_S)
    names = dict.fromkeys(factor for each in observations for factor in each.factors)
    return FadeCurve(
        name,
        battery,
        np.maximum.accumulate([each.cycle for each in observations]),
        scales * [each.capacity_ah for each in observations],
        time_s=None if np.isnan(times_s).any() else times_s,
        sd_ah=scales * np.array([each.sd_ah for each in observations], float),
        conditions=[
            _mean_conditions(steps, range(before + 1, place + 1))
            for before, place in zip([-1, *places], places, strict=False)
        ],
        factors={n: np.array([each.factors.get(n) for each in observations], float) for n in names},
    )


def _mean_conditions(steps: Sequence[ForecastInput], places: range) -> OperatingConditions:
    """Weighted by the time that each step covers."""
    if len(places) == 1:
        return steps[places[0]].conditions
    spans_s = [max((steps[p].time_s or 0) - (steps[max(p - 1, 0)].time_s or 0), 1) for p in places]
    means = {}
    for key in OperatingConditions.__struct_fields__:
        values = np.array([getattr(steps[place].conditions, key) for place in places], float)
        if (known := np.isfinite(values)).any():
            means[key] = float(np.average(values[known], weights=np.compress(known, spans_s)))
    return OperatingConditions(**means)


def collected_curves(database: str, seed: int, warn: Warn, progress: Progress) -> list[FadeCurve]:
    """Every pack's that a gateway has watched, also those that were replaced."""
    from edge.fleet.reader import read_fleet

    curves = []
    with read_fleet(database) as fleet:
        names = fleet.batteries()
        if len(names) > MOST_BATTERIES_READ:
            warn(f"reading a random {MOST_BATTERIES_READ:,} of the {len(names):,} batteries")
            names = random.Random(seed).sample(names, MOST_BATTERIES_READ)
        for done, name in enumerate(names, 1):
            try:
                curves += [c for each in fleet.histories(name) for c in _collected(str(name), each)]
            except ModelError as error:
                warn(f"{name} is left out: {error}")
            progress(done / len(names))
    if not curves:
        raise UsageError("the database holds no capacity estimate yet")
    return curves


def _collected(name: str, history: Sequence[Message]) -> Iterator[FadeCurve]:
    healths = [message for message in history if isinstance(message, Health)]
    # A bank's messages only add up its packs'.
    if not healths or (last := healths[-1]).bank_packs is not None:
        return
    battery = describe_battery(last.rated_ah, eol_ah=last.eol_ah, chemistry=last.chemistry)
    if curve := curve_of(name, battery, forecast_inputs_of(healths)):
        yield curve


def study_logs(
    paths: Sequence[Path],
    battery: Battery,
    prior: str | None,
    options: LogOptions,
    warn: Warn,
    progress: Progress,
) -> list[LogStudy]:
    """Full discharges teach the capacity networks, and every estimate teaches the forecast."""
    studies = []
    work = partial(_study, battery, prior, options)
    for study, warnings in ordered_map(work, paths, progress):
        for warning in dict.fromkeys(warnings):
            warn(warning)
        studies.append(study)
    complaints = [
        f"{path} gives no capacity estimate: check --chemistry, --cells and --rated-ah"
        for path, study in zip(paths, studies, strict=True)
        if study.curve is None
    ]
    if complaints and len(complaints) == len(paths):
        raise UsageError(complaints[0])
    for complaint in complaints:
        warn(complaint)
    return studies


def _study(
    battery: Battery, prior: str | None, options: LogOptions, path: Path
) -> tuple[LogStudy, list[str]]:
    warnings: list[str] = []
    study = study_log(battery_name(path), battery, read_log(path, options, warn=warnings.append))
    # With no prior, counted capacities keep the model blind to the cells behind `generic`.
    if prior is None and study.curve is not None:
        return study, warnings
    settings = MonitorSettings(battery=battery, model=prior or DEFAULT_MODEL)
    record = ReplayRecord()
    deque(replay_logs([path], settings, options, Counter(), record=record), maxlen=0)
    return dataclasses.replace(study, curve=curve_of(study.name, battery, record.history)), warnings
