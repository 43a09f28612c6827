"""Compares two replays of one log: python -m tests.tools.platforms.compare A.jsonl B.jsonl"""

import json
import sys
from pathlib import Path

# A last bit can make a particle filter resample differently, so forecasts get more room.
FORECAST_TOLERANCE = 0.02
OTHER_TOLERANCE = 1e-4
# These repeat the numbers as text.
DERIVED = {"id", "message", "eol_date"}


def largest_differences(ours, theirs):
    """By key, as a share of the figure; of at least 10 for a forecast's cycles and days."""
    assert len(ours) == len(theirs) > 0, f"{len(ours)} messages against {len(theirs)}"
    largest = {}
    for one, other in zip(ours, theirs, strict=True):
        for key in one.keys() - DERIVED:
            a, b = one[key], other[key]
            if isinstance(a, float) and isinstance(b, float):
                is_forecast = key.startswith("rul_") or one.get("unit") == "cycles"
                name = "forecast" if is_forecast else key
                share = abs(a - b) / max(abs(a), 10 if is_forecast else 1e-3)
                largest[name] = max(largest.get(name, 0), share)
            else:
                assert a == b, f"cycle {one['cycle']}: {key} is {a!r} against {b!r}"
    return largest


def main():
    ours, theirs = (
        [json.loads(line) for line in Path(name).read_text().splitlines()] for name in sys.argv[1:]
    )
    agrees = True
    for key, share in sorted(largest_differences(ours, theirs).items()):
        tolerance = FORECAST_TOLERANCE if key == "forecast" else OTHER_TOLERANCE
        agrees &= share <= tolerance
        print(f"{key:20} differs by at most {share:.1e} (tolerance {tolerance:g})")
    print(f"{len(ours)} messages {'agree' if agrees else 'DO NOT agree'}")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
