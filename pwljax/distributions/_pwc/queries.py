"""Closed-form queries of a mixture of uniform laws on boxes.

The numbers of formulas and lemmas are those in chapter 2 of the thesis cited in docs/trees.md.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .splits import Splits, descend

Point = Float[Array, " d"]

# A query that visits every box takes its points in groups of about this many comparisons.
_COMPARISONS = 2**20


class WeightedBoxes(NamedTuple):
    """The boxes and their probabilities."""

    lower: Float[Array, "boxes d"]
    upper: Float[Array, "boxes d"]
    weights: Float[Array, " boxes"]


def at_each(query: Callable[..., Any], cost: int, *points: Array) -> Array:
    """Apply a query of `cost` comparisons to each point of `(..., d)` arrays, in bounded memory."""
    points = tuple(jnp.broadcast_arrays(*points))
    *shape, dimensions = points[0].shape
    rows = tuple(array.reshape(math.prod(shape), dimensions) for array in points)
    group = max(1, _COMPARISONS // cost)
    if math.prod(shape) <= group:
        return jax.vmap(query)(*rows).reshape(shape)
    # Recomputing on the way back keeps the gradient's memory bounded too.
    return jax.lax.map(jax.checkpoint(lambda row: query(*row)), rows, batch_size=group).reshape(
        shape
    )


def share_below(lower: Array, upper: Array, t: Array) -> Array:
    """The share of each side that is at most t: H in (2.4). A side of zero width is an atom."""
    inside = (lower <= t) & (t < upper)
    share = jnp.where(inside, t - lower, 0) / jnp.where(inside, upper - lower, 1)
    return jnp.where(t >= upper, 1, share)


def probability(m: WeightedBoxes, low: Point, high: Point) -> Array:
    """P(low < X <= high), in every coordinate."""
    shares = share_below(m.lower, m.upper, high) - share_below(m.lower, m.upper, low)
    total = jnp.sum(m.weights * jnp.prod(jnp.where(shares < 0, 0, shares), axis=1))
    total = jnp.where(total > 1, 1, total)
    return jnp.where(jnp.isnan(low).any() | jnp.isnan(high).any(), jnp.nan, total)


def leaf(m: WeightedBoxes, splits: Splits | None, point: Point) -> Int[Array, ""]:
    """The box that holds the point, or -1. Without splits, the first such box."""
    if splits is None:
        box = jnp.argmax(((m.lower <= point) & (point <= m.upper)).all(axis=1)).astype(jnp.int32)
    else:
        box = descend(splits, point)
    return jnp.where(((m.lower[box] <= point) & (point <= m.upper[box])).all(), box, -1)


def _densities(m: WeightedBoxes) -> Array:
    wide = m.upper > m.lower
    # This works with logarithms, since a volume in many dimensions can overflow.
    log_volumes = jnp.log(jnp.where(wide, m.upper - m.lower, 1)).sum(axis=-1)
    return jnp.where(wide.all(axis=-1), m.weights * jnp.exp(-log_volumes), 0)


def pdf(m: WeightedBoxes, splits: Splits | None, point: Point) -> Array:
    """The density of the boxes that have volume: (2.5)."""
    if splits is None:
        density = jnp.where(((m.lower < point) & (point <= m.upper)).all(axis=1), _densities(m), 0)
    else:
        box = leaf(m, splits, point)
        density = jnp.where(box >= 0, _densities(m)[box], 0)
    return jnp.where(jnp.isnan(point).any(), jnp.nan, density.sum())


def mean(m: WeightedBoxes) -> Point:
    """E X: (2.9), summed about the heaviest box so that a constant column is exact."""
    middles = m.lower / 2 + m.upper / 2
    origin = jax.lax.stop_gradient(middles[jnp.argmax(m.weights)])
    return origin + jnp.sum(m.weights[:, None] * (middles - origin), axis=0)


def covariance(m: WeightedBoxes) -> Float[Array, "d d"]:
    """Lemma 2.3 for the boxes' middles, plus on the diagonal the variance within the boxes."""
    centred = m.lower / 2 + m.upper / 2 - mean(m)
    within = jnp.sum(m.weights[:, None] * (m.upper - m.lower) ** 2, axis=0) / 12
    return jnp.matmul(centred.T * m.weights, centred, precision="highest") + jnp.diag(within)


def correlation(m: WeightedBoxes) -> Float[Array, "d d"]:
    """Pearson's correlations; a constant column has 0 with every other."""
    origin = jax.lax.stop_gradient(m.lower.min(axis=0))
    span = jax.lax.stop_gradient(m.upper.max(axis=0) - origin)
    span = jnp.where(span > 0, span, 1)
    moments = covariance(
        WeightedBoxes((m.lower - origin) / span, (m.upper - origin) / span, m.weights)
    )
    spread = jnp.sqrt(jnp.where(jnp.diag(moments) > 0, jnp.diag(moments), 1))
    return jnp.where(jnp.eye(len(span), dtype=bool), 1, moments / spread / spread[:, None])


def choose_boxes(weights: Array, key: Array, shape: tuple[int, ...]) -> Int[Array, "*shape"]:
    """Draw boxes by their weights.

    The weights are turned into whole numbers first, because a running sum in float32 would lose the
    light boxes of the tail.
    """
    bits = 8 * weights.dtype.itemsize
    whole = jnp.dtype(f"int{bits}")
    ticks = jnp.rint(jax.lax.stop_gradient(weights) * 2.0 ** (bits - 2)).astype(whole)
    ticks = ticks.at[jnp.argmax(weights)].add(2 ** (bits - 2) - ticks.sum())
    draws = (jax.random.bits(key, shape, f"uint{bits}") >> 2).astype(whole)
    return jnp.searchsorted(jnp.cumsum(ticks), draws, side="right")


def draw(m: WeightedBoxes, key: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Draws by Remark 2.2: their boxes, their uniform places along each side, and the points."""
    box_key, place_key = jax.random.split(key)
    box = choose_boxes(m.weights, box_key, shape)
    lower, upper = m.lower[box], m.upper[box]
    place = jax.random.uniform(place_key, lower.shape, lower.dtype)
    point = lower + place * (upper - lower)
    return box, place, jnp.where(point > upper, upper, point)


def sample(m: WeightedBoxes, key: Array, shape: tuple[int, ...]) -> Float[Array, "*shape d"]:
    """Independent draws, differentiable in the boxes' corners."""
    return draw(m, key, shape)[-1]
