"""One file as a list of members, whose values are read a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._formats import limits, open_table
from .._formats.grid import Grid
from .._formats.table import Floats, filled_length
from .._options import ReadOptions
from .cells import Column, Rows, as_array
from .events import annual_maximum
from .grouping import find_calendar, member_labels, sampled_rows, split_rows
from .roles import assign_roles
from .vocabulary import listing
from .years import Annual, weight_of_quiet_years

BATCH_VALUES = 2**25
BATCH_MEMBERS = 2**14
# Decoding takes a few times the memory of its result, which Arrow is slow to hand back.
_VALUES_A_READ = 2**22

Block = Callable[[], Floats | tuple[Floats, Floats]]


@dataclass(frozen=True)
class Member:
    """One sample. A streamed one has `blocks`, each of which reads a part, and no `values`."""

    name: str
    values: Floats | None = None
    weights: Floats | None = None
    blocks: Sequence[Block] = ()


class BadMember(NamedTuple):
    name: str
    reason: str


class Slot(NamedTuple):
    """Where a member lies in its table."""

    name: str
    column: int
    rows: Rows
    basis: str


class Source:
    """The members of one file.

    Attributes:
        slots: One for each member. Its name starts with `prefix`, if there is one.
        calendar: What turns rows into years; None if each row stands for itself.
    """

    def __init__(self, path: Path, options: ReadOptions, prefix: str = "") -> None:
        self.table = table = open_table(path, options)
        if not table.rows:
            raise ValueError("there are no rows of data")
        self.roles = roles = assign_roles(table)
        grouped = (roles.by, roles.rate, roles.sample, options.years)
        self.streams = table.is_very_long and all(role is None for role in grouped)
        if not self.streams:
            limits.VALUES_AT_ONCE.check(4 * table.rows, options)
        if isinstance(table, Grid):
            table.refuse_unlabelled_total(roles.losses)
        rows = sampled_rows(table, roles)
        labels, members, groups = [""], None, [rows]
        if roles.by is not None:
            labels, members = member_labels(table, roles.by)
            groups = split_rows(rows, members, len(labels))
        self.calendar = find_calendar(table, roles, rows, members)
        self.is_wide = roles.by is None and self.calendar is None

        bases = ["aep", "oep"] if options.basis == "both" else [options.basis or "aep"]
        self.slots = []
        for column in roles.losses:
            implied = roles.by is not None or (prefix and column in table.unnamed)
            title = "" if implied and len(roles.losses) == 1 else table.names[column]
            for label, group in zip(labels, groups, strict=True):
                name = "/".join(filter(None, (prefix, label, title)))
                for basis in bases:
                    suffix = f" {basis.upper()}" if options.basis in ("oep", "both") else ""
                    self.slots.append(Slot(name + suffix, column, group, basis))
        self._columns: dict[int, Column] = {}
        self._shared: dict[int, Column] = {}
        self._short: dict[str, None] = {}
        self._settled: dict[str, int] = {}

    def notices(self) -> list[str]:
        """What to tell the user of the members read so far."""
        notices = []
        if self._short:
            notices.append(f"blank at the foot, and so shorter samples: {listing(self._short)}")
        if self._settled:
            done = "dropped" if self.table.options.missing == "drop" else "took as zero"
            count = sum(self._settled.values())
            notices.append(f"{done} {count:,} cells without a number, in {listing(self._settled)}")
        self._short, self._settled = {}, {}
        return notices

    def batches(self, slots: Sequence[Slot] | None = None) -> Iterator[list[Slot]]:
        """Runs of members whose columns fit in memory together."""
        batch: list[Slot] = []
        values = 0
        for slot in self.slots if slots is None else slots:
            if batch and (values + len(slot.rows) > BATCH_VALUES or len(batch) == BATCH_MEMBERS):
                yield batch
                batch, values = [], 0
            batch.append(slot)
            values += len(slot.rows)
        if batch:
            yield batch

    def read(self, batch: Sequence[Slot], *, stream: bool = False) -> list[Member | BadMember]:
        """The members of a batch; with `stream`, a very long column is left in its file."""
        stream &= self.streams
        if not stream:
            self.fetch(batch)
        members: list[Member | BadMember] = []
        for slot in batch:
            try:
                members.append(self._streamed(slot) if stream else self._member(slot))
            except ValueError as error:
                members.append(BadMember(slot.name, str(error)))
        return members

    def fetch(self, batch: Sequence[Slot]) -> None:
        """Hold the columns of a batch, and no others."""
        wanted = dict.fromkeys(slot.column for slot in batch)
        self._columns = {at: column for at, column in self._columns.items() if at in wanted}
        missing = [position for position in wanted if position not in self._columns]
        step = max(_VALUES_A_READ // self.table.rows, 1)
        for start in range(0, len(missing), step):
            positions = missing[start : start + step]
            for position, cells in zip(positions, self.table.read(positions), strict=True):
                self._columns[position] = Column(self.table, position, cells)

    def column(self, position: int) -> Column:
        """A column that all members share, read once."""
        if position not in self._shared:
            self._shared[position] = Column.whole(self.table, position)
        return self._shared[position]

    def weights(self, rows: Rows) -> Floats | None:
        position = self.roles.weight if self.roles.rate is None else self.roles.rate
        return None if position is None else self.column(position).weights(rows)

    def losses(self, slot: Slot) -> tuple[Rows, Floats]:
        """The rows of a fetched member that count, and their losses."""
        column, rows = self._columns[slot.column], slot.rows
        if self.is_wide and isinstance(rows, range):
            rows = range(self._length(slot, filled_length(column.cells)))
        elif self.calendar is not None and not filled_length(column.cells):
            return rows, np.zeros(len(rows))
        return self._settle(slot, column, rows)

    def annual(self, slot: Slot) -> Annual:
        assert self.calendar is not None
        rows, losses = self.losses(slot)
        return self.calendar.annual(as_array(rows), losses, slot.basis)

    def _length(self, slot: Slot, filled: int) -> int:
        if filled == self.table.rows or self.table.options.missing == "zero":
            return self.table.rows
        self._short[slot.name] = None
        return filled

    def _settle(self, slot: Slot, column: Column, rows: Rows) -> tuple[Rows, Floats]:
        losses, missing = column.losses(rows)
        if missing is None:
            return rows, losses
        self._settled[slot.name] = int(missing.sum())
        if self.table.options.missing == "zero":
            return rows, losses
        return as_array(rows)[~missing], losses[~missing]

    def _member(self, slot: Slot) -> Member:
        calendar = self.calendar
        if calendar is not None and calendar.count is not None:
            _, values, weights = self.annual(slot)
            if quiet := weight_of_quiet_years(calendar.count, values.size, weights):
                weights = np.append(np.ones(values.size) if weights is None else weights, quiet)
                values = np.append(values, 0.0)
            return Member(slot.name, values, weights)
        rows, values = self.losses(slot)
        weights = self.weights(rows)
        if calendar is not None and weights is not None:
            return Member(slot.name, *annual_maximum(values, weights))
        if not values.size:
            raise ValueError(f"{slot.name!r} has no values")
        if weights is not None and not weights.any():
            raise ValueError(f"the weights of {slot.name!r} are all zero")
        return Member(slot.name, values, weights)

    def _streamed(self, slot: Slot) -> Member:
        table = self.table
        filled = 0
        for block in reversed(range(len(table.block_starts))):
            if length := filled_length(table.read([slot.column], block)[0]):
                filled = table.block_starts[block] + length
                break
        end = self._length(slot, filled)
        missing: dict[int, int] = {}
        blocks = [
            partial(self._read_block, slot, block, end, missing)
            for block, start in enumerate(table.block_starts)
            if start < end
        ]
        if not blocks:
            raise ValueError(f"{slot.name!r} has no values")
        return Member(slot.name, blocks=blocks)

    def _read_block(
        self, slot: Slot, block: int, end: int, missing: dict[int, int]
    ) -> Floats | tuple[Floats, Floats]:
        table, start = self.table, self.table.block_starts[block]

        def part(position: int) -> Column:
            return Column(table, position, table.read([position], block)[0][: end - start], start)

        column = part(slot.column)
        rows, values = self._settle(slot, column, range(len(column.values)))
        # A stream reads each block several times, so its count is kept by block.
        if table.options.missing != "error" and (count := np.sum(~np.isfinite(column.values))):
            missing[block] = int(count)
            self._settled[slot.name] = sum(missing.values())
        if self.roles.weight is None:
            return values
        return values, part(self.roles.weight).weights(rows)
