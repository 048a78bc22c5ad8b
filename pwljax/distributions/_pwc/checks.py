"""What makes valid boxes, and valid arguments for their queries."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._support.checks import check_count, check_numbers
from ..._support.errors import InputError
from ..._support.labels import by_name, lined_up, named_columns
from ..._support.precision import array_module, frozen, is_traced
from .splits import check_tree

# Sides and sums of coordinates must stay finite.
LARGEST = 1e300


def _refuse(bad: np.ndarray, rule: str) -> None:
    if bad.any():
        box, column = np.argwhere(bad)[0]
        raise InputError(f"{rule}; see box {box}, column {column}")


def checked_boxes(lower: Any, upper: Any, weights: Any, splits: Any) -> tuple[Any, ...]:
    """The leaves of a PWC: checked read-only float64, unless one of them is traced."""
    traced = is_traced((lower, upper, weights, splits))
    xp: Any = jnp if traced else np
    lower, upper, weights = (xp.asarray(leaf) * 1.0 for leaf in (lower, upper, weights))
    if (
        lower.ndim != 2
        or not lower.size
        or (upper.shape, weights.shape) != (lower.shape, lower.shape[:1])
    ):
        raise InputError(
            "lower, upper and weights must have the shapes (boxes, d), (boxes, d) and (boxes,), "
            f"not {lower.shape}, {upper.shape} and {weights.shape}"
        )
    table = xp.zeros((0, 4)) if splits is None else xp.stack(splits, axis=-1)
    if traced:
        dtype = jnp.result_type(lower, upper)
        return tuple(leaf.astype(dtype) for leaf in (lower, upper, weights, table))
    lower, upper, table = map(frozen, (lower, upper, table))
    _refuse(
        ~(np.maximum(abs(lower), abs(upper)) <= LARGEST), f"corners must lie within ±{LARGEST:g}"
    )
    _refuse(lower > upper, "lower must not exceed upper")
    weights = check_numbers("weights", weights, 0, 1)
    total = weights.sum()
    # This tolerance is wide enough for weights that were computed in float32.
    if abs(total - 1) > 1e-6:
        raise InputError(f"weights must sum to 1, not {total:.9g}")
    if splits is not None:
        check_tree(table, *lower.shape)
    return lower, upper, frozen(weights / total if abs(total - 1) > 1e-12 else weights), table


def checked_rows(
    name: str,
    points: Any,
    dimensions: int,
    names: tuple[str, ...] | None,
    within: tuple[float, float] = (-np.inf, np.inf),
) -> Any:
    """Points as an array `(..., dimensions)`, in the order of `names` if they have labels."""
    if names is not None and (columns := named_columns(points)) is not None:
        xp = array_module(columns)
        ordered = map(xp.asarray, by_name(name, lined_up(columns)[0], names))
        points = xp.stack(xp.broadcast_arrays(*ordered), axis=-1)
    points = check_numbers(name, by_name(name, points, names), *within)
    if points.shape[-1:] != (dimensions,):
        raise InputError(f"{name} must have the shape (..., {dimensions}), not {points.shape}")
    return points


def sample_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    """A shape, or a number of draws, as a tuple."""
    return tuple(check_count("shape", size, 0) for size in np.atleast_1d(shape))
