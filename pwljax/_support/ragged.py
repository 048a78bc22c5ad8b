"""Samples of any lengths in a few flat arrays, so that no Python loop goes over the members."""

import dataclasses
import functools

import numpy as np

from .runs import offsets_of, taken_runs


@dataclasses.dataclass(frozen=True)
class Ragged:
    """Member i is `values[offsets[i]:offsets[i + 1]]`, then a zero of the weight `zeros[i]`.

    That zero stands for the years without loss, and is left out where its weight is 0. Without
    `weights`, each of `values` weighs 1. Offsets are int64, and all else is float64.
    """

    values: np.ndarray
    offsets: np.ndarray
    zeros: np.ndarray
    weights: np.ndarray | None = None
    names: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return self.zeros.size

    @property
    def lengths(self) -> np.ndarray:
        """How many of `values` each member has."""
        return np.diff(self.offsets)

    @functools.cached_property
    def extremes(self) -> np.ndarray:
        """Of long members: the least and the greatest of each one's `values`, `(2, members)`."""
        # One member at a time, so that the second pass finds its values in the cache.
        each = np.split(self.values, self.offsets[1:-1])
        return np.array([(values.min(), values.max()) for values in each]).T

    def member(self, index: int) -> tuple[np.ndarray, np.ndarray | None]:
        """One member's values and weights, with its zero written out."""
        span = slice(self.offsets[index], self.offsets[index + 1])
        values, weights = self.values[span], None if self.weights is None else self.weights[span]
        if not self.zeros[index]:
            return values, weights
        weights = np.ones(values.size) if weights is None else weights
        return np.append(values, 0.0), np.append(weights, self.zeros[index])

    def take(self, members: np.ndarray) -> "Ragged":
        """The members at these indices. A run of neighbours shares this batch's memory."""
        offsets = offsets_of(self.offsets[members + 1] - self.offsets[members])
        values = taken_runs(self.values, self.offsets, members)
        weights = None if self.weights is None else taken_runs(self.weights, self.offsets, members)
        names = self.names and tuple(map(self.names.__getitem__, members.tolist()))
        return Ragged(values, offsets, self.zeros[members], weights, names)
