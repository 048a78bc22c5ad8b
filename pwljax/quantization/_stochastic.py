"""The stochastic algorithm of Nakano's section 2, for a distribution known only by its draws."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from .._support.errors import InputError
from .._support.precision import float64
from .._support.progress import progress
from .._support.samples import CheckedSample, checked_block
from ._cells import POINTS_PER_BLOCK, cell_sums, free_pull
from ._clouds import UnitCoordinates
from ._line import quantize_numbers
from ._lloyd import quantize_vectors
from ._scenarios import Quantized

Sampler = Callable[[Array, tuple[int]], Any]

_DRAWS_PER_CALL = 32 * POINTS_PER_BLOCK
_PILOT_SHARE = 1 / 4
_MOST_PILOT_NUMBERS = 2**21


@functools.partial(jax.jit, static_argnames="p")
def _learn(state: tuple[Array, ...], draws: Array, weights: Array, p: int) -> tuple[Array, ...]:
    """Move each centre toward the draws that are nearest to it, a block at a time.

    A centre's step is one over the number of draws that it has won so far. For p = 1 the pull has
    no unit, so the step is also multiplied by the width of the cell.
    """

    def step(state: tuple[Array, ...], block: tuple[Array, Array]) -> tuple[Any, None]:
        centres, won, distortion = state
        sums, _ = cell_sums(*block, centres, p)
        won, distortion = won + sums.mass, distortion + sums.distortion
        gain = 1 / won if p == 2 else 2 * distortion / won**2
        return (centres + gain[:, None] * free_pull(sums, p), won, distortion), None

    blocks = (
        draws.reshape(-1, POINTS_PER_BLOCK, draws.shape[1]).swapaxes(1, 2),
        weights.reshape(-1, POINTS_PER_BLOCK),
    )
    return jax.lax.scan(step, state, blocks)[0]


def _draw(sampler: Sampler, key: Array, start: int, count: int) -> np.ndarray:
    """The checked draws from position `start` on, `(count,)` or `(count, d)`."""
    values = np.asarray(
        sampler(jax.random.fold_in(key, start // _DRAWS_PER_CALL), (_DRAWS_PER_CALL,))
    )
    if values.ndim not in (1, 2) or len(values) != _DRAWS_PER_CALL or values.size == 0:
        raise InputError(
            f"sampler(key, (n,)) must return the shape (n,) or (n, d), but for "
            f"n = {_DRAWS_PER_CALL} it returned {values.shape}"
        )
    columns = values.reshape(_DRAWS_PER_CALL, -1)[:count].T
    checked = [checked_block(column, None, "the sampler", 0, start).values for column in columns]
    return np.stack(checked, axis=1).reshape(-1, *values.shape[1:])


def quantize_sampler(sampler: Sampler, size: int, p: int, seed: int, draws: int) -> Quantized:
    """Start from the best quantizer of a pilot sample, and learn from the rest of the draws."""
    key = jax.random.key(seed)
    blocks = (
        _draw(sampler, key, start, draws - start) for start in range(0, draws, _DRAWS_PER_CALL)
    )
    pilot = [next(blocks)]
    calls = min(draws * _PILOT_SHARE / _DRAWS_PER_CALL, _MOST_PILOT_NUMBERS / pilot[0].size)
    pilot += [next(blocks) for _ in range(1, int(calls))]
    values = np.concatenate(pilot)
    table = values.reshape(len(values), -1)
    if table.shape[1] == 1:
        (start,) = quantize_numbers([CheckedSample(table[:, 0], None)], size, p)
    else:
        start = quantize_vectors(CheckedSample(table, None), size, p, seed)

    frame, won = UnitCoordinates(table), start.weights / start.weights.sum() * len(table)
    origins = start.points.reshape(len(won), -1)
    spread = (start.error / frame.length(1.0)) ** p
    state = frame.inward(origins), won, won * spread
    with progress(draws - len(table), "Quantizing") as advance:
        for block in blocks:
            inner = frame.inward(block.reshape(len(block), -1))
            state, origins = _grown(state, origins, block, frame, size)
            padding = (0, _DRAWS_PER_CALL - len(block))
            with float64():
                weights = np.pad(np.ones(len(block)), padding)
                state = jax.device_get(_learn(state, np.pad(inner, (padding, (0, 0))), weights, p))
            advance(len(block))

    centres, won, distortion = state
    points = np.where(centres == frame.inward(origins), origins, frame.outward(centres))
    order = np.lexsort(points.T[::-1])
    error = frame.length((distortion.sum() / won.sum()) ** (1 / p))
    return Quantized(points[order].reshape(-1, *values.shape[1:]), won[order], error)


def _grown(
    state: tuple[Any, ...],
    origins: np.ndarray,
    block: np.ndarray,
    frame: UnitCoordinates,
    size: int,
) -> tuple[tuple[Any, ...], np.ndarray]:
    """While there are centres to spare, a value that the pilot missed gets one of its own."""
    if len(origins) == size:
        return state, origins
    rows = np.concatenate([origins, block.reshape(len(block), -1)])
    _, first = np.unique(rows, axis=0, return_index=True)
    new = rows[np.sort(first[first >= len(origins)])[: size - len(origins)]]
    centres, won, distortion = state
    # This must not be zero, or the blocks before the one that holds the value would divide by zero.
    unseen = np.full(len(new), 1e-100)
    grown = np.concatenate([centres, frame.inward(new)]), np.append(won, unseen)
    return (*grown, np.append(distortion, 0 * unseen)), np.concatenate([origins, new])
