"""Tells from a header which column holds what, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from firmware_bridge.logs.faults import FileError, quoted
from firmware_bridge.logs.formats.makers import maker_of
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.zones import without_zone, zone_in

UNITS: dict[str, dict[str, str]] = {
    "time": {
        "s": "s|se[ck]s?|seconds?|sekunden",
        "ms": "ms|msec|millis|milliseconds?",
        "us": "us|usec|micros|microseconds?",
        "ns": "ns|nsec|nanos|nanoseconds?",
        "min": "mins?|minutes?",
        "h": "h|hrs?|hours?",
        "d": "d|days?",
    },
    "voltage": {"V": "v|volts?|vdc", "mV": "mv|mvolts?|millivolts?"},
    "current": {
        "A": "a|amps?|amperes?|adc",
        "mA": "ma|mamps?|milliamps?|milliamperes?",
        "uA": "ua|uamps?|microamps?",
    },
    "power": {"W": "w|watts?", "kW": "kw|kilowatts?", "mW": "mw|milliwatts?"},
    "temperature": {
        "C": "(?:deg|degrees?|o|a)?(?:c|celsius)",
        "F": "(?:deg|degrees?|o|a)?(?:f|fahrenheit)",
        "K": "k|kelvin",
        "mC": "mc|mdegc",
    },
    "capacity": {"Ah": "ah|ahr|amph(?:ou)?rs?", "mAh": "mah|mahr|mamph(?:ou)?rs?"},
    "share": {"pct": "pct|percent(?:age)?"},
}
"""The spellings of each quantity's units."""

SCALES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
SCALES |= {"V": 1.0, "mV": 1e-3, "A": 1.0, "mA": 1e-3, "uA": 1e-6, "Ah": 1.0, "mAh": 1e-3}
SCALES |= {"W": 1.0, "kW": 1e3, "mW": 1e-3}

_PACK = "(?:pack|battery|batt?|total|terminal|measured|bms|bus)"
_VOLTAGE = "(?:voltage|spannung|spanning|tensione?|voltaje|电压)"
_CURRENT = "(?:current|stroo?m|courant|intensite|corri?ente|电流)"
_TEMPERATURE = "(?:temperatuu?r[ae]?|temp|温度)"
_OTHER = (
    "(?:charge|charger|charging|load|min|minimum|max|maximum|limit|set|target|aux|ref|reference"
    "|delta|average|avg|mean|start|end|solar|pv|panel|grid|ac|input|output|balance|balancing|cell"
    "|motor|axis|phase|inverter|generator|starter|midpoint)"
)
_POWER = "(?:power|leistung|puissance|potencia|potenza|vermogen|功率)"
_NOT_THE_CELLS = (
    "ambient|environment|chamber|mos|fet|tube|cpu|outdoor|outside|room|min|max|low|high|motor"
    "|inverter|heatsink|board|pcb|controller|charger|mcu|chip|delta|diff|limit|setpoint|env|num"
)
_CLOCK_FORMAT = "(?:d*h+m+(?:in)?(?:s+(?:ms|f+)?)?|mmss|utc|local|iso|iso8601|[ymd]{6,8}[hms]*)?"
_SOC = "(?:soc|stateofcharge|chargestate|ladezustand)"
_SD = "(?:sd|std|stdev|stddev|sigma|uncertainty)"
_MEAN = "(?:mean|avg|average)"


def _cell_extreme(word: str) -> str:
    """`cell_min_v`, `Min. cell voltage`, `bcell_minVoltage`, `Vcell min`."""
    volts = "(?:voltage|volt|v)?"
    return f"(?:{_PACK}|b)?{volts}(?:cell{volts}{word}|{word}{volts}cell){volts}"


# For each role: its quantity, then its names from the best to the worst, with everything but
# letters and digits taken out, and less the unit.
_ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "test_time": (
        "time",
        (
            "(?:test|total|cumulative|run|prog)time|test|总时间|测试时间|累计时间|(?:lauf|test|gesamt)zeit",
        ),
    ),
    "time": (
        "time",
        (
            "time|zeit|temps|heure|ti?empo|h?ora|tijd|uhrzeit|时间",
            "elapsed(?:time)?|timeelapsed|uptime|timeofday|t|(?=seconds|secs|minutes|hours)"
            "|(?=millis|micros|[mu]s$)|time(?:since)?boot",
            "duration",
        ),
    ),
    "step_time": ("time", ("(?:step|relative)time|相对时间|工步时间|schrittzeit",)),
    "date": (
        "time",
        (
            "(?:unix|epoch)(?:time|timestamp)?|timestamp|date(?:and)?time|(?:dpt|real|absolute)time"
            "|lastchanged|lastupdated|zeitstempel|datumzeit|绝对时间",
            "date|datum|fecha|sys(?:tem)?time|ts|日期",
        ),
    ),
    "voltage": (
        "voltage",
        (
            f"{_PACK}?(?:{_VOLTAGE}|volt)(?:measured)?|ecell|eweece",
            f"cellvoltage|ewe|potential|vol|[vu]{_PACK}?|{_PACK}|(?=m?v)",
            f"(?!.*{_OTHER}{_VOLTAGE}|.*cell[0-9]).*{_VOLTAGE}|.*{_PACK}(?=volts)",
            "(?!.*(?:min|max|delta|average)).*cellvoltage",
        ),
    ),
    "current": (
        "current",
        (
            f"{_PACK}?{_CURRENT}(?:measured)?",
            f"cellcurrent|{_PACK}?curr?|amperage|i{_PACK}?|{_PACK}(?=m?a)|(?=[mu]?a)",
            f"(?!.*{_OTHER}{_CURRENT}).*{_CURRENT}|.*{_PACK}(?=amps)",
            "(?:(?:dis)?charg(?:e|ing)|load)current",
        ),
    ),
    "charge_current": ("current", ("charg(?:e|ing)current",)),
    "discharge_current": ("current", ("discharg(?:e|ing)current",)),
    "power": (
        "power",
        (
            f"{_PACK}?{_POWER}|p{_PACK}?(?=.)|{_PACK}(?=k?w)|(?=k?w)",
            f"(?!.*(?:charg|max|min|limit)).*(?:battery|batt?|pack|bms|akku|batterie){_POWER}",
            f"sensor(?!.*{_OTHER}).*{_POWER}",
        ),
    ),
    "charge_power": ("power", (f".*(?<!dis)charg(?:e|ing){_POWER}",)),
    "discharge_power": ("power", (f".*discharg(?:e|ing){_POWER}",)),
    "temperature": (
        "temperature",
        (
            f"(?:{_PACK}|cell|surface)?{_TEMPERATURE}(?:measured)?",
            f"(?:aux|log)?{_TEMPERATURE}t?[0-9]+|auxchtu[0-9]t|t(?=.)"
            f"|(?:t|ntc|probe|thermistor)[0-9]+|t(?:cell|surf|{_PACK})[0-9]*"
            f"|(?!ev|.*(?:{_NOT_THE_CELLS})).*{_TEMPERATURE}s?(?:sensor|probe|t|cell|{_PACK})?[0-9]*",
            f"(?:b?cell|{_PACK})?(?:(?:min|max)(?:cell)?{_TEMPERATURE}|{_TEMPERATURE}(?:min|max))",
            f"(?:ambient|environment|ev){_TEMPERATURE}",
        ),
    ),
    "instance": ("", ("inst|instance|(?:battery|pack|module|bms)(?:id|no|number|index)|address",)),
    "load_current": ("current", ("loadcurrent|currentload",)),
    "state": (
        "",
        ("step(?:type|name)|md|工步类型", "state|status|状态|mode|direction|type|command|step"),
    ),
    "cycle": (
        "",
        (
            "(?:cycles?|cyc|zyklus|ciclo|循环)(?:number|num|no|nr|index|idx|id|count|号)?1?",
            "(?:total|full|equivalentfull)cycles?|efc|cyclec|n",
        ),
    ),
    "capacity": (
        "capacity",
        (
            "capacity|kapazitat|capacite|capacidad|容量",
            "(?:cycle)?(?:discharge|discharging|dchg|dis)(?:capacity|cap)|放电容量"
            "|(?:capacity|cap|q)(?:discharge|dchg|dis|d)|ahout",
            "(?:measured|remaining|actual|cell|battery)capacity|cap|q|(?=m?ah)",
            "(?!.*(?:charg|chg|rated|nominal|design|initial|spec|rel|norm|lost|delta)).*capacity",
        ),
    ),
    "cell_min": ("voltage", (_cell_extreme("(?:min|minimum|lowest|low)"),)),
    "cell_max": ("voltage", (_cell_extreme("(?:max|maximum|highest|high)"),)),
    "soc": (
        "share",
        (
            f"{_PACK}?{_SOC}",
            f"(?!.*(?:min|max|start|end|target|limit|delta|step)).*{_SOC}|soc(?:jk|bms)",
        ),
    ),
    # The further columns of a table of capacities.
    "capacity_sd": (
        "capacity",
        (f"(?:capacity|cap|q)?{_SD}|{_SD}(?:of)?capacity|capacity(?:error|err)",),
    ),
    "mean_temperature": ("temperature", (f"{_MEAN}{_TEMPERATURE}|{_TEMPERATURE}{_MEAN}",)),
    "mean_soc": ("share", (f"{_MEAN}{_SOC}|{_SOC}{_MEAN}", _SOC)),
    "depth": ("share", (f"{_MEAN}?(?:depth(?:ofdischarge)?|dod)",)),
    "rated": ("capacity", ("(?:rated|nominal|design)(?:capacity)?",)),
    "eol": ("capacity", ("eol(?:capacity)?(?=m?ah)",)),
    "chemistry": ("", ("chemistry",)),
    "installed": ("", ("installed|install(?:ation)?date|inservice(?:since)?",)),
    "battery": (
        "",
        (
            "battery(?:name|id|no|number)?",
            "(?:cell|pack|module|vehicle)(?:name|id|no|number)?|serial(?:no|number)?",
        ),
    ),
    "end_time": ("time", ("end(?:time|date)?",)),
}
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
        if self._options.time_column and role in _OTHER_TIMES:
            return []
        return sorted(self._matches(role), key=lambda match: match[0])

    def unit_in_name(self, column: Column, quantity: str) -> str | None:
        """The unit that a name states, whatever the flags say: its last or first word."""
        name = re.sub("(?<=[a-z])(?=[MU]S$|Ms$|Us$)", " ", self.names[column.index])
        words = re.findall(r"[^\W_]+", _plain(name))
        first = words[:1] if quantity == "time" and len(words) > 1 and len(words[0]) > 1 else []
        units = (unit_named(word, quantity) for word in words[-1:] + first)
        roles = (role for role, (of, _) in _ROLES.items() if of == quantity)
        matches = filter(None, (_match(role, self.keys[column.index]) for role in roles))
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
        if wanted := self._options.column(role):
            return FileError(f"--{role}-column: no column {quoted(wanted)} among {listed}")
        return FileError(f"no {role} column among {listed}: name it with --{role}-column")

    def _candidates(self, role: str) -> list[Column]:
        quantity = _ROLES[role][0]
        if wanted := self._options.column(role):
            return [
                self._named(index, quantity)
                for index, key in enumerate(self.keys)
                if key_of(wanted) in (key, key_of(self.names[index])) or wanted == str(index + 1)
            ][:1]
        if self._options.time_column and role in _OTHER_TIMES:
            return []
        matches = self._matches(role)
        best = min((rank for rank, _ in matches), default=0)
        return [column for rank, column in matches if rank == best]

    def _matches(self, role: str) -> list[tuple[int, Column]]:
        flagged = None if role == "date" else self._options.unit(_ROLES[role][0])
        return [
            (match[0], Column(index, self.names[index], flagged or match[1]))
            for index, key in enumerate(self.keys)
            if (match := _match(role, key))
        ]

    def _named(self, index: int, quantity: str) -> Column:
        """A column that a flag names."""
        unit = self.unit_in_name(Column(index, "", None), quantity)
        return self._column(index, quantity, unit)

    def _column(self, index: int, quantity: str, unit: str | None) -> Column:
        return Column(index, self.names[index], self._options.unit(quantity) or unit)


def _column_key(name: str) -> str:
    if _MAY_NAME_ZONE.search(name) and zone_in(name):
        # Victron's portal heads its dates with nothing but their zone.
        return key_of(without_zone(name)) or "timestamp"
    return key_of(_NUMBER_AFTER_UNIT.sub(r"\2\1", name))


def key_of(name: str) -> str:
    """A name's letters and digits, in lower case and without accents."""
    return re.sub(r"[\W_]+", "", _plain(name))


def unit_named(text: str, quantity: str) -> str | None:
    spellings = UNITS.get(quantity, {})
    return next((unit for unit in spellings if re.fullmatch(spellings[unit], key_of(text))), None)


def is_unit(text: str) -> bool:
    return any(unit_named(text, quantity) for quantity in UNITS)


def _plain(name: str) -> str:
    name = name[:200].replace("¡æ", "C")  # The Chinese sign for Celsius, read as Windows-1252.
    name = unicodedata.normalize("NFKD", name).casefold().replace("%", " pct")
    name = "".join(char for char in name if not unicodedata.combining(char))
    # A micro sign that an encoding lost must not turn microamperes into amperes.
    return re.sub("[\u03bc\ufffd?](?=[as])", "u", name)


@lru_cache(maxsize=4096)
def _match(role: str, key: str) -> tuple[int, str | None] | None:
    """How good a name is for a role (0 is best), and the unit that it carries."""
    quantity, ranks = _ROLES[role]
    units = "".join(f"(?P<{unit}>{words})|" for unit, words in UNITS.get(quantity, {}).items())
    suffix = _CLOCK_FORMAT if quantity == "time" else ""
    for rank, names in enumerate(ranks):
        if key and (match := re.fullmatch(f"(?:{names})(?:(?:in)?(?:{units}{suffix}))", key)):
            return rank, match.lastgroup
    return None
