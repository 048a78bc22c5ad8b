"""ott-jax's Sinkhorn solver under vmap. Importing it takes seconds, so callers do that late."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

with warnings.catch_warnings():
    # ott-jax imports jaxopt, which announces its own retirement.
    warnings.simplefilter("ignore", DeprecationWarning)
    from ott.geometry.geometry import Geometry
    from ott.problems.linear.linear_problem import LinearProblem
    from ott.solvers.linear.sinkhorn import Sinkhorn

# The plan's margins must be right to this share of the mass that has to move.
_THRESHOLD = 1e-2
_RUN = 8


@jax.tree_util.register_pytree_node_class
class _SharedKernel(Geometry):
    """A symmetric kernel that stays as it is.

    `Geometry` raises its kernel to a power that depends on the iteration, which costs more than
    the step itself.
    """

    def __init__(self, *others: Any, kernel_matrix: Array, **options: Any) -> None:
        super().__init__(*others, kernel_matrix=kernel_matrix, **options)  # type: ignore[misc]
        self._as_given = kernel_matrix

    def apply_kernel(self, vec: Array, eps: Any = None, axis: int = 0) -> Array:
        # Accelerators default to fewer bits than the stopping rule needs.
        return jnp.dot(vec, self._as_given, precision="highest")


@jax.jit
def entropic_costs(
    sources: Float[Array, "batch cells"],
    kernel: Float[Array, "cells cells"],
    target: Float[Array, " cells"],
    max_iterations: int,
) -> Float[Array, " batch"]:
    """The cost, in units of epsilon, from each source to `target`; NaN unless it converged."""
    geometry = _SharedKernel(kernel_matrix=kernel, epsilon=1.0)

    def from_one(source: Array) -> Array:
        rounding = 64 * jnp.finfo(source.dtype).eps
        threshold: Any = _THRESHOLD * jnp.abs(source - target).sum() + rounding
        # Runs of fixed length. Under vmap the solver's own stopping rule would copy the kernel for
        # each member, and take ten times as long.
        solver: Any = Sinkhorn(
            lse_mode=False,
            threshold=threshold,
            inner_iterations=_RUN,
            min_iterations=_RUN,
            max_iterations=_RUN,
        )

        def unfinished(state: tuple) -> Array:
            iterations, _, cost = state
            return jnp.isnan(cost) & (iterations < max_iterations)

        def run(state: tuple) -> tuple:
            iterations, scalings, _ = state
            solution = solver(LinearProblem(geometry, source, target), init=scalings)
            cost = jnp.where(solution.converged, jnp.maximum(solution.reg_ot_cost, 0), jnp.nan)
            return iterations + _RUN, solution.scalings, cost

        start = (0, (source, target), jnp.asarray(jnp.nan, source.dtype))
        return jax.lax.while_loop(unfinished, run, start)[-1]

    return jax.vmap(from_one)(sources)
