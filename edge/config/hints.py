"""Says what is wrong with a settings file in a user's words, and what was probably meant."""

import difflib
import re
from collections.abc import Iterable

_OTHER_NAMES = {
    "capacity": "rated_ah",
    "capacity_ah": "rated_ah",
    "device": "port",
    "series": "cells",
    "broker": "host",
    "server": "host",
    "ssl": "tls",
}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """What to say of a word that is not one of the choices."""
    choices = list(choices)
    if (meant := _OTHER_NAMES.get(word.lower())) in choices:
        return f"did you mean {meant!r}?"
    close = difflib.get_close_matches(word.lower()[:80], choices, n=1)
    close = close or [choice for choice in choices if word.lower() in choice.split("_")]
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def explain_syntax(text: str, complaint: str) -> str:
    """It names the setting but never quotes its value, which may be a secret."""
    place = re.search(r"at line (\d+)|at end of document", complaint)
    lines = text.split("\n")
    line = "" if place is None else lines[int(place[1] or len(lines)) - 1]
    if setting := re.match(r"\s*(\w{1,40})\s*=\s*([^#]*)", line):
        key, value = setting[1], setting[2].strip()
        if re.fullmatch(r"-?\d+,\d+", value):
            return f"{complaint}: write {key} with a decimal point, not a comma"
        if value.lower() in ("true", "false", "yes", "no", "on", "off"):
            return f"{complaint}: write {key} as true or false, in small letters"
        if re.fullmatch(r"[\d.]+ *[A-Za-z%]+", value):
            return f"{complaint}: write {key} as a number with no unit, or as text in quotes"
        if not re.fullmatch(r"[\d.]*|[\"'].*", value):
            return f'{complaint}: put the value of {key} in straight quotes, "like this"'
    return complaint


def explain_value(complaint: str) -> str:
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", complaint):
        return f"{missing[1]} is required"
    fault, _, key = complaint.replace("`", "").partition(" - at $.")
    fault = fault.replace("got float", "got a decimal")
    if key.startswith("battery"):
        return "write each battery as a table headed [[battery]], with double brackets"
    if "regex" in fault:
        return f"{key} holds a control character"
    kinds = {
        " | null": "",
        "str": "text in quotes",
        "float": "a number",
        "int": "a whole number",
        "bool": "true or false",
        "object": "a table",
        "array": "a list",
        "Expected": "must be",
        ", got": ", not",
    }
    pattern = "|".join(rf"{re.escape(kind)}\b" for kind in kinds)
    return f"{key} {re.sub(pattern, lambda found: kinds[found[0]], fault)}"
