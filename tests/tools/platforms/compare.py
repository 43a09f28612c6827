"""Compares two runs' messages: python -m tests.tools.platforms.compare A.jsonl B.jsonl"""

import argparse
import json
import sys
from pathlib import Path

TOLERANCE = 1e-4
# These repeat the numbers as text.
DERIVED = {"id", "message", "eol_date", "advice"}
OF_THE_FORECAST = ("rul_", "calendar_share_pct", "advice_years_gained")


def largest_differences(ours, theirs):
    """By key, as a share of the figure."""
    assert len(ours) == len(theirs) > 0, f"{len(ours)} messages against {len(theirs)}"
    largest = {}
    for one, other in zip(ours, theirs, strict=True):
        for key in one.keys() - DERIVED:
            a, b = one[key], other[key]
            if isinstance(a, float) and isinstance(b, float):
                largest[key] = max(largest.get(key, 0), abs(a - b) / max(abs(a), 1e-3))
            else:
                assert a == b, f"cycle {one['cycle']}: {key} is {a!r} against {b!r}"
    return largest


def without_forecasts(messages):
    return [
        {key: value for key, value in message.items() if not key.startswith(OF_THE_FORECAST)}
        for message in messages
        if message.get("kind") != "end_of_life_near"
    ]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", nargs=2, type=Path)
    parser.add_argument("--without-forecasts", action="store_true")
    args = parser.parse_args()
    runs = [[json.loads(line) for line in path.read_text().splitlines()] for path in args.runs]
    largest = largest_differences(
        *(map(without_forecasts, runs) if args.without_forecasts else runs)
    )
    key = max(largest, key=largest.get)
    print(f"{key} differs most, by {largest[key]:.1e} (tolerance {TOLERANCE:g})")
    return largest[key] > TOLERANCE


if __name__ == "__main__":
    sys.exit(main())
