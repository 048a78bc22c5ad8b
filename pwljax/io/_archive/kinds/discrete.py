"""Weighted scenarios: one row a member, with a list for the weights and for each coordinate."""

import numpy as np
import pyarrow as pa

from ...._support.errors import InputTypeError
from ...._support.precision import is_traced
from ....distributions import PWL, Discrete
from .. import description
from . import Attributes, Kind, as_lists, as_padded


def _coordinates(dimensions: int | None, columns: tuple[str, ...] | None) -> list[str]:
    if dimensions is None:
        return ["points"]
    return [f"points_{label}" for label in columns or range(dimensions)]


def encode(q: Discrete) -> tuple[pa.Table, Attributes]:
    if is_traced(q):
        raise InputTypeError("a result cannot be saved under jit, vmap or grad; return it first")
    tied, tags, facts = np.ravel(q._is_tied()), q._tags, q._facts
    # Run the constructor's checks now, so that we never write a file that cannot be loaded.
    q = Discrete(
        q.points, q.weights, error=q._kept_error(), p=q.p, names=q.names, columns=q.columns
    )
    size, dimensions = q.weights.shape[-1], q.points.shape[-1] if q.joint else None
    weights = np.reshape(q.weights, (-1, size))
    points, counts = np.reshape(q.points, (*weights.shape, -1)), np.full(len(weights), size)
    coordinates = enumerate(_coordinates(dimensions, q.columns))
    columns = {
        "name": pa.array(q.names or [None] * len(weights), pa.string()),
        **{name: as_lists(points[..., j], counts) for j, name in coordinates},
        "weights": as_lists(weights, counts),
        "error": np.ravel(q.error),
        "tied": tied,
    }
    shape = {"batch_shape": q.batch_shape, "size": size, "dimensions": dimensions}
    tags_and_facts, attributes = description.as_columns(tags, facts, columns)
    return pa.table(columns | tags_and_facts), {
        **shape,
        "columns": q.columns,
        "p": q.p,
        **attributes,
    }


def decode(table: pa.Table, attributes: Attributes, version: int) -> Discrete:
    shape, size, columns = attributes["batch_shape"], attributes["size"], attributes["columns"]
    weights, *points = (
        as_padded(table[name], size).reshape(*shape, size)
        for name in ["weights", *_coordinates(attributes["dimensions"], columns)]
    )
    q = Discrete(
        points[0] if attributes["dimensions"] is None else np.stack(points, axis=-1),
        weights,
        error=table["error"].to_numpy().reshape(shape),
        p=attributes["p"],
        names=None if table["name"].null_count else table["name"].to_pylist(),
        columns=columns,
    )
    if version > 1:
        q = q._replace(tied=table["tied"].to_numpy().reshape(shape))
    return q._replace(**description.from_columns(table, attributes)) if version > 2 else q


def margins(q: Discrete) -> PWL:
    if not q.joint:
        return q.to_pwl()
    size, dimensions = q.points.shape[-2:]
    names = [str(label) for label in q.columns or range(dimensions)]
    if q.batch_shape:
        members = q.names or range(np.size(q.error))
        names = [f"{member}/{column}" for member in members for column in names]
    points = np.swapaxes(q.points, -1, -2).reshape(-1, size)
    weights = np.reshape(q.weights, (-1, size)).repeat(dimensions, axis=0)
    apart = Discrete(points, weights, error=np.repeat(q.error, dimensions), names=names)
    owners = np.arange(np.size(q.error)).repeat(dimensions)
    tags, facts = q._tags.take(owners), apart._facts.replace(basis=q._facts.basis[owners])
    return apart._replace(tied=np.repeat(q._is_tied(), dimensions), tags=tags, facts=facts).to_pwl()


KIND = Kind(Discrete, 3, encode, decode, margins)
