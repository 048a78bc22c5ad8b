"""For every segment that spans a few intervals, the values on which it may start and end.

δ is half the segment's rise, as in `tube`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._support.arithmetic import ratio
from .arrays import AnyArray, select, shifted
from .barriers import materialized
from .grid import Grid
from .ledger import Edges, LedgerHeader, mean_less_pivot, width
from .tube import (
    Probes,
    Tolerance,
    allowance,
    checkpoints,
    shortfall_and_bow,
    var_checkpoints,
    var_scale,
)


class Segments(NamedTuple):
    """Entry (w, b) is the segment over the intervals b - w to b. Its ends average to `mean`."""

    feasible: Bool[AnyArray, "window intervals"]
    mean: Float[AnyArray, "window intervals"]
    least_start: Float[AnyArray, "window intervals"]
    most_start: Float[AnyArray, "window intervals"]
    least_end: Float[AnyArray, "window intervals"]
    most_end: Float[AnyArray, "window intervals"]


class _Around(NamedTuple):
    """Each interval as part of a segment, for each of the segments that `_placings` lists."""

    before: Float[AnyArray, "placings intervals"]
    after: Float[AnyArray, "placings intervals"]
    start_depth: Float[AnyArray, "placings intervals"]
    end_depth: Float[AnyArray, "placings intervals"]


def _placings(window: int) -> tuple[np.ndarray, ...]:
    """Every place of an interval in a segment: how many intervals follow it, and precede it."""
    return np.nonzero(np.add.outer(range(window), range(window)) < window)


def _by_segment(bounds: Array, window: int, tighter: Callable, loosest: float) -> Array:
    """Reduce bounds by placing and interval to the tightest for each segment."""
    # Each reshape stands alone, because XLA does not vectorize a loop that contains one.
    size, flat = bounds.shape[1], materialized(materialized(bounds).ravel())
    tightest, firsts = flat[: window * size], np.searchsorted(_placings(window)[0], range(window))
    # Segment (w, b) takes the bound of interval b - r, which r intervals follow and w - r precede.
    # For one r, those bounds lie side by side.
    for r in range(1, window):
        bound = flat[(firsts[r] - r) * size - r :][: window * size]
        applies = jnp.arange(window * size) >= r * size
        tightest = tighter(tightest, jnp.where(applies, bound, loosest))
    return materialized(materialized(tightest).reshape(window, size))


def _depth_bounds(points: Probes, around: _Around, tighter: Callable, loosest: float) -> Array:
    """The tightest bound on δ from each interval. The loop is unrolled, for XLA to vectorize."""
    bounds = jnp.asarray(loosest, points.height.dtype)
    for place in range(len(points.height)):
        shortfall, bow = shortfall_and_bow(select(points, place), *around)
        bounds = tighter(bounds, jnp.where(bow > 0, shortfall / bow, loosest))
    return bounds


def _blur(start: Edges, end: Edges) -> Array:
    """How far rounding alone may move a segment's mean; 0 where the sample is flat.

    Beside a huge outlier that can be the segment's whole range. The mean is kept this far from the
    ends of the range, because a segment that came out flat by rounding would be taken for an atom
    of the sample.
    """
    eps = np.finfo(end.depth.dtype).eps
    rounding = eps * ratio(start.depth + end.depth, width(start, end))
    rounding += 8 * eps * jnp.maximum(jnp.abs(start.right), jnp.abs(end.left))
    return jnp.maximum(jnp.minimum(rounding, (end.left - start.right) / 4), 0)


def _mean_between(header: LedgerHeader, start: Edges, end: Edges, blur: Array) -> Array:
    mean = header.pivot + materialized(mean_less_pivot(header, start, end))
    return jnp.clip(mean, start.right + blur, end.left - blur)


def _var_bounds(
    cuts: Edges, around: _Around, span: Array, mean: Array, tolerance: Tolerance
) -> tuple[Array, Array]:
    """The least and the most δ that keep the VaRs in each interval, given each segment's mean."""
    least, most = jnp.zeros_like(span), jnp.full_like(span, np.inf)
    for points, sign in zip(materialized(var_checkpoints(cuts)), (1, -1), strict=True):
        limits = points.height - sign * tolerance.var * var_scale(tolerance, points.height)
        for from_start, to_end, limit in zip(points.from_start, points.to_end, limits, strict=True):
            # The condition is δ × lever ≥ needed. It holds for the NaN of an empty cell.
            lever = sign * ((around.before + from_start) - (around.after + to_end))
            needed = sign * (limit - mean) * span
            bound = needed / jnp.abs(lever)
            least = jnp.where((lever >= 0) & (bound > least), bound, least)
            most = jnp.where((lever < 0) & (-bound < most), -bound, most)
    return least, most


def _half_rises(
    header: LedgerHeader, grid: Grid, start: Edges, tolerance: Tolerance
) -> tuple[Array, Array]:
    """The least and the most δ with which each segment keeps the guarantee."""
    floors, ceilings = materialized(checkpoints(header, grid.cuts))
    floors = floors._replace(height=floors.height - allowance(tolerance, floors.height))
    ceilings = ceilings._replace(height=ceilings.height + allowance(tolerance, ceilings.height))
    window = len(start.depth)
    end, (following, preceding) = shifted(grid.ends, window, 1), _placings(window)
    before, after = materialized((width(start, grid.starts), width(grid.ends, end)))
    around = _Around(
        before[preceding], after[following], start.depth[preceding], end.depth[following]
    )
    floors, ceilings, around = materialized((floors, ceilings, around))
    least = _depth_bounds(floors, around, jnp.maximum, 0)
    most = _depth_bounds(ceilings, around, jnp.minimum, np.inf)
    if tolerance.var is not None:
        start, end = select(start, preceding), select(end, following)
        whole = materialized(
            (width(start, end), _mean_between(header, start, end, _blur(start, end)))
        )
        for_var = _var_bounds(grid.cuts, around, *whole, tolerance)
        least, most = jnp.maximum(least, for_var[0]), jnp.minimum(most, for_var[1])
    return _by_segment(least, window, jnp.maximum, 0), _by_segment(
        most, window, jnp.minimum, np.inf
    )


def _within_forced_knots(grid: Grid, window: int) -> Array:
    """The segments that lie inside the grid and pass over no forced knot."""
    intervals = jnp.arange(grid.forced.size)
    is_open = shifted(jnp.append(False, ~grid.forced[:-1]), window, -1)
    allowed = [intervals < grid.used]
    for row in is_open[:-1]:
        allowed.append(allowed[-1] & row)
    return jnp.stack(allowed)


def admissible_segments(
    header: LedgerHeader, grid: Grid, tolerance: Tolerance, window: int
) -> Segments:
    """The segments that keep the guarantee, the forced knots and the pinned values."""
    start, pinned_start = shifted((grid.starts, grid.pinned_start), window, -1)
    start, pinned_start, allowed = materialized(
        (start._replace(rank=None, left=None), pinned_start, _within_forced_knots(grid, window))
    )
    end, (least, most) = grid.ends, _half_rises(header, grid, start, tolerance)
    blur = materialized(_blur(start, end))
    least = jnp.maximum(least, blur / 2)
    most = jnp.minimum(most, end.left - start.right + header.spread)
    mean = materialized(_mean_between(header, start, end, blur))
    pins = (pinned_start, mean - start.right), (grid.pinned_end, end.left - mean)
    for pinned, half_rise in pins:
        least = jnp.where(pinned, jnp.maximum(least, half_rise), least)
        most = jnp.where(pinned, jnp.minimum(most, half_rise), most)
    segments = Segments(
        feasible=(least <= most) & allowed,
        mean=mean,
        least_start=jnp.where(pinned_start, start.right, mean - most),
        most_start=jnp.where(pinned_start, start.right, mean - least),
        least_end=jnp.where(grid.pinned_end, end.left, mean + least),
        most_end=jnp.where(grid.pinned_end, end.left, mean + most),
    )
    return materialized(segments)


def stuck_intervals(grid: Grid, segments: Segments) -> Array:
    """The intervals that no single segment fits while it stays within the interval's own values.

    If no interval is stuck, a fit exists.
    """
    alone = select(segments, 0)
    fits = (alone.most_start >= grid.starts.right) & (alone.least_end <= grid.ends.left)
    return ~(alone.feasible & fits) & (jnp.arange(fits.size) < grid.used)
