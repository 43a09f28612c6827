"""Names the fleet's database, for the commands that use one."""

import argparse


def add_database_flag(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    parser.add_argument(
        "--database",
        required=required,
        metavar="URL",
        help="the collected fleet: a SQLite file, or postgresql://USER@HOST/NAME",
    )
