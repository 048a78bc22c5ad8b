"""The kinds of archive. Each is a module here, named as in the header, that defines `KIND`."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Attributes = dict[str, Any]

_MOST_PADDED_VALUES = 2**28


@dataclass(frozen=True)
class Kind:
    """How one type of result is stored.

    Attributes:
        type: The class of the result.
        version: Raised whenever the columns or attributes change; `decode` keeps reading old ones.
        encode: Gives a table that makes sense as plain Parquet, and JSON attributes. Lists in one
            row are of one length, so that an export can lay them side by side.
        decode: Takes that table, the attributes and the version that wrote them.
        margins: The result as a PWL of named one-dimensional members, for reports and plots.
            Its `error` bounds the relative error of each TVaR deviation, or is infinite.
    """

    type: type
    version: int
    encode: Callable[[Any], tuple[pa.Table, Attributes]]
    decode: Callable[[pa.Table, Attributes, int], Any]
    margins: Callable[[Any], Any]


def kind_names() -> list[str]:
    """With the commonest first, so that finding it imports none of the others."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return sorted((name for name in names if name[0] != "_"), key=lambda name: name != "pwl")


def kind_named(name: str) -> Kind:
    return importlib.import_module(f"{__name__}.{name}").KIND


def kind_of(result: Any) -> tuple[str, Kind]:
    seen = []
    for name, kind in _kinds():
        if isinstance(result, kind.type):
            return name, kind
        seen.append(kind.type.__name__)
    raise TypeError(f"expected a {' or '.join(seen)}, not {type(result).__name__}")


def _kinds() -> Iterator[tuple[str, Kind]]:
    return ((name, kind_named(name)) for name in kind_names())


def as_lists(padded: np.ndarray, counts: np.ndarray) -> pa.Array:
    """The first `counts[i]` values of each row of a matrix, as a column of lists."""
    kept = np.arange(padded.shape[1]) < counts[:, None]
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(counts)).astype(np.int32), padded[kept])


def as_padded(lists: pa.ChunkedArray, width: int) -> np.ndarray:
    """A column of lists as a matrix, in which each row repeats its last value up to `width`."""
    if len(lists) * width > _MOST_PADDED_VALUES:
        raise ValueError(f"the padded points are past the limit of {_MOST_PADDED_VALUES:,} values")
    counts = pc.list_value_length(lists).to_numpy()
    if counts.size and not 0 < counts.min() <= counts.max() <= width:
        raise ValueError(f"a list is empty, or has more than {width} values")
    values = pc.list_flatten(lists).to_numpy()
    repeats = np.ones(values.size, np.int64)
    repeats[np.cumsum(counts) - 1] += width - counts
    return np.repeat(values, repeats).reshape(len(lists), width)
