"""Candidate knots, and cells between them that are fine enough to certify a fit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._support.arithmetic import ratio
from .arrays import AnyArray, count_up_to, neighbours, pick, select
from .barriers import materialized
from .forced import FLAT_AFTER, FORCED, PINNED_AFTER, PINNED_BEFORE, ForcedKnots
from .ledger import Edges, Ledger, corner_share, edges, rank_between, width
from .tube import Tolerance, allowance, var_scale

_SPREADING_STEPS = 6
# By measurement, this gives two or three intervals to a segment, and cells that waste about a tenth
# of the tolerance.
_POSTS_PER_BEND = 0.4
# A post opens eight cells, and each may span this share of the tolerance on a VaR.
_POSTS_PER_RISE = 1 / (8 * 0.7)


class Grid(NamedTuple):
    """Intervals between candidate knots. Those from `used` on are padding, of no width."""

    cuts: Edges  # (5, intervals): the edges of each interval's four cells, in order
    used: Int[AnyArray, ""]
    forced: Bool[AnyArray, " intervals"]  # a knot must end the interval
    pinned_start: Bool[AnyArray, " intervals"]
    pinned_end: Bool[AnyArray, " intervals"]
    crowding: Float[AnyArray, ""]  # the candidates wanted, over those that there was room for

    @property
    def starts(self) -> Edges:
        return select(self.cuts, 0)

    @property
    def ends(self) -> Edges:
        return select(self.cuts, -1)


@jax.named_call
def _survey_ranks(ledger: Ledger, start: Array, stop: Array, steps: int) -> Array:
    """Ranks evenly spaced in the logit, so that they crowd into both tails."""
    size, dtype = ledger.header.size, ledger.columns.low.dtype
    ends = jnp.stack([start, stop]).astype(dtype)
    first, last = materialized(jnp.log((ends + 4) / (size - ends + 4)))
    step = jnp.arange(steps + 1)
    logit = first + (last - first) * (step.astype(dtype) / steps)
    from_end = ((size + 8.0) / (1 + jnp.exp(jnp.abs(logit))) - 3.5).astype(size.dtype)
    inner = jnp.clip(jnp.where(logit < 0, from_end, size - from_end), start, stop)
    return jnp.where(step == 0, start, jnp.where(step == steps, stop, inner))


def _spread_out(wanted: Array, density: Array) -> Array:
    """Let posts reach into a flat stretch, so that no interval joins all of it to a slope."""
    seeds = materialized(jnp.pad(jnp.minimum(wanted, density / 2), _SPREADING_STEPS))
    for shift in range(-_SPREADING_STEPS, _SPREADING_STEPS + 1):
        wanted = jnp.maximum(
            wanted, 0.8 ** abs(shift) * seeds[_SPREADING_STEPS + shift :][: wanted.size]
        )
    return wanted


@jax.named_call
def _posts_wanted(survey: Edges, tolerance: Tolerance, density: Array) -> Array:
    """How many posts each step of the survey needs, for the depth to bend alike between them."""
    lower, upper = neighbours(survey)
    # A jump on an edge is shared by the cells on either side of it.
    rise = (upper.left - lower.left) / 2 + (upper.right - lower.right) / 2
    bend = ratio(
        width(lower, upper) * rise / 4, allowance(tolerance, (lower.depth + upper.depth) / 2)
    )
    cells = (upper.rank - lower.rank).astype(bend.dtype)
    wanted = _POSTS_PER_BEND * jnp.sqrt(jnp.maximum(bend, 0))
    if tolerance.var is not None:
        scale = var_scale(tolerance, lower.right / 2 + upper.left / 2)
        steps = ratio(rise, tolerance.var * scale)
        # Where single gaps near the tolerance, cells of a like width are too unlike in their rise.
        unevenness = 1 + jnp.minimum(2 * jnp.sqrt(ratio(steps, cells)), 1.5)
        wanted = jnp.maximum(wanted, _POSTS_PER_RISE * steps * unevenness)
    return jnp.minimum(_spread_out(density * wanted, density), cells)


def _posts(survey: Edges, wanted: Array, room: Array, size: int) -> tuple[Array, Array]:
    """Every other candidate knot, as far apart as `room` needs, and their crowding."""
    start, stop = survey.rank[0], survey.rank[-1]
    reached = materialized(jnp.cumsum(wanted))
    total = reached[-1]
    crowding = total / (room - 1)
    targets = jnp.arange(size + 1, dtype=total.dtype) * jnp.maximum(crowding, 1)
    holder = count_up_to(reached[:-1], targets)
    reached, wanted, base = pick((reached, wanted, survey.rank), holder)
    share = jnp.clip(1 - ratio(reached - targets, wanted), 0, 1)
    ranks = base + (share * (pick(survey.rank, holder + 1) - base) + 0.5).astype(start.dtype)
    ranks = jnp.where(targets > 0, jnp.where(targets < total, ranks, stop), start)
    return ranks, crowding


def _split(ledger: Ledger, start: Edges, end: Edges) -> Array:
    return rank_between(ledger, start, end, corner_share(ledger.header, start, end))


def _merged(ranks: Array, forced: ForcedKnots, size: int) -> ForcedKnots:
    """The distinct ranks and forced knots in order, padded with the last. None is in a span."""
    follows = count_up_to(forced.rank, ranks) - 1
    previous = pick(forced, follows)
    kept = (ranks > previous.rank) & (previous.flags & FLAT_AFTER == 0)
    kept = materialized(kept & jnp.append(True, ranks[1:] > ranks[:-1]))
    kept_before = materialized(jnp.append(0, jnp.cumsum(kept, dtype=ranks.dtype)))
    forced_places = jnp.arange(forced.rank.size) + pick(
        kept_before, count_up_to(ranks, forced.rank)
    )
    places = jnp.append(jnp.where(kept, kept_before[1:] + follows, size), forced_places)
    entries = jnp.stack([jnp.append(ranks, forced.rank), jnp.append(0 * ranks, forced.flags)], 1)
    merged = jnp.tile(entries[-1], (size, 1)).at[places].set(entries, mode="drop")
    return ForcedKnots(*merged.T)


def lay_grid(
    ledger: Ledger,
    forced: ForcedKnots,
    tolerance: Tolerance,
    density: Array,
    intervals: int,
    survey_steps: int,
) -> Grid:
    """A grid from the first forced knot to the last."""
    start, stop = forced.rank[0], forced.rank[-1]
    survey = materialized(edges(ledger, _survey_ranks(ledger, start, stop, survey_steps)))
    # Forced knots take their places from the other candidates.
    room = (intervals - jnp.sum(forced.rank[1:] < stop)) // 2
    wanted = materialized(_posts_wanted(survey, tolerance, density))
    posts, crowding = _posts(survey, wanted, room, intervals // 2)
    corners = _split(ledger, *neighbours(materialized(edges(ledger, posts))))
    ranks = materialized(jnp.stack([posts[:-1], corners], axis=1).ravel())
    knots = _merged(ranks, forced, intervals + 1)

    def edges_between(start: Edges, end: Edges) -> Edges:
        return materialized(edges(ledger, _split(ledger, start, end)))

    first, last = neighbours(materialized(edges(ledger, knots.rank)))
    middle = edges_between(first, last)
    cuts = first, edges_between(first, middle), middle, edges_between(middle, last), last
    return Grid(
        cuts=jax.tree.map(lambda *rows: jnp.stack(rows), *cuts),
        used=jnp.sum(first.rank < stop, dtype=jnp.int32),
        forced=knots.flags[1:] & FORCED != 0,
        pinned_start=knots.flags[:-1] & PINNED_AFTER != 0,
        pinned_end=knots.flags[1:] & PINNED_BEFORE != 0,
        crowding=crowding,
    )
