"""Files as one joint sample, whose rows keep their columns together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._formats import limits
from .._formats.table import Floats, Integers
from .._layouts import vocabulary
from .._layouts.cells import as_array
from .._layouts.events import Events
from .._layouts.source import Slot, Source
from .._layouts.years import weight_of_quiet_years
from .._options import ReadOptions
from .paths import Paths, find_files, tell

# Up to this many values, years without loss are rows of their own.
_MOST_VALUES_SPELLED_OUT = 2**25


@dataclass(frozen=True)
class JointTable:
    """A joint sample.

    Attributes:
        values: Shape (n, columns): one simulation or year a row.
        names: The name of each column.
        weights: Shape (n,), or None if all rows are equally likely.
        notices: What was left out or assumed.
    """

    values: Floats
    names: tuple[str, ...]
    weights: Floats | None
    notices: tuple[str, ...]


class _Unit(NamedTuple):
    """One column, with a label for each value that says which joint row it is in."""

    name: str
    labels: Integers
    losses: Floats
    weights: Floats | None


def read_joint(paths: Paths, **options: Any) -> JointTable:
    """Read files as one table whose rows are simulations, for trees and for allocation.

    Takes the paths and options of `read_samples`. Rows are matched by year or simulation number
    in a year loss table or a long table, and by position otherwise. `missing="drop"` drops whole
    rows. Years without loss are rows of zeros; where those would exceed 2**25 values, they are one
    row with their weight. A column `Total` that is the sum of the others is left out, unless
    `columns` names it.
    """
    reading = ReadOptions(**options)
    files, notices = find_files(paths)
    units: list[_Unit] = []
    counts = set()
    for file in files:
        with file.named_in_errors():
            source = Source(file.path, reading, file.prefix)
            limits.VALUES_AT_ONCE.check(sum(len(slot.rows) for slot in source.slots), reading)
            if isinstance(source.calendar, Events) and len(files) > 1:
                raise ValueError("the events of a joint sample must all be in one file")
            found = []
            for batch in source.batches():
                source.fetch(batch)
                found += [_unit(source, slot) for slot in batch]
            units += found if reading.columns else _without_total(found, source.table.notices)
            counts.add(None if source.calendar is None else source.calendar.count)
        notices += file.about(source.table.notices + source.notices())
    if len(counts) > 1:
        raise ValueError("the files do not cover the same years, so their rows cannot be matched")
    joint = _align(units, counts.pop(), reading)
    tell(notices)
    return replace(joint, notices=tuple(notices))


def _unit(source: Source, slot: Slot) -> _Unit:
    table, roles = source.table, source.roles
    if source.calendar is not None:
        if source.calendar.count is None:
            raise ValueError("a joint sample of events needs simulated years; give --years")
        return _Unit(slot.name, *source.annual(slot))
    rows, losses = source.losses(slot)
    labels = as_array(rows)
    if roles.by is not None and len(slot.rows) < table.rows:
        if roles.year is None or table.options.basis == "event":
            raise ValueError(
                "nothing says which rows of this long table happen together; name the column of "
                "years or simulations with --year-column, and give --years"
            )
        labels = source.column(roles.year).whole_numbers(rows)
    return _Unit(slot.name, labels, losses, source.weights(rows))


def _without_total(units: list[_Unit], notices: list[str]) -> list[_Unit]:
    for total in units:
        if len(units) > 2 and vocabulary.TOTAL.fullmatch(
            vocabulary.key(total.name.rpartition("/")[2])
        ):
            others = [unit for unit in units if unit is not total]
            if np.isclose(total.losses.sum(), sum(unit.losses.sum() for unit in others), rtol=1e-3):
                notices.append(
                    f"left out {total.name!r} (the sum of the others). --columns keeps it"
                )
                return others
    return units


def _align(units: Sequence[_Unit], years: int | None, options: ReadOptions) -> JointTable:
    labels = units[0].labels
    alike = all(np.array_equal(unit.labels, labels) for unit in units)
    if not alike:
        labels = np.unique(np.concatenate([unit.labels for unit in units]))
    limits.VALUES_AT_ONCE.check(labels.size * len(units), options)
    values = np.zeros((labels.size, len(units)))
    weights = np.full(labels.size, np.nan)
    present = np.zeros(labels.size, np.int64)
    for column, unit in enumerate(units):
        rows = slice(None) if alike else np.searchsorted(labels, unit.labels)
        values[rows, column] = unit.losses
        present[rows] += 1
        if unit.weights is not None:
            if np.any(np.abs(weights[rows] - unit.weights) > 1e-6 * unit.weights):
                raise ValueError(f"{unit.name!r} gives a row another weight than the others do")
            weights[rows] = unit.weights
    names = tuple(unit.name for unit in units)
    weighted = any(unit.weights is not None for unit in units)
    weights[np.isnan(weights)] = 1
    if years is None:
        whole = present == len(units)
        if not whole.all() and options.missing != "drop":
            short = min(units, key=lambda unit: unit.labels.size)
            raise ValueError(
                f"{short.name!r} has {short.labels.size:,} values for {labels.size:,} rows, so the "
                "columns are not one joint sample; --missing drop keeps the complete rows"
            )
        if not whole.all():
            values, weights = values[whole], weights[whole]
        if not weights.any():
            raise ValueError("no row is complete and has a weight above zero")
    elif labels.size > years:
        raise ValueError(f"the files hold {labels.size:,} years between them, more than --years")
    elif quiet := weight_of_quiet_years(years, labels.size, weights if weighted else None):
        weighted |= years * len(units) > _MOST_VALUES_SPELLED_OUT
        values = np.vstack([values, np.zeros((1 if weighted else int(quiet), len(units)))])
        weights = np.append(weights, quiet)
    return JointTable(values, names, weights if weighted else None, ())
