"""`fadewatch evaluate`: blind error, coverage and width of the forecasting methods.

`fleets` runs the tests on a data folder's fleets, and `papers` rebuilds the papers' tables.
"""

import argparse
from pathlib import Path

from edge.cli.flags.common import add_seed_flag, number
from edge.errors import UsageError
from models.evaluation.contenders import CONTENDERS, LINE
from models.forecast.registry import DEFAULT_METHOD, METHODS

EXAMPLE = """\
fadewatch evaluate data                            # trained on each cell's fleet, 5-fold
fadewatch evaluate data --leave-fleet-out --plot unseen.png
fadewatch evaluate data --model my-fleet --method all --json
fadewatch evaluate data --papers"""

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count, factor = parser.add_argument, number(int, 1), number(float, 0.01, 100)
    add("data", type=Path, metavar="DATA", help="holds index.csv, or folders that do")
    add(
        "--method",
        action="extend",
        type=_methods,
        help=f"of {', '.join(CONTENDERS)} or all; repeat it or use commas "
        f"(default: {DEFAULT_METHOD},{LINE})",
    )
    add(
        "--fleet",
        action="extend",
        type=lambda text: text.split(","),
        help="score these (default: every fleet of 5 cells or more)",
    )
    add("--stretch", type=factor, default=1.0, metavar="X", help="scored cells live X times longer")
    add("--steadiness", action="store_true", help="measure how the forecast moves from row to row")
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", type=Path, metavar="FILE", help=f"draw it ({', '.join(_PLOT_SUFFIXES)})")
    add_seed_flag(parser)
    add("--jobs", type=count, metavar="N", help="processes (default: one a core)")

    add = parser.add_argument_group("the test").add_mutually_exclusive_group().add_argument
    add("--folds", type=count, metavar="K", help="K-fold by cell within a fleet (the default: 5)")
    add("--leave-fleet-out", action="store_true", help="the generic recipe, less the scored fleet")
    add("--model", help="score a shipped model or a folder as it is")
    add("--papers", action="store_true", help="rebuild the tables of the five papers")

    add = parser.add_argument_group("details of a test").add_argument
    add("--train-cells", type=count, metavar="N", help="with folds: train on N cells only")
    add(
        "--prior",
        metavar="MODEL",
        help="with folds: lean on a model, or on other-fleets, which is the generic recipe less "
        "the scored fleet (default: none)",
    )
    add("--seeds", type=count, default=20, metavar="N", help="with --papers (default: 20)")


def run(args: argparse.Namespace) -> int:
    by_fold = not (args.leave_fleet_out or args.model or args.papers)
    if not by_fold and (args.train_cells or args.prior):
        raise UsageError("--train-cells and --prior belong to the test by folds")
    if args.folds == 1:
        raise UsageError("--folds must be 2 or more")
    if args.plot and args.plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise UsageError(f"--plot needs a name that ends in one of {', '.join(_PLOT_SUFFIXES)}")
    if args.plot and not args.plot.absolute().parent.is_dir():
        raise UsageError(f"--plot needs a folder that exists, unlike {args.plot.parent}")

    if args.papers:
        from edge.cli.evaluate.papers import run as run_papers

        return run_papers(args)
    from edge.cli.evaluate.fleets import run as run_fleets

    args.method = list(dict.fromkeys(args.method or (DEFAULT_METHOD, LINE)))
    return run_fleets(args)


def _methods(text: str) -> list[str]:
    names = [*METHODS, LINE] if text == "all" else text.split(",")
    if unknown := [name for name in names if name not in CONTENDERS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is none of {', '.join(CONTENDERS)}")
    return names
