"""What each outcome of the total counts for, in premium and in capital."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._support.precision import is_traced
from .._batching import compiled, divided, map_batches, padded
from .._distortions.distortion import Distortion


@compiled()
def _weights(g: Array, slope: Array, s: Array, total: Array, assets: Any) -> tuple:
    """`s` is the probability of reaching each outcome, `g` its distortion, and `slope` is g'(1).

    In each layer a unit's capital is its margin over the layer's return (docs/allocation.md).
    Exchanging the sums over layers and outcomes makes that one weight for each outcome.
    """
    plain, adjusted = (-jnp.diff(reached, append=0.0) for reached in (s, g))
    width = jnp.where(s > 0, jnp.diff(jnp.maximum(total, 0), prepend=0.0), 0)

    noise, slope = jnp.finfo(g.dtype).eps ** 0.5, slope[..., None]
    if_certain = divided(slope, 1 - slope, jnp.isfinite(slope) & (abs(1 - slope) > noise))
    if_certain = jnp.where(jnp.isinf(slope), -1, if_certain)
    earns = abs(g - s) > noise * s * (1 - g)
    per_margin = jnp.where(s >= 1, if_certain, divided(1 - g, g - s, earns))
    capital = (adjusted - plain) * jnp.cumsum(per_margin * width, axis=-1)
    # Layers without margin are rare, and a prefix sum is the dearest step.
    free = ~earns & (s > 0) & (s < 1)
    capital += plain * jax.lax.cond(
        free.any(),
        lambda: jnp.cumsum(divided(1 - g, s, free) * width, axis=-1),
        lambda: jnp.zeros_like(g),
    )
    capital = jnp.where(total < 0, -adjusted, divided(capital, total, total > 0))

    worst = (s > 0).sum() - 1
    top = total[worst]
    idle = (top if assets is None else assets) - jnp.maximum(top, 0)
    capital = capital.at[..., worst].add(divided(idle, top, top != 0))
    return adjusted, capital, jnp.where(top == 0, idle, 0)


@compiled()
def _distorted(g: Distortion, s: Array) -> tuple[Array, Array]:
    """g(s) and g'(1). Compiled on its own, so that XLA does not compute g again for each use."""

    def one(g: Distortion) -> tuple[Array, Array]:
        return g._curve().value(s), g._curve().slope(jnp.ones((), s.dtype))

    return map_batches(one, (g, g.batch_shape))


def outcome_weights(g: Distortion, total: Any, survival: Any, assets: Any) -> tuple[Any, Any, Any]:
    """The weights of each outcome's payments in premium and in capital, and capital left over.

    `total` rises and is already limited to the assets; `survival` is one longer.
    """
    s, count = survival[:-1], len(total)
    if not is_traced((total, s)):
        total = padded(total)
        s = np.pad(s, (0, len(total) - count))
    adjusted, capital, left_over = _weights(*_distorted(g, s), s, total, assets)
    return adjusted[..., :count], capital[..., :count], left_over


def paid_share(total: Any, assets: Any) -> Any:
    """The part of each claim that is paid under equal priority (4.22)."""
    return divided(assets, total, total > assets, otherwise=1)
