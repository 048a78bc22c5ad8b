"""Closed-form queries of one piecewise linear distribution, at one argument.

Formulas follow section 2 and Lemma 3.4 of Arbenz and Guevara-Alarcón (2016). Values are halved
before they are subtracted, so that points near the largest float do not overflow.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._support.arithmetic import ratio as ratio
from ..._support.levels import Levels
from ..._support.precision import with_gradient_of

Scalar = Float[Array, ""]

# Sums of weights gather rounding errors. So a level counts as on a knot if it differs from it by
# less than this share of its tail's probability.
LEVEL_DRIFT = 1e-13
# A total cuts off its far tails, so its `error` holds only for tails of at least this probability.
# See docs/sum-bounds.md.
THINNEST_TAIL = 1e-20


class Points(NamedTuple):
    """One member. A level is `y` up to one half and `1 - survival` above it."""

    x: Float[Any, " points"]
    y: Float[Any, " points"]
    survival: Float[Any, " points"]


def mirrored(d: Points) -> Points:
    """The distribution of the negated loss; its padding comes first."""
    return Points(-d.x[::-1], d.survival[::-1], d.y[::-1])


def masses(d: Points) -> Float[Array, " segments"]:
    """The probability between each point and the next."""
    return Levels(d.y, d.survival).masses()


def midpoints(d: Points) -> Float[Array, " segments"]:
    """The mean of each segment."""
    return d.x[:-1] / 2 + d.x[1:] / 2


def count_points(d: Points) -> Array:
    """The number of points before the padding. Takes batches and NumPy arrays too."""
    return ((d.x != d.x[..., -1:]) | (d.survival > 0)).sum(axis=-1) + 1


def _clipped(value: Array, low: Array, high: Array) -> Array:
    """Clip a value that rounding has moved out of [low, high], and keep its gradient."""
    return with_gradient_of(value, jnp.clip(value, low, high))


def support(d: Points) -> tuple[Scalar, Scalar]:
    """The least and the greatest possible value."""
    return d.x[jnp.sum(d.y <= 0) - 1], d.x[jnp.sum(d.survival > 0)]


def _level_key(p: Array, q: Array) -> Array:
    """A sort key for the level p = 1 - q, which keeps the precision of both tails."""
    return jnp.where(p <= 0.5, p, jnp.maximum(0.25 / jnp.maximum(q, 0), 0.5))


def _locate(d: Points, p: Scalar, q: Scalar, side: str, slack: Array) -> tuple[Array, Scalar]:
    """The segment that holds level p = 1 - q, and the share of it that lies above the level."""
    nudge = -slack if side == "lower" else slack
    keys, key = jax.lax.stop_gradient(
        (_level_key(d.y, d.survival), _level_key(p + nudge, q - nudge))
    )
    found = jnp.searchsorted(keys, key, side="left" if side == "lower" else "right") - 1
    k = jnp.clip(found, jnp.sum(d.y <= 0) - 1, jnp.sum(d.survival > 0) - 1)
    in_lower_half = p <= 0.5
    above = jnp.where(in_lower_half, d.y[k + 1] - p, q - d.survival[k + 1])
    below = jnp.where(in_lower_half, p - d.y[k], d.survival[k] - q)
    share = ratio(above, masses(d)[k])
    at_start = (below <= slack) & (below <= above)
    snapped = jnp.where(at_start, 1, jnp.where(above <= slack, 0, jnp.clip(share, 0, 1)))
    return k, with_gradient_of(share, snapped)


def _value_at(d: Points, k: Array, share_above: Scalar) -> Scalar:
    start, end = d.x[k], d.x[k + 1]
    half_drop = share_above * (end / 2 - start / 2)
    value = end - half_drop - half_drop
    return with_gradient_of(value, jnp.where(share_above >= 1, start, jnp.clip(value, start, end)))


def level_slack(p: Array) -> Array:
    """How near a knot a level must be to count as on it."""
    slack = jnp.finfo(p.dtype).eps * p + LEVEL_DRIFT * jnp.minimum(p, 1 - p)
    return jax.lax.stop_gradient(jnp.minimum(slack, (1 - p) / 2))


def quantile(d: Points, p: Scalar, side: str = "lower", rounding: float = 0) -> Scalar:
    """The lower or upper quantile; at a gap, its lower or upper end.

    `rounding` is the relative precision of a level that came as a narrower float than `p` is.
    """
    slack = jnp.maximum(level_slack(p), jnp.minimum(rounding * p, (1 - p) / 2))
    value = _value_at(d, *_locate(d, p, 1 - p, side, jax.lax.stop_gradient(slack)))
    return jnp.where((p >= 0) & (p <= 1), value, jnp.nan)


def draw(d: Points, tail_probability: Scalar, from_top: Array) -> Scalar:
    """The quantile at a probability counted from either end."""
    rest = 1 - tail_probability
    p, q = jnp.where(from_top, rest, tail_probability), jnp.where(from_top, tail_probability, rest)
    return _value_at(d, *_locate(d, p, q, "lower", jnp.zeros_like(p)))


def _upper_mean(d: Points, p: Scalar, q: Scalar) -> Scalar:
    k, share = _locate(d, p, q, "upper", jnp.zeros_like(p))
    mass = masses(d)
    beyond = jnp.append(jnp.cumsum((mass * midpoints(d))[::-1])[::-1], 0)[k + 1]
    start = _value_at(d, k, share)
    average = ratio(beyond + share * mass[k] * (start / 2 + d.x[k + 1] / 2), q)
    average = _clipped(jnp.where(q > 0, average, start), start, support(d)[1])
    return jnp.where((p >= 0) & (q >= 0), average, jnp.nan)


def tvar(d: Points, p: Scalar, tail: str = "upper") -> Scalar:
    """The mean of the highest 1 - p, or of the lowest p."""
    return _upper_mean(d, p, 1 - p) if tail == "upper" else -_upper_mean(mirrored(d), 1 - p, p)


def _segment_at(d: Points, t: Scalar) -> tuple[Array, Scalar, Scalar]:
    """The segment to the right of t, and the shares of its length below and above t."""
    k = jnp.clip(jnp.searchsorted(d.x, t, side="right") - 1, 0, d.x.size - 2)
    start, end, t = d.x[k] / 2, d.x[k + 1] / 2, jnp.clip(t, d.x[0], d.x[-1]) / 2
    return k, ratio(t - start, end - start), ratio(end - t, end - start)


def _inside(d: Points, t: Scalar, value: Scalar, below: float, above: float) -> Scalar:
    value = jnp.where(t < d.x[0], below, jnp.where(t >= d.x[-1], above, value))
    return jnp.where(jnp.isnan(t + d.x[0]), jnp.nan, value)


def cdf(d: Points, t: Scalar) -> Scalar:
    """P(X <= t)."""
    k, below, _ = _segment_at(d, t)
    value = d.y[k] + below * (d.y[k + 1] - d.y[k])
    return _inside(d, t, _clipped(value, d.y[k], d.y[k + 1]), 0, 1)


def sf(d: Points, t: Scalar) -> Scalar:
    """P(X > t)."""
    k, below, above = _segment_at(d, t)
    start, end = d.survival[k], d.survival[k + 1]
    value = end + above * (start - end)
    exact = jnp.where(below > 0, jnp.clip(value, end, start), start)
    return _inside(d, t, with_gradient_of(value, exact), 1, 0)


def pdf(d: Points, t: Scalar) -> Scalar:
    """The density of the continuous part, just to the right of t."""
    k, _, _ = _segment_at(d, t)
    return _inside(d, t, ratio(masses(d)[k] / 2, d.x[k + 1] / 2 - d.x[k] / 2), 0, 0)


def layer(d: Points, attachment: Scalar, limit: Scalar) -> Scalar:
    """E min((X - attachment)+, limit): the integral of the survival function over the layer."""
    start, end = (d.x[:-1] / 2 - attachment / 2, d.x[1:] / 2 - attachment / 2)

    def within(value: Array) -> Array:
        # This avoids `clip`, whose gradient is halved at the ties that atoms make.
        return jnp.where(value <= 0, 0, jnp.where(value >= limit / 2, limit / 2, value))

    low, high = within(start), within(end)
    share_above = jnp.clip(ratio(end - (low / 2 + high / 2), end - start), 0, 1)
    share_above = jnp.where(end > start, share_above, 0.5)
    exceedance = d.survival[1:] + masses(d) * share_above
    return 2 * (within(start[0]) + jnp.sum((high - low) * exceedance))


def mean(d: Points) -> Scalar:
    """E X."""
    return _clipped(jnp.sum(masses(d) * midpoints(d)), d.x[0], d.x[-1])


def moment(d: Points, order: float) -> Scalar:
    """E X^order. A fractional order needs values that are not negative."""
    start, end = d.x[:-1], d.x[1:]
    if order == int(order):
        powers = range(int(order) + 1)
        averages = sum(start**j * end ** (int(order) - j) for j in powers) / (order + 1)
    else:
        # This is written in terms of the relative width, so that a narrow segment does not lose its
        # digits.
        width = ratio(end - start, end)
        kept = -jnp.expm1((order + 1) * jnp.log1p(-jnp.where(width < 1, width, 0)))
        factor = ratio(jnp.where(width < 1, kept, 1), (order + 1) * width)
        # The power has an infinite slope at 0, which would turn the gradient of an atom at 0 into
        # NaN.
        power = jnp.where(end == 0, 0, jnp.where(end == 0, 1, end) ** order)
        averages = jnp.where(start < 0, jnp.nan, power * jnp.where(width > 0, factor, 1))
    return jnp.sum(masses(d) * averages)


def _standardized(d: Points) -> tuple[Points, Scalar]:
    """Centred points of about unit size, and half the factor that restores them."""
    halves = d.x / 2 - mean(d) / 2
    halves -= mean(d._replace(x=halves))
    size = jax.lax.stop_gradient(jnp.maximum(halves[-1], -halves[0]))
    # XLA may multiply by the reciprocal, which would underflow for the largest floats.
    size = jnp.minimum(size, jnp.finfo(size.dtype).max / 16)
    return d._replace(x=ratio(halves, size)), size


def std(d: Points) -> Scalar:
    """The standard deviation, finite even where the variance overflows."""
    unit, size = _standardized(d)
    return 2 * (size * jnp.sqrt(jnp.where(size > 0, moment(unit, 2), 1)))


def variance(d: Points) -> Scalar:
    """E (X - E X)^2."""
    return std(d) ** 2


def skewness(d: Points) -> Scalar:
    """The third standardized moment; zero for a constant."""
    unit, _ = _standardized(d)
    return ratio(moment(unit, 3), moment(unit, 2) ** 1.5)


def rounding_error(d: Points) -> Scalar:
    """A bound on the relative change in any TVaR deviation from one rounding of each point.

    The means above and below any level differ by at least A = E|X - median|, and a rounding moves
    each by at most a unit roundoff of |median| plus a few times that difference.
    """
    median = quantile(d, jnp.asarray(0.5, d.x.dtype))
    endless = jnp.asarray(jnp.inf, d.x.dtype)
    spread = layer(d, median, endless) + layer(mirrored(d), -median, endless)
    return jnp.finfo(d.x.dtype).eps * (ratio(jnp.abs(median), spread) + 8)


def mean_rounding(d: Points) -> Scalar:
    """A bound on how far rounding to this precision has moved the mean from the sample's."""
    size = jnp.sum(masses(d) * (jnp.abs(d.x[:-1]) / 2 + jnp.abs(d.x[1:]) / 2))
    return 8 * jnp.finfo(d.x.dtype).eps * size


def error_after_rounding(d: Points, error: Scalar) -> Scalar:
    """The certified error of points that had `error` before they were rounded to `d`."""
    rounding = rounding_error(d)
    widened = jnp.where(rounding < 1, (error + rounding) / (1 - rounding), jnp.inf)
    # A tail whose probability underflows has lost its part of the deviation.
    low, high = support(d)
    lost = (error > 0) & ((low > d.x[0]) | (high < d.x[-1]))
    widened = jnp.where(lost, jnp.maximum(widened, 1), widened)
    # Points that rounding made constant have lost all of their deviation.
    constant = jnp.where(error == 0, 0, jnp.maximum(error, 1))
    return jnp.where(d.x[0] == d.x[-1], constant, widened)
