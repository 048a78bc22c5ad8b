"""Which rows belong to which member, and to which year."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._formats.table import Integers, Table, distinct_cells, tidy_name
from .cells import Column, Rows, as_array
from .events import Events
from .roles import Roles
from .years import Years, needs_year_count, read_years

_OASIS_ANALYTICAL_MEAN = -1


def member_labels(table: Table, column: int) -> tuple[list[str], Integers]:
    """The labels in a column, in order of first appearance, and each row's position among them."""
    cells, positions = distinct_cells(table.column(column))
    texts = [tidy_name(text or "") for text in cells.cast(pa.string()).to_pylist()]
    found = pc.fill_null(positions, len(texts)).to_numpy()
    texts.append("")
    first_rows = np.full(len(texts), table.rows)
    first_rows[found[::-1]] = np.arange(table.rows)[::-1]
    labels: dict[str, int] = {}
    codes = np.zeros(len(texts), np.int64)
    for cell in np.argsort(first_rows)[: np.count_nonzero(first_rows < table.rows)]:
        if not texts[cell]:
            raise ValueError(f"{table.where(first_rows[cell], column)}: a blank names no sample")
        codes[cell] = labels.setdefault(texts[cell], len(labels))
    return list(labels), codes[found]


def sampled_rows(table: Table, roles: Roles) -> Rows:
    """All rows, except those in which an Oasis table holds statistics and not samples."""
    everything = range(table.rows)
    if roles.sample is None:
        if table.options.samples is not None or table.options.analytical:
            raise ValueError(
                "--samples and --analytical are for Oasis tables, which have the columns "
                "SummaryId and SampleId"
            )
        return everything
    ids = Column.whole(table, roles.sample).whole_numbers(everything)
    rows = np.flatnonzero(ids == _OASIS_ANALYTICAL_MEAN if table.options.analytical else ids >= 1)
    if not rows.size:
        wanted = "the analytical mean" if table.options.analytical else "a sample"
        raise ValueError(
            f"no row holds {wanted}; --analytical reads SampleId -1, the default those from 1 up"
        )
    return rows


def split_rows(rows: Rows, members: Integers, count: int) -> list[Rows]:
    """The rows of each of `count` members, in the order of the file."""
    rows = as_array(rows)
    codes = members[rows].astype(np.min_scalar_type(count))
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return list(np.split(rows[np.argsort(codes, kind="stable")], ends[:-1]))


def find_calendar(
    table: Table, roles: Roles, rows: Rows, members: Integers | None
) -> Years | Events | None:
    """What turns rows into years; None if each row stands for itself."""
    options = table.options
    if options.basis == "event":
        return None
    if roles.rate is not None:
        if options.years is None and options.basis != "oep":
            raise ValueError(
                "this is an event loss table; give the number of years to simulate with --years, "
                "or --basis oep for the exact annual maximum, or --basis event for one event"
            )
        return Events(table, roles, members)
    asked = options.years is not None or options.basis is not None or roles.sample is not None
    if roles.year is None:
        if asked:
            raise ValueError(
                "no column holds years; name it with --year-column, or the rates of events with "
                "--rate, or take the rows as they stand with --basis event"
            )
        return None
    name = table.names[roles.year]
    if roles.sample is not None and not (options.years and (options.samples or options.analytical)):
        raise ValueError(
            "this is an Oasis period loss table, which leaves out years without loss; give the "
            "number of periods with --years and the number of samples with --samples"
        )
    if options.years is not None:
        return read_years(table, roles, rows)
    if asked or options.year_column or needs_year_count(table, roles, members):
        raise ValueError(
            f"{name!r} makes this a year loss table, in which missing years are zeros; give the "
            "number of years with --years, or take the rows as they stand with --basis event"
        )
    table.notices.append(f"left out {name!r} (identifier). --years makes it a year loss table")
    return None
