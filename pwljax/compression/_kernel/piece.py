"""The fit of one stretch of a ledger."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...distributions import ratio
from .certificate import certify
from .grid import Grid, lay_grid
from .ledger import Columns, Header, Ledger
from .marks import Demands
from .search import cheapest_chain
from .segments import admissible_segments, stuck_intervals
from .tube import Tolerance

INTERVALS = 128
TO_THE_END = 2**31 - 1


class Piece(NamedTuple):
    """A stretch of ranks, and how finely to fit it."""

    start: Any
    stop: Any
    accuracy: Any
    cap: Any = float("inf")  # on the absolute error of the depth
    density: Any = 1.0  # of candidate knots


class Outcome(NamedTuple):
    """Two slots for each interval, its start and its end; `is_point` picks the fit's points."""

    x: Any
    y: Any
    survival: Any
    rank: Any
    is_point: Any
    stuck: Any
    shape_error: Any  # infinite if no fit was found
    drift: Any
    noise: Any
    load: Any


def _tolerance(header: Header, piece: Piece) -> Tolerance:
    """The accuracy, less what rounding will take."""
    rounding = jnp.finfo(header.pivot.dtype).eps * ratio(jnp.abs(header.pivot), header.spread)
    reserve = jnp.minimum(3 * header.noise + 2 * rounding, piece.accuracy / 2)
    return Tolerance((piece.accuracy - reserve) * 0.9999, piece.cap)


def tabulate(ledger: Ledger, piece: Piece, demands: Demands, intervals: int = INTERVALS) -> Grid:
    """All that the fit reads of the sample."""
    stop, tolerance = jnp.minimum(piece.stop, ledger.header.size), _tolerance(ledger.header, piece)
    return lay_grid(ledger, piece.start, stop, demands, tolerance, piece.density, intervals)


def fit_grid(header: Header, piece: Piece, grid: Grid) -> Outcome:
    """Search and certify. Every kind of ledger, on every device, is fitted here."""
    segments = admissible_segments(header, grid, _tolerance(header, piece))
    chain = cheapest_chain(grid, segments)
    intervals = jnp.arange(grid.forced.size)
    in_grid = intervals < grid.used
    is_gap = jnp.append(True, chain.start[1:] != chain.end[:-1])
    lower, upper = grid.starts, grid.ends

    def slots(at_start: Array, at_end: Array) -> Array:
        return jnp.stack([at_start, at_end], axis=1).ravel()

    return Outcome(
        slots(chain.start, chain.end),
        slots(lower.below, upper.below),
        slots(lower.above, upper.above),
        slots(lower.rank, upper.rank),
        slots(in_grid & (chain.first == intervals) & is_gap, in_grid & (chain.last == intervals)),
        stuck_intervals(grid, segments),
        *certify(header, grid, chain),
        header.noise,
        grid.load,
    )


def tabulate_lanes(columns: Columns, headers: Header, pieces: Piece, demands: Demands) -> Grid:
    """`tabulate` for a batch of pieces of ledgers that share their columns."""
    return jax.vmap(lambda header, piece: tabulate(Ledger(columns, header), piece, demands))(
        headers, pieces
    )


fit_grids = jax.vmap(fit_grid)
