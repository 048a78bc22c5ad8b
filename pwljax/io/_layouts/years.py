"""Year loss tables: from the events of each year to its sum and its maximum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._formats.table import Floats, Integers, Table
from .cells import Column, Rows, as_array
from .roles import Roles

# Oasis writes period weights with six decimals.
_WEIGHT_ROUNDING = 5.01e-7
_CALENDAR = (1900, 2100)


class Annual(NamedTuple):
    """The years in which a member has events: their labels, losses and weights."""

    labels: Integers
    losses: Floats
    weights: Floats | None


@dataclass(frozen=True)
class Years:
    """The year of each row, out of `count` years whose weights also add up to `count`.

    `weights` is None when all years are equally likely.
    """

    count: int
    labels: Integers
    weights: Floats | None = None

    def annual(self, rows: Integers, losses: Floats, basis: str) -> Annual:
        labels = self.labels[rows]
        if not labels.size:
            return Annual(labels, losses, None if self.weights is None else losses)
        if np.any(labels[1:] < labels[:-1]):
            order = np.argsort(labels, kind="stable")
            rows, labels, losses = rows[order], labels[order], losses[order]
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        with np.errstate(over="ignore"):
            totals = (np.maximum if basis == "oep" else np.add).reduceat(losses, starts)
        if not np.isfinite(totals).all():
            raise ValueError("the losses of one year add up to more than a float can hold")
        weights = None if self.weights is None else self.weights[rows[starts]]
        return Annual(labels[starts], totals, weights)


def weight_of_quiet_years(count: int, present: int, weights: Floats | None) -> float:
    """The weight of the years that have no row."""
    if weights is None or present == count:
        return count - present
    return max(count - float(weights.sum()), 0.0)


def read_years(table: Table, roles: Roles, rows: Rows) -> Years:
    """The years of the `rows` of a year loss table, or of an Oasis period loss table."""
    assert roles.year is not None
    assert table.options.years is not None
    options, count, name = table.options, table.options.years, table.names[roles.year]
    years = Column.whole(table, roles.year).whole_numbers(rows)
    if years.size and int(years.max()) - int(years.min()) >= count:
        raise ValueError(
            f"{name!r} runs from {years.min():,} to {years.max():,}, "
            f"which is more than the {count:,} years of --years"
        )
    samples, labels = 1, years
    if roles.sample is not None and not options.analytical:
        assert options.samples is not None
        samples = options.samples
        ids = Column.whole(table, roles.sample).whole_numbers(rows)
        if ids.size and ids.max() > samples:
            raise ValueError(
                f"{table.names[roles.sample]!r} reaches {ids.max():,}, "
                f"which is more than the {samples:,} of --samples"
            )
        labels = years * samples + ids - 1
    weights = (
        None if roles.weight is None else _year_weights(table, roles.weight, rows, years, count)
    )

    def spread(values: np.ndarray) -> np.ndarray:
        whole = np.zeros(table.rows, values.dtype)
        whole[as_array(rows)] = values
        return whole

    return Years(count * samples, spread(labels), None if weights is None else spread(weights))


def _year_weights(
    table: Table, column: int, rows: Rows, years: Integers, count: int
) -> Floats | None:
    """Each row's weight, on a scale where the average year has 1; None if all years do."""
    cells = Column.whole(table, column)
    weights, name = cells.weights(rows), table.names[column]
    if not weights.size:
        return None
    _, first, inverse = np.unique(years, return_index=True, return_inverse=True)
    if (differs := weights != weights[first][inverse]).any():
        raise ValueError(cells.complaint(rows, differs, "the weight that this year has above"))
    total, complete = float(weights[first].sum()), first.size == count
    if complete and not total:
        raise ValueError(f"the weights in {name!r} are all zero")
    if np.all(weights == weights[0]):
        if complete or weights[0] == 1 or abs(weights[0] - 1 / count) <= _WEIGHT_ROUNDING:
            return None
        if table.options.weight is None:
            raise ValueError(
                f"every year has a {name!r} of {weights[0]:g}, which does not fit the {count:,} "
                f"years of --years; correct that, or give --weight {name} to use them as they are"
            )
    if not complete and total > 1 + first.size * _WEIGHT_ROUNDING:
        raise ValueError(
            f"the weights in {name!r} add up to {total:g}; they must be probabilities, so that "
            f"the {count - first.size:,} years without a row get the rest"
        )
    return weights * (count / (total if complete else max(total, 1.0)))


def needs_year_count(table: Table, roles: Roles, members: Integers | None) -> bool:
    """Whether the year column shows a year loss table, and does not just number the rows."""
    assert roles.year is not None
    column = table.leading(roles.year) if members is None else table.column(roles.year)
    years = table.numbers(roles.year, column)
    known = np.isfinite(years)
    if not known.any():
        return False
    low, high = years[known].min(), years[known].max()
    if _CALENDAR[0] <= low and high <= _CALENDAR[1] and roles.event is None:
        return False
    if members is None and not np.any(np.diff(years) != 1):
        return roles.event is not None
    span = high - low + 1
    cells = years[known] - low + (0 if members is None else span * members[known])
    groups = 1 if members is None else members.max() + 1
    return bool(roles.event is not None or not np.unique(cells).size == cells.size == span * groups)
