"""The true error of a fit, from the sample itself. It shares no formula with the certificate."""

import functools
import math
from typing import Any

import numpy as np

from .._support.progress import progress
from .._support.samples import Member, MemberError, Samples, as_samples
from ..distributions import PWL
from ._streaming.choice import is_streamed, reader_for
from ._streaming.stream import Reader

_POOLED_CELLS = 2**18
_KEPT_EXTREMES = 2048
_SLICE = 2**16


def _in_order(member: Member) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values and their weights."""
    if member.weights is None:
        return np.sort(member.values), np.ones(member.values.size)
    order = np.argsort(member.values)
    return member.values[order], member.weights[order]


def _lower_half(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The levels up to one half at which sorted values start, and the integrals up to them."""
    wide = np.longdouble
    levels = (np.append(0, np.cumsum(weights, dtype=wide)) / weights.sum(dtype=wide)).astype(float)
    count = np.searchsorted(levels, 0.5)
    levels = np.append(levels[:count], 0.5)
    return levels, np.append(0, np.cumsum(np.diff(levels) * values[:count], dtype=wide)).astype(
        float
    )


def _fit_lower_half(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same for a fit, with the value and the slope at the start of each segment."""
    kept = np.flatnonzero((y[:-1] < 0.5) & (y[1:] > y[:-1]))
    levels, starts = np.append(y[kept], 0.5), x[kept]
    rises, widths = x[kept + 1] - starts, y[kept + 1] - y[kept]
    spans = np.diff(levels)
    integrals = np.append(0, np.cumsum(spans * (starts + rises * (spans / widths) / 2)))
    return levels, integrals, starts, rises, widths


def _worst_in_lower_half(values: np.ndarray, sample: tuple, fit: tuple, means: tuple) -> float:
    """Between two breaks the ratio is a quadratic over a line, so its extremes are known."""
    (levels, integrals), (knots, fit_integrals, starts, rises, widths) = sample, fit
    breaks, worst = np.union1d(levels, knots), 0.0
    for first in range(0, breaks.size - 1, _SLICE):
        part = breaks[first : first + _SLICE + 1]
        at, span = part[:-1], np.diff(part)
        i, k = (np.searchsorted(edges, at, side="right") - 1 for edges in (levels, knots))
        d0 = at * means[0] - integrals[i] - (at - levels[i]) * values[i]
        d1 = span * (means[0] - values[i])
        risen = rises[k] * ((at - knots[k]) / widths[k])
        f0 = at * means[1] - fit_integrals[k] - (at - knots[k]) * (starts[k] + risen / 2)
        f1, f2 = span * (means[1] - starts[k] - risen), -span * rises[k] * (span / widths[k]) / 2
        with np.errstate(all="ignore"):
            d0, d1, f0, f1, f2 = np.array([d0, d1, f0, f1, f2]) / (d0 + d1)
            a, b, c = f2 * d1, f2 * d0, f1 * d0 - f0 * d1
            q = -(b + np.copysign(np.sqrt(b * b - a * c), b))
            t = np.nan_to_num([q / a, c / q, np.ones_like(a)], nan=1).clip(0, 1)
            ratios = np.where(d0 + t * d1 > 0, (f0 + t * (f1 + t * f2)) / (d0 + t * d1), 1)
            worst = max(
                worst, np.abs(ratios - 1).max(), abs(f1[0] / d1[0] - 1) if first == 0 else 0
            )
    return worst


def true_error(member: Member, points: np.ndarray) -> float:
    """The supremum over all levels of the relative error of the TVaR deviation."""
    x, y, survival = points
    values, weights = _in_order(member)
    if values[0] == values[-1]:
        return 0.0 if x[np.sum(y <= 0) - 1] == x[np.sum(survival > 0)] else math.inf
    weights = weights / weights.max()
    exponent = -math.frexp(max(-values[0], values[-1], -x[0], x[-1]))[1]
    values, x = np.ldexp(values, exponent), np.ldexp(x, exponent)
    median = values[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
    values, x = values - median, x - median
    # The upper half is the lower half of the negated loss, so neither tail cancels.
    sides = ((values, weights, x, y), (-values[::-1], weights[::-1], -x[::-1], survival[::-1]))
    halves = [(side[0], _lower_half(*side[:2]), _fit_lower_half(*side[2:])) for side in sides]
    means = np.array([[sample[1][-1], fit[1][-1]] for _, sample, fit in halves]).T @ [1, -1]
    return max(
        _worst_in_lower_half(*half, tuple(sign * means))
        for half, sign in zip(halves, (1, -1), strict=True)
    )


def _pool_part(part: Member, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The part's extreme values as they are, and the rest as a weight and a sum between edges."""
    values, weights = _in_order(part)
    ends = np.ones(values.size, bool)
    ends[_KEPT_EXTREMES:-_KEPT_EXTREMES] = False
    return np.stack([values[ends], weights[ends]]), _between(edges, values[~ends], weights[~ends])


def _between(edges: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = np.diff(np.searchsorted(values, edges[1:]), prepend=0, append=values.size)
    cell = np.repeat(np.arange(edges.size), counts)
    columns = weights, weights * (values / 2 - edges[cell] / 2)
    return np.array([np.bincount(cell, column, edges.size) for column in columns], np.float64)


def _pooled(reader: Reader, x: np.ndarray) -> Member:
    """The sample with each of many narrow cells shrunk to its mean. Sums at the edges are kept."""
    shares = np.linspace(0, 1, max(_POOLED_CELLS // x.size, 64))[:, None]
    edges = np.unique(x[:-1] * (1 - shares) + x[1:] * shares)
    kept, table = np.empty((2, 0)), np.zeros((2, edges.size))
    for ends, between in reader.scan(functools.partial(_pool_part, edges=edges)):
        kept, displaced = _pool_part(Member(*np.hstack([kept, ends])), edges)
        table += between + displaced
    if kept.size == 0:
        raise MemberError(f"{reader.label} has no values with a positive weight", reader.index)
    used = table[0] > 0
    half_offsets = table[1, used] / table[0, used]
    means = edges[used] + half_offsets + half_offsets
    return Member(*np.hstack([kept, [means, table[0, used]]]))


def _check_match(batch: Samples, d: PWL) -> None:
    if not isinstance(d, PWL):
        raise TypeError(f"verify needs a PWL, not a {type(d).__name__}")
    if batch.names is not None and d.names is not None and d.batch_shape:
        missing = sorted(set(batch.names) ^ set(d.names))
        if missing:
            raise ValueError(f"the samples and the fit do not both have a member {missing[0]!r}")
    elif math.prod(d.batch_shape) != len(batch) or (
        len(batch) > 1 and d.batch_shape != batch.batch_shape
    ):
        raise ValueError(
            f"the samples have the batch shape {batch.batch_shape}, the fit {d.batch_shape}"
        )


def verify(samples: Any, d: PWL, *, axis: int = -1, weights: Any = None) -> np.ndarray:
    """The true error of each member of `d`, in its order, to compare with `d.error`.

    This is the supremum over all levels of the relative error of the TVaR deviation, TVaR less
    mean (Definition 6.5 of Arbenz and Guevara-Alarcón, 2016). It is the error of compression, not
    of sampling. Each deviation is from its own mean, so compare `d.mean()` separately.

    `samples`, `axis` and `weights` are as for `compress`; named members are matched by name. A
    Stream, or a sample of over 2**23 values, is first pooled into about 2**18 narrow cells, which
    can hide only the error that arises inside one of them.
    """
    batch = as_samples(samples, axis, weights)
    _check_match(batch, d)
    places = {name: index for index, name in enumerate(batch.names or ())}
    order = [places.get(name, 0) for name in d.names] if places and d.names else range(len(batch))
    points = np.array([d.x, d.y, d.survival], np.float64).reshape(3, len(batch), -1)
    errors = np.empty(len(batch))
    with progress(len(batch), "Verifying") as advance:
        for row, index in enumerate(order):
            if is_streamed(values := batch.values_of(index)):
                reader = reader_for(values, batch.weights_of(index), batch.label(index), index)
                member = _pooled(reader, points[0, row])
            else:
                member = batch.member(index)
            finite = np.isfinite(points[:, row]).all()
            errors[row] = true_error(member, points[:, row]) if finite else math.inf
            advance(1)
    return errors.reshape(d.batch_shape)[()]
