"""Deciding which columns are losses, which say how the rows are grouped, and which are neither."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from .._formats.grid import Grid
from .._formats.table import Table
from .._options import flag
from . import vocabulary
from .vocabulary import listing

_ROWS_JUDGED = 10_000


@dataclass(frozen=True)
class Roles:
    """Column positions. `sample` is set for an Oasis table only."""

    losses: list[int]
    by: int | None
    weight: int | None
    year: int | None
    event: int | None
    rate: int | None
    sample: int | None


class _Finder:
    """Looks columns up by what the user typed, or by what such columns are usually called."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.keys = [vocabulary.key(name) for name in table.names]
        self.chosen = self.typed(table.options.columns, "columns")
        self.excluded = set(self.typed(table.options.exclude, "exclude"))
        self.taken = {*self.chosen, *self.excluded}

    def typed(self, patterns: Sequence[str], option: str) -> list[int]:
        # In a folder, only some files may have a column that is to be ignored.
        unmatched = self.table.notices if option == "exclude" else None
        return vocabulary.find_names(self.table.names, patterns, flag(option), "column", unmatched)

    def usual(self, pattern: re.Pattern[str]) -> list[int]:
        return [
            c for c, key in enumerate(self.keys) if c not in self.taken and pattern.fullmatch(key)
        ]

    def role(self, option: str, usual: Sequence[int]) -> int | None:
        """The column that an option names, or else the one column with a usual name."""
        typed = getattr(self.table.options, option)
        found = usual if typed is None else self.typed([typed], option)
        if len(found) > 1:
            names = listing(self.table.names[column] for column in found)
            raise ValueError(f"choose one of the columns {names} with {flag(option)}")
        self.taken.update(found)
        return found[0] if found else None


def assign_roles(table: Table) -> Roles:
    """The role of each column. Each column left out is named in the table's notices."""
    find = _Finder(table)
    summaries = find.usual(vocabulary.OASIS_SUMMARY)
    if summaries and (results := find.usual(vocabulary.OASIS_RESULT)):
        raise ValueError(
            f"the column {table.names[results[0]]!r} marks a table of Oasis's statistics, not of "
            "sampled losses; give the sample period loss table (splt)"
        )
    sample = next(iter(find.usual(vocabulary.OASIS_SAMPLE)), None) if summaries else None
    event = next(iter(find.usual(vocabulary.EVENT)), None)
    years = [c for c in find.usual(vocabulary.YEAR) if _is_whole(table, c)]
    if sample is not None or table.options.years is None:
        years = sorted(years, key=lambda column: find.keys[column].startswith(("year", "yr")))[:1]
    year = None if table.options.rate else find.role("year_column", years)
    rate = find.role(
        "rate", find.usual(vocabulary.RATE) if event is not None and year is None else []
    )
    weights = [c for c in find.usual(vocabulary.WEIGHT) if table.content(c) == "numbers"]
    weight = find.role("weight", weights if rate is None else [])
    by = find.role("by", summaries if sample is not None else [])

    find.taken.update(column for column in [sample] if column is not None)
    left_out: dict[str, list[int]] = defaultdict(list)
    losses = [column for column in find.chosen if column not in find.excluded]
    if not find.chosen:
        for column in range(len(table.names)):
            if column in find.taken:
                continue
            reason = _reason_to_leave_out(table, column)
            if reason is None and sample is not None and find.keys[column] != "loss":
                reason = "not Oasis's loss"
            (losses if reason is None else left_out[reason]).append(column)
    if by is None and len(losses) == 1:
        by = _member_column(table, [c for c in find.usual(vocabulary.MEMBER) if c not in losses])
        if by is not None:
            table.notices.append(
                f"made one sample for each {table.names[by]!r}; --exclude of that column pools them"
            )
    if weight is not None and table.options.weight is None and sample is None:
        table.notices.append(f"took {table.names[weight]!r} as weights; --exclude ignores it")
    described = "; ".join(
        f"{listing(table.names[column] for column in columns)} ({reason})"
        for reason, all_columns in left_out.items()
        if (columns := [c for c in all_columns if c != by and not _is_margin(table, c, reason)])
    )
    if not losses:
        found = f"left out {described}" if described else f"there are {listing(table.names)}"
        raise ValueError(f"no column of losses: {found}. --columns chooses columns")
    if described:
        hint = (
            ", and --by makes a sample for each label" if "text" in left_out and by is None else ""
        )
        table.notices.append(f"left out {described}. --columns chooses columns{hint}")
    return Roles(losses, by, weight, year, event, rate, sample)


def _is_margin(table: Table, column: int, reason: str) -> bool:
    return reason == "empty" and column in table.unnamed


def _first_numbers(table: Table, column: int) -> np.ndarray:
    return table.numbers(column, table.leading(column).slice(0, _ROWS_JUDGED))


def _is_whole(table: Table, column: int) -> bool:
    if table.content(column) != "numbers":
        return False
    values = _first_numbers(table, column)
    return bool(np.all(np.isnan(values) | (values == np.round(values))))


def _reason_to_leave_out(table: Table, column: int) -> str | None:
    name, content = table.names[column], table.content(column)
    if content == "nothing":
        is_unit = table.options.years is not None or table.options.missing == "zero"
        return None if is_unit and column not in table.unnamed else "empty"
    if content != "numbers":
        return content
    if vocabulary.names_date(name):
        return "dates"
    if vocabulary.names_terms(name):
        return "not a loss, by its name"
    if len(table.names) > 1 and vocabulary.names_identifier(name) and _is_whole(table, column):
        return "identifier"
    if vocabulary.MEMBER.fullmatch(vocabulary.key(name)) and _is_whole(table, column):
        # "Layer" may head the numbers of layers or the losses to one, which are mostly zero.
        has_zeros = np.any(_first_numbers(table, column) <= 0)
        if len(table.names) > 1 and not has_zeros and _groups_rows(table, column):
            return "identifier"
    is_first_unnamed = column == 0 and column in table.unnamed and isinstance(table, Grid)
    if is_first_unnamed and len(table.names) > 1 and table.rows > 2:
        values = _first_numbers(table, column)
        if values[0] in (0, 1) and np.all(np.diff(values) == 1):
            return "row numbers"
    return None


def _groups_rows(table: Table, column: int) -> bool:
    """Whether a column repeats its labels, as one that names members does."""
    cells = table.leading(column)
    distinct = len(pc.unique(cells))
    return distinct < len(cells) if table.content(column) == "text" else 2 * distinct <= len(cells)


def _member_column(table: Table, candidates: Sequence[int]) -> int | None:
    grouping = [column for column in candidates if _groups_rows(table, column)]
    if len(grouping) > 1:
        raise ValueError(
            f"each of {listing(table.names[c] for c in grouping)} could name the samples; "
            "choose one with --by, or pool all rows with --exclude"
        )
    return grouping[0] if grouping else None
