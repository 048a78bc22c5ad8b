"""Rows reduced to numbers, which is all that remains of a long table once it is scanned."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._formats.table import Floats, Integers
from .labels import Hashes


@dataclass(frozen=True, kw_only=True)
class Entries:
    """A run of rows. What a table lacks, or a reading does not need, is None.

    Attributes:
        members: The number of each row's member.
        losses: Shape (rows, columns), with NaN for a cell that is dropped.
        labels: The year, or the year and the sample in one number.
        weights: The row's own weight or rate.
        events: Tells the occurrences of one year apart, by event and date.
        parts: Tells the shares of one occurrence apart.
        spreads: Shape (rows, 3): the independent and correlated deviations, and the exposure.
        rows: The position in the table.
    """

    members: Integers
    losses: Floats
    labels: Integers | None = None
    weights: Floats | None = None
    events: Hashes | None = None
    parts: Hashes | None = None
    spreads: Floats | None = None
    rows: Integers | None = None

    def __len__(self) -> int:
        return self.members.size

    def arrays(self) -> dict[str, Any]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def without(self, name: str) -> "Entries":
        return Entries(**{held: array for held, array in self.arrays().items() if held != name})

    def take(self, places: Integers) -> "Entries":
        return Entries(**{name: array.take(places, 0) for name, array in self.arrays().items()})

    @staticmethod
    def joined(runs: Sequence["Entries"]) -> "Entries":
        held = [run.arrays() for run in runs]
        return Entries(**{name: np.concatenate([run[name] for run in held]) for name in held[0]})
