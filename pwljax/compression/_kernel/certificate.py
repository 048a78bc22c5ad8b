"""A bound on the error of a chain's points as they were rounded, whatever the search assumed."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ...distributions import ratio
from .arrays import materialized, pick
from .grid import Grid
from .ledger import Header, width
from .search import Chain
from .tube import Checkpoints, checkpoints, shortfall_and_bow


def certify(header: Header, grid: Grid, chain: Chain) -> tuple[Array, Array]:
    """The relative error of the segments' shapes, and that of their means.

    The first is confined to the grid. The second, which comes from rounding, reaches every level,
    so over the pieces of a sample the first is maximized and the second is summed.
    """
    lower, upper = grid.starts, grid.ends
    in_grid = jnp.arange(lower.rank.size) < grid.used
    start, end = materialized((pick(lower, chain.first), pick(upper, chain.last)))
    span, half_rise = width(start, end), (chain.end - chain.start) / 2
    per_width, before, after = ratio(1, span), width(start, lower), width(upper, end)

    def excess(points: Checkpoints) -> Array:
        shortfall, bow = shortfall_and_bow(points, before, after, start.depth, end.depth)
        relative = ratio((half_rise * bow - shortfall) * per_width, points.depth)
        return jnp.where(in_grid & (bow > 0), relative, 0)

    floors, ceilings = checkpoints(header, grid.cuts)
    errors = jnp.concatenate([-excess(floors), excess(ceilings)])

    mean = (chain.start - header.pivot) / 2 + (chain.end - header.pivot) / 2 - header.excess
    surplus = (span * mean - (start.depth - end.depth)) * (width(lower, upper) * per_width)
    surplus = jnp.where(in_grid, surplus, 0)
    under, over = jnp.cumsum(surplus), jnp.cumsum(surplus[::-1])[::-1]
    moved = upper.above * under - upper.below * jnp.append(over[1:], 0)
    at_start = ratio(jnp.abs(lower.below[0] * over[0]), lower.depth[0])
    drift = jnp.maximum(jnp.max(ratio(jnp.abs(moved), upper.depth)), at_start)

    # A maximum can lose NaN, so that is tested apart.
    rising = (chain.start <= chain.end) & (start.right <= end.left)
    sound = jnp.isfinite(errors.sum(axis=0) + moved + mean) & rising
    certified = chain.found & jnp.all(sound | ~in_grid)
    return jnp.where(certified, jnp.maximum(jnp.max(errors), 0), jnp.inf), drift


def total_error(shape_error: Any, drift: Any, noise: Any) -> Any:
    """The certified error of a whole sample. Takes NumPy values too."""
    return (shape_error + drift + noise) * (1 + 2 * noise)
