"""The depth and the stop-loss of a block of members, in NumPy, as convex curves.

The depth at level p is (1 - p) × (TVaR at p - mean), which is the integral of the centred quantile
function from p to 1. It is concave, and zero at both ends. A fit's `error` bounds its relative
error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ..._support.arithmetic import divided, ratio
from ..._support.levels import Levels
from .queries import Points

# A block has at most this many values, so that its temporary arrays stay in the processor's cache.
_BLOCK_VALUES = 2**17


def blocks(members: int, arguments: int, width: int) -> Iterator[tuple[slice, list[slice]]]:
    """Cut a grid of members by arguments into blocks that fit in the cache.

    Yields a slice of the members, with the slices of the arguments to take for it. Each entry of
    the grid needs `width` values.
    """
    columns = max(min(arguments, _BLOCK_VALUES // width), 1)
    rows = math.ceil(_BLOCK_VALUES / (width * columns))
    runs = [slice(column, column + columns) for column in range(0, arguments, columns)]
    return ((slice(row, row + rows), runs) for row in range(0, members, rows))


class Convex(NamedTuple):
    """A curve whose slope is linear between knots, seen from each of several positions.

    `run` is the distance from the position to each knot. Arguments and results keep a last axis of
    length one.
    """

    run: Float[np.ndarray, "members positions knots"]
    height: Float[np.ndarray, "members #positions knots"]
    slope: Float[np.ndarray, "members #positions knots"]

    def _segment(self, passed: np.ndarray) -> tuple["Convex", "Convex"]:
        """The last of the knots that are passed, and the next."""
        k = np.clip(passed.sum(axis=-1, keepdims=True) - 1, 0, passed.shape[-1] - 2)
        start, end = (Convex(*(np.take_along_axis(a, i, -1) for a in self)) for i in (k, k + 1))
        return start, end

    def height_at(self, run: np.ndarray | float) -> np.ndarray:
        return _height(*self._segment(self.run <= run), run)

    def least_slope(self, height: np.ndarray, nearest: np.ndarray | float = 0.0) -> np.ndarray:
        """The least slope of any line to the curve from the point at `height` under each position.

        Only the part of the curve at the distance `nearest` or further right counts, and the slope
        is infinite if there is no such part. Every line that is tried does end on the curve, so
        rounding can make the slope too large, but not too small.
        """
        falls = (self.run <= nearest) | (self.slope * self.run < self.height - height)
        start, end = self._segment(falls)
        excess = start.height - height - start.slope * start.run
        reach = 2 * (end.run - start.run) * ratio(excess, end.slope - start.slope, np.inf)
        tangent = np.sqrt(np.maximum(np.where(np.isnan(reach), 0, reach) + start.run**2, 0))
        run = np.minimum(np.maximum(tangent, np.maximum(start.run, nearest)), end.run)
        secant = divided(_height(start, end, run) - height, run, run > 0, np.inf)
        secant = np.where((run == 0) & (end.run > 0) & (excess == 0), start.slope, secant)
        return np.where(end.run >= nearest, secant, np.inf)

    def reversed(self) -> "Convex":
        return Convex(-self.run[..., ::-1], self.height[..., ::-1], -self.slope[..., ::-1])


def _height(start: Convex, end: Convex, run: np.ndarray | float) -> np.ndarray:
    """The height within a segment, from the nearer knot so that a small one keeps its digits."""
    is_early = run - start.run <= end.run - run
    near = Convex(*(np.where(is_early, a, b) for a, b in zip(start, end, strict=True)))
    step = run - near.run
    bend = ratio(step, end.run - start.run) * (end.slope - start.slope)
    return near.height + step * (near.slope + bend / 2)


def distances(start: Levels, end: Levels) -> np.ndarray:
    """The signed probability between two levels, in the tail that holds both more precisely."""
    is_low = start.below + end.below <= 1
    return np.where(is_low, end.below - start.below, start.survival - end.survival)


class Centred(NamedTuple):
    """Members less their means, each in a unit that is a power of two near its largest value."""

    unit: Float[np.ndarray, "members 1 1"]
    mean: Float[np.ndarray, "members 1 1"]
    x: Float[np.ndarray, "members 1 points"]
    levels: Levels
    depth: Float[np.ndarray, "members 1 points"]

    @classmethod
    def of(cls, d: Points, rows: slice) -> Self:
        x, y, survival = (np.asarray(leaf[rows], np.float64)[:, None] for leaf in d)
        unit = np.ldexp(0.5, np.frexp(np.maximum(-x[..., :1], x[..., -1:]))[1])
        x, levels, mean = x / unit, Levels(y, survival), np.zeros_like(unit)
        masses = levels.masses()
        for _ in range(2):  # the second round takes out the rounding of the first
            left = np.sum(masses * _midpoints(x), axis=-1, keepdims=True)
            x, mean = x - left, mean + left
        parts = masses * _midpoints(x)
        from_below = -np.cumulative_sum(parts, axis=-1, include_initial=True)
        # Each sum then has terms of one sign.
        depth = np.where(x < 0, from_below, _sums_from_the_top(parts))
        return cls(unit, mean, x, levels, np.maximum(depth, 0))

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values / self.unit - self.mean

    def restored(self, values: np.ndarray) -> np.ndarray:
        return (values + self.mean) * self.unit

    def negated(self) -> "Centred":
        levels = Levels(self.levels.survival[..., ::-1], self.levels.below[..., ::-1])
        return Centred(self.unit, -self.mean, -self.x[..., ::-1], levels, self.depth[..., ::-1])

    def quantile_integral(self, start: Levels) -> Convex:
        """Minus the depth as a function of the level. Its slope is the centred quantile."""
        return Convex(distances(start, self.levels), -self.depth, self.x)

    def stop_loss(self, start: np.ndarray, stretch: np.ndarray) -> Convex:
        """E (stretch × X - t)+ as a function of t, with one more knot far out on each side."""
        x, survival = self.x * stretch, self.levels.survival
        heights = _sums_from_the_top(np.diff(x) * _midpoints(survival))
        ends = [(0, 0), (0, 0), (1, 1)]
        x, heights, survival = (np.pad(a, ends, "edge") for a in (x, heights, survival))
        run = x - start
        # The curve is straight beyond the support, so any distance serves for the extra knots.
        reach = np.maximum(x[..., -1:] - x[..., :1], 1.0)
        run[..., :1] -= reach
        run[..., -1:] += reach
        heights[..., :1] += reach
        return Convex(run, heights, -survival)


def _midpoints(values: np.ndarray) -> np.ndarray:
    return (values[..., :-1] + values[..., 1:]) / 2


def _sums_from_the_top(parts: np.ndarray) -> np.ndarray:
    return np.cumulative_sum(parts[..., ::-1], axis=-1, include_initial=True)[..., ::-1]
