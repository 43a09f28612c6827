"""Runs the benchmarks, each against a baseline in the same run: python -m tests.tools.benchmarks"""

import argparse
import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.tools.benchmarks.measure import report


def available():
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [path.stem for path in files if "\ndef measure(" in path.read_text()]


def main():
    names = available()
    parser = argparse.ArgumentParser(prog="python -m tests.tools.benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}",
        flush=True,
    )
    # A child's peak memory starts from its parent's, so each benchmark gets a fresh process.
    context = multiprocessing.get_context("spawn")
    missed = 0
    for name in chosen:
        with ProcessPoolExecutor(1, context) as fresh:
            missed += fresh.submit(report, name).result()
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
