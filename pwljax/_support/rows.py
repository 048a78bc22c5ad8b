"""The three ways in which a batch holds its numbers: a matrix, a list, or one flat array.

They answer the same questions, so that no driver needs to ask which it has.
"""

import abc
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .runs import taken_runs
from .samples import BadInput, as_floats

# This stands for the length of a member that must be read to be measured.
_UNKNOWN_LENGTH = 2**40
# So many values stay in the cache while they are transposed.
_TILE = 2**15
_COLUMNS_AT_ONCE = 4
_LONGEST_COPIED = 2**21


class BatchRows(abc.ABC):
    """A row of numbers for each member, as the user gave it: unchecked, and in its own type.

    Attributes:
        matrix: The NumPy, JAX or Dask array of all the rows, if there is one.
        is_shared: Whether every member has the very same row, as weights often do.
    """

    matrix: Any = None
    is_shared = False

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def __getitem__(self, member: int) -> Any:
        """One row. Of a matrix on a device, only that row comes to the host."""

    @abc.abstractmethod
    def lengths(self, members: np.ndarray) -> np.ndarray:
        """How many numbers each of these rows has."""

    @abc.abstractmethod
    def end_to_end(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These rows' numbers in one NumPy array, and their lengths. A plain type is kept."""

    @abc.abstractmethod
    def float_sizes(self) -> np.ndarray:
        """The bytes of each row's `narrowest_float`, or 0 for a row that only the host can read."""

    def each(self, members: np.ndarray) -> Iterator[Any]:
        """These rows in turn."""
        return map(self.__getitem__, members.tolist())

    def has(self, members: np.ndarray) -> np.ndarray:
        """Which of these members have a row. A list of weights may hold None for some."""
        return np.ones(members.size, bool)

    @property
    def is_read_in_place(self) -> bool:
        """Whether these are the rows of a float64 matrix that lie end to end in memory."""
        matrix = self.matrix
        return is_plain(matrix) and matrix.dtype == np.float64 and matrix.flags.c_contiguous

    @property
    def device_matrix(self) -> jax.Array | None:
        """The matrix, if JAX holds it."""
        return self.matrix if isinstance(self.matrix, jax.Array) else None

    @functools.cached_property
    def device_rows(self) -> dict[int, jax.Array]:
        """The rows that are JAX arrays of their own, by member."""
        return {}

    def device_arrays(self) -> list[jax.Array]:
        """Every array that JAX holds."""
        matrix = self.device_matrix
        return list(self.device_rows.values()) if matrix is None else [matrix]

    def is_on_a_device(self, member: int) -> bool:
        return self.device_matrix is not None or member in self.device_rows


class MatrixRows(BatchRows):
    """The rows of a NumPy, JAX or Dask array of the shape (members, n)."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, member: int) -> Any:
        if self.device_matrix is None:
            return self.matrix[member]
        return _rows_of(self.matrix, np.array([member]))[0]

    def lengths(self, members: np.ndarray) -> np.ndarray:
        return np.full(members.size, self.matrix.shape[1])

    def end_to_end(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _as_numbers(_rows_of(self.matrix, members).ravel()), self.lengths(members)

    def float_sizes(self) -> np.ndarray:
        return np.full(len(self), _float_size(self.matrix, 2))

    def each(self, members: np.ndarray) -> Iterator[Any]:
        if not is_plain(self.matrix) or self.matrix.shape[1] > _LONGEST_COPIED:
            yield from super().each(members)
            return
        # Rows that lie in memory as columns share lines of the cache, so a few are copied together.
        for first in range(0, members.size, _COLUMNS_AT_ONCE):
            yield from _rows_of(self.matrix, members[first : first + _COLUMNS_AT_ONCE])


class ListedRows(BatchRows):
    """Rows of any lengths and types, such as arrays, lists, the columns of a frame, or streams."""

    def __init__(self, rows: Sequence[Any]) -> None:
        self._rows, self.is_shared = rows, len(set(map(id, rows))) == 1

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, member: int) -> Any:
        return self._rows[member]

    def each(self, members: np.ndarray) -> Iterator[Any]:
        return map(self._rows.__getitem__, members.tolist())

    def lengths(self, members: np.ndarray) -> np.ndarray:
        try:
            return np.fromiter(map(len, self.each(members)), np.int64, members.size)
        except TypeError:
            return np.array([_length(row) for row in self.each(members)])

    def end_to_end(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = list(map(_as_numbers, self.each(members)))
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        return rows[0] if len(rows) == 1 else np.concatenate(rows), lengths

    def float_sizes(self) -> np.ndarray:
        distinct = self._rows[:1] if self.is_shared else self._rows
        return np.broadcast_to([_float_size(row, 1) for row in distinct], len(self))

    def has(self, members: np.ndarray) -> np.ndarray:
        return np.array([row is not None for row in self.each(members)], bool)

    @functools.cached_property
    def device_rows(self) -> dict[int, jax.Array]:
        # Asking each of a million rows whether it is JAX's is slow, so their types are asked first.
        if not any(issubclass(kind, jax.Array) for kind in set(map(type, self._rows))):
            return {}
        return {at: row for at, row in enumerate(self._rows) if isinstance(row, jax.Array)}


class FlatRows(BatchRows):
    """Rows that lie end to end in float64: row i is `numbers[offsets[i]:offsets[i + 1]]`."""

    def __init__(self, numbers: np.ndarray, offsets: np.ndarray) -> None:
        self._numbers, self._offsets = numbers, offsets

    def __len__(self) -> int:
        return self._offsets.size - 1

    def __getitem__(self, member: int) -> np.ndarray:
        return self._numbers[self._offsets[member] : self._offsets[member + 1]]

    def lengths(self, members: np.ndarray) -> np.ndarray:
        return self._offsets[members + 1] - self._offsets[members]

    def end_to_end(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return taken_runs(self._numbers, self._offsets, members), self.lengths(members)

    def float_sizes(self) -> np.ndarray:
        return np.full(len(self), 8)


def is_dask_array(value: Any) -> bool:
    """Whether `value` is a Dask array, without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "chunks")


def is_plain(array: Any) -> bool:
    """Whether this is a NumPy array of numbers, with no mask."""
    is_array = isinstance(array, np.ndarray) and not np.ma.isMaskedArray(array)
    return is_array and array.dtype.kind in "biuf"


def _rows_of(array: Any, members: np.ndarray) -> np.ndarray:
    """The rows `members` of a matrix, contiguous in memory. They are copied only if need be."""
    if is_dask_array(array):
        return np.asarray(array[members])
    if isinstance(array, jax.Array):
        if len(array.devices()) > 1 or next(iter(array.devices())).platform != "cpu":
            return _rows_from_devices(array, members)
        array = np.asarray(array)
    is_run = members[-1] - members[0] == members.size - 1
    rows = slice(members[0], members[-1] + 1) if is_run else members
    if members.size == 1 or not is_plain(array) or array.strides[1] == array.itemsize:
        return np.require(array[rows], requirements="C")
    block, step = np.empty((members.size, array.shape[1]), array.dtype), _TILE // members.size + 8
    for first in range(0, array.shape[1], step):
        block[:, first : first + step] = array[rows, first : first + step]
    return block


def _rows_from_devices(array: jax.Array, members: np.ndarray) -> np.ndarray:
    block = np.empty((members.size, array.shape[1]), array.dtype)
    for shard in array.addressable_shards:
        held = range(len(array))[shard.index[0]]
        inside = (members >= held.start) & (members < held.stop)
        if inside.any() and shard.replica_id == 0:
            with jax.set_mesh(None):
                block[inside, shard.index[1]] = shard.data[members[inside] - held.start]
    return block


def narrowest_float(dtype: Any) -> np.dtype:
    """The narrowest float that holds every value of a type as float64 would."""
    dtype = np.dtype(dtype)
    is_narrow = dtype.itemsize <= 2 or (dtype.kind == "f" and dtype.itemsize == 4)
    return np.dtype(np.float32 if is_narrow else np.float64)


def _float_size(array: Any, dimensions: int) -> int:
    if isinstance(array, jax.Array):
        is_usable = array.dtype.kind in "biu" or jax.numpy.issubdtype(array.dtype, np.floating)
    elif isinstance(array, np.ndarray):
        is_usable = is_plain(array)
    else:
        # A list or a column of a frame is converted to float64. A stream or a Dask array is not.
        return 8 * (hasattr(array, "__len__") and not hasattr(array, "__dask_graph__"))
    return narrowest_float(array.dtype).itemsize * (is_usable and array.ndim == dimensions)


def _length(row: Any) -> int:
    try:
        return len(row)
    except TypeError:
        return _UNKNOWN_LENGTH


def _as_numbers(row: Any) -> np.ndarray:
    try:
        return row if is_plain(row) and row.ndim == 1 else as_floats(row, "a member")
    except TypeError as error:
        raise BadInput(str(error)) from None
