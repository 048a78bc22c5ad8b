"""The values of one tag: text or numbers, of which any may be missing."""

import datetime
import decimal
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._support.errors import InputTypeError

Value = str | int | float | None

_LARGEST_INTEGER = 2**63 - 1


def as_text(value: Value) -> str:
    """A value as a user would type it. A whole number has no decimals, and None is empty."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def as_value(cell: Any) -> Value:
    """A cell as text, as a number, or as None if it is missing. Dates and truth values are text."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, np.datetime64):
        return as_value(cell.astype("datetime64[us]").item())
    if isinstance(cell, str | bool | np.bool_):
        return str(cell) or None
    if isinstance(cell, numbers.Integral):
        return int(cell) if abs(int(cell)) <= _LARGEST_INTEGER else str(cell)
    if isinstance(cell, numbers.Real | decimal.Decimal):
        return None if cell != cell else float(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def _of_one_type(values: list[Value]) -> list[Value]:
    """The values in one type: all text if any is text, and otherwise all floats if any is one."""
    kinds = set(map(type, values))
    if str in kinds and kinds & {int, float}:
        return [as_text(value) or None for value in values]
    if kinds >= {int, float}:
        return [None if value is None else float(value) for value in values]
    return values


def numbered(cells: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct cells in the order of their first rows, and each row's place among them."""
    distinct = list(dict.fromkeys(cells))
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def as_column(cells: Any, name: str) -> np.ndarray:
    """A list, or a column of NumPy, pandas, polars or Arrow, as an array of `Value` objects."""
    if _is_of_short_floats(cells):
        # Widening would turn 0.1 into 0.10000000149, which nobody would ask for.
        return as_column(np.asarray(cells).astype(str).astype(float), name)
    if hasattr(cells, "dictionary_encode"):
        distinct, places = _numbered_in_arrow(cells, name)
    elif isinstance(cells, str | bytes | Mapping | set | frozenset) or not isinstance(
        cells, Iterable
    ):
        raise InputTypeError(f"the tag {name!r} needs a value for each member, but is {cells!r}")
    else:
        # NumPy would turn dates in nanoseconds into whole numbers.
        is_dated = isinstance(cells, np.ndarray) and cells.dtype.kind == "M"
        rows = cells.tolist() if hasattr(cells, "tolist") and not is_dated else list(cells)
        try:
            distinct, places = numbered(rows)
        except TypeError:
            raise _not_plain(name) from None
    if set(map(type, distinct)) != {str} or "" in distinct:
        distinct = _of_one_type(list(map(as_value, distinct)))
    return np.array(distinct, object)[places]


def _is_of_short_floats(cells: Any) -> bool:
    kind = getattr(cells, "dtype", getattr(cells, "type", ""))
    return str(kind).lower() in ("float32", "float16", "float", "halffloat") and np.ndim(cells) == 1


def _numbered_in_arrow(cells: Any, name: str) -> tuple[list[Any], np.ndarray]:
    import pyarrow as pa

    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_nested(cells.type):
        raise _not_plain(name)
    if cells.null_count == len(cells):
        return [None], np.zeros(len(cells), np.intp)
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    encoded = cells.dictionary_encode(null_encoding="encode")
    distinct, places = encoded.dictionary.to_pylist(), encoded.indices.cast(pa.int64())
    # Arrow's `to_numpy` would import pandas, which takes longer than loading a small archive.
    return distinct, np.frombuffer(places.buffers()[1], np.int64, len(places), 8 * places.offset)


def _not_plain(name: str) -> InputTypeError:
    return InputTypeError(f"the tag {name!r} must hold one text or number for each member")


def is_missing(column: np.ndarray) -> np.ndarray:
    return np.equal(column, np.array(None))
