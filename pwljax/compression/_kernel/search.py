"""The chain of admissible segments with the fewest points, by dynamic programming.

The loops carry and return one stacked array each, since XLA pays for every array at every step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...distributions import ratio
from .arrays import neighbours, pick
from .grid import Grid
from .ledger import width
from .segments import WINDOW, Segments, windows


class Chain(NamedTuple):
    """For each interval, the segment that covers it: its first and last interval and end values."""

    found: Array
    first: Array
    last: Array
    start: Array
    end: Array


def _pushed(window: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[..., None], window[..., :-1]], axis=-1)


def _with_a_future(grid: Grid, segments: Segments) -> Array:
    """Keep to ends from which the chain can be finished, rising and within the sample's range.

    Returns the segments' five values, stacked; an infeasible one has no room to start in.
    """
    top = grid.ends.left[-1]

    def step(ceilings: Array, item: Array) -> tuple[Array, Array]:
        least_end, most_start = item
        ceiling = jnp.max(jnp.where(least_end <= ceilings, most_start, -jnp.inf))
        return _pushed(ceilings, ceiling), ceilings

    # Padding passes the top down unchanged.
    is_padding = jnp.arange(grid.forced.size) >= grid.used
    least_end = jnp.where(segments.feasible, segments.least_end, jnp.inf)
    items = jnp.stack(
        [jnp.where(is_padding, top, values) for values in (least_end, segments.most_start)]
    )
    ceiling = jax.lax.scan(step, jnp.full(WINDOW, top), items.transpose(2, 0, 1), reverse=True)[1].T
    lowest = jnp.minimum(segments.mean - (ceiling - segments.mean), segments.most_start)
    return jnp.stack(
        [
            segments.mean,
            jnp.where(least_end <= ceiling, jnp.maximum(segments.least_start, lowest), jnp.inf),
            segments.most_start,
            segments.least_end,
            jnp.minimum(segments.most_end, ceiling),
        ]
    )


def _extended(before: Array, segment: Array) -> tuple[Array, ...]:
    """Add a segment to a chain, given as its cost and the least and most it can end on.

    Returns those three for the longer chain, then the segment's own range of starts. A segment
    that starts where the last one ended costs one point; one that starts above it, two.
    """
    cost, least_before, most_before = before
    mean, least_start, most_start, least_end, most_end = segment
    least_start = jnp.maximum(least_start, least_before)
    joins = least_start <= most_before
    most_start = jnp.where(joins, jnp.minimum(most_start, most_before), most_start)
    cost = jnp.where(least_start <= most_start, cost + 2 - joins, jnp.inf)
    ends = (
        jnp.clip(mean + (mean - start), least_end, most_end) for start in (most_start, least_start)
    )
    return cost, *ends, least_start, most_start


def _cheaper(one: tuple[Array, ...], other: tuple[Array, ...]) -> tuple[Array, ...]:
    """On a tie, the chain that leaves the next segment more room, then the longer segment."""
    room, other_room = one[2] - one[1], other[2] - other[1]
    roomier = (room > other_room) | ((room == other_room) & (one[3] > other[3]))
    wins = (one[0] < other[0]) | ((one[0] == other[0]) & roomier)
    return tuple(jnp.where(wins, *pair) for pair in zip(one, other, strict=True))


def _least_squares_half_rise(grid: Grid, first: Array, length: Array) -> Array:
    """For the segment that ends with each interval, the δ that keeps the area under the depth."""
    lower, upper = neighbours(grid.cuts)
    areas = jnp.sum(width(lower, upper) * (lower.depth + upper.depth) / 2, axis=0)
    area = jnp.sum(jnp.where(jnp.arange(WINDOW)[:, None] <= length, windows(areas, -1), 0), axis=0)
    start = pick(grid.starts, first)
    span = width(start, grid.ends)
    return 6 * ratio(ratio(area, span) - (start.depth + grid.ends.depth) / 2, span)


def cheapest_chain(grid: Grid, segments: Segments) -> Chain:
    """Scan forward for the cheapest way to reach each knot, then walk back to fix the values."""
    size, dtype = grid.forced.size, segments.mean.dtype
    intervals, lengths = np.arange(size), np.arange(WINDOW)
    # Index by the last interval. What wraps around ends beyond the grid, so is never feasible.
    index = lengths * size + (intervals[:, None] - lengths) % size
    options = pick(_with_a_future(grid, segments).reshape(5, -1), index).transpose(1, 0, 2)

    def forward(before: Array, segment: Array) -> tuple[Array, Array]:
        candidates = (*_extended(before, segment)[:3], lengths.astype(dtype))
        nothing = tuple(np.array([np.inf, 0, 0, 0], dtype))
        best = jnp.stack(jax.lax.reduce(candidates, nothing, _cheaper, (0,)))
        return _pushed(before, best[:3]), best

    origin = jnp.stack([1, grid.starts.right[0], jnp.inf]).astype(dtype)
    unreached = jnp.full((3, WINDOW), jnp.inf, dtype)
    arrivals = jax.lax.scan(forward, _pushed(unreached, origin), options)[1].T
    costs, least_end, most_end, length = *arrivals[:3], arrivals[3].astype(jnp.int32)
    first = -length + intervals
    before = jnp.column_stack([origin, arrivals[:3]])[:, first]
    chosen = options[intervals, :, length].T
    least_start, most_start = _extended(before, chosen)[3:]
    best_end = chosen[0] + _least_squares_half_rise(grid, first, length)
    best_end = jnp.clip(best_end, least_end, most_end)

    def backward(later: Array, item: Array) -> tuple[Array, Array]:
        next_first, _, next_start, _, joined = later
        first, last, mean, best_end, least_start, most_start, joins = item
        end = jnp.where(joined > 0, next_start, jnp.minimum(best_end, next_start))
        start = jnp.clip(mean - (end - mean), least_start, most_start)
        this = jnp.stack([first, last, start, end, joins])
        covering = jnp.where(last == next_first - 1, this, later)
        return covering, covering

    joins, top = costs == before[0] + 1, grid.ends.left[-1]
    items = jnp.stack(
        [first, intervals, chosen[0], best_end, least_start, most_start, joins], axis=1
    )
    beyond = jnp.stack([grid.used, grid.used, top, top, 0]).astype(dtype)
    covering = jax.lax.scan(backward, beyond, items.astype(dtype), reverse=True)[1].T
    return Chain(
        jnp.isfinite(costs[grid.used - 1]), *covering[:2].astype(jnp.int32), *covering[2:4]
    )
