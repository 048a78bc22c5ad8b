"""A bound on the error of a chain's points as they were rounded.

It is worked out from the points themselves, so it holds even if the search went wrong.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._support.arithmetic import ratio
from .arrays import AnyArray, pick, unrolled_reduce
from .barriers import materialized
from .grid import Grid
from .ledger import LedgerHeader, width
from .search import Chain
from .tube import Probes, Tolerance, checkpoints, shortfall_and_bow, var_checkpoints, var_scale


class Certificate(NamedTuple):
    """Relative errors. Over the pieces of a sample, add `drift` and take the largest of the others.

    Attributes:
        shape: The error of the depth within the grid. It is infinite if no fit was found.
        drift: The error of the depth anywhere in the sample, from rounding the segments' means.
        var: The error of the quantiles. It is infinite if they are not bounded.
    """

    shape: Float[AnyArray, "*pieces"]
    drift: Float[AnyArray, "*pieces"]
    var: Float[AnyArray, "*pieces"]


def certify(header: LedgerHeader, grid: Grid, chain: Chain, tolerance: Tolerance) -> Certificate:
    """The errors of one piece."""
    lower, upper = grid.starts, grid.ends
    in_grid = materialized(jnp.arange(lower.rank.size) < grid.used)
    start = pick(lower._replace(rank=None, left=None), chain.first)
    end = pick(upper._replace(rank=None, right=None), chain.last)
    start, end = materialized((start, end))
    span, half_rise = width(start, end), (chain.end - chain.start) / 2
    per_width, before, after = materialized(
        (ratio(1, span), width(start, lower), width(upper, end))
    )

    def excess(points: Probes) -> Array:
        shortfall, bow = shortfall_and_bow(points, before, after, start.depth, end.depth)
        relative = ratio((half_rise * bow - shortfall) * per_width, points.height)
        return jnp.where(in_grid & (bow > 0), relative, 0)

    def var_excess(points: Probes) -> Array:
        value = chain.start + 2 * half_rise * ((before + points.from_start) * per_width)
        relative = ratio(value - points.height, var_scale(tolerance, points.height))
        return jnp.where(in_grid & ~jnp.isnan(points.height), relative, 0)

    def worst(floors: Array, ceilings: Array) -> Array:
        """The largest error in each interval, or infinity for NaN, which a maximum can lose."""
        floors, ceilings = materialized((floors, ceilings))
        errors = jnp.maximum(
            -unrolled_reduce(jnp.minimum, floors), unrolled_reduce(jnp.maximum, ceilings)
        )
        is_finite = jnp.isfinite(
            unrolled_reduce(jnp.add, floors) + unrolled_reduce(jnp.add, ceilings)
        )
        return jnp.where(is_finite, jnp.maximum(errors, 0), jnp.inf)

    mean = (chain.start - header.pivot) / 2 + (chain.end - header.pivot) / 2 - header.excess
    surplus = (span * mean - (start.depth - end.depth)) * (width(lower, upper) * per_width)
    surplus = jnp.where(in_grid, surplus, 0)
    under, over = jnp.cumsum(surplus), jnp.cumsum(surplus[::-1])[::-1]
    moved = upper.above * under - upper.below * jnp.append(over[1:], 0)
    at_start = ratio(jnp.abs(lower.below[0] * over[0]), lower.depth[0])
    drift = jnp.maximum(jnp.max(ratio(jnp.abs(moved), upper.depth)), at_start)

    rising = (chain.start <= chain.end) & (start.right <= end.left)
    is_sound = chain.found & ((jnp.isfinite(moved + mean) & rising) | ~in_grid)
    shape = jnp.where(
        is_sound, worst(*map(excess, materialized(checkpoints(header, grid.cuts)))), jnp.inf
    ).max()
    if tolerance.var is None:
        return Certificate(shape, drift, jnp.full_like(shape, jnp.inf))
    var = worst(*map(var_excess, var_checkpoints(grid.cuts))).max()
    return Certificate(shape, drift, var + jnp.where(header.spread > 0, header.noise, 0))


def total_error(shape: Any, drift: Any, noise: Any) -> Any:
    """The certified error of a whole sample. Takes NumPy values too."""
    return (shape + drift + noise) * (1 + 2 * noise)
