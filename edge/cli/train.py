"""`fadewatch train`: a model from logs, capacity tables or a collected fleet."""

import argparse
import os
from functools import partial
from pathlib import Path

from edge.cli.flags.battery import add_battery_flags, battery_from
from edge.cli.flags.common import add_database_flag, add_files_argument, add_seed_flag
from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.flags.tables import batteries_in
from edge.cli.terminal import progress_bar, warn
from edge.errors import UsageError
from edge.parallel import ordered_map
from edge.text import one_line
from firmware_bridge.logs.capacity.reader import is_capacity_table
from models.bundle import DEFAULT_MODEL, load_model, save_model
from models.forecast.registry import METHODS

EXAMPLE = """\
fadewatch train --database fleet.db --out my-fleet
fadewatch train fleet/*.csv --rated-ah 100 --chemistry lfp --cells 4 --out my-fleet"""

# Fewer rows take less time than starting other processes does.
_ROWS_WORTH_SHARING = 30_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_files_argument(parser)
    add_database_flag(parser)
    add("--out", type=Path, required=True, metavar="DIR", help="the model's folder")
    add(
        "--prior",
        "--model",
        default=DEFAULT_MODEL,
        metavar="MODEL",
        help="the model to lean on, or none for a blind test (default: %(default)s)",
    )
    add("--method", choices=METHODS, help="has no effect: a model serves every method")
    add_seed_flag(parser)
    add_battery_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    if not args.files and not args.database:
        raise UsageError("name the logs or capacity tables, or a collected fleet with --database")
    options = log_options_from(args)
    tables: list[Path] = []
    logs: list[Path] = []
    # A file that is named twice is still one battery.
    for path in dict.fromkeys(args.files):
        (tables if is_capacity_table(path, options) else logs).append(path)
    battery = battery_from(args, for_logs=True) if logs else None
    prior = None if args.prior == "none" else load_model(args.prior)
    _check_writable(args.out)

    from edge.fleet.training_data import collected_curves, curve_of, study_logs
    from edge.pipeline.tables import forecast_inputs
    from models.training.assemble import train_model
    from models.training.fleet.validation import cross_validation_lines

    with progress_bar("Reading") as progress:
        curves = [
            curve
            for path in tables
            for name, table, own in batteries_in(path, args, battery_from, warn)
            if (curve := curve_of(name, own, forecast_inputs(table, own)))
        ]
        if args.database:
            curves += collected_curves(args.database, args.seed, warn, progress)
        prior_name = args.prior if prior else None
        studies = study_logs(logs, battery, prior_name, options, warn, progress) if battery else []
    if not curves and not studies:
        raise UsageError("these tables hold no capacity estimate")
    rows = sum(curve.cycles.size for curve in curves) + sum(len(study.cycles) for study in studies)
    mapper = partial(ordered_map, jobs=None if rows > _ROWS_WORTH_SHARING else 1)
    with progress_bar("Training") as progress:
        save_model(train_model(curves, studies, prior, args.seed, progress, mapper), args.out)

    count = len(curves) + len(studies)
    source = "one battery" if count == 1 else f"{count} batteries"
    leaning = "with no prior" if prior is None else f"leaning on {prior.name}"
    print(one_line(f"Wrote {args.out} from {source}, {leaning}."))
    print("\n".join(cross_validation_lines(load_model(str(args.out.resolve())))))
    return 0


def _check_writable(folder: Path) -> None:
    """Before the training rather than after it."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not existing.is_dir():
        raise UsageError(f"--out needs a folder, but {existing} is a file")
    if not os.access(existing, os.W_OK):
        raise UsageError(f"--out needs a folder that can be written to, but {existing} cannot")
