"""Builds HTML in which every plain string is text, so that none can become markup."""

from collections.abc import Iterable
from html import escape

from edge.text import one_line


class Markup(str):
    """HTML that is already safe."""


Content = str | None | Iterable["Content"]


def tag(name: str, *children: Content, **attributes: object) -> Markup:
    """An element. `class_` is the attribute `class`, and `aria_label` is `aria-label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(one_line(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{pairs}>{join(children)}</{name}>")


def table(headings: Iterable[str], rows: Iterable[Iterable[Content]]) -> Markup:
    head = tag("thead", tag("tr", (tag("th", heading, scope="col") for heading in headings)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("table", head, body)


def join(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(escape(one_line(content)).replace(" °C", "&nbsp;°C"))
    return Markup("".join(map(join, content or ())))
