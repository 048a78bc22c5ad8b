"""No sum is silent: the values of each column across which rows are added."""

from collections.abc import Mapping

import pyarrow.compute as pc

from .._formats.table import Table
from .cells import Column, Rows, at_rows
from .guessing import FEW_VALUES, count_distinct
from .labels import distinct_labels
from .roles import Roles
from .vocabulary import listing


class SumWatch:
    """`seen` has the values so far of each column, for as long as they are few."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        self._columns = roles.all("part") + roles.suspects
        self.seen: dict[int, dict[str, None]] = {
            column: {} for column in self._columns if count_distinct(table, column)[0] <= FEW_VALUES
        }

    def note(self, columns: Mapping[int, Column], rows: Rows) -> None:
        for column, seen in list(self.seen.items()):
            texts, positions = distinct_labels(columns[column].cells)
            used = pc.unique(at_rows(positions, rows))[: FEW_VALUES + 1]
            seen |= dict.fromkeys(texts.take(used).to_pylist())
            if len(seen) > FEW_VALUES:
                del self.seen[column]

    def notices(self) -> list[str]:
        notices = []
        for column in self._columns:
            name, seen = self._table.names[column], self.seen.get(column)
            if len(seen or ()) < 2 and (seen is not None or column in self._roles.suspects):
                continue
            values = "many values" if seen is None else listing(seen, FEW_VALUES)
            took = f"took {name!r} as a loss, and " if column in self._roles.losses else ""
            notices.append(
                f"{took}added up the rows that differ in {name!r} ({values}); if they are "
                "alternatives, --by keeps them apart and --where picks one"
            )
        return notices
