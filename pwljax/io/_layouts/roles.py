"""A role for every column: from the user's options, then the layout, then the column's name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._support.errors import InputError
from ..._support.spelling import option
from ..._support.text import listing
from .._formats.table import Table
from . import guessing, vocabulary
from .catalogue import GENERIC, Layout, Role, find_layout

# `--exclude` does not remove these roles, because rows that must stay apart would then be added.
_FIXED: tuple[Role, ...] = ("view", "sample", "event", "date")
_OF_ONE_COLUMN: tuple[Role, ...] = ("year", "sample", "rate", "weight", "member")
OPTION_OF_ROLE: dict[Role, str] = {
    "year": "year_column",
    "event": "event_column",
    "rate": "rate",
    "weight": "weight",
}
_UNCERTAINTY: dict[Role, re.Pattern[str]] = {
    "independent deviation": vocabulary.INDEPENDENT_DEVIATION,
    "correlated deviation": vocabulary.CORRELATED_DEVIATION,
    "exposure": vocabulary.EXPOSURE,
}
_MOST_COLUMNS_OF_A_DENSITY = 8
_MOST_COLUMNS_WITH_CODES = 256


@dataclass(frozen=True)
class Roles:
    """What each column of a table is for. Columns go by their positions.

    Attributes:
        columns: The columns of each role, in the order that the user or the layout gives.
        where: The values of the rows that are kept.
        by_choice: The columns that the user named with `--by`.
        excluded: The columns that the user named with `--exclude`.
        suspects: Columns of numbers that were taken as losses or ignored, but may be codes. A
            notice names them if rows are added across them.
        guessed: The columns whose role neither the layout nor an option gave.
        has_events: Whether a column names events, even if nothing uses it.
        outer_views: The views whose labels stand first in a member's name.
        tags: The columns that the first rows show to be constant within each member.
    """

    layout: Layout
    columns: dict[Role, list[int]]
    where: dict[int, tuple[str, ...]]
    by_choice: list[int]
    excluded: set[int]
    suspects: list[int]
    guessed: set[int]
    has_events: bool
    outer_views: list[int]
    tags: list[int] = field(default_factory=list)

    def all(self, *roles: Role) -> list[int]:
        return [column for role in roles for column in self.columns.get(role, ())]

    def one(self, role: Role) -> int | None:
        return next(iter(self.all(role)), None)

    @property
    def losses(self) -> list[int]:
        return self.all("loss")

    @property
    def rate_or_weight(self) -> int | None:
        """The column that weighs each row. A rate comes before a weight."""
        return next(iter(self.all("rate", "weight")), None)

    @property
    def grouping(self) -> list[int]:
        """The columns whose labels make a member, in the order of its name."""
        return list(dict.fromkeys(self.by_choice + self.outer_views + self.all("member", "view")))

    def with_tags(self, confirmed: Iterable[int]) -> "Roles":
        """These roles with the `confirmed` tags, which are constant within every member."""
        tags = list(confirmed)
        columns = {role: [c for c in held if c not in tags] for role, held in self.columns.items()}
        columns["ignored"] = columns.get("ignored", []) + columns.get("tag", [])
        guessed = self.guessed - ({*tags} - {*self.all("tag")})
        return replace(self, columns=columns | {"tag": tags}, guessed=guessed, tags=tags)

    def by_name(self, table: Table) -> dict[str, str]:
        """Each column's role, in the order of the table."""
        found = {column: role for role, columns in self.columns.items() for column in columns}
        return {name: found[column] for column, name in enumerate(table.names)}


class Finding(NamedTuple):
    """The roles that the values show for some columns, and what to tell the user of them."""

    roles: dict[int, Role]
    notice: str


def assign_roles(table: Table, shown: Mapping[int, Role] | None = None) -> Roles:
    """The role of each column. What is guessed or left out is named in the table's notices.

    `shown` has the roles that the values have shown, which come before any that a name suggests.
    """
    return _Assignment(table).finish(shown or {})


def spare_columns(table: Table, roles: Roles) -> list[int]:
    """The parts and the ignored columns, but not those that the user or the layout sets aside."""
    unused = roles.layout.keys("ignored")
    return [
        column
        for column in roles.all("part", "ignored")
        if table.content(column) not in ("nothing", "lists or records")
        and vocabulary.key(table.names[column]) not in unused
        and column not in roles.excluded
    ]


class _Assignment:
    """Hands out roles, each to a column that has none yet."""

    def __init__(self, table: Table) -> None:
        self.table, self.options = table, table.options
        self.keys = [vocabulary.key(name) for name in table.names]
        self.layout = layout = find_layout(set(self.keys), self.options.layout)
        if layout.refusal:
            raise InputError(f"this is {layout.title}, {layout.refusal}")
        self.roles: dict[int, Role] = {}
        self.left_out: dict[str, list[int]] = defaultdict(list)
        self.excluded = set(self._typed(self.options.exclude, "exclude"))
        self.chosen = self._typed(self.options.columns, "columns")
        self.by = self._typed(self.options.by, "by")
        self.where = {
            self._single(self._typed([name], "where"), "where"): values
            for name, values in self.options.where.items()
        }

    def finish(self, shown: Mapping[int, Role]) -> Roles:
        self._follow_options()
        given = {*self.roles, *self.chosen, *self.excluded, *self.where}
        self.roles |= shown
        self._follow_layout()
        stated = given | ({*self.roles} - {*shown})
        self._guess_calendar()
        self._guess_event()
        has_events = bool(self._held("event"))
        self._guess_beside_events()
        self._find_losses()
        self._guess_member()
        self._settle_the_rest()
        columns: dict[Role, list[int]] = defaultdict(list)
        for column, role in self.roles.items():
            columns[role].append(column)
        # The suspects are columns of numbers whose names say nothing, and whose values look like
        # codes.
        is_narrow = self._adds_rows and len(self.keys) <= _MOST_COLUMNS_WITH_CODES
        unknown = [c for c in columns["ignored"] if is_narrow and self._is_unknown_number(c)]
        unknown += columns["loss"] if len(columns["loss"]) > 1 and not self.chosen else []
        unknown = [column for column in unknown if shown.get(column) != "loss"]
        suspects = [c for c in unknown if is_narrow and guessing.may_be_codes(self.table, c)]
        return Roles(
            self.layout,
            dict(columns),
            self.where,
            self.by,
            self.excluded,
            suspects,
            guessed=self._guessed(stated) | ({*shown} - given),
            has_events=has_events,
            outer_views=[c for c in columns["view"] if self.keys[c] == self.layout.outer_view],
        )

    def _guessed(self, stated: set[int]) -> set[int]:
        """The columns whose role was guessed, except where the role changes no result."""
        layout = self.layout
        listed = {
            *layout.keys("loss"),
            *layout.keys("part"),
            *re.split("[ |]", " ".join(layout.marks)),
        }
        listed.discard("")
        idle: set[Role] = set() if self.options.secondary else {*_UNCERTAINTY}
        if self.chosen or not layout.other_losses:
            idle.add("ignored")
        return {
            column
            for column, role in self.roles.items()
            if column not in stated and role not in idle and self.keys[column] not in listed
        }

    def _typed(self, patterns: Sequence[str], keyword: str) -> list[int]:
        """The columns that match the names or wildcards that the user gave for an option."""
        # In a folder, only some files may have a column that is to be ignored.
        unmatched = self.table.notices if keyword == "exclude" else None
        return vocabulary.find_names(
            self.table.names, patterns, option(keyword), "column", unmatched
        )

    def _names(self, columns: Sequence[int]) -> str:
        return listing(self.table.names[column] for column in columns)

    def _single(self, found: Sequence[int], keyword: str) -> int:
        if len(found) > 1:
            raise InputError(
                f"choose one of the columns {self._names(found)} with {option(keyword)}"
            )
        return found[0]

    def _held(self, role: Role) -> list[int]:
        """The columns that have this role so far."""
        return [column for column, held in self.roles.items() if held == role]

    def _free(self, *, even_excluded: bool = False) -> list[int]:
        """The columns that have no role yet, and that the user did not choose as losses."""
        barred = {*self.roles, *self.chosen, *(() if even_excluded else self.excluded)}
        return [column for column in range(len(self.keys)) if column not in barred]

    def _usual(self, pattern: re.Pattern[str], *, even_excluded: bool = False) -> list[int]:
        """The free columns whose names match a pattern of the vocabulary."""
        return [
            c for c in self._free(even_excluded=even_excluded) if pattern.fullmatch(self.keys[c])
        ]

    def _give(self, role: Role, columns: Sequence[int]) -> None:
        if role in OPTION_OF_ROLE and role in _OF_ONE_COLUMN and columns:
            self._single(columns, OPTION_OF_ROLE[role])
        self.roles |= dict.fromkeys(columns, role)

    @property
    def _adds_rows(self) -> bool:
        """Whether rows are put into years, where they add up."""
        if self.options.basis == "event":
            return False
        return bool(self._held("rate") or (self._held("year") and self.options.years))

    def _follow_options(self) -> None:
        self._give("member", self.by)
        for role, keyword in OPTION_OF_ROLE.items():
            typed = getattr(self.options, keyword)
            if typed is not None and not (role == "year" and self.options.rate):
                self._give(role, [self._single(self._typed([typed], keyword), keyword)])
        if clash := [c for c in self.by if self.roles[c] != "member"]:
            raise InputError(
                f"{option('by')} cannot take {self._names(clash)}, which has another role"
            )

    def _follow_layout(self) -> None:
        layout = self.layout
        for column in self._free():
            # Oasis writes `nan` for the rates of a model that has none.
            is_rate = self.keys[column] in layout.keys("rate")
            if is_rate and np.isnan(guessing.first_numbers(self.table, column)).all():
                self._leave_out(column, "empty")
            elif layout.unused_prefix and self.table.names[column].startswith(layout.unused_prefix):
                self._leave_out(column, "not the layout's loss")
        # Views come first. A view that --by names then stays a view, and the layout's member column
        # keeps its role.
        for role in sorted(layout.roles, key=lambda role: role != "view"):
            if role in ("loss", "part") or (role in _OF_ONE_COLUMN and self._held(role)):
                continue
            if (role == "year" and self.options.rate) or (role == "rate" and self._held("year")):
                continue
            if role == "event" and self._held(role):
                continue
            free = self._free(even_excluded=role in _FIXED)
            free += self.chosen if role in ("view", "sample") else []
            free += self.by if role == "view" else []
            found = [c for key in layout.keys(role) for c in free if self.keys[c] == key]
            self._give(role, found[:1] if role in _OF_ONE_COLUMN else found)
        if kept := [c for c in self._held("view") + self._held("sample") if c in self.excluded]:
            self.table.notices.append(
                f"{option('exclude')} does not pool the rows of {self._names(kept)}, which are "
                "alternatives"
            )

    def _guess_calendar(self) -> None:
        table = self.table
        if not self._held("year") and not self._held("rate"):
            years = self._usual(vocabulary.YEAR) or self._usual(vocabulary.OTHER_YEAR)
            years = [c for c in years if guessing.is_whole(table, c)]
            if self.options.years is None:
                years = sorted(years, key=lambda c: self.keys[c].startswith(("year", "yr")))[:1]
            self._give("year", years)
        if not self._held("event"):
            events = self._usual(vocabulary.EVENT, even_excluded=True)
            self._give("event", [c for c in events if guessing.reason_to_leave_out(table, c)][:1])
        if not self._held("year") and not self._held("rate") and len(self.keys) > 1:
            rates = self._usual(vocabulary.RATE)
            if not self._held("event"):
                # A column of whole numbers called "frequency" more likely holds simulated counts of
                # claims.
                rates = [c for c in rates if guessing.is_fractions(table, c)]
            self._give("rate", rates)
        if not self._held("rate") and not self._held("weight"):
            weights = [c for c in self._usual(vocabulary.WEIGHT) if table.content(c) == "numbers"]
            if not weights and 1 < len(self.keys) <= _MOST_COLUMNS_OF_A_DENSITY:
                masses = (
                    c for c in self._usual(vocabulary.MASS) if guessing.is_fractions(table, c)
                )
                weights = [c for c in masses if guessing.is_probabilities(table, c)]
            self._give("weight", weights)
            if weights:
                table.notices.append(
                    f"took {self._names(weights)} as weights; {option('exclude')} ignores it"
                )

    def _guess_event(self) -> None:
        """Find a column of events with an unusual name, in a table that has rates or years."""
        table, rate = self.table, next(iter(self._held("rate")), None)
        if self._held("event"):
            return
        if rate is not None:
            free = self._free(even_excluded=True)
            free.sort(key=lambda column: not vocabulary.EVENT_ID.fullmatch(self.keys[column]))
            ids = (column for column in free if guessing.names_events(table, column, rate))
            self._give("event", list(islice(ids, 1)))
        elif self._adds_rows:
            named = self._usual(vocabulary.OTHER_EVENT, even_excluded=True)
            self._give("event", [c for c in named if self._is_labels(c)][:1])

    def _guess_beside_events(self) -> None:
        """Guess the roles that only a table of events has: views, dates and deviations."""
        if not self._adds_rows and not self._held("event"):
            return
        table = self.table
        self._give("view", [c for c in self._free() + self.by if self._is_view(c)])
        for column in self._usual(vocabulary.RATE) + self._usual(vocabulary.WEIGHT):
            if self._held("event"):
                self._leave_out(column, "not a loss, by its name")
        if self._held("rate"):
            self._guess_uncertainty()
        elif self._adds_rows:
            free = self._free(even_excluded=True)
            self._give("date", [c for c in free if guessing.is_date(table, c)])

    def _guess_uncertainty(self) -> None:
        # Among other states, `SD` is South Dakota.
        short = [c for c in self._free() if len(self.keys[c]) == 2]
        states = short if {self.keys[c] for c in short} - {"id", "sd", "cv"} else []
        for role, pattern in _UNCERTAINTY.items():
            found = [c for c in self._usual(pattern) if c not in states]
            self._give(role, [] if self._held(role) else found[:1])
        if not self._held("independent deviation") and not self._held("correlated deviation"):
            self._give("independent deviation", self._usual(vocabulary.WHOLE_DEVIATION)[:1])
        for column in self._usual(vocabulary.OTHER_SPREAD):
            if column not in states:
                self._leave_out(column, "not a loss, by its name")

    def _is_view(self, column: int) -> bool:
        if vocabulary.VIEW.fullmatch(self.keys[column]):
            return self._is_labels(column)
        return guessing.holds_perspectives(self.table, column)

    def _is_labels(self, column: int) -> bool:
        return self.table.content(column) == "text" or guessing.is_whole(self.table, column)

    def _leave_out(self, column: int, reason: str) -> None:
        self.roles[column] = "ignored"
        self.left_out[reason].append(column)

    def _find_losses(self) -> None:
        table, layout = self.table, self.layout
        listed, parts = layout.keys("loss"), layout.keys("part")
        if self.options.layout and listed and not self.chosen and not {*listed} & {*self.keys}:
            raise InputError(
                f"{layout.title} has the column {listed[0]!r}, but here are "
                f"{listing(table.names)}; {option('columns')} names the losses"
            )
        self._give(
            "loss", [c for c in self.chosen if c not in self.excluded and c not in self.roles]
        )
        for column in [] if self.chosen else self._free():
            reason = guessing.reason_to_leave_out(table, column)
            if self.keys[column] in listed and reason in (None, "text", "identifier"):
                reason = None
            elif reason is None and (column in self.where or self.keys[column] in parts):
                reason = "identifier"
            elif reason is None and not layout.other_losses:
                reason = "not the layout's loss"
            if reason is None:
                self.roles[column] = "loss"
            else:
                self.left_out[reason].append(column)
        if not self._held("loss"):
            found = self._describe_left_out() or f"there are {listing(table.names)}"
            raise InputError(f"no column of losses: {found}. {option('columns')} chooses columns")

    def _guess_member(self) -> None:
        if self.by or self._held("member") or len(self._held("loss")) > 1:
            return
        found = [c for c in self._usual(vocabulary.MEMBER) if guessing.groups_rows(self.table, c)]
        if len(found) > 1:
            raise InputError(
                f"each of {self._names(found)} could name the samples; choose one with "
                f"{option('by')}, or several with commas, or pool all rows with {option('exclude')}"
            )
        self._give("member", found)
        if found:
            self.table.notices.append(
                f"made one sample for each {self._names(found)}; {option('exclude')} of that "
                "column pools them"
            )

    def _settle_the_rest(self) -> None:
        adds_rows = self._adds_rows
        for column in range(len(self.keys)):
            if column not in self.roles:
                self.roles[column] = "part" if adds_rows and self._is_part(column) else "ignored"
        if not adds_rows and not self._held("year") and self._held("event"):
            self._take_events_as_rows()
        if left_out := self._describe_left_out():
            has_labels = any(self.roles[c] == "ignored" for c in self.left_out.get("text", ()))
            by = f", and {option('by')} makes a sample for each label"
            hint = by if has_labels and not self._held("member") else ""
            self.table.notices.append(f"{left_out}. {option('columns')} chooses columns{hint}")

    def _take_events_as_rows(self) -> None:
        options = self.options
        if options.basis is None and options.years is None and not self.layout.needs_years:
            self.table.notices.append(
                "found events but neither years nor rates, so a sample holds the losses of events "
                f"and not of years; {option('year_column')} or {option('rate')} names such a column"
            )
        for column in self._held("event") if self.layout is GENERIC else ():
            self._leave_out(column, "identifier")

    def _is_part(self, column: int) -> bool:
        """Whether rows that differ in a column are shares of one loss."""
        table = self.table
        if column in table.indices:
            # The levels of a grouped data frame are labels; the numbers of its rows are not.
            is_count = vocabulary.ROW_NUMBER.fullmatch(self.keys[column])
            is_label = table.content(column) == "text" or not is_count
            return is_label and guessing.groups_rows(table, column)
        reason = guessing.reason_to_leave_out(table, column)
        if reason in ("text", "true or false", "dates", "identifier"):
            return not guessing.numbers_rows(table, column)
        if self.keys[column] in self.layout.keys("part") + self.layout.keys("member"):
            return True
        if not self._is_unknown_number(column) or not guessing.may_be_codes(table, column):
            return False
        # A loss that was not chosen has zeros, or seldom repeats.
        distinct, rows = guessing.count_distinct(table, column)
        return 2 * distinct <= rows and bool(guessing.first_numbers(table, column).all())

    def _is_unknown_number(self, column: int) -> bool:
        listed = (key for role in self.layout.roles for key in self.layout.keys(role))
        if self.keys[column] in listed or column in self.where:
            return False
        return guessing.reason_to_leave_out(self.table, column) is None

    def _describe_left_out(self) -> str:
        groups = []
        for reason, columns in self.left_out.items():
            margins = self.table.unnamed if reason == "empty" else ()
            # A part gets its own notice when its rows are added. A part that holds numbers is
            # listed here too, since it may be a loss.
            named = ("ignored", "part") if reason == "identifier" else ("ignored",)
            unused = [c for c in columns if self.roles.get(c, "ignored") in named]
            unused = [c for c in unused if self.keys[c] not in self.layout.keys("part")]
            if shown := [column for column in unused if column not in margins]:
                groups.append(f"{self._names(shown)} ({reason})")
        return f"left out {'; '.join(groups)}" if groups else ""
