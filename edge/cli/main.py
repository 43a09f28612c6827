"""Picks the subcommand, and turns bad input into one line and exit status 2.

A subcommand is a module with `EXAMPLE`, `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from keyword import iskeyword
from typing import NoReturn

from edge import __version__
from edge.errors import UsageError
from edge.text import one_line
from firmware_bridge.errors import BridgeError
from models.errors import ModelError

COMMANDS = {
    "demo": "Watch a virtual battery age, from its serial port to an MQTT subscriber",
    "init": "Write a settings file from what a port, bus or broker gives",
    "check": "Test the settings, the sources and the broker, and say what to mend",
    "run": "Run the daemon",
    "watch": "Show a live table of every battery on a broker",
    "replay": "Run the monitor on recorded logs",
    "forecast": "Forecast from tables of cycle and capacity",
    "report": "Write an HTML report from the store, logs or capacity tables",
    "export": "Print the stored history as CSV",
    "import": "Put old logs into a battery's history",
    "reset": "Start afresh after a battery swap, keeping the old history",
    "collect": "Keep every gateway's messages in one database",
    "plan": "Say how many of a fleet's batteries fall due in each coming quarter",
    "train": "Make a model from logs, capacity tables or both",
    "deploy": "Sign a model, and send it to the gateways that have opted in",
    "evaluate": "Score forecasting methods on a data folder",
    "convert": "Print any supported log as a clean log",
    "simulate": "Play a BMS on a pseudo-terminal or a broker",
    "decode": "Print what a BMS frame, or a CAN capture, holds",
}

_EXTRA_PACKAGES = frozenset(
    """amqtt cryptography flatbuffers matplotlib psycopg python_calamine rich scipy sklearn
    sqlalchemy tflite""".split()  # noqa: SIM905
)

BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    # The arrays are small, so BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = _dispatch(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes again on exit, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (UsageError, BridgeError, ModelError) as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _EXTRA_PACKAGES:
            raise
        return _refuse(
            f'this needs {package}: in the clone, run install.sh --with-all or pip install ".[all]"'
        )
    return status


def command_module(name: str) -> str:
    return f"edge.cli.{name}_" if iskeyword(name) else f"edge.cli.{name}"


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(
        prog="fadewatch",
        description="Battery capacity, remaining life and alarms, from a serial port to MQTT.",
        epilog="example:\n  fadewatch demo\n\nEach command has its own --help, with an example.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fadewatch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(
            name, help=summary, description=f"{summary}.", formatter_class=parser.formatter_class
        )
        if argv[:1] == [name]:
            module = import_module(command_module(name))
            subparser.epilog = "example:\n  " + module.EXAMPLE.replace("\n", "\n  ")
            subparser.set_defaults(run=module.run)
            module.add_arguments(subparser)
    if argv and not argv[0].startswith("-") and argv[0] not in COMMANDS:
        parser.error(f"there is no command {argv[0]!r}: {_guess(argv[0], COMMANDS)}")
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        chosen = commands.choices[args.command]
        flags = re.findall(r"--[a-z-]+", chosen.format_usage())
        hint = f": {_guess(unknown[0], flags)}" if unknown[0].startswith("--") else ""
        chosen.error(f"{unknown[0]!r} is not expected here{hint}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name may hold letters that the locale lacks, and JSON is UTF-8 everywhere.
        encoding = "utf-8" if getattr(args, "json", False) else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    return args.run(args)


def _guess(word: str, known: Iterable[str]) -> str:
    from edge.config.hints import suggestion  # Kept out of every start that needs none.

    return suggestion(word, known)


def _refuse(cause: str) -> int:
    print(f"fadewatch: {one_line(cause)}", file=sys.stderr)
    return BAD_INPUT
