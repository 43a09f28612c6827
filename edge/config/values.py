"""What all tables of the settings share: kinds of value, names, paths and conversion."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from edge.config.hints import explain_value, suggestion
from edge.errors import UsageError

Seconds = Annotated[float, Meta(ge=0.01, le=86_400)]
Megabytes = Annotated[float, Meta(ge=0, le=1e6)]
Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f\x7f]*\Z")]
S = TypeVar("S", bound=Struct)

_NAME = re.compile(r"\w([\w .,'()-]{0,62}[\w.')-])?")


class UnknownSettingError(UsageError):
    """A table holds a key that it has no use for. The key may belong to another table."""

    def __init__(self, where: str, key: str, advice: str) -> None:
        super().__init__(f"{where}unknown setting {key[:80]!r}: {advice}")
        self.where, self.key = where, key


def convert_table(table: Mapping[str, Any], layout: type[S], where: str) -> S:
    for key in table:
        if key not in layout.__struct_fields__:
            raise UnknownSettingError(where, key, suggestion(key, layout.__struct_fields__))
    try:
        return msgspec.convert(table, layout)
    except msgspec.ValidationError as error:
        raise UsageError(where + explain_value(str(error))) from error


def check_name(name: str, setting: str) -> None:
    """A name becomes one topic level and part of a file's name, so it must be safe as both."""
    # In many scripts a letter carries marks that are characters of their own.
    letters = "".join("a" if unicodedata.category(char)[0] == "M" else char for char in name)
    if not _NAME.fullmatch(letters):
        raise UsageError(
            f"{setting} {name[:80]!r} cannot be used in a topic: start with a letter or digit, "
            "and use up to 64 letters, digits, spaces and _ - . , ' ( )"
        )


def resolve_path(path: str, folder: Path) -> str:
    # Links stay as they are: a by-id name must be followed anew each time that the port opens.
    return str(folder / os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)
