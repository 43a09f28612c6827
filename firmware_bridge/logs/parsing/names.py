"""The names and units that people give their columns, and how well a name fits each role."""

import re
import unicodedata
from functools import cache, lru_cache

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
NOT_THE_CELLS = (
    "ambient|environment|chamber|mos|fet|tube|cpu|outdoor|outside|room|min|max|low|high|motor"
    "|inverter|heatsink|board|pcb|controller|charger|mcu|chip|delta|diff|limit|setpoint|env|num"
    "|stat|alarm|fault|count"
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
ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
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
            "elapsed(?:time)?|timeelapsed|uptime|timeofday|t|(?=sec|minutes|hours)"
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
            f"(?!.*{_OTHER}[0-9]?{_VOLTAGE}|.*cell[0-9]).*{_VOLTAGE}|.*{_PACK}(?=volts)",
            "(?!.*(?:min|max|delta|average)).*cellvoltage",
        ),
    ),
    "current": (
        "current",
        (
            f"{_PACK}?{_CURRENT}(?:measured)?",
            f"cellcurrent|{_PACK}?curr?|amperage|i{_PACK}?|{_PACK}i|{_PACK}(?=m?a)|(?=[mu]?a)",
            f"(?!.*{_OTHER}[0-9]?{_CURRENT}).*{_CURRENT}|.*{_PACK}(?=amps)",
            "(?:(?:dis)?charg(?:e|ing)|load)current",
        ),
    ),
    "charge_current": ("current", ("charg(?:e|ing)current",)),
    "discharge_current": ("current", ("discharg(?:e|ing)current",)),
    "power": (
        "power",
        (
            f"{_PACK}?{_POWER}|p{_PACK}|p(?=.)|{_PACK}(?=k?w)|(?=k?w)",
            f"(?!.*(?:charg|max|min|limit)).*(?:battery|batt?|pack|bms|akku|batterie){_POWER}",
            f"dc{_POWER}|sensor(?!.*{_OTHER}).*{_POWER}",
        ),
    ),
    "charge_power": ("power", (f".*(?<!dis)charg(?:e|ing){_POWER}|pcharge",)),
    "discharge_power": ("power", (f".*discharg(?:e|ing){_POWER}|pdischarge",)),
    "temperature": (
        "temperature",
        (
            f"(?:{_PACK}|cell|surface)?{_TEMPERATURE}(?:measured)?",
            f"(?:aux|log)?{_TEMPERATURE}t?[0-9]+|auxchtu[0-9]t|t(?=.)"
            f"|(?:t|ntc|probe|thermistor)[0-9]+|t(?:cell|surf|{_PACK})[0-9]*"
            f"|(?!ev|.*(?:{NOT_THE_CELLS})).*{_TEMPERATURE}s?(?:sensor|probe|t|cell|{_PACK})?[0-9]*",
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

_DIRECTIONS = (
    (0.0, re.compile("r|rest.*|idle|pau(?:se)?|ocv|standby|notcharging|搁置|静置")),
    (
        -1.0,
        re.compile(
            "d(?:c[cvpr]|rate)?|dis|dch|.*(?:dchg|disch|dsch|dsg|decharg|descarg|entlad|放电).*"
        ),
    ),
    (1.0, re.compile("c(?:c[cvp]|rate)?|ch|cha|.*(?:chg|charg|carga|laden|充电).*")),
)
"""The words in a state column, by the sign of their current."""


def key_of(name: str) -> str:
    """A name's letters and digits, in lower case and without accents."""
    return "".join(words_of(name[:200]))


def unit_named(text: str, quantity: str) -> str | None:
    key, spellings = key_of(text), UNITS.get(quantity, {})
    return next((unit for unit in spellings if re.fullmatch(spellings[unit], key)), None)


def is_unit(text: str) -> bool:
    return any(unit_named(text, quantity) for quantity in UNITS)


@lru_cache(maxsize=256)
def direction_of(state: str) -> float | None:
    """1 for a word that means charge, -1 for discharge, 0 for rest."""
    key = key_of(state)
    return next((direction for direction, words in _DIRECTIONS if words.fullmatch(key)), None)


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(char for char in letters if not unicodedata.combining(char))


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    name = name.replace("¡æ", "C")  # The Chinese sign for Celsius, read as Windows-1252.
    name = without_accents(name).casefold().replace("%", " pct")
    # A micro sign that an encoding lost must not turn microamperes into amperes.
    return tuple(re.findall(r"[^\W_]+", re.sub("[\u03bc\ufffd?](?=[as])", "u", name)))


@lru_cache(maxsize=16_384)
def match_role(role: str, key: str) -> tuple[int, str | None] | None:
    """How good a name is for a role (0 is best), and the unit that it carries."""
    for rank, pattern in enumerate(_patterns(role)):
        if key and (match := pattern.fullmatch(key)):
            return rank, match.lastgroup
    return None


@cache
def _patterns(role: str) -> list[re.Pattern[str]]:
    quantity, ranks = ROLES[role]
    units = "".join(f"(?P<{unit}>{words})|" for unit, words in UNITS.get(quantity, {}).items())
    suffix = _CLOCK_FORMAT if quantity == "time" else ""
    return [re.compile(f"(?:{names})(?:(?:in)?(?:{units}{suffix}))") for names in ranks]
