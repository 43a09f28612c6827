"""Counts the source's lines and named numbers: python -m tests.tools.size [CHECKOUT]

A named number is a module's constant, or a field of a `...Parameters` struct, that holds only
numbers. Protocol offsets and units count too, so the tuned values are fewer than this.
"""

import ast
import sys
from pathlib import Path

from tests.support import ROOT


def is_named_number(node):
    if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
        return False
    parts = list(ast.walk(node.value))
    types = {type(part.value) for part in parts if isinstance(part, ast.Constant)}
    has_call = any(isinstance(part, ast.Call | ast.JoinedStr) for part in parts)
    return bool(types & {int, float}) and not types & {str, bytes} and not has_call


def count(package):
    lines = constants = parameters = 0
    for path in package.rglob("*.py"):
        text = path.read_text()
        lines += text.count("\n")
        for node in ast.parse(text).body:
            constants += is_named_number(node)
            if isinstance(node, ast.ClassDef) and node.name.endswith("Parameters"):
                parameters += sum(map(is_named_number, node.body))
    return lines, constants, parameters


def main(checkout):
    rows = {name: count(checkout / name) for name in ("firmware_bridge", "models", "edge")}
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    print(f"{'':16}{'lines':>12}{'constants':>12}{'parameters':>12}")
    for name, figures in rows.items():
        print(f"{name:16}" + "".join(f"{figure:12,}" for figure in figures))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT)
