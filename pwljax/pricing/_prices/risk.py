"""Any one-dimensional risk as a survival function, and its price under one curve."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._support.checks import check_numbers
from ..._support.precision import is_traced
from ..._support.samples import as_samples
from ...distributions import PWL, Discrete
from .._batching import Shape, array_module
from .._distortions.curves import Curve
from .._portfolio import Portfolio


class Risk(eqx.Module):
    """Values that never decrease, and the probability beyond each, joined by steps or by lines.

    Samples of one size without weights share a single `survival` vector.
    """

    x: Any
    survival: Any
    stepped: bool = eqx.field(static=True)

    @property
    def batch_shape(self) -> Shape:
        return self.x.shape[:-1]

    def batches(self) -> tuple[tuple[Array, Shape], ...]:
        """The arguments of `map_batches`."""
        return (self.x, self.batch_shape), (self.survival, self.survival.shape[:-1])


def survival_of(weights: Any) -> Any:
    """From exactly 1 to exactly 0, one longer than `weights`; summed from the top for precision."""
    xp = array_module(weights)
    scaled = weights[..., ::-1] / weights.max(axis=-1, keepdims=True)
    sums = xp.cumulative_sum(scaled, axis=-1, include_initial=True)[..., ::-1]
    return sums / sums[..., :1]


def equal_survival(size: int) -> np.ndarray:
    """`survival_of` equal weights."""
    counts = np.arange(size, -1, -1.0)
    return np.divide(counts, size, out=counts)


def _traced_sample(values: Any, weights: Any, axis: int) -> Risk:
    given = jnp.asarray(values) * 1.0
    if given.ndim == 0 or given.shape[axis] == 0:
        raise ValueError(f"a sample needs values, but its shape is {given.shape}")
    x = jnp.moveaxis(given, axis, -1)
    if weights is None:
        return Risk(jnp.sort(x), equal_survival(x.shape[-1])[1:], stepped=True)
    weights = jnp.asarray(check_numbers("weights", weights, 0), x.dtype)
    if weights.shape not in (given.shape, x.shape[-1:]):
        raise ValueError(
            f"weights must have the shape {x.shape[-1:]} or {given.shape}, not {weights.shape}"
        )
    weights = jnp.moveaxis(weights, axis, -1) if weights.ndim > 1 else weights
    order = jnp.argsort(x)
    x, weights = (jnp.take_along_axis(a, order, -1) for a in jnp.broadcast_arrays(x, weights))
    return Risk(x, survival_of(jnp.where(weights < 0, jnp.nan, weights))[..., 1:], stepped=True)


def _sorted_sample(values: Any, weights: Any, axis: int) -> Risk:
    samples = as_samples(values, axis, weights)
    members = list(samples)
    sizes = {member.values.size for member in members}
    shared = weights is None and len(sizes) == 1
    x = np.empty((len(members), max(sizes)))
    survival = equal_survival(max(sizes))[1:] if shared else np.zeros_like(x)
    for row, member in enumerate(members):
        size = member.values.size
        if member.weights is None:
            x[row, :size] = np.sort(member.values)
            if not shared:
                survival[row, :size] = equal_survival(size)[1:]
        else:
            order = np.argsort(member.values)
            x[row, :size] = member.values[order]
            survival[row, :size] = survival_of(member.weights[order])[1:]
        x[row, size:] = x[row, size - 1]
    x = x.reshape(*samples.batch_shape, -1)
    return Risk(x, survival if shared else survival.reshape(x.shape), stepped=True)


def as_risk(given: Any, weights: Any = None, axis: int = -1) -> Risk:
    """A PWL, a Discrete of numbers, a Portfolio's total, or samples in any form."""
    if isinstance(given, PWL | Discrete | Portfolio):
        if weights is not None:
            raise TypeError(f"weights go with a sample; a {type(given).__name__} holds its own")
        d = given.total if isinstance(given, Portfolio) else given
        d = d.to_pwl() if isinstance(d, Discrete) else d
        return Risk(d.x, d.survival, stepped=False)
    if isinstance(given, eqx.Module):
        raise TypeError(
            f"a sample, PWL, Discrete or Portfolio is needed, not {type(given).__name__}"
        )
    return (_traced_sample if is_traced((given, weights)) else _sorted_sample)(given, weights, axis)


def names_of(given: Any, axis: int) -> tuple[str, ...] | None:
    """The names of the members of anything that `as_risk` takes, outside a trace."""
    if isinstance(given, Portfolio):
        return None
    return (given if isinstance(given, PWL | Discrete) else as_samples(given, axis)).names


def limited(x: Array, survival: Array, assets: Array) -> tuple[Array, Array]:
    """The points of min(X, assets), for points that are joined by lines."""
    over = x > assets
    crossing = over[1:] & ~over[:-1]
    cut = jnp.where(crossing, assets, 0)
    share_over = jnp.where(crossing, (x[1:] - cut) / jnp.where(crossing, jnp.diff(x), 1), over[1:])
    default = (share_over * -jnp.diff(survival)).sum()
    return jnp.where(over, assets, x), jnp.where(over, default, survival)


def price_of(
    curve: Curve, x: Array, survival: Array, assets: Array | None, stepped: bool, shared: bool
) -> Array:
    """The least value plus the integral of g(S(x)) above it, which is (4.7)."""
    if stepped:
        x = x if assets is None else jnp.where(x > assets, assets, x)
        rates = curve.value(survival[:-1])
    else:
        x, survival = (x, survival) if assets is None else limited(x, survival, assets)
        rates = curve.means(survival, shared)
    return x[0] + (jnp.diff(x) * rates).sum()


def mean_of(x: Array, survival: Array, assets: Array | None, stepped: bool) -> Array:
    """The expected value of min(X, assets)."""
    return price_of(_Identity(), x, survival, assets, stepped, shared=False)


class _Identity(Curve):
    def inside(self, s: Array) -> Array:
        return s

    def means(self, s: Array, shared: bool = False) -> Array:
        return (s[1:] + s[:-1]) / 2
