"""The cost of transporting a histogram on the cells to the uniform one, by Sinkhorn's iteration."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float
from scipy.spatial.distance import cdist

from ._batches import in_batches
from ._cells import partition_for

# Distances stop growing at this share of the mean distance in the cube. Without a cap, chance
# shifts of the whole sample drown finer patterns, and the iteration needs far more steps.
_CAP = 0.72
_CAP_OVER_EPSILON = 7.5
MAX_ITERATIONS = 400
_BATCH = 64


class Problem(NamedTuple):
    """What all histograms of one dimension and norm share."""

    kernel: Float[np.ndarray, "cells cells"]
    volumes: Float[np.ndarray, " cells"]
    epsilon: float


def capped_distances(dimensions: int, norm: int) -> np.ndarray:
    """The ℓ1 or ℓ2 distance between the centres of each two cells, up to the cap."""
    cells = partition_for(dimensions)
    distances = cdist(cells.centres, cells.centres, "minkowski", p=norm)
    return np.minimum(distances, _CAP * (cells.volumes @ distances @ cells.volumes))


def centred_problem(distances: np.ndarray, volumes: np.ndarray, epsilon: float) -> Problem:
    """Subtract from the distances the potentials that transport the uniform law to itself.

    This changes no optimal plan, but makes the cost zero for the uniform law and positive for any
    other. The plain entropic cost is least at a slightly different law, and a large sample would
    reveal that bias.
    """
    kernel, scaling = np.exp(-distances / epsilon), np.ones_like(volumes)
    for _ in range(60):  # each step about halves the error
        scaling = np.sqrt(scaling / (kernel @ (scaling * volumes)))
    return Problem(kernel * np.outer(scaling, scaling), volumes, float(epsilon))


@functools.cache
def problem_of(dimensions: int, norm: int) -> Problem:
    """The problem that the joint test solves."""
    distances = capped_distances(dimensions, norm)
    epsilon = distances.max() / _CAP_OVER_EPSILON
    return centred_problem(distances, partition_for(dimensions).volumes, epsilon)


def solve(shares: Float[Any, "batch cells"], problem: Problem) -> Float[Array, " batch"]:
    """The cost of each histogram in units of epsilon; NaN where the solver did not converge."""
    from ._sinkhorn import entropic_costs

    # We pass copies. JAX 0.10 remembers the float32 form of an array that it has seen, and would
    # use it in float64 too.
    kernel, volumes = (leaf.astype(shares.dtype) for leaf in (problem.kernel, problem.volumes))
    return entropic_costs(shares, kernel, volumes, MAX_ITERATIONS)


def transport_costs(counts: np.ndarray, dimensions: int, norm: int) -> np.ndarray:
    """The joint statistic of each row of `counts`, `(histograms, cells)`, on the host."""
    problem = problem_of(dimensions, norm)
    shares = counts / counts.sum(axis=1, keepdims=True)
    costs = problem.epsilon * in_batches(lambda batch: solve(batch, problem), shares, _BATCH)
    if not np.isfinite(costs).all():
        raise RuntimeError(
            f"Sinkhorn's iteration did not converge in {MAX_ITERATIONS} steps for "
            f"{np.sum(~np.isfinite(costs))} of {len(costs)} samples, so they have no test result"
        )
    return costs
