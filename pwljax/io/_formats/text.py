"""CSV and TSV files: Arrow's reader where all rows are alike, and Python's where they are not."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv

from .._layouts.vocabulary import may_name_members
from .._options import ReadOptions
from . import limits
from .decoding import read_utf8
from .delimiter import find_delimiter
from .grid import Grid, columns_of_rows
from .header import COLUMNS_JUDGED, HEAD_ROWS, Header, find_header
from .numbers import decimal_mark_of_cells

# Given to Arrow while the decimal mark is unsettled, so that numbers with a mark stay text.
_NO_MARK = "\x1e"
_LIKELY_DECIMAL = {",": ".", " ": ".", ";": ","}
_HEAD_BYTES = 2**18
_ROWS_FOR_DECIMAL = 12


def open_text(path: Path, options: ReadOptions) -> Grid:
    data, notices = read_utf8(path, options)
    data = data.removesuffix(b"\x1a")
    if data[:64].lstrip()[:1] in (b"{", b"[", b"<") and data[-64:].rstrip()[-1:] in b"}]>":
        raise ValueError("this is JSON, XML or HTML, not a table; save it as CSV, Parquet or xlsx")
    lines = _first_lines(data, HEAD_ROWS + (options.header_row or 0), options)
    texts = [line.decode() for line in lines]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', texts[0]) if texts else None
    delimiter = options.delimiter or (declared and declared[1])
    try:
        delimiter = delimiter or find_delimiter(texts, options.decimal)
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        head, lines_read = [], [0]
        for row in reader:
            limits.COLUMNS.check(len(row), options)
            head.append(row)
            lines_read.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"the first rows are not a table ({error})") from None
    if declared:
        head[0] = []
    if delimiter == " ":
        # NumPy's savetxt starts its header with "# ".
        head = [[f"# {row[1]}", *row[2:]] if row[:1] == ["#"] and row[1:] else row for row in head]
    header = find_header(head, options.header_row)
    if header.names and header.names[0].startswith("# "):
        header = Header([header.names[0][2:], *header.names[1:]], header.start, header.notices)
    offset = [0, *accumulate(map(len, lines))][lines_read[header.start]]

    quoted = data.find(b'"', offset) >= 0
    first_rows = head[header.start : header.start + _ROWS_FOR_DECIMAL]
    decimal = options.decimal or (
        "."
        if delimiter == "," and not quoted
        else decimal_mark_of_cells(cell for row in first_rows for cell in row[:COLUMNS_JUDGED])
    )
    width = len(header.names or next(filter(None, first_rows), ()))
    if 8 * width > limits.BLANKS.ratio:
        # Each empty line stands for a whole row of blanks.
        rows = data.count(b"\n") or data.count(b"\r")
        limits.BLANKS.check(len(data), 8 * rows * width, options)
    columns = None
    # Arrow neither merges runs of spaces nor objects to a quote that is never closed.
    if width and delimiter != " " and not (quoted and data.count(b'"', offset) % 2):
        longest = max(map(len, lines))
        body = pa.py_buffer(data).slice(offset)
        columns = _read_alike(body, header, width, longest, delimiter, decimal, quoted, options)
    if columns is None:
        columns = columns_of_rows(_rows(data[offset:], header, delimiter), options)
    table = Grid(header, columns, options)
    table.notices[:0] = notices
    table.likely_decimal = _LIKELY_DECIMAL.get(delimiter)
    if decimal:
        table.decimal = decimal
    return table


def _first_lines(data: bytes, count: int, options: ReadOptions) -> list[bytes]:
    lines = []
    for line in islice(re.finditer(rb"[^\r\n]+(?:\r*\n|\r)?|\r?\n|\r", data), count):
        # Splitting a line takes many times its size, so an enormous one is refused first.
        limits.COLUMNS.check(len(line[0]) / 64, options)
        lines.append(line[0])
        if line.end() > _HEAD_BYTES and len(lines) > count - HEAD_ROWS + 2 * _ROWS_FOR_DECIMAL:
            break
    return lines


def _read_alike(
    body: pa.Buffer,
    header: Header,
    width: int,
    longest_line: int,
    delimiter: str,
    decimal: str | None,
    quoted: bool,
    options: ReadOptions,
) -> list[pa.ChunkedArray] | None:
    """The columns, as numbers where all are plain; None if some row has another width."""
    names = [str(column) for column in range(width)]
    # The members "007" and "7" differ, so their names must not become numbers.
    as_text = {
        str(column): pa.string()
        for column, name in enumerate(header.names or ())
        if may_name_members(name, options)
    }
    try:
        table = arrow_csv.read_csv(
            body,
            arrow_csv.ReadOptions(
                column_names=names, block_size=min(max(2**20, 256 * longest_line), 2**30)
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=as_text,
                null_values=[""],
                true_values=[],
                false_values=[],
                decimal_point=decimal or _NO_MARK,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _rows(body: bytes, header: Header, delimiter: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    width = None if header.names is None else len(header.names)
    number = header.start
    try:
        for row in csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True):
            number += 1
            if width is not None and any(cell.strip() for cell in row[width:]):
                raise ValueError(
                    f"row {number} has {len(row)} cells but the header has {width}; a cell that "
                    f"holds {delimiter!r} needs quotes, or else give --delimiter or --header-row"
                )
            yield row[:width]
    except csv.Error as error:
        raise ValueError(f"row {number + 1} has a quote out of place ({error})") from None
