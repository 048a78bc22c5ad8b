"""Event loss tables, in which each event occurs as a Poisson process at its annual rate."""

import numpy as np
import pyarrow.compute as pc

from .._formats import limits
from .._formats.table import Floats, Integers, Table, distinct_cells
from .cells import Column
from .roles import Roles
from .years import Annual, Years


def annual_maximum(losses: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """The exact law of a year's largest loss, as values and their probabilities.

    An event is the largest if it occurs and no larger one does. A year without events has zero.
    """
    order = np.argsort(-losses, kind="stable")
    none_larger = np.exp(-np.append(0.0, np.cumsum(rates[order])))
    probabilities = none_larger * np.append(-np.expm1(-rates[order]), 1.0)
    return np.append(losses[order], 0.0), probabilities


class Events:
    """The rate of each row and, if a number of years is given, a simulation of them."""

    def __init__(self, table: Table, roles: Roles, members: Integers | None) -> None:
        assert roles.rate is not None
        everything = range(table.rows)
        column = Column.whole(table, roles.rate)
        rates = column.weights(everything)
        self._events = np.arange(table.rows)
        if roles.event is not None:
            cells, positions = distinct_cells(table.column(roles.event))
            if positions.null_count:
                row = pc.index(positions.is_null(), True).as_py()
                raise ValueError(f"{table.where(row, roles.event)}: a blank names no event")
            # Ranks make the simulation independent of the order of the rows.
            ranks = pc.rank(cells).to_numpy().astype(np.int64)
            self._events = np.unique(ranks[positions.to_numpy()], return_inverse=True)[1]
        pairs = self._events if members is None else members * table.rows + self._events
        if np.unique(pairs).size < table.rows:
            raise ValueError(
                "an event has several rows, which would count its rate twice; "
                "--by names the column that tells them apart"
            )
        event_rates = np.zeros(self._events.max() + 1)
        event_rates[self._events] = rates
        if (differs := event_rates[self._events] != rates).any():
            raise ValueError(column.complaint(everything, differs, "this event's rate elsewhere"))
        self.count = table.options.years
        if self.count is not None:
            limits.SIMULATED_EVENTS.check(event_rates.sum() * self.count, table.options)
            # NumPy keeps this generator's stream fixed for good, so `verify` draws the same years.
            random = np.random.RandomState(0)
            self._occurrences = random.poisson(event_rates * self.count)
            self._starts = np.cumsum(self._occurrences) - self._occurrences
            years = random.randint(0, self.count, self._occurrences.sum(), dtype=np.int64)
            self._years = Years(self.count, years)
            table.notices.append(
                f"simulated {self.count:,} years from the rates in {table.names[roles.rate]!r}; "
                "each event has its stated loss, without secondary uncertainty"
            )

    def annual(self, rows: Integers, losses: Floats, basis: str) -> Annual:
        counts = self._occurrences[self._events[rows]]
        offsets = self._starts[self._events[rows]] - (np.cumsum(counts) - counts)
        occurrences = np.repeat(offsets, counts) + np.arange(counts.sum())
        return self._years.annual(occurrences, np.repeat(losses, counts), basis)
