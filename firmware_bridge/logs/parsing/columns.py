"""Tells from a header which column holds what, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.makers import maker_of
from firmware_bridge.logs.parsing.names import ROLES, key_of, match_role, unit_named, words_of
from firmware_bridge.logs.parsing.zones import without_zone, zone_in

_CELL = re.compile(
    r"(?!.*(?:temp|resist|balanc|current))"
    r".*?(?:cells?(?:voltages?|volts?|v|mv)?|vcell)(\d{1,3})(?:voltage|volt)?(?:v|mv|volts?)?"
)
_NUMBER_AFTER_UNIT = re.compile(r"(\([^()]*\))(_\d+)$")
"""Arbin's `Temperature (C)_1`."""
_MAY_NAME_ZONE = re.compile(r"time|date|zeit|[a-z]{4}/[a-z]{3}|^\W?(?:utc|gmt)", re.IGNORECASE)
TIME_ROLES = ("test_time", "time", "date", "step_time")
"""Best first."""
_OTHER_TIMES = ("test_time", "step_time", "end_time")
CLEAN_NAMES = ("time_s", "voltage_v", "current_a")
FLOW_ROLES = ("current", "power", "discharge_power")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None
    """From a flag, or else from the header."""


class Header:
    """A row of names, read with the user's flags."""

    def __init__(self, names: Sequence[str], options: LogOptions) -> None:
        self.names = [name.strip() for name in names]
        # BioLogic's |I| and |Ewe| are the amplitudes of an impedance test.
        self.keys = ["" if name.startswith("|") else _column_key(name[:200]) for name in self.names]
        self.maker = maker_of(self.names, self.keys)
        if self.maker:
            self.keys = list(map(self.maker.common_key, self.keys))
        if "t" in self.names and "T" in self.names:
            self.keys[self.names.index("T")] = "temperature"
        self._options = options

    def has(self, *roles: str) -> bool:
        return any(self._candidates(role) for role in roles)

    def is_flagged(self, role: str) -> bool:
        return self._options.column(role) is not None

    @property
    def has_clean_names(self) -> bool:
        return set(CLEAN_NAMES) <= {name.lower() for name in self.names}

    @property
    def is_log(self) -> bool:
        return self.has("voltage") and self.has(*FLOW_ROLES) and self.has(*TIME_ROLES)

    @property
    def is_capacity_table(self) -> bool:
        return self.has("cycle") and self.has("capacity")

    @property
    def is_history(self) -> bool:
        """Home Assistant's export, which has a row for each change of each entity."""
        return "entityid" in self.keys and "state" in self.keys and self.has("date")

    def find(self, role: str) -> Column | None:
        """The first of the best names for a role."""
        found = self._candidates(role)
        if not found and self._options.column(role):
            raise self.lacks(role)
        return found[0] if found else None

    def require(self, role: str, *, either: bool = False) -> Column:
        """The best name for a role. Two that are as good are refused, unless `either` will do."""
        found = self._candidates(role)
        if not found:
            raise self.lacks(role)
        if len(found) > 1 and not either:
            names = " and ".join(f"{quoted(each.name)} ({each.index + 1})" for each in found[:2])
            raise FileError(f"{names} could each be the {role}: choose with --{role}-column")
        return found[0]

    def all_for(self, role: str) -> list[Column]:
        """Every column whose name could be the role's, the best first."""
        return [column for _, column in self.ranked(role)]

    def ranked(self, role: str) -> list[tuple[int, Column]]:
        """The same with each name's rank, of which 0 is the best."""
        if self._options.column(role):
            return [(0, self.require(role))]
        return sorted(self._matches(role), key=lambda match: match[0])

    def unit_in_name(self, column: Column, quantity: str) -> str | None:
        """The unit that a name states, whatever the flags say: its last or first word."""
        name = re.sub("(?<=[a-z])(?=[MU]S$|Ms$|Us$)", " ", self.names[column.index])
        words = words_of(name[:200])
        first = words[:1] if quantity == "time" and len(words) > 1 and len(words[0]) > 1 else ()
        units = (unit_named(word, quantity) for word in words[-1:] + first)
        roles = (role for role, (of, _) in ROLES.items() if of == quantity)
        matches = filter(None, (match_role(role, self.keys[column.index]) for role in roles))
        return next(filter(None, [*(unit for _, unit in matches), *units]), None)

    def cells(self) -> list[Column]:
        """The voltages of the cells, in the cells' order."""
        numbered = {
            int(match[1]): self._column(index, "voltage", "mV" if key.endswith("mv") else None)
            for index, key in enumerate(self.keys)
            if (match := _CELL.fullmatch(key))
        }
        return [numbered[number] for number in sorted(numbered)]

    def lacks(self, role: str) -> FileError:
        shown = [quoted(name) for name in self.names if name]
        listed = ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")
        if not listed.isascii():
            listed += " (if these are garbled, save the file as UTF-8)"
        if wanted := self._options.column(role):
            return FileError(f"--{role}-column: no column {quoted(wanted)} among {listed}")
        flags = f"--{role}-column" + " or --power-column" * (role == "current")
        return FileError(f"no {role} column among {listed}: name it with {flags}")

    def _candidates(self, role: str) -> list[Column]:
        quantity = ROLES[role][0]
        if wanted := self._options.column(role):
            return [
                self.column_at(index, quantity)
                for index, key in enumerate(self.keys)
                if key_of(wanted) in (key, key_of(self.names[index])) or wanted == str(index + 1)
            ][:1]
        matches = self._matches(role)
        best = min((rank for rank, _ in matches), default=0)
        return [column for rank, column in matches if rank == best]

    def _matches(self, role: str) -> list[tuple[int, Column]]:
        if self._options.time_column and role in _OTHER_TIMES:
            return []
        flagged = None if role == "date" else self._options.unit(ROLES[role][0])
        return [
            (match[0], Column(index, self.names[index], flagged or match[1]))
            for index, key in enumerate(self.keys)
            if (match := match_role(role, key))
        ]

    def column_at(self, index: int, quantity: str) -> Column:
        """For a name that is not in the vocabulary."""
        unit = self.unit_in_name(Column(index, "", None), quantity)
        return self._column(index, quantity, unit)

    def _column(self, index: int, quantity: str, unit: str | None) -> Column:
        return Column(index, self.names[index], self._options.unit(quantity) or unit)


def _column_key(name: str) -> str:
    if _MAY_NAME_ZONE.search(name) and zone_in(name):
        # Victron's portal heads its dates with nothing but their zone.
        return key_of(without_zone(name)) or "timestamp"
    return key_of(_NUMBER_AFTER_UNIT.sub(r"\2\1", name))
