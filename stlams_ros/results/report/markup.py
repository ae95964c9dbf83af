"""Builds HTML in which every plain string is escaped, so that users' text stays text."""

import html
import math
from collections.abc import Iterable
from typing import Any

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """Return an element. A child may be a list, or None. Write `class_` and `data_x`."""
    words = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{words}>{join(children)}</{name}>")


def join(children: Iterable[Any]) -> Markup:
    return Markup("".join(_piece(child) for child in children if child is not None))


def table(rows: Iterable[tuple[Any, Any]]) -> Markup:
    """Return a table of names and values. A row whose value is None is left out."""
    cells = [
        tag("tr", tag("th", name), tag("td", value)) for name, value in rows if value is not None
    ]
    return tag("table", cells, class_="pairs")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def number(value: float, digits: int = 3, powers: bool = False) -> str:
    """Return a figure as it would be printed in a book. `powers` asks for a power of ten."""
    if math.isinf(value):
        return "∞" if value > 0 else f"{MINUS}∞"
    if value == 0 or (1e-3 <= abs(value) < 1e7 and not powers):
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded + 0.0:,.10g}".replace("-", MINUS)
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return "\N{NO-BREAK SPACE}".join(
        [mantissa.replace("-", MINUS), TIMES, power_of_ten(int(exponent))]
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _piece(child: Any) -> str:
    if isinstance(child, Markup):
        return child
    return join(child) if isinstance(child, list) else html.escape(str(child))
