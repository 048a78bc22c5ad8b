"""Candidate knots, and cells between them that are fine enough to certify a fit."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ...distributions import ratio
from .arrays import materialized, neighbours, pick, select
from .ledger import Edges, Ledger, corner_share, edges, rank_between, width
from .marks import FLAT_AFTER, FORCED, PINNED_AFTER, PINNED_BEFORE, Demands, Marks, find_marks
from .tube import Tolerance, allowance

_SURVEY = 128
_SPILL = 6
# Measured: about five candidates to a segment, and cells that waste a tenth of the tolerance.
_FENCES_PER_UNIT = 0.4


class Grid(NamedTuple):
    """Intervals between candidate knots. Those from `used` on are padding, of no width."""

    cuts: Edges  # (5, intervals): the edges of each interval's four cells, in order
    used: Array
    forced: Array  # a knot must end the interval
    pinned_start: Array
    pinned_end: Array
    load: Array  # the candidates that were wanted, as a multiple of those there was room for

    @property
    def starts(self) -> Edges:
        return select(self.cuts, 0)

    @property
    def ends(self) -> Edges:
        return select(self.cuts, -1)


def _survey_ranks(ledger: Ledger, start: Array, stop: Array) -> Array:
    """Ranks evenly spaced in the logit, so that they crowd into both tails."""
    size, dtype = ledger.header.size, ledger.columns.low.dtype
    ends = jnp.stack([start, stop])
    first, last = jnp.log((ends + 4).astype(dtype) / (size - ends + 4))
    logit = first + (last - first) * jnp.linspace(0, 1, _SURVEY + 1, dtype=dtype)
    from_end = jnp.round((size + 8) / (1 + jnp.exp(jnp.abs(logit))) - 4).astype(size.dtype)
    inner = jnp.clip(jnp.where(logit < 0, from_end, size - from_end), start, stop)[1:-1]
    return jnp.concatenate([start[None], inner, stop[None]])


def _spilled(wanted: Array, density: Array) -> Array:
    """Let fences spill into a flat stretch, so that no interval joins all of it to a slope."""
    seeds = jnp.pad(jnp.minimum(wanted, density / 2), _SPILL)
    for shift in range(-_SPILL, _SPILL + 1):
        wanted = jnp.maximum(wanted, 0.8 ** abs(shift) * seeds[_SPILL + shift :][: wanted.size])
    return wanted


def _fences(
    ledger: Ledger,
    start: Array,
    stop: Array,
    tolerance: Tolerance,
    density: Array,
    room: Array,
    size: int,
) -> tuple[Array, Array]:
    """Ranks between which the depth bends by equal multiples of the tolerance, and the load."""
    survey = edges(ledger, _survey_ranks(ledger, start, stop))
    lower, upper = neighbours(survey)
    # A jump on an edge is shared by the cells on either side of it.
    rise = (upper.left - lower.left) / 2 + (upper.right - lower.right) / 2
    bend = ratio(
        width(lower, upper) * rise / 4, allowance(tolerance, (lower.depth + upper.depth) / 2)
    )
    cells = (upper.rank - lower.rank).astype(bend.dtype)
    wanted = _FENCES_PER_UNIT * density * jnp.sqrt(jnp.maximum(bend, 0))
    wanted = materialized(jnp.minimum(_spilled(wanted, density), cells))
    reached = jnp.cumsum(wanted)
    total = reached[-1]
    load = total / (room - 1)
    targets = jnp.arange(size + 1, dtype=load.dtype) * jnp.maximum(load, 1)
    holder = jnp.minimum(jnp.searchsorted(reached, targets, side="right"), _SURVEY - 1)
    reached, wanted, cells, base = pick((reached, wanted, cells, lower.rank), holder)
    share = jnp.clip(1 - ratio(reached - targets, wanted), 0, 1)
    ranks = base + jnp.round(share * cells).astype(start.dtype)
    ranks = jnp.where(targets > 0, jnp.where(targets < total, ranks, stop), start)
    return ranks, load


def _split(ledger: Ledger, start: Edges, end: Edges) -> Array:
    return rank_between(ledger, start, end, corner_share(ledger.header, start, end))


def _merged(ranks: Array, marks: Marks, size: int) -> tuple[Array, Array]:
    """The distinct ranks and marks in order, padded with the last, and the flags of each.

    Ranks inside a span are left out.
    """
    follows = jnp.searchsorted(marks.rank, ranks, side="right") - 1
    mark = pick(marks, follows)
    kept = (ranks > mark.rank) & (mark.flags & FLAT_AFTER == 0)
    kept = materialized(kept & jnp.append(True, ranks[1:] > ranks[:-1]))
    kept_before = jnp.append(0, jnp.cumsum(kept, dtype=ranks.dtype))
    places = jnp.where(kept, kept_before[1:] + follows, size)
    mark_places = jnp.arange(marks.rank.size) + pick(
        kept_before, jnp.searchsorted(ranks, marks.rank)
    )
    last = jnp.stack([marks.rank[-1], marks.flags[-1]])
    entries = jnp.stack([jnp.append(ranks, marks.rank), jnp.append(0 * ranks, marks.flags)], axis=1)
    merged = jnp.tile(last, (size, 1)).at[jnp.append(places, mark_places)].set(entries, mode="drop")
    return merged[:, 0], merged[:, 1]


def lay_grid(
    ledger: Ledger,
    start: Array,
    stop: Array,
    demands: Demands,
    tolerance: Tolerance,
    density: Array,
    intervals: int,
) -> Grid:
    """A grid from `start` to `stop`, or as far as its marks allow."""
    marks = find_marks(ledger, start, stop, demands)
    stop = marks.rank[-1]
    # Marks take their places from the other candidates.
    room = (intervals - jnp.sum(marks.rank[1:] < stop)) // 2
    fence_ranks, load = _fences(ledger, start, stop, tolerance, density, room, intervals // 2)
    corners = _split(ledger, *neighbours(edges(ledger, fence_ranks)))
    ranks = materialized(jnp.stack([fence_ranks[:-1], corners], axis=1).ravel())
    knot_ranks, flags = _merged(ranks, marks, intervals + 1)
    knots = edges(ledger, knot_ranks)

    first, last = neighbours(knots)
    halves = edges(ledger, jnp.stack([first.rank, _split(ledger, first, last), last.rank]))
    early, late = _split(ledger, *neighbours(halves))
    return Grid(
        cuts=edges(ledger, jnp.stack([first.rank, early, halves.rank[1], late, last.rank])),
        used=jnp.sum(first.rank < stop),
        forced=flags[1:] & FORCED != 0,
        pinned_start=flags[:-1] & PINNED_AFTER != 0,
        pinned_end=flags[1:] & PINNED_BEFORE != 0,
        load=load,
    )
