"""`fadewatch convert`: any supported log, as a clean log or in the Battery Data Format."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from msgspec import msgpack

from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.terminal import progress_bar, warn
from firmware_bridge.logs.errors import INCOMPLETE
from firmware_bridge.logs.reader import read_logs
from firmware_bridge.logs.writer import BdfWriter, CleanLayout
from firmware_bridge.sample import Sample, is_unix_time

EXAMPLE = """\
fadewatch convert arbin.xlsx > cell.csv
fadewatch convert logger.csv --current-unit mA --to bdf > cell.bdf.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="one battery's logs")
    parser.add_argument(
        "--to",
        "--format",
        choices=("clean", "bdf"),
        default="clean",
        help="a clean log, or the Battery Data Format (default: %(default)s)",
    )
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    left_out: Counter[str] = Counter()
    layout, dated = CleanLayout(), True
    sizes = []
    # The header depends on every row, and a refused file must print nothing: so rows wait on disk.
    with tempfile.TemporaryFile() as spool:
        with progress_bar("Reading") as progress:
            options = log_options_from(args)
            for block in read_logs(
                args.logs, options, warn=warn, progress=progress, left_out=left_out
            ):
                layout = layout.widened_for(block)
                dated = dated and is_unix_time(block[0].time_s)
                sizes.append(spool.write(msgpack.encode(block)))
        bdf = BdfWriter(dated=dated, temperature="temperature_c" in layout.optional)
        writer = bdf if args.to == "bdf" else layout
        sys.stdout.write(writer.header())
        spool.seek(0)
        for size in sizes:
            sys.stdout.write(writer.rows(msgpack.decode(spool.read(size), type=list[Sample])))
    if left_out[INCOMPLETE]:
        warn(f"left out {left_out[INCOMPLETE]} row(s) with no time, voltage or current")
    return 0
