"""The kernels of `queries`, compiled for batches of members and of arguments."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._support.precision import eager_float64, is_traced, standard_promotion
from . import queries
from .queries import Points

# Past this many numbers a compilation of their own costs less than padding them.
_MOST_PADDED = 2**16


def _flattened(d: Points) -> Points:
    return Points(*(leaf.reshape(-1, leaf.shape[-1]) for leaf in d))


@eager_float64
@functools.partial(jax.jit, static_argnames=("kernel", "options"))
def _on_grid(kernel: Callable[..., Any], members: Points, arguments: list, options: tuple) -> Any:
    dtype = jnp.result_type(float, members.x, *arguments)
    members, arguments = jax.tree.map(lambda leaf: leaf.astype(dtype), (members, arguments))

    def one_member(member: Points) -> Any:
        def at(values: list[Array]) -> Any:
            return kernel(member, *values, *options)

        return jax.vmap(at)(arguments) if arguments else jax.tree.map(jnp.atleast_1d, at([]))

    return jax.vmap(one_member)(members)


def _padded(leaf: Any, least: tuple[int, ...]) -> Any:
    """Repeat the last entries up to one of a few sizes, so that eager queries seldom compile."""
    if not isinstance(leaf, np.ndarray) or not 0 < leaf.size <= _MOST_PADDED:
        return leaf
    sizes = (
        max(1 << (size - 1).bit_length(), bound)
        for size, bound in zip(leaf.shape, least, strict=True)
    )
    return leaf[
        np.ix_(
            *(
                np.arange(size).clip(max=had - 1)
                for size, had in zip(sizes, leaf.shape, strict=True)
            )
        )
    ]


def evaluate(kernel: Callable[..., Any], d: Points, *arguments: Any, options: tuple = ()) -> Any:
    """Apply a kernel to every member at every argument: `batch_shape + argument_shape`."""
    traced = is_traced((d, arguments))
    spread = (jnp if traced else np).broadcast_arrays(*arguments)
    shape = spread[0].shape if arguments else ()
    members, flat = _flattened(d), [argument.ravel() for argument in spread]
    rows, columns = len(members.x), math.prod(shape)
    if not traced and rows * columns <= _MOST_PADDED:
        members = Points(*(_padded(leaf, (1, 64)) for leaf in members))
        flat = [_padded(argument, (8,)) for argument in flat]
    results = _on_grid(kernel, members, flat, options=options)
    return jax.tree.map(
        lambda leaf: leaf[:rows, :columns].reshape(d.x.shape[:-1] + shape)[()], results
    )


@eager_float64
@functools.partial(jax.jit, static_argnames="shape")
def draw_samples(d: Points, key: Array, shape: tuple[int, ...]) -> Array:
    members = _flattened(d)
    coarse, fine, side = jax.random.uniform(key, (3, len(members.x), math.prod(shape)), d.x.dtype)
    # One uniform resolves only 1e-7 in float32, which would cut the far tails off.
    tail_probability = (coarse + fine * jnp.finfo(d.x.dtype).eps) / 2
    draws = jax.vmap(jax.vmap(queries.draw, (None, 0, 0)))(members, tail_probability, side < 0.5)
    return draws.reshape(d.x.shape[:-1] + shape)


@eager_float64
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),(),(),(),()->(k),(k),(k),(),()")
def affine(
    x: Array, y: Array, survival: Array, error: Array, drift: Array, factor: Array, amount: Array
) -> tuple[Array, ...]:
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
    # What the new points' own rounding covers need not be carried.
    drift = jax.lax.stop_gradient(jnp.where(drift <= 2 * queries.mean_rounding(d), 0, drift))
    return *d, jnp.where(factor == 0, 0, jnp.where(exact, error, rounded)), drift


@standard_promotion()
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),()->()")
def narrow_error(x: Array, y: Array, survival: Array, error: Array) -> Array:
    return queries.error_after_rounding(*jax.lax.stop_gradient((Points(x, y, survival), error)))


@standard_promotion()
@jax.jit
@functools.partial(jnp.vectorize, signature="(k),(k),(k),()->()")
def narrow_drift(x: Array, y: Array, survival: Array, drift: Array) -> Array:
    return jax.lax.stop_gradient(drift + 2 * queries.mean_rounding(Points(x, y, survival)))
