"""Rows inside a table that sum up others, and would count their losses twice."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._formats.grid import Grid
from .._formats.table import Table, distinct_cells, is_text
from .roles import Roles
from .vocabulary import SUM_LABEL


def refuse_sums(table: Table, roles: Roles) -> None:
    if table.options.footer_rows is not None:
        return
    if isinstance(table, Grid):
        table.refuse_unlabelled_total(roles.losses)
    # As a member, a total is apart from what it sums up.
    for column in roles.all("part", "ignored", "event"):
        if is_text(table.types[column]) and column not in roles.where:
            _refuse_labelled_sums(table, column, roles.losses[0])


def _refuse_labelled_sums(table: Table, column: int, loss: int) -> None:
    cells = table.head(column)
    coded = pa.types.is_dictionary(cells.type)
    distinct, positions = distinct_cells(cells) if coded else (cells, None)
    found = pc.match_substring_regex(distinct.cast(pa.string()), SUM_LABEL)
    if not pc.any(found).as_py():
        return
    values = np.nan_to_num(table.numbers(loss, table.head(loss)))[: len(cells)]
    labelled = pc.fill_null(found.take(positions) if coded else found, False).to_numpy()
    labelled = labelled[: values.size]
    rows = np.flatnonzero(labelled)
    with np.errstate(over="ignore", invalid="ignore"):
        running = np.cumsum(np.where(labelled, 0, values))
        above = np.diff(running[rows], prepend=0)
    # "Total loss" may also be a kind of claim, so the numbers must bear the label out.
    matches = np.isclose(values[rows], above, rtol=1e-4, atol=0) & (above != 0)
    doubles = running[-1] != 0 and np.isclose(values[rows].sum(), running[-1], rtol=1e-2, atol=0)
    if rows.size and (doubles or 2 * matches.sum() >= max(np.count_nonzero(above), 1)):
        row = int(rows[matches.argmax()])
        raise ValueError(
            f"{table.where(row, column)}: {cells[row].as_py()!r} holds a sum of other rows, which "
            "would count twice; delete such rows, or leave them out with --where, or keep them as "
            "losses with --footer-rows 0"
        )
