"""Puts what a port gave into words, and compares it with the battery's settings."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from firmware_bridge.sample import Sample
from firmware_bridge.serial.probe import ProbeResult, other_users
from models.battery import Battery
from models.diagnostics.scale_check import ScaleCheck

_CAPACITIES_AGREE = 1.25
_ANOTHER_UNIT = 5.0


class CheckResult(NamedTuple):
    verdict: Literal["ok", "", "note", "MEND"]
    text: str


def describe(findings: ProbeResult) -> Iterator[str]:
    """The protocol, the latest reading and the BMS's own figures."""
    assert findings.in_use is not None
    sample, figures, in_use = findings.samples[-1], findings.figures, findings.in_use
    yield _listed(
        f"protocol {in_use.protocol} at {in_use.baud} baud",
        in_use.address is not None and f"address {in_use.address}",
        figures.model and f"model {figures.model}",
        sample.pack_id and f"pack_id {sample.pack_id}",
    )
    flow = "charging" if sample.current_a > 0 else "discharging" if sample.current_a else "at rest"
    yield _listed(
        f"voltage {sample.voltage_v:g} V",
        f"current {sample.current_a:g} A ({flow})",
        sample.temperature_c is not None and f"{sample.temperature_c:.1f} C",
    )
    if cells := sample.cells_v:
        yield f"{len(cells)} cell{'s' * (len(cells) > 1)}, {min(cells):.3f} to {max(cells):.3f} V"
    if (bms := sample.bms) and (
        own := _listed(
            bms.soc_pct is not None and f"{bms.soc_pct:g} % charged",
            figures.remaining_ah is not None and f"{figures.remaining_ah:g} Ah left",
            bool(figures.full_ah) and f"{figures.full_ah:g} Ah when full",
            bool(figures.rated_ah) and f"rated {figures.rated_ah:g} Ah",
            bms.cycles is not None and f"{bms.cycles} cycles",
        )
    ):
        yield f"the BMS's own figures: {own}"


def _listed(*parts: str | bool | None) -> str:
    return ", ".join(part for part in parts if part and isinstance(part, str))


def trouble_with(port: str, findings: ProbeResult) -> str:
    """Why a device gave no reading."""
    users = other_users(port)
    return f"{findings.trouble}" + (f". The port is open in {', '.join(users)}" if users else "")


def check_battery(port: str, battery: Battery, findings: ProbeResult) -> Iterator[CheckResult]:
    if not findings.samples:
        yield CheckResult("MEND", trouble_with(port, findings))
        return
    for index, text in enumerate(describe(findings)):
        yield CheckResult("" if index else "ok", text)
    if mismatch := _mismatch(battery, findings):
        yield CheckResult("MEND", mismatch)
    for text in (*_doubts(battery, findings), *findings.remarks):
        yield CheckResult("note", text)
    if users := other_users(port):
        yield CheckResult(
            "note", f"the port is also open in {', '.join(users)}, which may take readings"
        )


def _mismatch(battery: Battery, findings: ProbeResult) -> str | None:
    """One odd reading among good ones is no fault of the settings."""
    count = findings.figures.cell_count
    if count and count != battery.cells:
        return f"the BMS reports {count} cells but cells is {battery.cells}: set cells = {count}"
    faults = list(map(ScaleCheck(battery).fault, _fullest(findings.samples)))
    return faults[-1].message if faults[-1] and all(faults) else None


def _fullest(samples: list[Sample]) -> list[Sample]:
    return [sample for sample in samples if sample.cells_v] or samples


def _doubts(battery: Battery, findings: ProbeResult) -> Iterator[str]:
    bms = findings.samples[-1].bms
    if bms is None:
        return
    if bms.faults:
        yield f"the BMS reports: {', '.join(bms.faults)}"
    if claimed_ah := findings.figures.rated_ah or bms.capacity_ah:
        ratio = max(claimed_ah / battery.rated_ah, battery.rated_ah / claimed_ah)
        if ratio > _CAPACITIES_AGREE:
            unit = ", or capacity_scale and current_scale" if ratio > _ANOTHER_UNIT else ""
            yield (
                f"the BMS is set to {claimed_ah:g} Ah but rated_ah is {battery.rated_ah:g}, "
                f"which is the one that counts: check it{unit}"
            )
    if bms.soc_pct is None and not findings.samples[-1].cells_v:
        yield "no charge state: if this is a charger, its current is not the battery's"
