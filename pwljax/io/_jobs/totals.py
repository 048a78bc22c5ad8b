"""The sum of the members: by year for annual sums, by event for annual maxima, else by row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from ..._support.errors import InputError
from ..._support.text import listing
from ...distributions import plan_sums
from .._formats.table import Floats
from .._layouts import vocabulary
from .._layouts.annual import sums_by
from .._layouts.description import bases_of, description_of
from .._layouts.entries import Entries
from .._layouts.grouping import Grouping
from .._layouts.long import LongSource
from .._layouts.source import Source
from .._layouts.years import Years
from .._options import ReadOptions
from .opening import Opened, open_file
from .paths import TOTAL, File
from .units import Together, Unit, align, column_views


def open_source(file: File, options: ReadOptions) -> Source:
    """The members of a file, or the total of the files that it stands for."""
    if not file.added:
        return open_file(file, options).source()
    opened = []
    for added in file.added:
        with added.named_in_errors():
            opened.append(open_file(added, options))
    return _total_source(opened)


def _total_source(opened: list[Opened]) -> Source:
    """The total of some files.

    The first pass adds all members. If it shows that some are totals themselves, a second pass adds
    only the others.
    """
    is_named = [vocabulary.names_total(one.file.prefix) for one in opened]
    kept = [one for one, named in zip(opened, is_named, strict=True) if not named or all(is_named)]
    left_out = [one.file.prefix for one in opened if all(one is not other for other in kept)]
    totals = _TotalAdder(kept)
    totals.add()
    names, is_added = totals.members_to_add()
    if not is_added.all():
        left_out += [names[place] for place in np.flatnonzero(~is_added)]
        totals.add(is_added)
    return totals.source(list(compress(names, is_added)), left_out)


class _TotalSource(LongSource):
    """The source of a total. It has only its own notices, since the files report theirs."""

    is_total = True

    def __init__(self, notices: list[str], *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._notices = notices

    def first_notices(self) -> list[str]:
        return self._notices


class _TotalAdder:
    """Adds up the members, with one total for each view.

    Views are numbered as they first appear.
    """

    def __init__(self, opened: Sequence[Opened]) -> None:
        # The options come from the table, because it may have set the number of years itself.
        self._opened, self._options = opened, opened[0].table.options
        self._together = Together(opened, self._options)
        self._column_views = column_views(opened)
        self._units: list[Unit] = []
        self._is_added: list[np.ndarray] | None = None

    def add(self, is_added: np.ndarray | None = None) -> None:
        """Add up all members, or on a second pass those that are marked."""
        together, options = self._together, self._options
        self._numbers: dict[str, int] = {}
        self._counts: dict[int, int] = {}
        if together.count is None and together.shape != "events":
            self._units = self._units or together.units()
            # Rows that are held in memory are added last, when it is known which of them count.
            self._units = self._units if is_added is None else list(compress(self._units, is_added))
            return
        if is_added is not None:
            shapes = [(len(s.roles.losses), len(s.members)) for s in together.scans if s]
            ends = np.cumsum([columns * members for columns, members in shapes])[:-1]
            self._is_added = list(map(np.reshape, np.split(is_added, ends), shapes))
            self._together = together = Together(self._opened, options)
        if together.count is None:
            self._grouping = Grouping(None)
            self._add_events(self._grouping)
            return
        years = Years(options, sampled=together.count != options.years)
        self._grouping = Grouping(years)
        together.feed(partial(self._add_entries, self._grouping))
        together.add_years_to(years)

    def members_to_add(self) -> tuple[list[str], np.ndarray]:
        """The members' names, and which of them the rule for adding lets into a total."""
        names = [unit.name for unit in self._units] or [
            name
            for one, scan in zip(self._opened, self._together.scans, strict=True)
            if scan is not None
            for column in scan.names(one.file.prefix)
            for name in column
        ]
        found = self._together.describe()
        if found.repeated:
            raise InputError(f"{found.repeated}; give only one of them")
        is_added = np.zeros(len(names), bool)
        for members in plan_sums(found.facts, names, split=True, by_event=True).members:
            is_added[members] = True
        return names, is_added

    def source(self, added: list[str], left_out: list[str]) -> Source:
        if self._units:
            self._grouping = Grouping(None)
            self._add_rows(self._grouping)
        title, views, notices = TOTAL, list(self._numbers), [f"added {listing(added)}"]
        if left_out:
            title = f"{TOTAL} of members"
            notices.append(f"left out {listing(left_out)}, as a total already")
        if len(views) > 1:
            notices.append(f"made one for each of {listing(views)}, since they are alternatives")
        _, table, roles, _ = self._opened[0]
        source = _TotalSource(
            notices,
            table,
            roles,
            self._grouping,
            names=[[f"{title}/{view}" if view and len(views) > 1 else title for view in views]],
            counts=np.array([self._counts.get(number, 0) for number in range(len(views))]),
            faults={},
        )
        source.description = description_of(
            table,
            roles,
            TOTAL,
            losses=None,
            views=pa.array(views),
            labels={},
            sketches=None,
            bases=bases_of(table, roles),
        )
        return source

    def _number(self, *views: str) -> int:
        return self._numbers.setdefault("/".join(filter(None, views)), len(self._numbers))

    def _summed(self, at: int, entries: Entries) -> list[Entries]:
        """A file's entries, with the columns of losses added and each member set to its total."""
        scan = self._together.scans[at]
        assert scan is not None
        is_added = np.ones((len(scan.roles.losses), len(scan.members)), bool)
        if self._is_added is not None:
            is_added = self._is_added[at]
            entries = entries.take(np.flatnonzero(np.take(is_added.any(axis=0), entries.members)))
            losses = np.where(is_added.T[entries.members], entries.losses, 0.0)
            entries = replace(entries, losses=losses)
        columns: dict[str, list[int]] = {}
        for place, column in enumerate(scan.roles.losses):
            if is_added[place].any() and entries:
                columns.setdefault(self._column_views[at, column], []).append(place)
        encoded, found = scan.free_views().dictionary_encode(), []
        views, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        for column_view, places in columns.items():
            numbers = np.array([self._number(view, column_view) for view in views])
            with np.errstate(over="ignore"):
                sums = np.nansum(entries.losses[:, places], axis=1, keepdims=True)
            found.append(replace(entries, members=numbers[codes[entries.members]], losses=sums))
            for number, count in enumerate(np.bincount(found[-1].members).tolist()):
                self._counts[number] = self._counts.get(number, 0) + count
        return found

    def _add_entries(self, grouping: Grouping, at: int, entries: Entries) -> None:
        for summed in self._summed(at, entries):
            grouping.add(summed)

    def _add_events(self, grouping: Grouping) -> None:
        events = self._together.events()
        runs = (run for at, table in enumerate(events.tables) for run in self._summed(at, table))
        whole = Entries.joined(
            [Entries(members=run.members, losses=run.losses, events=run.events) for run in runs]
        )
        assert whole.events is not None
        count = events.rates.size
        keys, rows = np.unique(
            whole.members * count + whole.events.astype(int), return_inverse=True
        )
        losses = sums_by(rows, whole.losses[:, 0])[:, None]
        grouping.add(
            Entries(members=keys // count, losses=losses, weights=events.rates[keys % count])
        )

    def _add_rows(self, grouping: Grouping) -> None:
        groups: dict[int, list[Unit]] = {}
        for unit in self._units:
            number = self._number(unit.view, self._column_views[unit.file, unit.column])
            groups.setdefault(number, []).append(unit)
        for number, members in groups.items():
            values, weights = align(members, None, self._options)
            with np.errstate(over="ignore"):
                losses: Floats = values.sum(axis=1, keepdims=True)
            self._counts[number] = len(losses)
            grouping.add(
                Entries(members=np.full(len(losses), number), losses=losses, weights=weights)
            )
