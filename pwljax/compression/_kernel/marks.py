"""The ranks at which a fit must have a knot: the ends of atoms, and the levels kept exact."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...distributions import level_slack
from .arrays import materialized
from .ledger import Ledger, cell_at, edges, first_where, high, levels, low, width

FORCED, PINNED_BEFORE, PINNED_AFTER, FLAT_AFTER = 1, 2, 4, 8
MOST_ATOMS = 12
MOST_MARKS = 32
_PROBES = 416


class Demands(NamedTuple):
    """What must stay exact. Unused levels are NaN."""

    atom_share: Any
    levels: Any
    keeps_quantile: Any


class Spans(NamedTuple):
    """Stretches that begin and end on knots. A pinned one has the sample's own value at each end.

    An atom, or the observation that holds a level, is a pinned span and so is flat. A level that
    falls on an edge is a span of no length. Unused entries are -1.
    """

    start: Array
    stop: Array
    pinned: Array


class Marks(NamedTuple):
    """Rising ranks, padded with the last, and what each asks of the fit."""

    rank: Array
    flags: Array


def _level_spans(ledger: Ledger, demands: Demands) -> Spans:
    used, level = ~jnp.isnan(demands.levels), jnp.nan_to_num(demands.levels, nan=0.5)
    cell = cell_at(ledger, level)
    (p, q), (next_p, next_q) = levels(ledger, cell), levels(ledger, cell + 1)
    from_start = jnp.where(level <= 0.5, level - p, q - (1 - level))
    to_stop = jnp.where(level <= 0.5, next_p - level, (1 - level) - next_q)
    on_edge = jnp.minimum(from_start, to_stop) <= level_slack(level)
    nearest = jnp.where(from_start <= to_stop, cell, cell + 1)
    start, stop = jnp.where(on_edge, nearest, cell), jnp.where(on_edge, nearest, cell + 1)
    pinned = used & (demands.keeps_quantile | ~on_edge)
    return Spans(jnp.where(used, start, -1), jnp.where(used, stop, -1), pinned)


def _atom_spans(ledger: Ledger, start: Array, stop: Array, atom_share: Array) -> Spans:
    """The first atoms that reach into [start, stop). Each holds two neighbouring probes."""
    dtype, size = ledger.columns.low.dtype, ledger.header.size
    rounding = max(1e-9, 8 * float(jnp.finfo(dtype).eps))
    # A value counts as repeated if it weighs as much as two of the lightest.
    least = jnp.maximum(atom_share, 2 * ledger.header.least_share) * (1 - rounding)
    offsets = 0.49 * jnp.minimum(least, 1) * jnp.arange(_PROBES, dtype=dtype)
    last_level = jnp.minimum(levels(ledger, stop)[0] + least, 1)

    def next_run(state: tuple[Array, ...]) -> tuple[Array, ...]:
        level, passed, count, starts, stops = state
        cells = jnp.maximum(cell_at(ledger, level + offsets), passed)
        cells = materialized(cells)
        equal = low(ledger, cells[:-1]) == high(ledger, cells[1:])
        equal &= level + offsets[1:] < last_level
        found, cell = equal.any(), cells[jnp.argmax(equal)]
        value = low(ledger, cell)

        def beyond(at: Array) -> Array:
            return jnp.stack([low(ledger, at[0]) >= value, high(ledger, at[1]) > value])

        # Where nothing was found the search is empty, and costs nothing.
        bounds = jnp.where(found, jnp.array([[0, cell], [cell, size]]), 0)
        run = first_where(beyond, bounds[0], bounds[1])
        first, last = edges(ledger, run[0]), edges(ledger, run[1])
        is_atom = found & (width(first, last) >= least) & (run[1] > start) & (run[0] < stop)
        slot = is_atom & (jnp.arange(MOST_ATOMS) == count)
        return (
            jnp.where(found, jnp.maximum(last.below, level), level + offsets[-1]),
            jnp.where(found, run[1], passed),
            count + is_atom,
            jnp.where(slot, jnp.maximum(run[0], start), starts),
            jnp.where(slot, jnp.minimum(run[1], stop), stops),
        )

    def unfinished(state: tuple[Array, ...]) -> Array:
        level, passed, count, _, _ = state
        return (level < last_level) & (passed < stop) & (count < MOST_ATOMS) & (least <= 1)

    unused, zero = jnp.full(MOST_ATOMS, -1, size.dtype), jnp.zeros_like(size)
    first_level = jnp.maximum(levels(ledger, start)[0] - least, 0)
    state: tuple[Array, ...] = (first_level, zero, zero, unused, unused)
    *_, starts, stops = jax.lax.while_loop(unfinished, next_run, state)
    return Spans(starts, stops, starts >= 0)


def find_marks(ledger: Ledger, start: Array, stop: Array, demands: Demands) -> Marks:
    """The marks from `start` on. The last is `stop`, unless those up to there would not fit."""
    atoms = _atom_spans(ledger, start, stop, demands.atom_share)
    stop = jnp.where(atoms.pinned[-1], atoms.stop[-1], stop)
    spans = materialized(Spans(*map(jnp.append, atoms, _level_spans(ledger, demands))))
    ends = jnp.append(spans.start, spans.stop)

    def following(rank: Array, _: None) -> tuple[Array, Array]:
        return jnp.minimum(jnp.min(jnp.where(ends > rank, ends, stop)), stop), rank

    ranks = jax.lax.scan(following, start, length=MOST_MARKS)[1]
    rank = ranks[:, None]
    flags = (
        PINNED_AFTER * (spans.pinned & (rank == spans.start))
        | PINNED_BEFORE * (spans.pinned & (rank == spans.stop))
        | FLAT_AFTER * ((spans.start <= rank) & (rank < spans.stop))
    ).astype(ranks.dtype)
    return Marks(ranks, FORCED | jnp.bitwise_or.reduce(flags, axis=1))
