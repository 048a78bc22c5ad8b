"""The batch of samples that every driver takes, whatever form its user gave it in."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from .ragged import Ragged
from .rows import BatchRows
from .runs import offsets_of
from .samples import BadInput, CheckedSample, checked_member


@dataclasses.dataclass(frozen=True)
class SampleBatch:
    """A flattened batch. Members are converted and checked only when they are asked for.

    Attributes:
        first: The place of the first member in the whole batch, if this is only a part of it.
        zeros: For each member, the weight of its scenarios without loss, which `values` leaves
            out. It is None if `values` lists every scenario.
    """

    values: BatchRows
    weights: BatchRows | None
    batch_shape: tuple[int, ...]
    names: tuple[str, ...] | None = None
    first: int = 0
    zeros: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[CheckedSample]:
        return map(self.member, range(len(self)))

    def label(self, index: int) -> str:
        """How messages refer to a member."""
        index += self.first
        if self.names is not None:
            return f"member {self.names[index]!r}"
        if len(self.batch_shape) > 1:
            return f"member {tuple(map(int, np.unravel_index(index, self.batch_shape)))}"
        return f"member {index}" if self.batch_shape else "the sample"

    def lengths(self, members: np.ndarray | None = None) -> np.ndarray:
        """How many values each of these members lists, or each member of the batch."""
        return self.values.lengths(np.arange(len(self)) if members is None else members)

    def has_weights(self, members: np.ndarray) -> np.ndarray:
        """Which of the members have a weight for each value."""
        return np.zeros(members.size, bool) if self.weights is None else self.weights.has(members)

    def given(self, index: int) -> tuple[Any, Any]:
        """A member's values and its weights or None, unchecked."""
        return self._with_weights(index, self.values[index] if self.zeros is None else None)

    def each_given(self, members: np.ndarray) -> Iterator[tuple[Any, Any]]:
        """`given` for each member in turn, which is quicker for the columns of a matrix."""
        return map(self._with_weights, members.tolist(), self.values.each(members))

    def _with_weights(self, index: int, values: Any) -> tuple[Any, Any]:
        if self.zeros is not None:
            return self.gathered(np.array([index]), weighted=self.weights is not None).member(0)
        return values, None if self.weights is None else self.weights[index]

    def member(self, index: int) -> CheckedSample:
        """A checked member, without the values whose weight is zero."""
        return checked_member(*self.given(index), self.label(index), self.first + index)

    def gathered(self, members: np.ndarray, *, weighted: bool) -> Ragged:
        """Members that all have weights, or none. They keep their types, and are not checked."""
        (values, lengths), weights = self.values.end_to_end(members), None
        if weighted and self.weights is not None:
            weights, counts = self.weights.end_to_end(members)
            if not np.array_equal(counts, lengths):
                raise BadInput("a member's values and weights differ in number")
        zeros = np.zeros(members.size) if self.zeros is None else self.zeros[members]
        return Ragged(values, offsets_of(lengths), zeros, weights)
