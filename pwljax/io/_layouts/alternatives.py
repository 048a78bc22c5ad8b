"""Finding columns whose values are alternatives, such as climate scenarios or model versions.

Such a column makes a complete grid with the years or draws: each of its values has one row for
every year. Adding those rows, or pooling them, would give a wrong distribution.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._support.errors import InputError
from ..._support.spelling import option
from ..._support.text import listing
from .._formats.table import Table
from . import evidence, guessing, vocabulary
from .catalogue import Role
from .probe import Probe, Tally
from .roles import Finding, Roles
from .years import are_calendar_years

# Keys stand near the start of a table, so the losses further right are not tested as keys.
_LOSSES_TESTED = 8
_FEW_ROWS = 1000


def find_alternatives(table: Table, roles: Roles, probe: Probe) -> Finding | None:
    """Roles for the columns of a grid, so that its rows are neither added nor pooled."""
    if roles.has_events or roles.all("rate", "sample"):
        return None
    return _GridSearch(table, roles, probe).finding()


def is_known_part(table: Table, roles: Roles, column: int) -> bool:
    """Whether an option or its name says that a column splits a loss into parts, as a region does.

    The rows of such a column are added even if they make a complete grid.
    """
    key, year = vocabulary.key(table.names[column]), roles.one("year")
    if column in roles.excluded or vocabulary.PART.fullmatch(key):
        return True
    if year is None or not vocabulary.key(table.names[year]).startswith(("year", "yr", "period")):
        return False
    return vocabulary.PART_OF_A_YEAR.fullmatch(key) is not None


class _GridSearch:
    """Searches a table for a column of draws, and for the columns that make a grid with it."""

    def __init__(self, table: Table, roles: Roles, probe: Probe) -> None:
        self._table, self._roles, self._probe = table, roles, probe
        stated_year = table.options.year_column is not None
        free = roles.all("part", "date", "ignored") + ([] if stated_year else roles.all("year"))
        # Columns of floats are tested as keys only in a small table. Reading them again would slow
        # down a large table of plain losses.
        is_cheap = len(roles.losses) <= _LOSSES_TESTED // 2 or table.rows <= _FEW_ROWS
        free += [
            column
            for column in roles.losses[:_LOSSES_TESTED]
            if column in roles.guessed
            and (is_cheap or not pa.types.is_floating(table.types[column]))
        ]
        free += [c for c in roles.by_choice if c in roles.all("member") and self._is_date(c)]
        self._free = [c for c in free if self._may_be_key(c)]

    def _key(self, column: int) -> str:
        return vocabulary.key(self._table.names[column])

    def _is_date(self, column: int) -> bool:
        is_date = guessing.is_date(self._table, column)
        return is_date and not is_known_part(self._table, self._roles, column)

    def _may_be_key(self, column: int) -> bool:
        if self._table.content(column) in ("nothing", "lists or records"):
            return False
        return column not in self._roles.losses or "loss" not in self._key(column)

    def _draws(self) -> int | None:
        """The column of years or draws. If several columns count up, the likeliest is taken."""
        table, roles, probe = self._table, self._roles, self._probe
        year = roles.one("year")
        if table.options.year_column is not None:
            return year

        def may_count(column: int) -> bool:
            if column in roles.excluded or column in roles.by_choice:
                return False
            return year is None or not is_known_part(table, roles, column)

        def is_counter(column: int) -> bool:
            if vocabulary.DRAW.fullmatch(self._key(column)) and not guessing.is_whole(
                table, column
            ):
                return table.content(column) == "text"
            counts = values.get(column)
            return (
                counts is not None
                and evidence.is_counter(counts)
                and not are_calendar_years(counts)
            )

        candidates = [c for c in self._free if c == year or may_count(c)]
        values = probe.numbers(candidates)
        others = [c for c in candidates if c != year and is_counter(c)]
        # A column that never repeats a value cannot make a grid.
        found = [c for c in others if probe.count(c) < probe.rows or not probe.is_whole]
        if year in values and (table.options.years or not are_calendar_years(values[year])):
            found.append(year)

        def likeness(column: int) -> tuple[bool, bool, bool, bool, int]:
            key, count = self._key(column), probe.count(column)
            is_named = column == year or vocabulary.DRAW.fullmatch(key) is not None
            is_row_number = column != year and guessing.numbers_rows(table, column)
            is_stated = count == table.options.years
            return not is_row_number, is_named, is_stated, not self._is_date(column), count

        return max(found, key=likeness, default=None)

    def _is_label(self, column: int) -> bool:
        """Whether a column's typical value stands in several rows, as a label does.

        In a column of losses, it is mostly just the zero that repeats.
        """
        probe = self._probe
        if self._table.content(column) == "numbers" and not probe.numbers([column]):
            return False
        counts = np.bincount(probe.codes(column))
        return bool(np.median(counts) >= evidence.LEAST_DRAWS or counts.size == 2 < counts.max())

    def _crossing(self, tally: Tally, fixed: list[int], columns: list[int]) -> list[int]:
        """Those of `columns` that make a grid.

        Each is tested within the groups of the `fixed` columns and of the columns found before it.
        """
        found: list[int] = []
        for column in columns if tally.rows.size else ():
            groups = tally.groups(fixed + found)
            if evidence.makes_grid(groups, tally.labels[column], tally.rows, tally.draws):
                found.append(column)
        return found

    def _may_cross_later(self, column: int, draw: int) -> bool:
        """Whether a column could make a grid in all the rows, though not in the first ones."""
        table, probe = self._table, self._probe
        steps = np.diff(probe.numbers([draw]).get(draw, np.zeros(2)))
        if np.mean(steps < 0) > 0.25:
            # The rows are shuffled. A column with few labels is left to `LabelWatch`, which tests
            # it while the years are added up.
            return not table.options.years or probe.count(column) > guessing.FEW_VALUES
        if np.mean(steps > 1) > 0.1 or np.mean(np.diff(probe.codes(column)) != 0) > 0.1:
            return False
        if probe.count(column) > 1:
            members = probe.groups(self._roles.grouping)
            return not evidence.is_constant_within(members, probe.codes(column))
        # A very long text is not parsed twice only to see whether a column ever changes.
        runs = (run[0].cells for run in table.scan([column]))
        first = [table.head(column)[0].as_py()]
        return any(
            pc.unique(cells).to_pylist() != first
            for cells in ([table.leading(column)] if table.is_partial else runs)
        )

    def _repeats(self, draw: int) -> bool:
        """Whether a draw may stand in several rows.

        If none does among the first rows, the last rows can still show it: their draws are then far
        below the number of rows.
        """
        table, probe = self._table, self._probe
        if probe.count(draw) < probe.rows or probe.is_whole or table.is_partial:
            return probe.count(draw) < probe.rows or table.is_partial
        last = table.read([draw], len(table.block_starts) - 1)[0]
        return not np.nanmax(table.numbers(draw, last), initial=0) > table.rows / 2 + 1

    def finding(self) -> Finding | None:
        table, roles, probe = self._table, self._roles, self._probe
        if len(self._free) + (table.options.year_column is not None) < 2:
            return None
        if (draw := self._draws()) is None:
            return None
        labels = [c for c in self._free if c != draw and self._is_label(c)]
        if not labels or not self._repeats(draw):
            return None
        parts = [c for c in labels if is_known_part(table, roles, c)]
        # Of two columns that say the same, the one in words gives better names.
        unknown = [c for c in labels if c not in parts]
        unknown.sort(key=lambda c: (-probe.count(c), table.content(c) == "numbers"))
        fixed = [c for c in roles.grouping if c not in unknown]
        has_years = roles.one("year") is not None
        if has_years and not unknown:
            return None
        # Parts are added within a year. Where nothing adds them, they must not be pooled either.
        if not has_years or not table.options.years or table.options.basis == "event":
            tested = [c for c in parts if c not in roles.excluded] + unknown
        else:
            tested, fixed = unknown, fixed + parts
        if not tested or not evidence.is_unique(probe.groups([draw, *fixed, *labels])):
            return None
        if not probe.is_whole:
            first = self._crossing(probe.first_tally(fixed + tested, draw), fixed, tested)
            later = [c for c in tested if c not in first and self._may_cross_later(c, draw)]
            if not first and not later:
                return None
        if (tally := probe.whole_tally(fixed + tested, draw)) is None:
            return None
        found = self._crossing(tally, fixed, tested)
        if not (({*found} - {*parts}) if has_years else found):
            return None
        if not evidence.is_unique(probe.groups([draw, *fixed, *found])):
            return None
        groups = tally.groups(found)
        copies = [c for c in tested if c not in found and c in roles.losses + roles.all("date")]
        copies = [c for c in copies if evidence.is_constant_within(groups, tally.labels[c])]
        if {*roles.losses} <= {draw, *found, *copies}:
            return None
        return self._chains(draw, found) or self._apart(draw, found, copies)

    def _chains(self, draw: int, found: list[int]) -> Finding | None:
        """Recognize the chains of one simulation, as in MCMC output.

        They make a grid but are no alternatives, because all their rows are draws from the same
        distribution.
        """
        table, probe, chain = self._table, self._probe, found[0]
        if len(found) > 1 or self._is_date(chain):
            return None
        values = probe.numbers([draw, *(c for c in self._free if c != draw)])
        serials = [
            column
            for column in (values if draw in values and chain in values else ())
            if evidence.counts_on(values[column], values[chain], values[draw])
            and not guessing.numbers_rows(table, column)
        ]
        if not serials and not vocabulary.CHAIN.fullmatch(self._key(chain)):
            return None
        shown: dict[int, Role] = dict.fromkeys([draw, chain, *serials], "ignored")
        if table.options.year_column is not None or table.options.years == probe.count(draw):
            return None
        if table.options.years and not serials:
            raise InputError(
                f"{table.names[draw]!r} counts the draws again in each {table.names[chain]!r}, so "
                "it holds no years; the rows are read as draws once the number of years is left out"
            )
        if serials and not self._roles.grouping:
            shown[serials[0]] = "year"
        name = table.names[chain]
        return Finding(
            shown,
            f"{table.names[draw]!r} counts the draws again in each {name!r}, so every row was "
            f"taken as one draw; {option('by', name)} keeps them apart",
        )

    def _apart(self, draw: int, found: list[int], copies: list[int]) -> Finding:
        """The roles that keep the `found` columns' values apart.

        `copies` only repeat those columns.
        """
        table, roles = self._table, self._roles
        shown: dict[int, Role] = dict.fromkeys(roles.all("member"), "member")
        shown |= dict.fromkeys(copies, "ignored")
        is_year = roles.one("year") is not None and table.content(draw) == "numbers"
        shown[draw] = "year" if is_year else "ignored"
        for column in found:
            shown[column] = "member" if is_known_part(table, roles, column) else "view"
        names = listing(table.names[column] for column in found)
        return Finding(
            shown,
            f"every value of {names} has a row for each {table.names[draw]!r}, so those rows were "
            "kept apart, and neither added nor pooled",
        )
