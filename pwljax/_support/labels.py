"""Input that carries labels is matched by them, or refused.

Where only one of two inputs has labels there is nothing to match, and they pair by position.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_BY_POSITION = "to pair them by position, pass .to_numpy()"


def is_xarray(value: Any) -> bool:
    """Whether `value` is a DataArray, without importing xarray."""
    return hasattr(value, "dims") and hasattr(value, "indexes") and hasattr(value, "dtype")


def row_labels(value: Any) -> Any:
    """The pandas index of a Series, a DataFrame or a one-dimensional DataArray; or None."""
    if is_xarray(value):
        return value.indexes.get(value.dims[0]) if value.ndim == 1 else None
    index = getattr(value, "index", None)
    return index if hasattr(index, "get_indexer") else None


def named_columns(table: Any) -> dict[str, Any] | None:
    """The named samples in a mapping, a table, a record array or a holder of any of these."""
    is_series = row_labels(table) is not None and table.ndim == 1
    if is_series or is_xarray(table) or hasattr(table, "batch_shape"):
        return None  # though a Series has `keys`, and a Discrete `columns`
    if isinstance(table, Mapping):
        pairs = list(table.items())
    elif hasattr(table, "column_names"):
        pairs = list(zip(table.column_names, table.columns, strict=True))
    elif fields := getattr(getattr(table, "dtype", None), "names", None):
        pairs = [(name, table[name]) for name in fields]
    elif hasattr(table, "columns"):
        pairs = list(table.items()) if hasattr(table, "items") else [(c.name, c) for c in table]
    elif isinstance(getattr(table, "__dict__", {}).get("values"), Mapping):
        pairs = list(table.values.items())
    elif hasattr(table, "keys") and hasattr(table, "__getitem__"):
        pairs = [(key, table[key]) for key in table.keys()]  # noqa: SIM118
    else:
        return None
    columns = {str(key): column for key, column in pairs}
    if len(columns) < len(pairs):
        [(name, _)] = Counter(str(key) for key, _ in pairs).most_common(1)
        raise ValueError(f"more than one member is named {name!r}; names must differ")
    return columns


def _places(wanted: Any, given: Any, what: str) -> np.ndarray | slice:
    """Where each label of one pandas index stands in another."""
    if wanted is None or given is None or wanted.equals(given):
        return slice(None)
    if not (wanted.is_unique and given.is_unique):
        raise ValueError(f"{what} have different indexes, with repeated labels; {_BY_POSITION}")
    places = given.get_indexer(wanted)
    if len(given) != len(wanted) or (places < 0).any():
        odd = wanted[places < 0] if (places < 0).any() else given[wanted.get_indexer(given) < 0]
        raise ValueError(
            f"{what} have different indexes: only one has {odd.tolist()[0]!r}; {_BY_POSITION}"
        )
    return places


def in_order_of(reference: Any, value: Any, what: str) -> Any:
    """`value` with its rows, or a DataArray's axes, in the order of `reference`."""
    if is_xarray(reference) and is_xarray(value):
        if not set(value.dims) <= set(reference.dims):
            raise ValueError(
                f"{what} have the dimensions {reference.dims} and {value.dims}; {_BY_POSITION}"
            )
        places = {
            dim: _places(reference.indexes.get(dim), value.indexes.get(dim), what)
            for dim in value.dims
        }
        return value.isel(places).transpose(*(d for d in reference.dims if d in value.dims))
    order = _places(row_labels(reference), row_labels(value), what)
    if isinstance(order, slice):
        return value
    return value[order] if is_xarray(value) else value.iloc[order]


def lined_up(table: Any, weights: Any = None) -> tuple[Any, Any]:
    """The columns of a joint sample, and its weights, with each row's label in one place."""
    reference = table
    if row_labels(table) is None and (columns := named_columns(table)) is not None:
        reference = next((c for c in columns.values() if row_labels(c) is not None), None)
        table = {
            name: in_order_of(reference, column, f"the first column and {name!r}")
            for name, column in columns.items()
        }
    elif is_xarray(table) and table.ndim == 2:
        reference, names = table[:, 0], table.indexes.get(table.dims[1])
        if names is not None and names.is_unique:
            table = {str(name): table[:, at] for at, name in enumerate(names)}
    return table, in_order_of(reference, weights, "the rows and their weights")


def labelled_entries(value: Any, names: Sequence[str] = ()) -> dict[str, Any] | None:
    """A mapping, or a vector with labels, as a dict. 0, 1, 2, … are labels only among `names`."""
    labels = row_labels(value)
    if labels is None or value.ndim != 1:
        return named_columns(value) if isinstance(value, Mapping) else None
    are_places = labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))
    if are_places and set(map(str, labels)) != set(names):
        return None
    entries = dict(zip(map(str, labels), np.asarray(value).tolist(), strict=True))
    if len(entries) < len(labels):
        raise ValueError(f"the label {labels[labels.duplicated()].tolist()[0]!r} is repeated")
    return entries


def by_name(what: str, value: Any, names: Sequence[str] | None) -> Any:
    """One entry for each name, in their order, if `value` has labels; otherwise `value`."""
    if names is None:
        return value
    entries = labelled_entries(value, names)
    if entries is None:
        return value
    if unmatched := entries.keys() ^ set(names):
        odd = min(unmatched)
        fault = f"has {odd!r}, which is not" if odd in entries else f"lacks {odd!r}, which is"
        raise ValueError(f"{what} {fault} one of the names")
    return [entries[name] for name in names]
