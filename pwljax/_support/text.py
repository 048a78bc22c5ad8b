"""Users' text made safe to show, and tables of it for a terminal or a notebook."""

import html
import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

Row = Sequence[str]


def names_or_places(names: Sequence[str] | None, count: int) -> list[str]:
    """The names of members or units, or the positions of those that have none."""
    return list(names or map(str, range(count)))


def printable(text: str) -> str:
    """Text with its control characters written out, which a terminal obeys and XML forbids."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def rounded_up(bound: Any, digits: int = 3) -> float:
    """A bound to a few digits, which is still a bound."""
    if not math.isfinite(bound):
        return float(bound)
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(bound))))


def decimals_for(sizes: Iterable[float], digits: int = 7) -> int | None:
    """The decimals that give the largest size its digits, and the smallest three of them.

    None asks for exponents, where that would take too many.
    """
    powers = [math.floor(math.log10(size)) for size in sizes if 0 < size < math.inf]
    if not powers:
        return 0
    if max(powers) >= 15 or min(powers) < -4:
        return None
    return max(digits - 1 - max(powers), 2 - min(powers), 0)


def amount(value: float, decimals: int | None) -> str:
    """A number in the one format that all in its table have."""
    if not math.isfinite(value):
        return "-"
    return f"{value:z.6e}" if decimals is None else f"{value:z,.{decimals}f}"


def aligned(rows: Sequence[Row]) -> str:
    """Rows as a table whose first column is flush left, and the others flush right."""
    cells = [list(map(printable, row)) for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in cells
    )


def html_table(caption: str, rows: Sequence[Row]) -> str:
    """The same table in HTML. The first row and the first column are headings."""

    def cells(tag: str, texts: Row) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows[1:])
    head = f"{cells('caption', [caption])}<thead><tr>{cells('th', rows[0])}</tr></thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"
