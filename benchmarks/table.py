"""One line of the benchmark table, and the table as Markdown."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    value: float
    unit: str
    target: str = ""
    met: bool | None = None


HEADER = "| measure | value | target | met |\n|---|---|---|---|"


def as_markdown(row: Row) -> str:
    value = f"{row.value:,.0f}" if abs(row.value) >= 100 else f"{row.value:.3g}"
    met = "" if row.met is None else "yes" if row.met else "**no**"
    return f"| {row.what} | {value} {row.unit} | {row.target} | {met} |"
