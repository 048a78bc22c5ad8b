"""What each outcome of the total counts for, in premium and in capital."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._support.arithmetic import divided
from ..._support.levels import Levels
from ..._support.precision import is_traced
from .._batching import compiled, map_batches, padded
from .._distortions.curves import Rates
from .._distortions.distortion import Distortion


def _adjusted(rates: Rates) -> Levels:
    return Levels(below=rates.rest, survival=rates.g)


@compiled()
def _weights(rates: Rates, slope: Array, levels: Levels, total: Array, assets: Any) -> tuple:
    """`levels` are the outcomes' edges, `rates` their distortion, and `slope` is g'(1).

    In each layer a unit's capital is its margin over the layer's return (docs/allocation.md).
    Exchanging the sums over layers and outcomes makes that one weight for each outcome.
    """
    plain, adjusted = levels.masses(), _adjusted(rates).masses()
    (below, s), (rest, g) = levels.at(slice(-1)), _adjusted(rates).at(slice(-1))
    width = jnp.where(s > 0, jnp.diff(jnp.maximum(total, 0), prepend=0.0), 0)

    noise, slope = jnp.finfo(g.dtype).eps ** 0.5, slope[..., None]
    if_certain = divided(slope, 1 - slope, jnp.isfinite(slope) & (abs(1 - slope) > noise))
    if_certain = jnp.where(jnp.isinf(slope), -1, if_certain)
    margin = jnp.where(s > 0.5, below - rest, g - s)
    earns = abs(margin) > noise * s * rest
    per_margin = jnp.where(below <= 0, if_certain, divided(rest, margin, earns))
    capital = (adjusted - plain) * jnp.cumsum(per_margin * width, axis=-1)
    # Layers without margin are rare, and a prefix sum is the dearest step.
    free = ~earns & (s > 0) & (below > 0)
    capital += plain * jax.lax.cond(
        free.any(),
        lambda: jnp.cumsum(divided(rest, s, free) * width, axis=-1),
        lambda: jnp.zeros_like(g),
    )
    capital = jnp.where(total < 0, -adjusted, divided(capital, total, total > 0))

    worst = (s > 0).sum() - 1
    top = total[worst]
    idle = (top if assets is None else assets) - jnp.maximum(top, 0)
    capital = capital.at[..., worst].add(divided(idle, top, top != 0))
    return adjusted, capital, jnp.where(top == 0, idle, 0)


@compiled()
def _distorted(g: Distortion, levels: Levels) -> tuple[Rates, Array]:
    """g(s) and g'(1). Compiled on its own, so that XLA does not compute g again for each use."""

    def one(g: Distortion) -> tuple[Rates, Array]:
        return g._curve().values(levels), g._curve().slope(jnp.ones((), levels.below.dtype))

    return map_batches(one, (g, g.batch_shape))


def adjusted_probabilities(g: Distortion, levels: Levels) -> np.ndarray:
    """The risk-adjusted probability between each of some concrete levels and the next."""
    return _adjusted(_distorted(g, levels)[0]).masses()


def outcome_weights(g: Distortion, total: Any, levels: Levels, assets: Any) -> tuple[Any, Any, Any]:
    """The weights of each outcome's payments in premium and in capital, and capital left over.

    `total` rises and is already limited to the assets; `levels` is one longer.
    """
    count = len(total)
    if not is_traced((total, levels)):
        total = padded(total)
        levels = Levels(*(np.pad(each, (0, len(total) - count), "edge") for each in levels))
    adjusted, capital, left_over = _weights(*_distorted(g, levels), levels, total, assets)
    return adjusted[..., :count], capital[..., :count], left_over


def paid_share(total: Any, assets: Any) -> Any:
    """The part of each claim that is paid under equal priority (4.22)."""
    return divided(assets, total, total > assets, otherwise=1)
