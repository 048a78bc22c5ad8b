"""What is done about cells that should hold a number and do not."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._formats.table import Floats, Integers, Table, blanks

Rows = Integers | range


def as_array(rows: Rows) -> Integers:
    return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows


class Column:
    """The numbers of one column from `first_row` on, and the cells they came from."""

    def __init__(
        self, table: Table, position: int, cells: pa.ChunkedArray, first_row: int = 0
    ) -> None:
        self.table = table
        self.position = position
        self.cells = cells
        self.first_row = first_row
        self.values = table.numbers(position, cells, first_row)

    @classmethod
    def whole(cls, table: Table, position: int) -> "Column":
        return cls(table, position, table.column(position))

    def at(self, rows: Rows) -> Floats:
        return self.values[rows.start : rows.stop] if isinstance(rows, range) else self.values[rows]

    def complaint(self, rows: Rows, bad: NDArray[np.bool_], wanted: str) -> str:
        """Names the first of the `bad` among `rows`, and what it should have been."""
        row = int(rows[int(bad.argmax())])
        cell = self.cells.slice(row, 1)
        found = "a blank" if blanks(cell)[0] else repr(cell[0].as_py())[:60]
        count = np.count_nonzero(bad)
        others = f" (the first of {count:,} such cells)" if count > 1 else ""
        where = self.table.where(self.first_row + row, self.position)
        return f"{where}: {found} is not {wanted}{others}"

    def losses(self, rows: Rows) -> tuple[Floats, NDArray[np.bool_] | None]:
        """The values at `rows`, with zero for those that are missing, and which these are."""
        values = self.at(rows)
        finite = np.isfinite(values)
        if finite.all():
            return values, None
        if self.table.options.missing == "error":
            raise ValueError(
                f"{self.complaint(rows, ~finite, 'a finite number')}; --missing drop or "
                "--missing zero settles such cells, and --exclude leaves the column out"
            )
        return np.where(finite, values, 0.0), ~finite

    def weights(self, rows: Rows) -> Floats:
        """The values at `rows`, none of which may be missing or negative."""
        values = self.at(rows)
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            raise ValueError(self.complaint(rows, bad, "a weight or rate of zero or more"))
        return values

    def whole_numbers(self, rows: Rows) -> Integers:
        values = self.at(rows)
        if (bad := ~((np.abs(values) <= 2**53) & (values == np.round(values)))).any():
            raise ValueError(self.complaint(rows, bad, "a whole number"))
        return values.astype(np.int64)
