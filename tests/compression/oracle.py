"""The guarantee, checked in exact fractions. Slow, and for small samples only."""

import bisect
import itertools

import numpy as np
from gmpy2 import mpq as Fraction


class Quantiles:
    """A quantile function given as segments (mass, first value, last value)."""

    def __init__(self, segments):
        self.segments = [segment for segment in segments if segment[0] > 0]
        self.levels = list(itertools.accumulate((s[0] for s in self.segments), initial=0))
        areas = (mass * (first + last) / 2 for mass, first, last in self.segments)
        self.integrals = list(itertools.accumulate(areas, initial=0))
        self.mean = self.integrals[-1]

    def depth(self, level):
        k = min(bisect.bisect_right(self.levels, level), len(self.segments)) - 1
        (mass, first, last), into = self.segments[k], level - self.levels[k]
        partial = into * (first + (last - first) * into / mass / 2)
        return level * self.mean - self.integrals[k] - partial


def of_sample(values, weights=None):
    weights = [Fraction(float(w)) for w in (np.ones(len(values)) if weights is None else weights)]
    total, pairs = sum(weights), sorted(zip(map(float, values), weights, strict=True))
    return Quantiles((w / total, Fraction(v), Fraction(v)) for v, w in pairs)


def of_fit(d):
    x = [Fraction(float(value)) for value in d.x]
    levels = [
        Fraction(float(y)) if y <= 0.5 else 1 - Fraction(float(survival))
        for y, survival in zip(d.y, d.survival, strict=True)
    ]
    return Quantiles((b - a, x[k], x[k + 1]) for k, (a, b) in enumerate(itertools.pairwise(levels)))


def holds_everywhere(sample, fit, error):
    """Whether |fit - sample| ≤ error × sample for the depths, at every level."""
    error = Fraction(float(error))
    for start, stop in itertools.pairwise(sorted({*sample.levels, *fit.levels})):
        depths = [(sample.depth(p), fit.depth(p)) for p in (start, (start + stop) / 2, stop)]
        for sign in (1, -1):
            # The margin is quadratic here, so three values give its minimum.
            first, middle, last = (error * true - sign * (got - true) for true, got in depths)
            curvature, slope = 2 * (first + last) - 4 * middle, 4 * middle - 3 * first - last
            dips = 0 < -slope < 2 * curvature and 4 * curvature * first < slope**2
            if min(first, last) < 0 or dips:
                return False
    return True


def assert_guarantee(values, d, accuracy, weights=None):
    sample, fit = of_sample(values, weights), of_fit(d)
    low, high = sample.segments[0][1], sample.segments[-1][2]
    assert 0 <= d.error <= accuracy
    assert low <= d.x[0] <= d.x[-1] <= high
    assert all(a <= b for a, b in itertools.pairwise(d.x))
    assert abs(fit.mean - sample.mean) <= max(-low, high) / 10**13 + Fraction(5e-324)
    assert holds_everywhere(sample, fit, d.error)
