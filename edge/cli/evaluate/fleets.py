"""Runs and prints the tests of `fadewatch evaluate` on a data folder's fleets."""

import argparse
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

import msgspec

from edge.cli.terminal import progress_bar, warn
from edge.errors import UsageError
from edge.fleet.data_folder import Collection, read_collection
from edge.parallel import ordered_map
from edge.text import one_line
from models.bundle import Part, load_model
from models.evaluation.summary import Summary, SummaryRow, summarise
from models.evaluation.trials import (
    Trial,
    generic_without,
    run_trial,
    trials_by_fold,
    trials_of_model,
)
from models.forecast.registry import DEFAULT_METHOD, METHODS
from models.training.cells import KnownLife

_FOLDS = 5
_LEAST_CELLS = 5
_OTHER_FLEETS = "other-fleets"


def run(args: argparse.Namespace) -> int:
    if args.plot:
        # Before the work, in case matplotlib is missing.
        from models.evaluation.plot import draw_evaluation

    trials = _trials(args, read_collection(args.data))
    work = partial(
        run_trial,
        methods=args.method,
        seed=args.seed,
        stretch=args.stretch,
        every_row=args.steadiness,
    )
    with progress_bar("Scoring") as progress:
        scores = list(chain.from_iterable(ordered_map(work, trials, progress, jobs=args.jobs)))
    summaries = [summarise([s for s in scores if s.method == method]) for method in args.method]

    seen = summaries[0].seen_cells
    title = one_line(f"{'NOT BLIND' if seen else 'Blind'}: {_describe(args)}")
    if seen:
        warn(f"not blind: the model or its prior was trained on {len(seen)} of the scored cells")
    if args.json:
        report = {"test": _describe(args), "blind": not seen, "methods": summaries}
        print(msgspec.json.encode(report).decode())
    else:
        print(title, *map(_tables, summaries), sep="\n\n")
    if args.plot:
        draw_evaluation(title, summaries, scores, args.plot)
    return 0


def _trials(args: argparse.Namespace, collection: Collection) -> list[Trial]:
    fleets = _chosen_fleets(collection.lives, args.fleet)
    given: list[dict[str, Part] | None]
    if args.leave_fleet_out or args.prior == _OTHER_FLEETS:
        given = list(_blind_recipes(args, collection, fleets))
    elif name := args.model or (args.prior != "none" and args.prior):
        given = [dict(load_model(name).parts)] * len(fleets)
    else:
        given = [None] * len(fleets)

    trials = []
    for fleet, parts in zip(fleets.values(), given, strict=True):
        if args.leave_fleet_out or args.model:
            trials += trials_of_model(fleet, parts)
        else:
            folds = args.folds or _FOLDS
            trials += trials_by_fold(fleet, parts, folds, args.train_cells, args.seed)
    return trials


def _blind_recipes(
    args: argparse.Namespace, collection: Collection, fleets: Mapping[str, Sequence[KnownLife]]
) -> list[dict[str, Part]]:
    """For each fleet, the generic recipe without its source."""
    lives = collection.lives
    has_papers = not {DEFAULT_METHOD}.issuperset(METHODS.keys() & args.method)
    paper_curves = [c.curve for c in lives if has_papers and c.folder == lives[0].folder]
    sources = [fleet[0].curve.source for fleet in fleets.values()]
    distinct = list(dict.fromkeys(sources))
    work = partial(generic_without, collection.curves, paper_curves, args.seed)
    with progress_bar("Training without each fleet") as progress:
        made = dict(
            zip(distinct, ordered_map(work, distinct, progress, jobs=args.jobs), strict=True)
        )
    return [made[source] for source in sources]


def _chosen_fleets(
    cells: Sequence[KnownLife], names: Sequence[str] | None
) -> dict[str, list[KnownLife]]:
    fleets: dict[str, list[KnownLife]] = {}
    for cell in cells:
        fleets.setdefault(cell.curve.fleet or "", []).append(cell)
    if not names:
        return {name: own for name, own in fleets.items() if len(own) >= _LEAST_CELLS} or fleets
    if unknown := [name for name in names if name not in fleets]:
        raise UsageError(f"there is no fleet {unknown[0]!r}: choose from {', '.join(fleets)}")
    return {name: fleets[name] for name in names}


def _describe(args: argparse.Namespace) -> str:
    if args.model:
        test = f"model {args.model}"
    elif args.leave_fleet_out:
        test = "the generic recipe, leaving the cell's whole fleet out"
    else:
        cells = f"{args.train_cells} cells of " if args.train_cells else ""
        test = f"trained on {cells}the cell's fleet, {args.folds or _FOLDS}-fold by cell"
        test += f", prior {args.prior or 'none'}"
    return test if args.stretch == 1 else f"{test}; cells stretched {args.stretch:g} times"


def _tables(summary: Summary) -> str:
    rows: dict[str, SummaryRow] = {
        f"  {one_line(name)}": row for name, row in summary.by_fleet.items()
    }
    if len(summary.by_folder) > 1:
        rows |= {f"mean of {one_line(name)}/": row for name, row in summary.by_folder.items()}
    rows["mean of the fleets"] = summary.overall
    stages = summary.early_by_life_pct | summary.by_life_pct
    rows |= {f"  at {share} % of life": row for share, row in stages.items()}
    rows |= {f"  {one_line(name)}, early": row for name, row in summary.early_by_fleet.items()}
    lines = [*_table(summary.method, rows), f"A forecast takes {summary.forecast_cpu_ms:.2f} ms."]
    if moves := summary.steadiness:
        lines.append(
            f"From row to row the end of life moves by {moves.mean_pct:.2f} % of the life (median "
            f"{moves.median_pct:.2f}, 99th percentile {moves.p99_pct:.2f}, "
            f"largest {moves.largest_pct:.1f})."
        )
    return "\n".join(lines)


def _table(heading: str, rows: Mapping[str, SummaryRow]) -> list[str]:
    width = max(map(len, (heading, *rows)))
    return [f"{heading:{width}}  cells    error  coverage    width"] + [
        f"{name:{width}}  {row.cells:5}  {row.error_pct:5.1f} %  {row.coverage_pct:6.1f} %  "
        f"{row.width_pct:5.1f} %"
        for name, row in rows.items()
    ]
