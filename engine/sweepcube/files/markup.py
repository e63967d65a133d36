"""HTML in which text stays text: whatever is not `Markup` already is escaped."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from sweepcube.files.tables import printable


class Markup(str):
    """HTML that we made ourselves."""


def escaped(value: Any) -> Markup:
    """Any value as HTML. A float keeps four digits."""
    if isinstance(value, Markup):
        return value
    return Markup(
        html.escape(printable(in_digits(value) if isinstance(value, float) else str(value)))
    )


def in_digits(value: float, digits: int = 4) -> str:
    """A rounded number as people write it: 12,350 and not 1.235e+04."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"


def element(tag: str, *content: Any, **attributes: Any) -> Markup:
    """One element. Write the attribute `class` as `class_`."""
    keys = "".join(f' {key.rstrip("_")}="{escaped(value)}"' for key, value in attributes.items())
    return Markup(f"<{tag}{keys}>{joined(content)}</{tag}>")


def joined(parts: Iterable[Any], between: str = "") -> Markup:
    """The parts, one after another."""
    return Markup(escaped(between).join(map(escaped, parts)))


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markup:
    """A table with one row of headings."""
    lines = [[element("th", name) for name in columns]]
    lines += [[element("td", cell) for cell in row] for row in rows]
    body = element("table", *(element("tr", *cells) for cells in lines))
    return element("div", body, class_="table")
