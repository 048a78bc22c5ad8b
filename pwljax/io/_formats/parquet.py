"""Parquet files, read a few columns or one row group at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .._options import ReadOptions
from . import limits
from .grid import footer_notice, summary_label
from .table import Table, is_text


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError):
            raise
        raise ValueError(f"the Parquet file is cut short or damaged ({error})") from None


class ParquetTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = os.fsencode(path)
        with _plain_errors(), pa.OSFile(self._path) as source:
            file = pq.ParquetFile(source)
            self._metadata = metadata = file.metadata
            schema = file.schema_arrow
            self._leaves: dict[str, list[int]] = {}
            for leaf, parts in enumerate(file.reader.column_paths):
                self._leaves.setdefault(parts[0], []).append(leaf)
        if b"pwljax" in (metadata.metadata or {}):
            raise ValueError("this is a pwljax archive, not a file of losses")
        limits.COLUMNS.check(len(schema), options)
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        unpacked = max(
            8 * metadata.num_rows * metadata.num_columns,
            sum(group.total_byte_size for group in groups),
        )
        limits.PARQUET.check(path.stat().st_size, unpacked, options)
        self._fields = schema.names
        if len(self._leaves) < len(self._fields):
            twice = next(name for name in self._fields if self._fields.count(name) > 1)
            raise ValueError(f"two columns are named {twice!r}")
        super().__init__(self._fields, schema.types, metadata.num_rows, options)
        self.block_starts = [0, *accumulate(group.num_rows for group in groups)][:-1]
        self.rows = max(self.rows - self._footer_rows(), 0)
        self.block_starts = [start for start in self.block_starts if start < self.rows]

    def _footer_rows(self) -> int:
        """A data frame may have been saved with its row of totals."""
        if self.options.footer_rows is not None or self.is_very_long or self.rows < 2:
            return self.options.footer_rows or 0
        texts = (self.column(column) for column, kind in enumerate(self.types) if is_text(kind))
        if label := summary_label(texts, self.rows - 1):
            self.notices.append(footer_notice(self.rows, label))
        return 1 if label else 0

    def read(self, columns: Sequence[int], block: int | None = None) -> list[pa.ChunkedArray]:
        fields = [self._fields[column] for column in columns]
        leaves = [leaf for field in fields for leaf in self._leaves[field]]
        # Text stays a dictionary, so that one long cell repeated a million times stays small.
        texts = [self._leaves[self._fields[c]][0] for c in columns if is_text(self.types[c])]
        # A reader of its own keeps no file open between reads, and lets threads read at once.
        with _plain_errors(), pa.OSFile(self._path) as source:
            reader = pq.ParquetReader()
            reader.open(
                source,
                metadata=self._metadata,
                read_dictionary=texts,
                page_checksum_verification=True,
            )
            if block is None:
                table = reader.read_all(leaves)
            else:
                table = reader.read_row_group(block, leaves)
        rows = self.rows - (0 if block is None else self.block_starts[block])
        return [table.column(field)[:rows] for field in fields]
