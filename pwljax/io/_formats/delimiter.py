"""Telling what separates the columns of a text file."""

import csv
from collections.abc import Sequence

from .numbers import is_number

# The ASCII unit separator, which no table holds.
LONE_COLUMN = "\x1f"
_LINES_JUDGED = 60
_CHARACTERS_JUDGED = 400


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter under which the first lines of a file hold numbers."""
    lines = [line[:_CHARACTERS_JUDGED].strip("\r\n ") for line in lines]
    lines = [line for line in lines if line.strip()][:_LINES_JUDGED]
    counts = {delimiter: _rows_with_numbers(lines, delimiter) for delimiter in "\t;|,"}
    most = max(counts.values())
    if most:
        # A comma is last because it also stands inside numbers.
        delimiter = next(delimiter for delimiter, count in counts.items() if 2 * count >= most)
    elif 2 * _rows_with_numbers(lines, " ") > len(lines) and not any("," in x for x in lines[:1]):
        delimiter = " "
    else:
        return next((mark for mark in "\t;" if any(mark in line for line in lines[:1])), ",")
    if delimiter in ", " and _is_lone_column(lines, delimiter, decimal):
        return LONE_COLUMN
    return delimiter


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _rows_with_numbers(lines: Sequence[str], delimiter: str) -> int:
    """How many lines hold a number; 0 if the delimiter splits none of those."""
    if not any(delimiter in line for line in lines):
        return 0
    rows = [row for line in lines if any(map(is_number, row := _split(line, delimiter)))]
    return len(rows) if any(len(row) > 1 for row in rows) else 0


def _is_lone_column(lines: Sequence[str], delimiter: str, decimal: str | None) -> bool:
    """Whether lines like `12,5` or `1 200` are one number each."""
    whole = [is_number(_split(line, LONE_COLUMN)[0]) for line in lines]
    if not any(whole):
        return False
    first = whole.index(True)
    rows = [_split(line, delimiter) for line in lines[first:]]
    split = [ok for row, ok in zip(rows, whole[first:], strict=True) if len(row) > 1]
    if not split:
        return True
    if 10 * sum(split) < 9 * len(split):
        return False
    widths = {len(row) for row in rows}
    if first:
        names = len(_split(lines[first - 1], delimiter))
        return names == 1 or (delimiter == " " and widths != {names})
    if len(widths) > 1 or decimal is not None:
        return True
    raise ValueError(
        f"{lines[0]!r} could be one number or several; give --delimiter "
        f"{'space' if delimiter == ' ' else ','} for several, or the decimal mark of the one "
        "with --decimal . or --decimal ,"
    )
