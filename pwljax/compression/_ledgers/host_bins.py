"""The compiled programs that fill the bins on the host, for several members or for one block.

Neighbouring bins of one width make a *bundle*. Most of a sample needs no finer cells than those.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._support.cpu import aligned_buffer, aligned_window
from ..._support.programs import ONE_THREAD, HostProgram
from ..._support.ragged import Ragged
from ..._support.runs import joined, offsets_of, slices_of
from .._compiler import WIDE_VECTORS, WITH_BARRIERS, can_keep_barriers
from .._kernel.arrays import pick, select
from .._kernel.barriers import barriers_holding, materialized
from .bins import BINS, BINS_PER_BUNDLE, OFFSET_BITS, Binning
from .tally import SLICE, VALUES_PER_TABLE, BinTally, ValueRun, slices_for, tally_in_slices

_MEMBERS_PER_CALL = 16  # with at most VALUES_PER_TABLE values in all
BUNDLES = BINS // BINS_PER_BUNDLE
_MOST_OPENED = 256
# The programs take so many values: enough to start anywhere, and to read the last slice whole.
_WINDOW = VALUES_PER_TABLE + 2 * SLICE
_scratch = threading.local()


class Bundles(NamedTuple):
    """Each member's bins, added up in bundles. Only those that are `opened` keep their bins."""

    counts: Any  # (members, BUNDLES)
    offsets: Any  # (members, BUNDLES): from a bundle's inner edge, in units of its whole width
    opened: Any  # (members, _MOST_OPENED): rising, and padded with BUNDLES
    bins: Any  # (members, _MOST_OPENED, BINS_PER_BUNDLE, 2): counts and offsets
    squares: Any  # (members,): of the distances from the origin


def _bundles_of(tally: BinTally, binning: Binning, size: jax.Array, limits: jax.Array) -> Bundles:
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
    """A program without the options for a quick start, under which the tally is not vectorized."""
    return HostProgram(function, {**ONE_THREAD, **WITH_BARRIERS, **WIDE_VECTORS})


@_host_program
def _tally_block(
    binning: Binning, size: jax.Array, values: jax.Array, weights: jax.Array | None
) -> BinTally:
    with barriers_holding(can_keep_barriers()):
        return tally_in_slices(binning, values, weights, ValueRun(0, size), slices_for(size))


@_host_program
def _tally_members(
    binnings: Binning, runs: jax.Array, members: jax.Array, values: jax.Array, limits: jax.Array
) -> tuple[Bundles, jax.Array]:
    @jax.jit  # so that it is traced once for its shapes and its use
    def one(member: jax.Array, bins: jax.Array) -> tuple[Bundles, jax.Array]:
        binning, run = select(binnings, member), ValueRun(*runs[:, member])
        with barriers_holding(holds):
            tally = tally_in_slices(binning, values, None, run, slices_for(run.size), bins)
            return _bundles_of(tally, binning, run.size, limits), tally.bins

    def add_member(member: jax.Array, state: tuple) -> tuple:
        bundles, bins = one(member, state[1])
        update = functools.partial(jax.lax.dynamic_update_index_in_dim, index=member, axis=0)
        return jax.tree.map(update, state[0], bundles), bins

    holds = can_keep_barriers()
    bins = jnp.zeros((VALUES_PER_TABLE // SLICE + _MEMBERS_PER_CALL, SLICE), jnp.uint16)
    shapes = jax.eval_shape(one, members, bins)[0]
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((_MEMBERS_PER_CALL, *leaf.shape), leaf.dtype), shapes
    )
    return jax.lax.fori_loop(0 * members, members, add_member, (blank, bins))


@_host_program
def _are_wanted(is_wanted: jax.Array, first_slots: jax.Array, bins: jax.Array) -> jax.Array:
    """For each value, whether its bin is wanted. `first_slots` has one entry for each slice."""
    return pick(is_wanted, first_slots[:, None] + bins)


def _copied(name: str, values: np.ndarray) -> np.ndarray:
    """This thread's buffer of that name, which starts with these values."""
    if not hasattr(_scratch, name):
        setattr(_scratch, name, aligned_buffer(_WINDOW))
    buffer = getattr(_scratch, name)
    buffer[: values.size] = values
    return buffer


def tally_block(
    binning: Binning, values: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """The table of one block of a sample, and its weighted squared distances from the origin."""
    table, squares, _ = _tally_block(
        binning,
        values.size,
        _copied("values", values),
        None if weights is None else _copied("weights", weights),
    )
    return np.asarray(table), float(squares)


class _Call(NamedTuple):
    """One call of the tally, which may still be running."""

    members: slice
    rows: np.ndarray  # of `bins`, at which each member starts, and then that after the last
    bundles: Bundles
    bins: jax.Array


def _started(some: slice, binnings: Binning, members: Ragged, limits: tuple[float, float]) -> _Call:
    offsets = members.offsets[some.start : some.stop + 1]
    values, sizes = members.values[offsets[0] : offsets[-1]], np.diff(offsets)
    rows, lanes = offsets_of(slices_for(sizes)), np.arange(_MEMBERS_PER_CALL) % sizes.size
    in_place = aligned_window(values, _WINDOW, SLICE)
    window, start = in_place or (_copied("values", values), 0)
    runs = np.array([start + offsets[lanes] - offsets[0], sizes[lanes], rows[lanes]])
    found = _tally_members(select(binnings, lanes), runs, sizes.size, window, np.array(limits))
    # The next copy would overwrite the buffer that this call reads.
    return _Call(some, rows, *(found if in_place else jax.block_until_ready(found)))


class TalliedMembers:
    """The bundles of some members. It keeps each value's bin, for a second look at a few bins.

    A bundle is opened if it holds more than the first of the `limits` times the count between it
    and the nearer end of its sample, or more than the second times the count of the whole sample.
    """

    def __init__(self, binnings: Binning, members: Ragged, limits: tuple[float, float]) -> None:
        self._members = np.split(members.values, members.offsets[1:-1])
        self._calls = [
            _started(some, select(binnings, some), members, limits)
            for some in slices_of(members.lengths, VALUES_PER_TABLE, _MEMBERS_PER_CALL)
        ]
        self.bundles = joined(
            [
                Bundles(*(np.asarray(field)[: call.rows.size - 1] for field in call.bundles))
                for call in self._calls
            ]
        )

    def values_in(self, slots: np.ndarray) -> list[np.ndarray]:
        """Each member's values in some bins, sorted. A slot is BINS × member + bin."""
        found = [np.empty(0)] * len(self._members)
        for some, firsts, _, bins in self._calls:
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
