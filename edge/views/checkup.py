"""Puts what a source gave into words, and compares it with the battery's settings."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from firmware_bridge.can.device import adapter_of, interface_of
from firmware_bridge.can.link_mode import link_mode_warning
from firmware_bridge.probe import ProbeResult
from firmware_bridge.sample import Sample
from firmware_bridge.serial.ports import group_lacked_by, how_to_get_access, other_users
from models.battery import Battery
from models.diagnostics.scale_check import ScaleCheck

_CAPACITIES_AGREE = 1.25
_ANOTHER_UNIT = 5.0
_SERVICE_USER = "fadewatch"


class CheckResult(NamedTuple):
    verdict: Literal["ok", "", "note", "MEND"]
    text: str


def describe(result: ProbeResult) -> Iterator[str]:
    """The protocol, the latest reading and the BMS's own figures."""
    assert result.in_use is not None
    sample, fields, in_use = result.samples[-1], result.fields, result.in_use
    yield _listed(
        f"protocol {in_use}",
        fields.model and f"model {fields.model}",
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
    elif sample.cell_min_v and sample.cell_max_v:
        yield f"cells from {sample.cell_min_v:.3f} to {sample.cell_max_v:.3f} V"
    if (bms := sample.bms) and (
        own := _listed(
            bms.soc_pct is not None and f"{bms.soc_pct:g} % charged",
            fields.remaining_ah is not None and f"{fields.remaining_ah:g} Ah left",
            bool(fields.full_ah) and f"{fields.full_ah:g} Ah when full",
            bool(fields.rated_ah) and f"rated {fields.rated_ah:g} Ah",
            bms.cycles is not None and f"{bms.cycles} cycles",
        )
    ):
        yield f"the BMS's own figures: {own}"


def _listed(*parts: str | bool | None) -> str:
    return ", ".join(part for part in parts if part and isinstance(part, str))


def why_no_reading(port: str, result: ProbeResult) -> str:
    """Why a device gave no reading."""
    users = other_users(adapter_of(port) or port)
    return f"{result.failure}" + (f". The port is open in {', '.join(users)}" if users else "")


def check_battery(port: str, battery: Battery, result: ProbeResult) -> Iterator[CheckResult]:
    if not result.samples:
        yield CheckResult("MEND", why_no_reading(port, result))
        return
    for index, text in enumerate(describe(result)):
        yield CheckResult("" if index else "ok", text)
    if mismatch := _mismatch(battery, result):
        yield CheckResult("MEND", mismatch)
    for text in (*_warnings(battery, result), *result.notices):
        yield CheckResult("note", text)
    yield from _check_port(port)


def _check_port(port: str) -> Iterator[CheckResult]:
    """What would trouble the daemon, or the bus, although readings came."""
    path = adapter_of(port) or port
    if users := other_users(path):
        text = f"the port is also open in {', '.join(users)}, which may take readings"
        yield CheckResult("note", text)
    if group := group_lacked_by(_SERVICE_USER, path):
        cure = f"sudo usermod -aG {group} {_SERVICE_USER}"
        if group == "root":
            cure = how_to_get_access(path)
        yield CheckResult("note", f"the service's user may not open the port: {cure}")
    if (interface := interface_of(port)) and (warning := link_mode_warning(interface)):
        yield CheckResult("note", warning)


def _mismatch(battery: Battery, result: ProbeResult) -> str | None:
    """One odd reading among good ones is no fault of the settings."""
    count = result.fields.cell_count
    if count and count != battery.cells:
        return f"the BMS reports {count} cells but cells is {battery.cells}: set cells = {count}"
    faults = list(map(ScaleCheck(battery).fault, _with_cells(result.samples)))
    return faults[-1].message if faults[-1] and all(faults) else None


def _with_cells(samples: list[Sample]) -> list[Sample]:
    return [sample for sample in samples if sample.cells_v] or samples


def _warnings(battery: Battery, result: ProbeResult) -> Iterator[str]:
    bms = result.samples[-1].bms
    if bms is None:
        return
    if bms.faults:
        yield f"the BMS reports: {', '.join(bms.faults)}"
    if claimed_ah := result.fields.rated_ah or bms.capacity_ah:
        ratio = max(claimed_ah / battery.rated_ah, battery.rated_ah / claimed_ah)
        if ratio > _CAPACITIES_AGREE:
            unit = ", or capacity_scale and current_scale" if ratio > _ANOTHER_UNIT else ""
            yield (
                f"the BMS is set to {claimed_ah:g} Ah but rated_ah is {battery.rated_ah:g}, "
                f"which is the one that counts: check it{unit}"
            )
    if bms.soc_pct is None and not (result.samples[-1].cells_v or result.samples[-1].cell_min_v):
        yield "no charge state: if this is a charger, its current is not the battery's"
