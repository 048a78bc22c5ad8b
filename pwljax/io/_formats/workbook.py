"""Excel workbooks. A formula counts as the value that the workbook last computed for it."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from ..._support.extras import require
from .._options import ReadOptions
from . import limits
from .grid import Grid, columns_of_rows
from .header import COLUMNS_JUDGED, HEAD_ROWS, find_header
from .numbers import is_number

_LAST_ROW = 2**20
# A formula without a value. One whose value is the empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^<>]*/>|[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def open_workbook(path: Path, options: ReadOptions) -> Grid:
    openpyxl = require("openpyxl", "excel")
    with path.open("rb") as file, warnings.catch_warnings():
        # These are about styles and other parts that hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheet, notices = _choose_sheet(book.worksheets, options)
                _refuse_uncomputed_formulas(sheet)
                header = find_header(_head(sheet, options), options.header_row)
                body = islice(_rows(sheet, options), header.start, None)
                columns = columns_of_rows((list(map(_markless, row)) for row in body), options)
        except (KeyError, IndexError, TypeError, SyntaxError) as error:
            raise ValueError(f"the workbook is damaged ({error})") from None
    table = Grid(header, columns, options)
    table.notices[:0] = notices
    return table


def _refuse_uncomputed_formulas(sheet: Any) -> None:
    """openpyxl shows these as blanks, so they are looked for in the sheet's XML."""
    with sheet._get_source() as xml:
        text = b""
        while part := xml.read(2**22):
            text = text[-(2**14) :] + part
            if b"<f" in text and (cell := _UNCOMPUTED.search(text)):
                raise ValueError(
                    f"the formula in {cell[1].decode()} was never computed; open the workbook in "
                    "a spreadsheet program and save it"
                )


def _rows(sheet: Any, options: ReadOptions) -> Iterator[Sequence[object]]:
    # Some programs declare a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _LAST_ROW:
            raise ValueError(f"the workbook is damaged: a sheet has at most {_LAST_ROW:,} rows")
        length = len(row)
        if row.count(None) == length:
            yield ()
            continue
        while row[length - 1] is None:
            length -= 1
        width = max(width, length)
        limits.WORKBOOK_CELLS.check(number * width, options)
        yield row[:length]


def _head(sheet: Any, options: ReadOptions) -> list[list[str]]:
    rows = islice(_rows(sheet, options), HEAD_ROWS + (options.header_row or 0))
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _markless(cell: object) -> str:
    """A cell as text. A true number is written without a decimal mark, which text may claim."""
    if isinstance(cell, float) and not cell.is_integer() and math.isfinite(cell):
        digits, _, exponent = repr(cell).partition("e")
        whole, _, fraction = digits.partition(".")
        return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
    if isinstance(cell, float):
        return f"{cell:.0f}"
    return "" if cell is None else str(cell)


def _choose_sheet(sheets: Sequence[Any], options: ReadOptions) -> tuple[Any, list[str]]:
    if options.sheet is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == options.sheet.strip().casefold():
                return sheet, []
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise ValueError(f"no sheet is named {options.sheet!r}; the sheets are {titles}")
    if len(sheets) == 1:
        return sheets[0], []

    def rows_with_numbers(sheet: Any) -> int:
        return sum(any(map(is_number, row[:COLUMNS_JUDGED])) for row in _head(sheet, options))

    counts = {sheet: rows_with_numbers(sheet) for sheet in sheets}
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible" and counts[sheet]]
    most = max(counts[sheet] for sheet in visible or sheets)
    chosen = next(sheet for sheet in visible or sheets if 2 * counts[sheet] >= most)
    others = ", ".join(repr(s.title) for s in sheets if counts[s] and s is not chosen)
    notice = f"read the sheet {chosen.title!r} and left out {others}; --sheet chooses another"
    return chosen, [notice] if others else []
