"""Gives a direction to each run of a current that was logged by its size alone."""

import math
from array import array
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise, starmap
from operator import sub

from firmware_bridge.logs.inference.voltage_response import (
    MANY_STEPS,
    PLAIN_CHANGE,
    STEP,
    VoltageResponse,
    usual_current,
)

_AT_REST = 0.005
"""Of the usual current: below the end of a charge's taper."""
_CLEAR_RUN = 0.8
_TURN = 0.3
"""A voltage that goes back by this share of its travel may have changed direction."""
_UNCLEAR_SHARE = 0.02
"""Of all the charge. Such rows take the direction of the run before them."""


def with_sign(current: Sequence[float], sign: float) -> Sequence[float]:
    return current if sign > 0 else array("d", (0.0 - value for value in current))


def signed_run_by_run(voltage: Sequence[float], current: Sequence[float]) -> Sequence[float]:
    """For a tester that logs only the current's size. Nothing, unless nearly every run is clear."""
    sizes = array("d", map(abs, current))
    usual = usual_current(sizes)
    signed, unclear, sign = array("d", sizes), 0.0, -1.0
    for rest_to_rest in _runs(sizes, lambda a, b: (a > _AT_REST * usual) != (b > _AT_REST * usual)):
        if sizes[rest_to_rest.start] <= _AT_REST * usual:
            found = [(rest_to_rest, sign)]
        elif way := _direction(voltage, sizes, rest_to_rest, with_edges=True):
            found = [(rest_to_rest, way)]
        else:  # A charge may follow a discharge with no rest between them.
            parts = _runs(sizes, lambda a, b: abs(a - b) > STEP * usual, rest_to_rest)
            found = [(part, _direction(voltage, sizes, part, with_edges=False)) for part in parts]
        for rows, way in found:
            sign = way or sign
            unclear += 0.0 if way else sum(sizes[rows])
            signed[rows] = array("d", with_sign(sizes[rows], sign))
    return signed if unclear <= _UNCLEAR_SHARE * sum(sizes) else ()


def _runs(
    sizes: Sequence[float], is_edge: Callable[[float, float], bool], rows: slice = slice(0, None)
) -> list[slice]:
    some = sizes[rows]
    edges = (at for at, pair in enumerate(pairwise(some), rows.start + 1) if is_edge(*pair))
    return list(starmap(slice, pairwise([rows.start, *edges, rows.start + len(some)])))


def _direction(
    voltage: Sequence[float], sizes: Sequence[float], rows: slice, *, with_edges: bool
) -> float:
    """1 or -1, and 0 where the voltage does not show one direction for all of these rows."""
    volts = voltage[rows]
    rise, fall = (
        max(map(sub, volts, accumulate(volts, min))),
        max(map(sub, accumulate(volts, max), volts)),
    )
    plain = PLAIN_CHANGE * abs(volts[0])
    if not with_edges:
        is_clear = len(volts) >= MANY_STEPS and min(rise, fall) < plain < max(rise, fall)
        return math.copysign(1.0, rise - fall) if is_clear else 0.0
    around = slice(max(rows.start - 1, 0), rows.stop + 1)
    response = VoltageResponse(voltage[around], sizes[around])
    score = response.agreement() or 0.0
    turns = min(rise, fall) > max(2 * plain, _TURN * max(rise, fall))
    is_clear = abs(score) >= _CLEAR_RUN and not turns and not response.goes_both_ways()
    return math.copysign(1.0, score) if is_clear else 0.0
