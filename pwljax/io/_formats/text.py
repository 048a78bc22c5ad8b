"""CSV and TSV files: Arrow's reader where all rows are alike, and Python's where they are not."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv

from .._layouts.vocabulary import may_name_members
from .._options import ReadOptions
from . import limits
from .decoding import utf8_chunks
from .delimiter import find_delimiter
from .grid import Grid, columns_of_rows
from .header import COLUMNS_JUDGED, HEAD_ROWS, Header, find_header
from .numbers import decimal_mark_of_cells, is_number
from .table import Runs, Table

# Given to Arrow while the decimal mark is unsettled, so that numbers with a mark stay text.
_NO_MARK = "\x1e"
_LIKELY_DECIMAL = {",": ".", " ": ".", ";": ","}
_HEAD_BYTES = 2**18
_FOOT_BYTES = 2**14
_ROWS_FOR_DECIMAL = 12
# A longer text is read a piece at a time, unless it has more columns than a long table would.
_WHOLE_BYTES = 2**26
_MOST_COLUMNS_IN_PIECES = 256


@dataclass(frozen=True)
class _Dialect:
    """How a text is written. Its rows of data start at the byte `offset`."""

    header: Header
    offset: int
    width: int
    longest_line: int
    delimiter: str
    decimal: str | None


def open_text(path: Path, options: ReadOptions, *, whole: bool = False) -> Table:
    notices: list[str] = []
    chunks, held, size = utf8_chunks(path, options, notices), [], 0
    dialect = None
    for chunk in chunks:
        held.append(chunk)
        size += len(chunk)
        limits.TEXT_AT_ONCE.check(size, options)
        if size > _WHOLE_BYTES and dialect is None and not whole:
            dialect = _find_dialect(b"".join(held[:2]), options)
            if 1 < dialect.width <= _MOST_COLUMNS_IN_PIECES:
                return _LongText(path, dialect, options)
    data = b"".join(held).removesuffix(b"\x1a")
    del held
    if data[:64].lstrip()[:1] in (b"{", b"[", b"<") and data[-64:].rstrip()[-1:] in b"}]>":
        raise ValueError("this is JSON, XML or HTML, not a table; save it as CSV, Parquet or xlsx")
    table = _grid(data, _find_dialect(data, options), options, has_foot=True)[0]
    table.notices[:0] = notices
    return table


class _LongText(Table):
    """A text that is judged by its first piece, and never in memory whole while it is scanned."""

    is_partial = True

    def __init__(self, path: Path, dialect: _Dialect, options: ReadOptions) -> None:
        self._path, self._dialect, self.options, self.notices = path, dialect, options, []
        self._first = first = next(self._pieces())
        super().__init__(first.names, first.types, first.rows, options)
        self.unnamed, self.has_header = first.unnamed, first.has_header
        self.notices += first.notices
        self.decimal, self.likely_decimal = first.decimal, first.likely_decimal
        self._dialect = replace(dialect, decimal=first.decimal)

    def _pieces(self) -> Iterator[Grid]:
        dialect, rest = self._dialect, b""
        for chunk in chain(utf8_chunks(self._path, self.options, self.notices), [None]):
            data = rest.removesuffix(b"\x1a") if chunk is None else rest + chunk
            limits.TEXT_AT_ONCE.check(len(data), self.options)
            # Enough is held back that the whole foot is in the last piece.
            end = len(data) if chunk is None else _row_start(data, len(data) - 8 * _FOOT_BYTES)
            if end <= dialect.offset:
                rest = data
                continue
            rest = data[end:]
            piece, rows = _grid(data[:end], dialect, self.options, has_foot=chunk is None)
            piece.origin = self.origin
            self.notices += [notice for notice in piece.notices if notice not in self.notices]
            header = replace(dialect.header, start=dialect.header.start + rows)
            dialect = replace(dialect, header=header, offset=0)
            yield piece

    def read(self, columns: Sequence[int], block: int | None = None) -> list[pa.ChunkedArray]:
        return self._first.read(columns)

    def row_number(self, row: int) -> int:
        return self._first.row_number(row)

    def scan(self, columns: Sequence[int]) -> Runs:
        for piece in self._pieces():
            yield from piece.scan(columns)

    def whole(self) -> Table:
        table = open_text(self._path, self.options, whole=True)
        table.origin = self.origin
        return table


def _row_start(data: bytes, before: int) -> int:
    """The start of a line at or before a place, outside any quotes; 0 if there is none."""
    newline = b"\n" if b"\n" in data else b"\r"
    last = start = data.rfind(newline, 0, max(before, 0)) + 1
    quotes = data.count(b'"', 0, start) if b'"' in data else 0
    while quotes % 2:
        above = data.rfind(newline, 0, data.rfind(b'"', 0, start)) + 1
        quotes -= data.count(b'"', above, start)
        start = above
    # No cell is so long; the odd quote is an inch sign or the like.
    return start if last - start < _HEAD_BYTES else last


def _find_dialect(data: bytes, options: ReadOptions) -> _Dialect:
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
    if _has_row_names(head, texts, delimiter):
        head[0] = ["", *head[0]]
    header = find_header(head, options.header_row)
    if header.names and header.names[0].startswith("# "):
        header = replace(header, names=[header.names[0][2:], *header.names[1:]])
    offset = [0, *accumulate(map(len, lines))][lines_read[header.start]]
    first_rows = head[header.start : header.start + _ROWS_FOR_DECIMAL]
    decimal = options.decimal or (
        "."
        if delimiter == "," and data.find(b'"', offset) < 0
        else decimal_mark_of_cells(cell for row in first_rows for cell in row[:COLUMNS_JUDGED])
    )
    return _Dialect(
        header=header,
        offset=offset,
        width=len(header.names or next(filter(None, first_rows), ())),
        longest_line=max(map(len, lines), default=0),
        delimiter=delimiter,
        decimal=decimal,
    )


def _has_row_names(head: Sequence[Sequence[str]], texts: Sequence[str], delimiter: str) -> bool:
    """Whether each row starts with a name over which the header has no cell, as R writes it."""
    rows = [row for row in head[1:] if row]
    if not rows or not head[0] or any(map(is_number, head[0][:COLUMNS_JUDGED])):
        return False
    names = [row[0] for row in rows]
    if any(len(row) != len(head[0]) + 1 or not row[-1] for row in rows):
        return False
    counts = names == [str(number + 1) for number in range(len(names))] and delimiter in " \t"
    quoted = texts[0].startswith('"') and texts[1].startswith(f'"{names[0]}"')
    return len(set(names)) == len(names) and (quoted or (counts and len(head[0]) > 1))


def _grid(data: bytes, dialect: _Dialect, options: ReadOptions, has_foot: bool) -> tuple[Grid, int]:
    """The table in a text, and how many rows it took up, with the empty ones."""
    header, offset = dialect.header, dialect.offset
    if 8 * dialect.width > limits.BLANKS.ratio:
        # Each empty line stands for a whole row of blanks.
        rows = data.count(b"\n") or data.count(b"\r")
        limits.BLANKS.check(len(data), 8 * rows * dialect.width, options)
    foot = _find_foot(data, dialect, options) if has_foot else None
    end = len(data) if foot is None else foot.start
    quoted = data.find(b'"', offset, end) >= 0
    columns = None
    # Arrow neither merges runs of spaces nor objects to a quote that is never closed.
    closed = not (quoted and data.count(b'"', offset, end) % 2)
    if dialect.width and dialect.delimiter != " " and closed:
        columns = _read_alike(pa.py_buffer(data)[offset:end], dialect, quoted, options)
    if columns is None:
        columns = columns_of_rows(_rows(data[offset:end], header, dialect.delimiter), options)
    rows = len(columns[0]) if columns else 0
    table = Grid(header, columns, options, has_foot=has_foot and foot is None)
    if foot is not None:
        above = replace(header, start=header.start + rows - foot.rows_above, notices=[])
        table.notices += Grid(above, foot.columns, options).notices
    table.likely_decimal = _LIKELY_DECIMAL.get(dialect.delimiter)
    if dialect.decimal:
        table.decimal = dialect.decimal
    return table, rows


@dataclass(frozen=True)
class _Foot:
    """The last rows of a text. After `rows_above` of them, at the byte `start`, data has ended."""

    columns: list[pa.ChunkedArray]
    rows_above: int
    start: int


def _find_foot(data: bytes, dialect: _Dialect, options: ReadOptions) -> _Foot | None:
    """The notes and totals under a long text, which would keep Arrow from reading the rest."""
    size = max(_FOOT_BYTES, 32 * dialect.longest_line)
    if len(data) - dialect.offset < 4 * size or dialect.width > _MOST_COLUMNS_IN_PIECES:
        return None
    start = data.rfind(b"\n", 0, len(data) - size) + 1
    lines = data[start:].splitlines(keepends=True)
    header = replace(dialect.header, start=0, notices=[])
    try:
        columns = columns_of_rows(_rows(data[start:], header, dialect.delimiter), options)
    except ValueError:
        return None
    if start <= dialect.offset or not columns or len(columns[0]) != len(lines):
        return None
    last = Grid(header, columns, options)
    rows_above = last.row_number(last.rows - 1) if last.rows else len(lines)
    end = start + sum(map(len, lines[:rows_above]))
    # A label that also stands higher up is the name of a member.
    labels = (label.encode() for label in last.footer_labels)
    if not data[end:].strip() or any(data.find(label, dialect.offset, end) > 0 for label in labels):
        return None
    return _Foot(columns, rows_above, end)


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
    body: pa.Buffer, dialect: _Dialect, quoted: bool, options: ReadOptions
) -> list[pa.ChunkedArray] | None:
    """The columns, as numbers where all are plain; None if some row has another width."""
    names = [str(column) for column in range(dialect.width)]
    # The members "007" and "7" differ, so their names must not become numbers.
    as_text = {
        str(column): pa.string()
        for column, name in enumerate(dialect.header.names or ())
        if may_name_members(name, options)
    }
    try:
        table = arrow_csv.read_csv(
            body,
            arrow_csv.ReadOptions(
                column_names=names, block_size=min(max(2**20, 256 * dialect.longest_line), 2**30)
            ),
            arrow_csv.ParseOptions(
                delimiter=dialect.delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=as_text,
                null_values=[""],
                true_values=[],
                false_values=[],
                decimal_point=dialect.decimal or _NO_MARK,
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
