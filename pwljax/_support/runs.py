"""Index arithmetic for runs of different lengths that lie end to end, and for records of arrays."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

Record = TypeVar("Record")

_LONG_RUN = 256


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Where each run starts, followed by where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def places_in(starts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """The indices in all the ranges with these starts and lengths, end to end."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def slices_of(lengths: np.ndarray, most_values: float, most_runs: int = 2**31) -> Iterator[slice]:
    """Group neighbouring runs into slices that keep within both limits.

    A run that is longer than `most_values` on its own gets a slice to itself.
    """
    offsets, first = offsets_of(lengths), 0
    while first < len(lengths):
        fitting = int(np.searchsorted(offsets, offsets[first] + most_values, side="right")) - 1
        stop = min(max(fitting, first + 1), first + most_runs)
        yield slice(first, stop)
        first = stop


def groups_of(keys: np.ndarray) -> list[np.ndarray]:
    """For each distinct key in rising order, the positions at which it stands."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []


def joined(records: Sequence[Record]) -> Record:
    """Records of arrays as one, field by field along the first axis."""
    if len(records) == 1:
        return records[0]
    import jax  # The readers of files use this module too, and they start without JAX.

    return jax.tree.map(lambda *fields: np.concatenate(fields), *records)


def taken_runs(numbers: np.ndarray, offsets: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The numbers of some runs, end to end. Neighbours give a view, which copies nothing."""
    starts, stops = offsets[runs], offsets[runs + 1]
    if runs.size and np.array_equal(starts[1:], stops[:-1]):
        return numbers[starts[0] : stops[-1]]
    # An index for each number would take more time and memory than a slice for each long run.
    if (stops - starts).sum() > _LONG_RUN * runs.size:
        return np.concatenate([numbers[run] for run in map(slice, starts, stops)])
    return numbers[places_in(starts, stops - starts)]
