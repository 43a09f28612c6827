"""What `init` must know of a battery: read from its BMS, worked out, or else asked for."""

import argparse
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from edge.config.template import Value
from edge.errors import UsageError
from firmware_bridge.probe import ProbeResult
from firmware_bridge.sample import Sample
from models.battery import MAX_CELLS
from models.chemistry import CHEMISTRIES, PROFILES, Chemistry
from models.diagnostics.scale_check import cells_add_up

_Answer = TypeVar("_Answer")

_FROM_BMS = "read from the BMS"
# From these charge states up, only iron phosphate reads as low as this.
_LFP_HIGHEST_V_FROM_PCT = {30: 3.45, 80: 3.68}
_WIRING_DROP = 0.01
"""The share by which a pack's voltage may differ from the sum of its cells'."""


def battery_facts(args: argparse.Namespace, found: ProbeResult) -> dict[str, Value]:
    sample = max(found.samples, key=lambda sample: len(sample.cells_v))
    cells = _given(args.cells) or _cells_read(found, sample)
    chemistry = _given(args.chemistry) or _chemistry(sample, cells)
    cycles = sample.bms.cycles if sample.bms else None
    return {
        "chemistry": chemistry,
        "cells": cells or _cells_by_voltage(sample.voltage_v, cast(Chemistry, chemistry.value)),
        "rated_ah": _given(args.rated_ah) or _rated_ah(found),
        "initial_cycles": Value(cycles, _FROM_BMS) if cycles else Value(None),
    }


def _given(flag: str | float | None) -> Value | None:
    return None if flag is None else Value(flag)


def _cells_read(found: ProbeResult, sample: Sample) -> Value | None:
    count = found.fields.cell_count or (len(sample.cells_v) if cells_add_up(sample) else 0)
    if count:
        return Value(count, _FROM_BMS)
    if sample.cell_min_v and sample.cell_max_v:
        low_v, high_v = (
            sample.cell_min_v * (1 - _WIRING_DROP),
            sample.cell_max_v * (1 + _WIRING_DROP),
        )
        if len(fitting := _counts_that_fit(sample.voltage_v, low_v, high_v)) == 1:
            return Value(fitting[0], "told from the lowest and highest cell")
    return None


def _counts_that_fit(voltage_v: float, low_v: float, high_v: float) -> list[int]:
    return [count for count in range(1, MAX_CELLS) if low_v <= voltage_v / count <= high_v]


def _chemistry(sample: Sample, cells: Value | None) -> Value:
    soc_pct = sample.bms.soc_pct if sample.bms else None
    if cells and cells.value and soc_pct is not None:
        cell_v = sample.voltage_v / float(cells.value)
        lowest_v, limits = PROFILES["lfp"].working_v[0], _LFP_HIGHEST_V_FROM_PCT.items()
        if any(soc_pct >= pct and lowest_v < cell_v <= v for pct, v in limits):
            return Value("lfp", f"told from {cell_v:.2f} V a cell at {soc_pct:g} %")
    question = f"Chemistry ({', '.join(CHEMISTRIES)})"
    return Value(ask("chemistry", question, _known_chemistry))


def _known_chemistry(text: str) -> str:
    if text.lower() not in CHEMISTRIES:
        raise ValueError(text)
    return text.lower()


def _cells_by_voltage(voltage_v: float, chemistry: Chemistry) -> Value:
    fitting = _counts_that_fit(voltage_v, *PROFILES[chemistry].working_v)
    if len(fitting) == 1:
        return Value(fitting[0], f"told from {voltage_v:g} V")
    hint = f" ({fitting[0]} to {fitting[-1]} would fit)" if fitting else ""
    return Value(ask("cells", f"Cells in series{hint}", lambda text: _positive(int(text))))


def _rated_ah(found: ProbeResult) -> Value:
    if claimed_ah := found.fields.rated_ah or found.fields.full_ah:
        return Value(claimed_ah, _FROM_BMS)
    question = "Rated capacity in Ah"
    return Value(ask("rated-ah", question, lambda text: _positive(float(text.replace(",", ".")))))


def _positive(number: float) -> float:
    if not 0 < number < float("inf"):
        raise ValueError(number)
    return number


def ask(
    flag: str, question: str, parse: Callable[[str], _Answer], default: _Answer | None = None
) -> _Answer:
    """Answers may also be piped in, a line each."""
    while True:
        print(f"{question}: ", end="", flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        is_typed = bool(line) and sys.stdin.isatty()
        if not is_typed:
            print()
        if default is not None and not line.strip():
            return default
        with suppress(ValueError):
            if line.strip():
                return parse(line.strip())
        if not is_typed:
            raise UsageError(f"give --{flag}: it could not be read, and no usable answer was given")
