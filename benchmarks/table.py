"""One line of the benchmark table, and the table as Markdown."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    value: float
    unit: str


HEADER = "| measure | value |\n|---|---|"


def as_markdown(row: Row) -> str:
    value = f"{row.value:,.0f}" if abs(row.value) >= 100 else f"{row.value:.3g}"
    return f"| {row.what} | {value} {row.unit} |"
