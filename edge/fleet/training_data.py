"""Reads users' files into what the trainers take."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from edge.errors import UsageError
from edge.parallel import ordered_map
from edge.pipeline.offline import battery_name
from firmware_bridge.logs.formats.capacity_table import read_capacity_table
from firmware_bridge.logs.options import LogOptions, Progress, Warn
from firmware_bridge.logs.reader import read_log
from models.battery import Battery
from models.training.capacity.trainer import LogStudy, study_log
from models.training.cells import FadeCurve


def read_curve(path: Path, battery: Battery, options: LogOptions, warn: Warn) -> FadeCurve:
    table = read_capacity_table(path, options, warn=warn)
    return FadeCurve(
        battery_name(path), battery, np.array(table.cycles), np.array(table.capacity_ah)
    )


def study_logs(
    paths: Sequence[Path], battery: Battery, options: LogOptions, warn: Warn, progress: Progress
) -> list[LogStudy]:
    """Labels are the logs' own full discharges, so at least one log must have some."""
    studies = []
    for study, warnings in ordered_map(partial(_study, battery, options), paths, progress):
        for warning in warnings:
            warn(warning)
        studies.append(study)
    unlabelled = [path for path, study in zip(paths, studies, strict=True) if study.curve is None]
    advice = "check --chemistry, --cells and --empty-v"
    if unlabelled and len(unlabelled) == len(paths):
        raise UsageError(
            f"{paths[0]} has too few discharges from full to empty to learn from: {advice}"
        )
    for path in unlabelled:
        warn(f"{path} has too few discharges from full to empty to learn from: {advice}")
    return studies


def _study(battery: Battery, options: LogOptions, path: Path) -> tuple[LogStudy, list[str]]:
    warnings: list[str] = []
    blocks = read_log(path, options, warn=warnings.append)
    return study_log(battery_name(path), battery, blocks), warnings
