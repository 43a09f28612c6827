"""Loads the workbook on standard input with capped memory, and aborts if that is not enough.

Run as: workbook_trial.py LIMIT_BYTES [SHEET]
"""

import io
import resource
import sys


def main(limit_bytes: int, wanted: list[str]) -> None:
    from python_calamine import CalamineWorkbook

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    inherited, highest = resource.getrlimit(resource.RLIMIT_AS)
    if inherited == resource.RLIM_INFINITY or inherited > limit_bytes:
        resource.setrlimit(resource.RLIMIT_AS, (limit_bytes, highest))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    # All are held at once, as the reader holds them.
    [book.get_sheet_by_name(name) for name in book.sheet_names if name in wanted or not wanted]


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
