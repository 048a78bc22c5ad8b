"""Telling what separates the columns of a text file."""

import csv
import re
from collections.abc import Sequence

from .numbers import is_number

# The ASCII unit separator, which no table holds.
LONE_COLUMN = "\x1f"
_OPEN_QUOTE = re.compile(r'(^|[\t;|, ])"([^"]|"")*$')
_LINES_JUDGED = 60
_CELLS_JUDGED = 32
_CHARACTERS_JUDGED = 400


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter under which the first lines of a file hold numbers."""
    records = _records(lines)
    lines = [line[:_CHARACTERS_JUDGED].strip("\r\n ") for line in records]
    lines = [line for line in lines if line.strip()][:_LINES_JUDGED]
    counts = {delimiter: _rows_with_numbers(lines, delimiter) for delimiter in "\t;|,"}
    most = max(counts.values())
    if most:
        # A comma is last because it also stands inside numbers.
        likely = [delimiter for delimiter, count in counts.items() if 2 * count >= most]
        whole = [record.strip("\r\n ") for record in records if record.strip()][:_LINES_JUDGED]
        delimiter = likely[0]
        # A mark that stands in no line of names belongs to the text of some column.
        if len(likely) > 1 and not _splits_header(whole, delimiter):
            headed = (mark for mark in likely if _splits_header(whole, mark))
            delimiter = next((mark for mark in headed if _is_even(whole, mark)), delimiter)
    elif 2 * _rows_with_numbers(lines, " ") > len(lines) and not any("," in x for x in lines[:1]):
        delimiter = " "
    else:
        return next((mark for mark in "\t;" if any(mark in line for line in lines[:1])), ",")
    if delimiter in ", " and _is_lone_column(lines, delimiter, decimal):
        return LONE_COLUMN
    return delimiter


def _records(lines: Sequence[str]) -> list[str]:
    """The lines, with those that a quoted cell spans made one."""
    records: list[str] = []
    for line in lines:
        if records and _OPEN_QUOTE.search(records[-1]) and records[-1].count('"') % 2:
            records[-1] = records[-1].rstrip("\r\n") + " " + line
        else:
            records.append(line)
    return list(lines) if records and records[-1].count('"') % 2 else records


def _splits_header(lines: Sequence[str], delimiter: str) -> bool:
    """Whether a line of names stands right above the numbers, and has as many cells."""
    above = 0
    for line in lines:
        row = _split(line, delimiter) if len(line) < 2**16 else []
        if any(map(is_number, row[:_CELLS_JUDGED])):
            return above == len(row) > 1
        above = len(row)
    return False


def _is_even(lines: Sequence[str], delimiter: str) -> bool:
    """Whether most lines have as many cells as each other."""
    widths = [len(_split(line, delimiter)) for line in lines if len(line) < 2**16]
    return 4 * max(map(widths.count, widths)) > 3 * len(widths)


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
