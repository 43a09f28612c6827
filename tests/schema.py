"""Checks real payloads against the published JSON Schema."""

import json

from jsonschema import Draft202012Validator

from tests.support import ROOT

SCHEMA = json.loads((ROOT / "docs" / "messages.schema.json").read_text())


def check_payloads(kind, payloads):
    """Stricter than a subscriber should be: a key that the schema lacks fails too."""
    strict = {"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{kind}", "unevaluatedProperties": False}
    validator = Draft202012Validator(strict)
    assert payloads, f"no {kind} payload to check"
    for payload in payloads:
        validator.validate(payload)
