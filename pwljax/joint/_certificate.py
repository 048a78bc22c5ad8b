"""A fit of a sum whose scenarios are each known only within an interval, with certified errors.

docs/joint-bounds.md has the proof. The depth at a tail probability t is t × (TVaR - mean).
"""

import math
from typing import NamedTuple

import numpy as np

from .. import compression
from .._support.cpu import count_threads, in_threads
from ..distributions import PWL
from ._cells import EPS
from ._summing import Interval

# Depths are compared at tail probabilities this far apart, which widens the bound by as much.
_TAIL_RATIO = 1.004
# `compress` gives no guarantee for a thinner tail.
_THINNEST_TAIL = 1e-280
_WORTH_A_THREAD = 2**16


class _Steps(NamedTuple):
    """Falling values with their probabilities, or with None if those are equal."""

    values: np.ndarray
    chances: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray, chances: np.ndarray | None) -> "_Steps":
        if chances is None:
            return cls(np.sort(values)[::-1], None)
        order = np.argsort(values)[::-1]
        return cls(values[order], chances[order])

    def integrals(self, tails: np.ndarray, mean: float, step: int) -> np.ndarray:
        """The integral of value - mean over each upper tail; or with a `step` of -1, each lower."""
        if self.chances is None:
            count = self.values.size
            centred = self.values[::step][: count // 2 + 1] - mean
            ends, sums = tails * count, np.cumulative_sum(centred, include_initial=True)
            last = ends.astype(np.intp)
            return (sums[last] + (ends - last) * centred[last]) / count
        centred, chances = self.values[::step] - mean, self.chances[::step]
        ends, sums = (
            np.cumulative_sum(each, include_initial=True) for each in (chances, chances * centred)
        )
        last = np.searchsorted(ends, tails, side="right") - 1
        return sums[last] + (tails - ends[last]) * centred[last]


class _SumDistance:
    """How far the distribution of the true sums can be from that of their estimates."""

    def __init__(self, sums: Interval, chances: np.ndarray | None, mean_error: float) -> None:
        self._sums, self._chances, self._mean_error = sums, chances, mean_error
        threads = count_threads() if sums.estimate.size >= _WORTH_A_THREAD else 1
        ranked = in_threads(lambda values: _Steps.of(values, chances), sums, threads)
        self.estimate, self._lower, self._upper = ranked
        self._rounding = 8 * (sums.estimate.size + 16) * EPS
        self._mean = self._expected(sums.estimate)
        self.magnitude = self._expected(np.abs(sums.estimate)) * (1 + self._rounding)

    def _expected(self, values: np.ndarray) -> float:
        return float(values.mean() if self._chances is None else (self._chances * values).sum())

    def depth_shares(self) -> tuple[float, float]:
        """By what share of the estimates' depth the true depth can be greater, and less."""
        sums, chances, rounding = self._sums, self._chances, self._rounding
        thinnest = 1 / sums.estimate.size if chances is None else chances.min()
        thinnest = min(max(thinnest, _THINNEST_TAIL), 0.5)
        tails = np.geomspace(thinnest, 0.5, int(math.log(0.5 / thinnest, _TAIL_RATIO)) + 2)
        # Under the thinnest tail every integral is linear, so one level stands for all of those.
        tails = np.append(thinnest, tails)
        above = self._expected(sums.upper - sums.estimate) * (1 + rounding)
        below = self._expected(sums.estimate - sums.lower) * (1 + rounding)
        spread = self._expected(np.abs(sums.estimate - self._mean)) + above + below
        deeper = shallower = 0.0
        for step in (1, -1):
            steps = (self._upper, self.estimate, self._lower)[::step]
            outer, depth, inner = (step * each.integrals(tails, self._mean, step) for each in steps)
            noise = rounding * (np.abs(outer) + np.abs(depth) + np.abs(inner) + 8 * tails * spread)
            least = depth - noise - 64 * EPS * self.magnitude * tails
            least = np.minimum(least[:-1], least[1:])
            if not (least > 0).all():
                return math.inf, math.inf
            outward, inward = (above, below)[::step]
            found = []
            # The means agree, so the other scenarios lose whatever the tail gains. A bound on
            # either is therefore a bound on both.
            for gap, opposite, in_all in (
                (outer - depth, depth - inner, inward),
                (depth - inner, outer - depth, outward),
            ):
                in_the_tail = (gap + noise + tails * self._mean_error)[1:]
                in_the_rest = (in_all - opposite + noise + self._mean_error)[:-1]
                in_the_rest[0] = math.inf
                found.append(float((np.minimum(in_the_tail, in_the_rest) / least).max()))
            deeper, shallower = max(deeper, found[0]), max(shallower, found[1])
        return deeper, shallower

    def _quantile_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest true quantile on each step of the estimates."""
        sums, lower, upper = self._sums, self._lower, self._upper
        if self.estimate.chances is None or lower.chances is None or upper.chances is None:
            return lower.values, upper.values
        ends = np.cumulative_sum(self.estimate.chances, include_initial=True)
        late, early = ends[1:] * (1 + self._rounding), ends[:-1] * (1 - self._rounding)
        least = lower.values.take(np.searchsorted(np.cumsum(lower.chances), late), mode="clip")
        places = np.searchsorted(np.cumsum(upper.chances), early, side="right")
        most = upper.values.take(places, mode="clip")
        # Where two steps end at one level, that margin for rounding reaches into the next step.
        # Ends that are made to rise with the estimates share their steps, and so need no margin.
        ranked = sums.at(np.argsort(sums.estimate)[::-1])
        least = np.maximum(least, np.minimum.accumulate(ranked.lower))
        return least, np.minimum(most, np.maximum.accumulate(ranked.upper[::-1])[::-1])

    def quantile_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """On each step, how far off the quantile can be, and the least size to measure that by."""
        least, most = self._quantile_ends()
        sizes = np.maximum(np.maximum(self._sums.lower, -self._sums.upper), 0)
        floor = max(self._expected(sizes), abs(self._mean) - self._mean_error)
        floor -= self._rounding * self.magnitude
        gaps = np.maximum(most - self.estimate.values, self.estimate.values - least)
        return gaps, np.maximum(np.maximum(least, -most), max(floor, 0.0))


def certified_fit(
    sums: Interval, weights: np.ndarray | None, mean_error: float, accuracy: float
) -> PWL:
    """The fit of the estimates, with an `error` and a `var_error` against the true sums.

    `mean_error` bounds the difference of the two means. `accuracy` is that of the codes.
    """
    chances = None
    if weights is not None:
        sums, weights = sums.at(np.flatnonzero(weights)), weights[weights > 0]
        chances = weights / weights.max()
        chances /= chances.sum()
    comparison = _SumDistance(sums, chances, mean_error)
    deeper, shallower = comparison.depth_shares()
    gaps, sizes = comparison.quantile_gaps()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The fit need not follow the estimates much more closely than they follow the truth.
        var_accuracy = np.clip(np.nanmax(gaps / sizes, initial=0) / 3, accuracy / 10, accuracy)
    fit = compression.compress(
        sums.estimate,
        min(accuracy / 10, 1e-3),
        weights=weights,
        var_accuracy=max(float(var_accuracy), 1e-4),
        progress=False,
    )
    error, own = math.inf, float(fit.error)
    if shallower < 1:
        error = max((1 + own) / (1 - shallower) - 1, 1 - (1 - own) / (1 + deeper))
    own_sizes = np.maximum(np.abs(comparison.estimate.values), comparison.magnitude)
    gaps = gaps + float(fit.var_error) * own_sizes
    var_error = (gaps / sizes).max() if (gaps < sizes).all() else math.inf
    error, var_error = (bound * (1 + 8 * EPS) + 8 * EPS for bound in (error, var_error))
    return PWL(
        fit.x, fit.y, survival=fit.survival, weight=fit.weight, error=error, var_error=var_error
    )
