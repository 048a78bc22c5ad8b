"""The seam between a sample and the fit: exact sums at some ranks, and bounds on the values.

A ledger is a row of cells in rising order: single observations of a sorted sample, or the bins of
a histogram. Edge i lies below cell i. The *depth* at level p is (1 - p) times the TVaR deviation.
It is concave and zero at both ends, and the guarantee bounds its relative error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...distributions import ratio
from .arrays import materialized


class Columns(NamedTuple):
    """The cells of several members, end to end. Equally likely observations need only two columns.

    `sums` runs over the values less the pivot, from the nearer end of the sample to the cell's
    lower edge, so that neither tail cancels. With two columns it alternates between the ends: the
    lowest value, the highest, the two lowest, the two highest, and so on.
    """

    low: Any
    sums: Any
    high: Any = None
    below: Any = None  # the probability under the cell's lower edge
    above: Any = None  # and over it


class Header(NamedTuple):
    """One member's place in the columns, and its totals."""

    offset: Any
    size: Any
    pivot: Any  # a median
    excess: Any  # the mean less the pivot
    spread: Any  # the mean distance from the pivot
    noise: Any  # a bound on the relative rounding error of any depth
    least_share: Any  # the probability of the lightest observation


class Ledger(NamedTuple):
    """One member."""

    columns: Columns
    header: Header


class Edges(NamedTuple):
    """What the ledger knows at some of its edges."""

    rank: Array
    below: Array
    above: Array
    depth: Array
    left: Array  # no value under the edge is greater
    right: Array  # no value over the edge is less


def width(start: Edges, end: Edges) -> Array:
    """The probability between two edges, as a PWL with these levels will compute it."""
    return jnp.where(end.below <= 0.5, end.below - start.below, start.above - end.above)


def _read(ledger: Ledger, column: Array, cell: Array) -> Array:
    slot = ledger.header.offset + jnp.clip(cell, 0, ledger.header.size - 1)
    return column.at[slot].get(mode="promise_in_bounds", wrap_negative_indices=False)


def low(ledger: Ledger, cell: Array) -> Array:
    """A bound under the cell's values."""
    return _read(ledger, ledger.columns.low, cell)


def high(ledger: Ledger, cell: Array) -> Array:
    """A bound over the cell's values."""
    columns = ledger.columns
    return _read(ledger, columns.low if columns.high is None else columns.high, cell)


def levels(ledger: Ledger, rank: Array) -> tuple[Array, Array]:
    """The probabilities under and over an edge."""
    columns, size = ledger.columns, ledger.header.size
    if columns.below is None:
        # XLA would multiply by the reciprocal of a scalar, and 3 × (1 / 10) is not 0.3.
        total = jnp.maximum(size, rank).astype(columns.low.dtype)
        return rank / total, (size - rank) / total
    below, above = _read(ledger, columns.below, rank), _read(ledger, columns.above, rank)
    return jnp.where(rank < size, below, 1), jnp.where(rank < size, above, 0)


def edges(ledger: Ledger, rank: Array) -> Edges:
    """Look edges up."""
    columns, header = ledger
    rank = materialized(rank)
    below, above = levels(ledger, rank)
    if columns.below is None:
        from_below = rank <= header.size // 2
        slot = jnp.where(from_below, 2 * rank - 2, 2 * (header.size - rank) - 1)
        sums = jnp.where(slot >= 0, _read(ledger, columns.sums, slot), 0) / header.size
    else:
        from_below = below <= above
        sums = jnp.where(rank < header.size, _read(ledger, columns.sums, rank), 0)
    depth = jnp.where(from_below, below * header.excess - sums, sums - above * header.excess)
    return Edges(rank, below, above, depth, high(ledger, rank - 1), low(ledger, rank))


def first_where(holds: Callable[[Array], Array], start: Array, stop: Array) -> Array:
    """Elementwise, the first index in [start, stop) from which `holds` is true, or else `stop`."""

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = bounds
        middle = lower + (upper - lower) // 2
        found = holds(middle) | (lower >= upper)
        return jnp.where(found, lower, middle + 1), jnp.where(found, middle, upper)

    start, stop = jnp.broadcast_arrays(start, stop)
    return jax.lax.while_loop(lambda bounds: jnp.any(bounds[0] < bounds[1]), halve, (start, stop))[
        0
    ]


def cell_at(ledger: Ledger, level: Array) -> Array:
    """The cell that holds a level, or its neighbour if the level is within rounding of an edge."""
    size = ledger.header.size
    if ledger.columns.below is None:
        return jnp.clip(level * size, 0, size - 1).astype(size.dtype)

    def ends_beyond(cell: Array) -> Array:
        below, above = levels(ledger, cell + 1)
        return jnp.where(level <= 0.5, below > level, above < 1 - level)

    return first_where(ends_beyond, jnp.zeros(level.shape, size.dtype), size - 1)


def rank_between(ledger: Ledger, start: Edges, end: Edges, share: Array) -> Array:
    """The edge nearest to a share of the way from start to end; strictly between, if one is."""
    if ledger.columns.below is None:
        rank = start.rank + jnp.round(share * (end.rank - start.rank)).astype(start.rank.dtype)
    else:

        def centred_beyond(cell: Array) -> Array:
            (p, q), (next_p, next_q) = levels(ledger, cell), levels(ledger, cell + 1)
            centre = start._replace(below=(p + next_p) / 2, above=(q + next_q) / 2)
            return width(start, centre) > share * width(start, end)

        rank = first_where(centred_beyond, start.rank, end.rank)
    return jnp.maximum(jnp.minimum(jnp.maximum(rank, start.rank + 1), end.rank - 1), start.rank)


def mean_less_pivot(header: Header, start: Edges, end: Edges) -> Array:
    """The mean of the values between two edges, held within their bounds against rounding."""
    mean = header.excess + ratio(start.depth - end.depth, width(start, end))
    return jnp.clip(mean, start.right - header.pivot, end.left - header.pivot)


def corner_share(header: Header, start: Edges, end: Edges) -> Array:
    """Where the depth's tangents at two edges meet. A single jump in the values lies there."""
    to_top = end.left - header.pivot - mean_less_pivot(header, start, end)
    return jnp.clip(ratio(to_top, end.left - start.right, 0.5), 0, 1)
