"""`fadewatch collect`: keeps every gateway's messages in one database."""

import argparse
import os
import signal

from edge.cli.flags.broker import add_broker_flags, broker_from
from edge.cli.flags.common import add_database_flag, iso_date, number
from edge.errors import UsageError
from models.units import day_start_s

EXAMPLE = """\
fadewatch collect --host broker.local --database fleet.db --resend
fadewatch collect --host broker.local --database postgresql://fadewatch@db.local/fleet"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database_flag(parser, required=True)
    add = parser.add_argument_group("history from before the collector started").add_argument
    add("--resend", action="store_true", help="ask every gateway to send its stored history again")
    add("--since", type=iso_date, metavar="DATE", help="only from this day on")
    rate = number(float, 0.01, 1000)
    add("--rate", type=rate, default=20, metavar="N", help="a gateway, a second (default: 20)")
    add_broker_flags(parser)


def run(args: argparse.Namespace) -> int:
    from edge.event_log import start_logging
    from edge.fleet.collector import Collector
    from edge.fleet.database import parse_database, sqlite_file
    from edge.mqtt.connection import new_client
    from edge.mqtt.resend import ResendRequest

    if args.since and not args.resend:
        raise UsageError("--since limits what --resend asks for: give both")
    url, mqtt = parse_database(args.database), broker_from(args)
    new_client(mqtt)  # Refuses a password or certificate file that cannot be used.
    if (path := sqlite_file(url)) and (path.is_dir() or not os.access(path.parent, os.W_OK)):
        raise UsageError(f"--database {path} must be a file in a folder that can be written to")

    since_s = day_start_s(args.since) if args.since else None
    request = ResendRequest(os.urandom(8).hex(), since_s, args.rate) if args.resend else None
    collector = Collector(url, mqtt, request)
    for each in (signal.SIGTERM, signal.SIGINT):
        signal.signal(each, lambda *_: collector.stop())
    start_logging()
    collector.run()
    return 0
