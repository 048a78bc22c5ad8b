"""Running a kernel for one risk and one distortion over batches, in the right precision."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._support.precision import eager_float64, is_traced

Shape = tuple[int, ...]


def compiled(*static_argnames: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Jit a function whose positional arguments are trees of floats and whose keywords are static.

    It runs in float64 when called eagerly, and otherwise in the type of the traced arguments.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnames=static_argnames)

        @eager_float64
        def run(arguments: Any, options: tuple) -> Any:
            traced = [leaf for leaf in jax.tree.leaves(arguments) if is_traced(leaf)]
            dtype = jnp.result_type(float, *traced)

            def cast(leaf: Any) -> Any:
                return jnp.asarray(leaf, dtype) if is_traced(leaf) else np.asarray(leaf, dtype)

            return jitted(*jax.tree.map(cast, arguments), **dict(options))

        @functools.wraps(function)
        def wrapper(*arguments: Any, **options: Any) -> Any:
            return run(arguments, tuple(options.items()))

        return wrapper

    return decorate


def map_batches(kernel: Callable[..., Any], *arguments: tuple[Any, Shape]) -> Any:
    """Map `kernel` over (tree, batch shape) pairs whose batches broadcast.

    Nothing is copied along an axis that it lacks, so work on a shared argument is done once.
    """
    shape = np.broadcast_shapes(*(batch for _, batch in arguments))
    padded = [(1,) * (len(shape) - len(batch)) + batch for _, batch in arguments]
    mapped = [axis for axis, size in enumerate(shape) if size != 1]
    for axis in reversed(mapped):
        kernel = jax.vmap(kernel, tuple(None if batch[axis] == 1 else 0 for batch in padded))

    def squeezed(tree: Any, batch: Shape) -> Any:
        kept = tuple(size for size in batch if size != 1)
        return jax.tree.map(lambda leaf: leaf.reshape(kept + leaf.shape[len(batch) :]), tree)

    results = kernel(*(squeezed(*argument) for argument in arguments))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[len(mapped) :]), results)


def padded(values: np.ndarray) -> np.ndarray:
    """Repeat the last entry up to one of a few lengths, so that few shapes are ever compiled."""
    step = max(1024, 1 << max(len(values).bit_length() - 3, 0))
    return np.pad(values, (0, -len(values) % step), mode="edge")


def dot(weights: Any, matrix: Any) -> Any:
    """`weights @ matrix` in full precision, which accelerators do not give by default."""
    if is_traced((weights, matrix)):
        return jnp.matmul(weights, matrix, precision="highest")
    return weights @ matrix
