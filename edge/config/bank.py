"""A [[bank]] table: batteries in parallel, which are also published as one."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import Struct

from edge.config.battery import BatteryConfig
from edge.config.hints import suggestion
from edge.config.values import check_name, convert_table
from edge.errors import UsageError


class BankConfig(Struct, frozen=True, kw_only=True):
    name: str
    batteries: tuple[str, ...]


def bank_tables(
    tables: Sequence[Mapping[str, Any]], batteries: Sequence[BatteryConfig]
) -> tuple[BankConfig, ...]:
    by_name = {battery.name: battery for battery in batteries}
    banks: dict[str, BankConfig] = {}
    bank_of: dict[str, str] = {}
    for number, table in enumerate(tables, 1):
        name = table.get("name")
        where = f"bank {name[:80]!r}: " if isinstance(name, str) else f"bank {number}: "
        bank = convert_table(table, BankConfig, where)
        check_name(bank.name, "the bank name")
        if bank.name in by_name or bank.name in banks:
            raise UsageError(f"{where}a battery or another bank has that name: use each once")
        for pack in bank.batteries:
            if pack not in by_name:
                advice = suggestion(pack, list(by_name))
                raise UsageError(f"{where}no battery is named {pack[:80]!r}: {advice}")
            if pack in bank_of:
                raise UsageError(f"{where}{pack!r} is already in the bank {bank_of[pack]!r}")
            bank_of[pack] = bank.name
        _check_parallel([by_name[pack] for pack in bank.batteries], where)
        banks[bank.name] = bank
    return tuple(banks.values())


def _check_parallel(packs: list[BatteryConfig], where: str) -> None:
    if len(packs) < 2:
        raise UsageError(f"{where}batteries must name at least two packs")
    first = packs[0]
    for pack in packs:
        if (pack.chemistry, pack.cells) != (first.chemistry, first.cells):
            raise UsageError(
                f"{where}packs in parallel need the same chemistry and cells, but those of "
                f"{first.name!r} and {pack.name!r} differ"
            )
