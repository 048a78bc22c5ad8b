"""The chain of admissible segments with the fewest points, by dynamic programming.

The two scans hold the members on their last axis, so that each step is a vector operation. They
carry and return one stacked array each, since XLA pays for every array at every step.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._support.arithmetic import ratio
from .arrays import AnyArray, neighbours, pick, shifted, unrolled_reduce
from .barriers import materialized
from .grid import Grid
from .ledger import width
from .segments import Segments

_LOOK_AHEAD = 3


class Chain(NamedTuple):
    """For each interval, the segment that covers it: its first and last interval and end values."""

    found: Bool[AnyArray, ""]
    first: Int[AnyArray, " intervals"]
    last: Int[AnyArray, " intervals"]
    start: Float[AnyArray, " intervals"]
    end: Float[AnyArray, " intervals"]


class _Option(NamedTuple):
    """A segment that a chain can take. An infeasible one has no room to start in."""

    mean: Array
    least_start: Array
    most_start: Array
    least_end: Array
    most_end: Array


class _Arrival(NamedTuple):
    """The cheapest chain up to a knot: its points, the values it can end on, and its last step."""

    cost: Array
    least_end: Array
    most_end: Array
    length: Array  # the intervals of its last segment, less one


class _Step(NamedTuple):
    """The last segment of an arrival."""

    first: Array
    last: Array
    mean: Array
    best_end: Array
    least_start: Array
    most_start: Array
    joins: Array


class _Cover(NamedTuple):
    """A segment of the chain, with its values fixed."""

    first: Array
    last: Array
    start: Array
    end: Array
    joins: Array


def _ceilings(grid: Grid, segments: Segments) -> Array:
    """For each interval, a height up to which a chain that ends there can still be finished.

    The sample's next value is one, unless a later interval is stuck. Each round looks one segment
    further ahead.
    """
    (window, size), top = segments.mean.shape, grid.ends.left[-1]
    is_last = jnp.arange(size) >= grid.used - 1
    ceiling = jnp.where(is_last, top, grid.ends.right)
    for _ in range(_LOOK_AHEAD):
        usable = segments.feasible & (segments.least_end <= ceiling)
        starts = materialized(jnp.where(usable, segments.most_start, -jnp.inf))
        starts = jnp.pad(starts.ravel(), (0, window))
        reachable = jnp.arange(size) + 1 + jnp.arange(window)[:, None] < size
        rows = (
            jnp.where(reachable[w], starts[w * size + w + 1 :][:size], -jnp.inf)
            for w in range(window)
        )
        ceiling = materialized(jnp.where(is_last, top, functools.reduce(jnp.maximum, rows)))
    return ceiling


def _options(grid: Grid, segments: Segments) -> _Option:
    """Keep to ends from which the chain can be finished, rising and within the sample's range."""
    ceiling = _ceilings(grid, segments)
    lowest = jnp.minimum(segments.mean - (ceiling - segments.mean), segments.most_start)
    usable = segments.feasible & (segments.least_end <= ceiling)
    options = _Option(
        mean=segments.mean,
        least_start=jnp.where(usable, jnp.maximum(segments.least_start, lowest), jnp.inf),
        most_start=segments.most_start,
        least_end=segments.least_end,
        most_end=jnp.minimum(segments.most_end, ceiling),
    )
    return materialized(options)


def _starts_after(before: _Arrival, option: _Option) -> tuple[Array, Array, Array]:
    """The least and the most that a segment can start on, and whether it joins the chain's end."""
    least = jnp.maximum(option.least_start, before.least_end)
    joins = least <= before.most_end
    most = jnp.where(joins, jnp.minimum(option.most_start, before.most_end), option.most_start)
    return least, most, joins


def _extended(before: _Arrival, option: _Option, length: int) -> _Arrival:
    """A segment that starts where the last one ended costs one point; one above it, two."""
    least, most, joins = _starts_after(before, option)
    cost = jnp.where(least <= most, jnp.where(joins, before.cost + 1, before.cost + 2), jnp.inf)
    least_end, most_end = (
        jnp.clip(option.mean + (option.mean - start), option.least_end, option.most_end)
        for start in (most, least)
    )
    return _Arrival(cost, least_end, most_end, jnp.full_like(cost, length))


def _cheaper(shorter: _Arrival, longer: _Arrival) -> _Arrival:
    """On a tie, the chain that leaves the next segment more room, then the longer segment."""
    is_roomier = shorter.most_end - shorter.least_end > longer.most_end - longer.least_end
    wins = (shorter.cost < longer.cost) | ((shorter.cost == longer.cost) & is_roomier)
    return jax.tree.map(functools.partial(jnp.where, wins), shorter, longer)


def _rows(fields: tuple[Array, ...]) -> Array:
    """`stack`, in a form that XLA vectorizes together with what computes the fields."""
    row, stacked = jnp.arange(len(fields))[:, None], fields[0]
    for place, field in enumerate(fields[1:], start=1):
        stacked = jnp.where(row == place, field, stacked)
    return stacked


def _forward(recent: Array, options: Array) -> tuple[Array, Array]:
    """`recent` holds the arrivals at the last few knots, the newest first."""
    candidates = (
        _extended(_Arrival(*before), _Option(*options[:, length]), length)
        for length, before in enumerate(recent)
    )
    cheapest = functools.reduce(_cheaper, candidates)
    best = materialized(_rows(cheapest))
    return jnp.concatenate([best[None], recent[:-1]]), best


def _backward(carried: Array, stacked: Array) -> tuple[Array, Array]:
    later, step = _Cover(*carried), _Step(*stacked)
    end = jnp.where(later.joins > 0, later.start, jnp.minimum(step.best_end, later.start))
    start = jnp.clip(step.mean - (end - step.mean), step.least_start, step.most_start)
    this = _rows(_Cover(step.first, step.last, start, end, step.joins))
    covering = jnp.where(step.last == later.first - 1, this, carried)
    return covering, covering


def _origin(grid: Grid) -> _Arrival:
    lowest = grid.starts.right[0]
    return _Arrival(jnp.ones_like(lowest), lowest, jnp.full_like(lowest, np.inf), 0 * lowest)


def _last_steps(grid: Grid, options: _Option, arrivals: _Arrival) -> _Step:
    """Each arrival's last segment. Its best end keeps the area under the depth."""
    window, size = options.mean.shape

    earlier = jax.tree.map(lambda a, b: jnp.append(a, b[:-1]), _origin(grid), arrivals)
    lower, upper = neighbours(grid.cuts)
    areas = unrolled_reduce(jnp.add, width(lower, upper) * (lower.depth + upper.depth) / 2)
    earlier, areas = materialized((earlier, areas))
    last = jnp.arange(size)
    first = jnp.maximum(last - arrivals.length.astype(jnp.int32), 0)
    before, start = materialized(
        pick((earlier, grid.starts._replace(rank=None, left=None, right=None)), first)
    )
    option = jax.tree.map(lambda rows: rows[last - first, last], options)
    least_start, most_start, joins = _starts_after(before, option)

    covered = jnp.arange(window)[:, None] <= arrivals.length
    area = unrolled_reduce(jnp.add, jnp.where(covered, shifted(areas, window, -1), 0))
    span = width(start, grid.ends)
    half_rise = 6 * ratio(ratio(area, span) - (start.depth + grid.ends.depth) / 2, span)
    best_end = jnp.clip(option.mean + half_rise, arrivals.least_end, arrivals.most_end)
    step = _Step(first, last, option.mean, best_end, least_start, most_start, joins)
    return materialized(jax.tree.map(lambda row: row.astype(area.dtype), step))


def cheapest_chains(grids: Grid, segments: Segments, unroll: int) -> Chain:
    """For a batch: scan for the cheapest way to each knot, then walk back to fix the values."""
    options = jax.vmap(_options)(grids, segments)
    members, window, _ = options.mean.shape
    dtype, origin = options.mean.dtype, jnp.stack(jax.vmap(_origin)(grids))
    recent = jnp.pad(origin[None], ((0, window - 1), (0, 0), (0, 0)), constant_values=np.inf)
    by_interval = jnp.stack(jax.tree.map(jnp.transpose, options), axis=1)
    scanned = jax.lax.scan(_forward, recent, by_interval, unroll=unroll)[1]
    arrivals = _Arrival(*materialized(scanned.transpose(1, 2, 0)))

    steps = jnp.stack(jax.vmap(_last_steps, out_axes=1)(grids, options, arrivals), axis=1)
    used, top = grids.used.astype(dtype), grids.cuts.left[:, -1, -1]
    beyond = jnp.stack(_Cover(first=used, last=used, start=top, end=top, joins=0 * used))
    scanned = jax.lax.scan(_backward, beyond, steps, reverse=True, unroll=unroll)[1]
    covers = _Cover(*materialized(scanned.transpose(1, 2, 0)))
    return Chain(
        found=jnp.isfinite(arrivals.cost[jnp.arange(members), grids.used - 1]),
        first=covers.first.astype(jnp.int32),
        last=covers.last.astype(jnp.int32),
        start=covers.start,
        end=covers.end,
    )
