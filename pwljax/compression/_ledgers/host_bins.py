"""The compiled programs that fill the bins on the host, for several members or for one block.

Neighbouring bins of one width make a *bundle*. Most of a sample needs no finer cells than those.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._support.cpu import aligned_buffer
from ..._support.programs import ONE_THREAD, HostProgram
from ..._support.ragged import Ragged
from ..._support.runs import joined, offsets_of, slices_of
from .._compiler import WIDE_VECTORS, WITH_BARRIERS, can_keep_barriers
from .._kernel.arrays import pick, select
from .._kernel.barriers import barriers_holding, materialized
from .bins import BINS, BINS_PER_BUNDLE, OFFSET_BITS, Binning
from .tally import SLICE, VALUES_PER_TABLE, Tally, tally_in_slices

_MEMBERS_PER_CALL = 16  # with at most VALUES_PER_TABLE values in all
BUNDLES = BINS // BINS_PER_BUNDLE
_MOST_OPENED = 256
_scratch = threading.local()


class Bundles(NamedTuple):
    """Each member's bins, added up in bundles. Only those that are `opened` keep their bins."""

    counts: Any  # (members, BUNDLES)
    offsets: Any  # (members, BUNDLES): from a bundle's inner edge, in units of its whole width
    opened: Any  # (members, _MOST_OPENED): rising, and padded with BUNDLES
    bins: Any  # (members, _MOST_OPENED, BINS_PER_BUNDLE, 2): counts and offsets
    squares: Any  # (members,): of the distances from the origin


def _bundles_of(tally: Tally, binning: Binning, size: jax.Array, limits: jax.Array) -> Bundles:
    """One member's bundles. `limits` are as in `TalliedMembers`."""
    bins = materialized(tally.table.reshape(BUNDLES, BINS_PER_BUNDLE, 2))
    counts, offsets = (
        [bins[:, place, column] for place in range(BINS_PER_BUNDLE)] for column in (0, 1)
    )
    count = materialized(functools.reduce(jnp.add, counts))
    steps = sum(place * counts[place] for place in range(1, BINS_PER_BUNDLE))
    is_upper = BINS_PER_BUNDLE * jnp.arange(BUNDLES) >= binning.first_upper
    steps = jnp.where(is_upper, steps, (BINS_PER_BUNDLE - 1) * count - steps).astype(float)
    offset = functools.reduce(jnp.add, offsets).astype(float) + steps * 2**OFFSET_BITS

    reached = jnp.cumsum(count.astype(jnp.int32))
    beyond = jnp.minimum(reached - count, size - reached)
    is_open = count > jnp.maximum(jnp.minimum(limits[0] * beyond, limits[1] * size), 1)
    places = jnp.where(is_open, jnp.cumsum(is_open, dtype=jnp.int32) - 1, _MOST_OPENED)
    opened = jnp.full(_MOST_OPENED, BUNDLES).at[places].set(jnp.arange(BUNDLES), mode="drop")
    own = bins.at[opened].get(mode="clip")
    offset = materialized(offset / BINS_PER_BUNDLE)
    return Bundles(count.astype(jnp.int32), offset, opened, own, tally.squares)


def _host_program(function: Callable[..., Any]) -> HostProgram:
    """Without the options for a quick start, which would not vectorize the tally."""
    return HostProgram(function, {**ONE_THREAD, **WITH_BARRIERS, **WIDE_VECTORS})


def _slices_for(size: Any) -> Any:
    return (size + SLICE - 1) // SLICE


@_host_program
def _tally_block(
    binning: Binning, size: jax.Array, values: jax.Array, weights: jax.Array | None
) -> Tally:
    with barriers_holding(can_keep_barriers()):
        return tally_in_slices(binning, values, weights, (0, _slices_for(size)), size)


@_host_program
def _tally_members(
    binnings: Binning, runs: jax.Array, members: jax.Array, values: jax.Array, limits: jax.Array
) -> tuple[Bundles, jax.Array]:
    @jax.jit  # so that it is traced once for its shapes and its use
    def one(member: jax.Array, bins: jax.Array) -> tuple[Bundles, jax.Array]:
        binning, (first, size) = select(binnings, member), runs[:, member]
        with barriers_holding(holds):
            tally = tally_in_slices(binning, values, None, (first, _slices_for(size)), size, bins)
            return _bundles_of(tally, binning, size, limits), tally.bins

    def add_member(member: jax.Array, state: tuple) -> tuple:
        bundles, bins = one(member, state[1])
        update = functools.partial(jax.lax.dynamic_update_index_in_dim, index=member, axis=0)
        return jax.tree.map(update, state[0], bundles), bins

    holds = can_keep_barriers()
    bins = jnp.zeros((values.size // SLICE, SLICE), jnp.uint16)
    shapes = jax.eval_shape(one, members, bins)[0]
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((_MEMBERS_PER_CALL, *leaf.shape), leaf.dtype), shapes
    )
    return jax.lax.fori_loop(0 * members, members, add_member, (blank, bins))


@_host_program
def _are_wanted(is_wanted: jax.Array, first_slots: jax.Array, bins: jax.Array) -> jax.Array:
    """For each value, whether its bin is wanted. `first_slots` has one entry for each slice."""
    return pick(is_wanted, first_slots[:, None] + bins)


def _laid_out(name: str, runs: Sequence[np.ndarray], paddings: Any) -> np.ndarray:
    """This thread's buffer of that name, with each run in it padded to whole slices."""
    if not hasattr(_scratch, name):
        setattr(_scratch, name, aligned_buffer(VALUES_PER_TABLE + _MEMBERS_PER_CALL * SLICE))
    buffer, start = getattr(_scratch, name), 0
    for run, padding in zip(runs, paddings, strict=True):
        stop = start + run.size
        buffer[start:stop] = run
        start = stop + -stop % SLICE
        buffer[stop:start] = padding
    return buffer


def tally_block(
    binning: Binning, values: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """The table of one block of a sample, and its weighted squared distances from the origin."""
    table, squares, _ = _tally_block(
        binning,
        values.size,
        _laid_out("values", [values], [binning.minimum]),
        None if weights is None else _laid_out("weights", [weights], [0]),
    )
    return np.asarray(table), float(squares)


class TalliedMembers:
    """The bundles of some members. It keeps each value's bin, for a second look at a few bins.

    A bundle is opened if it holds more than the first of the `limits` times the count between it
    and the nearer end of its sample, or more than the second times the count of the whole sample.
    """

    def __init__(self, binnings: Binning, members: Ragged, limits: tuple[float, float]) -> None:
        self._members, sizes = np.split(members.values, members.offsets[1:-1]), members.lengths
        self._calls: list[tuple[slice, np.ndarray, jax.Array]] = []
        found = []
        for some in slices_of(sizes, VALUES_PER_TABLE, _MEMBERS_PER_CALL):
            count, firsts = some.stop - some.start, offsets_of(_slices_for(sizes[some]))
            lanes = np.arange(_MEMBERS_PER_CALL) % count
            bundles, bins = _tally_members(
                Binning(*(field[some][lanes] for field in binnings)),
                np.array([firsts[lanes], sizes[some][lanes]]),
                count,
                _laid_out("values", self._members[some], binnings.minimum[some]),
                np.array(limits),
            )
            found.append(Bundles(*(np.asarray(field)[:count] for field in bundles)))
            self._calls.append((some, firsts, bins))
        self.bundles = joined(found)

    def values_in(self, slots: np.ndarray) -> list[np.ndarray]:
        """Each member's values in some bins, sorted. A slot is BINS × member + bin."""
        found = [np.empty(0)] * len(self._members)
        for some, firsts, bins in self._calls:
            own = slots[(slots >= BINS * some.start) & (slots < BINS * some.stop)]
            if not own.size:
                continue
            is_wanted = np.zeros(_MEMBERS_PER_CALL * BINS, bool)
            is_wanted[own - BINS * some.start] = True
            owners = np.searchsorted(firsts[1:-1], np.arange(len(bins)), "right")
            are_wanted = np.asarray(_are_wanted(is_wanted, BINS * owners.astype(np.int32), bins))
            for member, first in zip(range(some.start, some.stop), firsts.tolist(), strict=False):
                values = self._members[member]
                found[member] = np.sort(values.compress(are_wanted[first:].ravel()[: values.size]))
        return found
