"""Draws, shifts, scales and rounding, compiled for batches of members."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._support.precision import eager_float64, standard_promotion
from . import queries
from .evaluation import flattened
from .queries import Points


@eager_float64
@functools.partial(jax.jit, static_argnames="shape")
def draw_samples(d: Points, key: Array, shape: tuple[int, ...]) -> Array:
    members = flattened(d)
    coarse, fine, side = jax.random.uniform(key, (3, len(members.x), math.prod(shape)), d.x.dtype)
    # A single uniform draw in float32 has steps of 1e-7, which would cut the far tails off.
    tail_probability = (coarse + fine * jnp.finfo(d.x.dtype).eps) / 2
    draws = jax.vmap(jax.vmap(queries.draw, (None, 0, 0)))(members, tail_probability, side < 0.5)
    return draws.reshape(d.x.shape[:-1] + shape)


@eager_float64
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),(),(),(),()->(k),(k),(k),(),()")
def affine(
    x: Array, y: Array, survival: Array, error: Array, drift: Array, factor: Array, amount: Array
) -> tuple[Array, ...]:
    """The points of factor × X + amount, with their new `error` and the new error of the mean."""
    d = Points(x, y, survival)
    drift = jnp.abs(factor) * (drift + queries.mean_rounding(d))
    if x.dtype != np.float64:
        # A shift towards zero would hide how coarsely the points were rounded before it.
        error = queries.error_after_rounding(*jax.lax.stop_gradient((d, error)))
    backwards = jnp.minimum(x.size - queries.count_points(d) + jnp.arange(x.size), x.size - 1)
    flipped = jax.tree.map(lambda leaf: leaf[backwards], queries.mirrored(d))
    d = jax.tree.map(lambda a, b: jnp.where(factor < 0, a, b), flipped, d)
    d = d._replace(x=d.x * jnp.where(factor < 0, -factor, factor) + amount)
    exact = (jnp.abs(factor) == 1) & (amount == 0)
    rounded = queries.error_after_rounding(*jax.lax.stop_gradient((d, error)))
    # An error of the mean that the new points' own rounding covers need not be recorded.
    drift = jax.lax.stop_gradient(jnp.where(drift <= 2 * queries.mean_rounding(d), 0, drift))
    return *d, jnp.where(factor == 0, 0, jnp.where(exact, error, rounded)), drift


@standard_promotion()
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),()->()")
def narrow_error(x: Array, y: Array, survival: Array, error: Array) -> Array:
    """The certified error of float32 points, which includes their own rounding."""
    return queries.error_after_rounding(*jax.lax.stop_gradient((Points(x, y, survival), error)))


@standard_promotion()
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),()->()")
def narrow_drift(x: Array, y: Array, survival: Array, drift: Array) -> Array:
    """The error of the mean of float32 points, which includes their own rounding."""
    return jax.lax.stop_gradient(drift + 2 * queries.mean_rounding(Points(x, y, survival)))
