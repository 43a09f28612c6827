"""Which way the current flows, from a state column or from how the voltage answers it."""

import math
from collections.abc import Sequence

from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.inference.unsigned import signed_run_by_run, with_sign
from firmware_bridge.logs.inference.voltage_response import (
    CLEAR_AGREEMENT,
    STEADY,
    VoltageResponse,
    usual_current,
)
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.makers import Maker
from firmware_bridge.logs.parsing.names import direction_of

_ENOUGH_FOR_A_SIGNED_CURRENT = 0.3

_BOTH_WAYS = "the current never changes sign, yet the voltage both rises and falls under it"


def directions(cells: Sequence[str]) -> list[float]:
    return [math.nan if (way := direction_of(cell)) is None else way for cell in cells]


def signed_by_state(current: Sequence[float], states: Sequence[float]) -> list[float] | None:
    """The current with its states' signs, or None if they leave much of it unexplained."""
    net = {1.0: 0.0, -1.0: 0.0}
    for value, state in zip(current, states, strict=True):
        if state in net:
            net[state] += value
    if abs(net[1]) + abs(net[-1]) <= 0.8 * sum(map(abs, current)):
        return None
    factors = {1.0: -1.0 if net[1] < 0 else 1.0, -1.0: -1.0 if net[-1] > 0 else 1.0}
    factors[0.0] = max(factors.values())
    signed, factor = [], factors[0]
    for value, state in zip(current, states, strict=True):
        # A row such as Maccor's end of test belongs to the step before it.
        factor = factors.get(state, factor)
        signed.append(value * factor + 0.0)
    return signed


def check_stated_sign(voltage: Sequence[float], current: Sequence[float], warn: Warn) -> None:
    """For a sign that a format or flag fixes: it is kept, but not in silence if it looks wrong."""
    response = VoltageResponse(voltage, current)
    if (response.agreement() or 0.0) < -CLEAR_AGREEMENT:
        warn(
            "the voltage falls while the current, as read, charges the battery: "
            "its sign may be reversed (see --current-sign)"
        )
    elif is_one_signed(current) and response.has_long_run_against(1.0):
        warn(f"{_BOTH_WAYS}, so some of it may be read the wrong way (see --state-column)")


def is_one_signed(current: Sequence[float]) -> bool:
    floor = STEADY * usual_current(current)
    return (max(current) > floor) != (min(current) < -floor)


def signed_by_voltage(
    voltage: Sequence[float],
    current: Sequence[float],
    maker: Maker | None,
    flag: float | None,
    warn: Warn,
) -> Sequence[float]:
    """The current, positive when charging. `flag` is the factor that the user gave."""
    one_signed = is_one_signed(current)
    may_be_unsigned = one_signed and (not maker or (maker.may_be_unsigned and max(current) > 0))
    response = VoltageResponse(voltage, current)
    if may_be_unsigned and response.goes_both_ways():
        if signed := signed_run_by_run(voltage, current):
            warn(f"{_BOTH_WAYS}, so each run's direction was taken from the voltage")
            return signed
        if not flag:
            raise FileError(
                f"{_BOTH_WAYS}: name a charge/discharge column with --state-column, or, only if "
                "it all flows one way, give --current-sign"
            )
        warn(f"{_BOTH_WAYS}, so --current-sign may read some of it the wrong way")
        return with_sign(current, flag)
    score = response.agreement()
    if flag or (maker and (not may_be_unsigned or score is None)) or not any(current):
        signed = with_sign(current, flag or (maker.sign if maker else 1.0))
        check_stated_sign(voltage, signed, warn)
        return signed
    if score is None or abs(score) < _ENOUGH_FOR_A_SIGNED_CURRENT:
        raise FileError(
            "the voltage does not show the sign of the current: "
            "give --current-sign charge-positive or discharge-positive"
        )
    if score < 0:
        warn("the voltage shows that positive current discharges, so its sign was reversed")
    return with_sign(current, math.copysign(1.0, score))
