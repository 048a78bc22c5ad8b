"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..._support.errors import InputError
from ..._support.spelling import option
from .._options import ReadOptions
from . import limits
from .damage import damage_named
from .table import Table
from .zips import open_zip

_BLOCK_ROWS = 2**22
_MAPPED_BYTES = 2**26


@dataclass(frozen=True)
class _ArrayColumn:
    """Where a column lies: in which array, and at which field or position of it."""

    name: str
    dtype: np.dtype[Any]
    rows: int
    entry: str
    field: str | None = None
    position: int | None = None
    axis: int = 0

    def view(self, array: NDArray[Any]) -> NDArray[Any]:
        if self.field is not None:
            return array[self.field]
        if self.position is None:
            return array.reshape(-1)
        return array[:, self.position] if self.axis == 0 else array[self.position]


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = npy.read_magic(file)
    if version == (3, 0):
        # This version differs only in being UTF-8, and NumPy offers no reader of its header.
        text = file.read(int.from_bytes(file.read(4), "little")).decode()
        escaped = text.encode("ascii", "backslashreplace")
        file = io.BytesIO(len(escaped).to_bytes(4, "little") + escaped)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _columns_of(file: IO[bytes], size: int, entry: str, options: ReadOptions) -> list[_ArrayColumn]:
    """The columns of one array, from its header alone. A single number has none."""
    name = entry.removesuffix(".npy")
    what = f"the array {name!r}" if name else "the array"
    try:
        shape, dtype = _header(file)
    except Exception as error:  # The header is Python source, which fails in many ways.
        raise InputError(f"{what} has a damaged header ({error})") from None
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled objects, which are never read; save it as numbers")
    if min(shape, default=0) < 0 or file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"the file is cut short: {what} has fewer values than its shape {shape}")
    is_opaque = dtype.kind == "V" and not dtype.names
    if dtype.kind == "c" or is_opaque or len(shape) > 2 or (dtype.names and len(shape) != 1):
        raise InputError(f"{what} must be real and have one or two axes, not {dtype} {shape}")
    if not shape:
        return []
    if dtype.names:
        prefix = f"{name}/" if name else ""
        if any(dtype[field].shape or dtype[field].kind in "cV" for field in dtype.names):
            raise InputError(f"each field of {what} must hold one real number or text a row")
        return [_ArrayColumn(prefix + f, dtype[f], shape[0], entry, field=f) for f in dtype.names]
    if len(shape) == 1 or (1 in shape and options.axis is None):
        return [_ArrayColumn(name, dtype, math.prod(shape), entry)]
    if options.axis is None and shape[1] > shape[0]:
        raise InputError(
            f"{what} has shape {shape}, with more columns than rows; give {option('axis', 1)} if "
            f"each row is a sample, or {option('axis', 0)} if each column is"
        )
    axis = options.axis or 0
    limits.COLUMNS.check(shape[1 - axis], options)
    return [
        _ArrayColumn(name and f"{name}/{at + 1}", dtype, shape[axis], entry, position=at, axis=axis)
        for at in range(shape[1 - axis])
    ]


def _held_as(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest type that Arrow takes."""
    if dtype.kind in "iuU":
        return dtype.newbyteorder("=")
    return np.dtype({"S": f"U{dtype.itemsize}", "M": "M8[s]", "m": "m8[s]"}.get(dtype.kind, "f8"))


def _as_cells(values: NDArray[Any]) -> pa.Array:
    with damage_named("text in the array", (UnicodeError, pa.ArrowInvalid)):
        return pa.array(np.ascontiguousarray(values, _held_as(values.dtype)))


class _ArrayTable(Table):
    has_header = False

    def __init__(self, path: Path, columns: Sequence[_ArrayColumn], options: ReadOptions) -> None:
        self._path = path
        self._columns = columns
        super().__init__(
            [column.name for column in columns],
            [pa.from_numpy_dtype(_held_as(column.dtype)) for column in columns],
            max((column.rows for column in columns), default=0),
            options,
        )


class NpyTable(_ArrayTable):
    """One array, mapped a part at a time so that the pages read do not pile up in memory."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        with path.open("rb") as file:
            super().__init__(path, _columns_of(file, path.stat().st_size, "", options), options)
        self.block_starts = range(0, self.rows, _BLOCK_ROWS)

    def read(self, columns: Sequence[int], block: int | None = None) -> list[pa.ChunkedArray]:
        first = 0 if block is None else self.block_starts[block]
        rows = self.rows if block is None else min(_BLOCK_ROWS, self.rows - first)
        chosen = [self._columns[column] for column in columns]
        results = [np.empty(rows, column.dtype) for column in chosen]
        done = 0
        while done < rows:
            with damage_named("file", (ValueError,)):
                array = np.asarray(np.load(self._path, mmap_mode="r"))
            step = min(rows - done, max(1, _MAPPED_BYTES // chosen[0].view(array).strides[0]))
            for column, result in zip(chosen, results, strict=True):
                result[done : done + step] = column.view(array)[first + done : first + done + step]
            done += step
        return [pa.chunked_array([_as_cells(result)]) for result in results]


def _refuse_sparse_matrix(container: zipfile.ZipFile) -> None:
    """SciPy and CLIMADA save one as its non-zero values and their places."""
    names = {name.removesuffix(".npy") for name in container.namelist()}
    if {"data", "shape"} <= names and names & {"indptr", "row", "coords", "offsets"}:
        with container.open("shape.npy") as file, damage_named("file"):
            shape = npy.read_array(io.BytesIO(file.read(2**10)), allow_pickle=False)
        raise InputError(
            f"this is a sparse matrix of {' x '.join(map(str, shape.ravel()))}, and its arrays "
            "are not samples; save it in full with numpy.save(path, matrix.toarray()), or for "
            "CLIMADA give the impact's CSV file, which also has the events' frequencies"
        )


class NpzTable(_ArrayTable):
    """Several arrays, which may differ in length, unpacked one at a time."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        columns, single = [], []
        with open_zip(path, options) as container:
            _refuse_sparse_matrix(container)
            for entry in container.infolist():
                with container.open(entry) as file:
                    found = _columns_of(file, entry.file_size, entry.filename, options)
                columns += found
                single += [] if found else [entry.filename.removesuffix(".npy")]
        super().__init__(path, columns, options)
        self.notices += [f"left out {name!r}, which is not a list of values" for name in single]
        self._unpacked: dict[str, NDArray[Any]] = {}

    def read(self, columns: Sequence[int], block: int | None = None) -> list[pa.ChunkedArray]:
        results = []
        with open_zip(self._path, self.options) as container:
            for column in (self._columns[column] for column in columns):
                if column.entry not in self._unpacked:
                    size = container.getinfo(column.entry).file_size
                    limits.VALUES_AT_ONCE.check(size / 8, self.options)
                    with container.open(column.entry) as file, damage_named("file"):
                        self._unpacked = {column.entry: npy.read_array(file, allow_pickle=False)}
                values = column.view(self._unpacked[column.entry])
                cells = _as_cells(values)
                foot = [pa.nulls(self.rows - column.rows, cells.type)] * (column.rows < self.rows)
                results.append(pa.chunked_array([cells, *foot]))
        return results
