"""A loop on the device that ends with a certified fit for each member, if need be a coarser one."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...distributions import Points, ratio
from .._booking.bins import LEAST_BINNED, binned_on_device
from .._kernel.arrays import magnitude_bits, materialized
from .._kernel.certificate import total_error
from .._kernel.grid import Grid
from .._kernel.ledger import Columns, Header, Ledger
from .._kernel.marks import Demands
from .._kernel.piece import INTERVALS, TO_THE_END, Outcome, Piece, fit_grids, tabulate
from .sorting import sorted_ledgers

_ATOM_SHARE = 0.005
_NO_ATOMS = 2
_MOST_ATTEMPTS = 64


class Request(NamedTuple):
    """The static arguments of `fit`."""

    capacity: int
    levels: tuple[float, ...]


class Fits(NamedTuple):
    """Padded points, their ranks in the sample, and the error.

    That is infinite if no fit was found, and NaN if the sample is not finite.
    """

    points: Points
    rank: Array
    error: Array


def _either(condition: Array, one: Any, other: Any) -> Any:
    """For each member, the leaves of one tree or of the other."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a.T, b.T).T, one, other)


def _packed(outcome: Outcome, size: int, request: Request) -> Fits:
    # Ranks among the values, which differ from the ledger's where its cells are bins.
    from_end = jnp.round(jnp.minimum(outcome.y, outcome.survival) * size).astype(jnp.int32)
    rank = jnp.where(outcome.y <= outcome.survival, from_end, size - from_end)
    # A second point on an exact level breaks the gradient there, which makes it exact too.
    beside = np.multiply(request.levels, size).round(6)
    on_level = (rank[:, None] == np.append(np.floor(beside), np.ceil(beside)).astype(np.int32)).any(
        1
    )
    follows_an_end = jnp.roll(outcome.is_point, 1) & (jnp.arange(rank.size) % 2 == 0)
    is_point = outcome.is_point | (on_level & follows_an_end & (rank < size))
    slots = jax.lax.cummax(jnp.nonzero(is_point, size=request.capacity, fill_value=0)[0])
    is_whole = (outcome.survival[-1] == 0) & (is_point.sum() <= request.capacity)
    error = total_error(outcome.shape_error, outcome.drift, outcome.noise)
    points = Points(outcome.x[slots], outcome.y[slots], outcome.survival[slots])
    return Fits(points, rank[slots], jnp.where(is_whole, error, jnp.inf))


def _tabulator(
    samples: Array, accuracy: Array, request: Request
) -> Callable[[Piece, Array], tuple[Header, Grid]]:
    """A function from pieces and atom shares to grids: of bins where they will do, else sorted."""
    levels = np.array([*request.levels, np.nan], samples.dtype)

    @jax.vmap
    def grids(
        columns: Columns, header: Header, piece: Piece, atom_share: Array
    ) -> tuple[Header, Grid]:
        demands = Demands(atom_share, jnp.asarray(levels), jnp.zeros(levels.size, bool))
        intervals = max(request.capacity, INTERVALS)
        return header, tabulate(Ledger(columns, header), piece, demands, intervals)

    if samples.shape[1] < LEAST_BINNED or request.levels:
        return functools.partial(grids, *sorted_ledgers(samples))
    columns, headers, is_fine = jax.vmap(binned_on_device, (0, None, 0, None))(
        samples, samples.shape[1], accuracy, _ATOM_SHARE
    )

    def binned_or_sorted(*asked: Any) -> tuple[Header, Grid]:
        binned = grids(columns, headers, *asked)
        return jax.lax.cond(
            is_fine.all(),
            lambda: binned,
            lambda: _either(is_fine, binned, grids(*sorted_ledgers(samples), *asked)),
        )

    return binned_or_sorted


def _less_rounding(headers: Header, accuracy: Array) -> Array:
    """The accuracy, less what `PWL.error` will add for points narrower than float64."""
    if accuracy.dtype == np.float64:
        return accuracy
    remoteness = ratio(jnp.abs(headers.pivot), headers.spread)
    return accuracy - jnp.minimum(
        1.5 * np.finfo(accuracy.dtype).eps * (remoteness + 8), accuracy / 4
    )


def _normalized(samples: Array) -> tuple[Array, Array, Array]:
    """Rows scaled to about one by a power of two, the factors that undo it, and their faults.

    A fault is NaN for a row that is not finite, infinite for one so small that XLA reads some of
    its digits as zero, and otherwise zero.
    """
    info = np.finfo(samples.dtype)
    # By their bits, since a maximum can lose NaN.
    bits = magnitude_bits(samples).max(axis=1, keepdims=True)
    magnitude = jax.lax.bitcast_convert_type(bits, samples.dtype)
    is_finite = jnp.isfinite(magnitude)
    exponent = jnp.frexp(jnp.where(is_finite, magnitude, 1))[1].clip(
        3 - info.maxexp, info.maxexp - 3
    )
    shrink, restore = materialized(
        [jnp.ldexp(jnp.ones_like(magnitude), sign * exponent) for sign in (-1, 1)]
    )
    is_tiny = (bits > 0) & (magnitude < info.tiny / info.eps)
    fault = jnp.where(is_finite, jnp.where(is_tiny, jnp.inf, 0), jnp.nan)
    return jnp.where(is_finite, samples * shrink, 0), restore, fault[:, 0]


def fit_together(samples: Array, accuracy: Array, request: Request) -> Fits:
    """Fit the rows. After a failure try a finer grid, then no atoms, and last less accuracy."""
    members, size = samples.shape
    samples, restore, fault = _normalized(samples)
    grids = _tabulator(samples, accuracy, request)

    def attempt(state: tuple[Array, Fits, Piece, Array]) -> tuple[Array, Fits, Piece, Array]:
        number, fits, piece, atom_share = state
        headers, grid = grids(piece, atom_share)
        outcome = fit_grids(
            headers, piece._replace(accuracy=_less_rounding(headers, piece.accuracy)), grid
        )
        found = jax.vmap(functools.partial(_packed, size=size, request=request))(outcome)
        finer = jnp.isinf(outcome.shape_error) & (outcome.load < 0.98) & (piece.density < 30)
        looser = ~finer & (atom_share == _NO_ATOMS)
        piece = piece._replace(
            density=jnp.where(finer, 1.5 * piece.density, jnp.where(looser, 1, piece.density)),
            accuracy=jnp.where(looser, 1.5 * piece.accuracy, piece.accuracy),
        )
        fits = _either(jnp.isfinite(fits.error), fits, found)
        return number + 1, fits, piece, jnp.where(finer, atom_share, _NO_ATOMS)

    def unfinished(state: tuple[Array, Fits, Piece, Array]) -> Array:
        return ~jnp.isfinite(state[1].error).all() & (state[0] < _MOST_ATTEMPTS)

    ones, blank = jnp.ones_like(accuracy), jnp.zeros((members, request.capacity), samples.dtype)
    start, stop = (jnp.full(members, rank, jnp.int32) for rank in (0, TO_THE_END))
    # A denser grid than the host's, since a rerun here repeats every member.
    piece = Piece(start, stop, accuracy, jnp.inf * ones, 1.25 * ones)
    nothing = Fits(Points(blank, blank, blank), blank.astype(jnp.int32), jnp.inf * ones)
    fits = jax.lax.while_loop(
        unfinished, attempt, (jnp.int32(0), nothing, piece, _ATOM_SHARE * ones)
    )[1]
    points = fits.points._replace(x=fits.points.x * restore)
    return Fits(points, fits.rank, fits.error + fault)
